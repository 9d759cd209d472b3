"""Finds the driver, CuPy and the GPUs, or says what to install."""

import ctypes
import os
import sys
from types import ModuleType

from gpumci._backends.cache import cache_folder
from gpumci._errors import BackendError

DRIVER_LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_PACKAGES = ("cupy", "cupy-cuda11x", "cupy-cuda12x", "cupy-cuda13x")
_INSTALL_CUPY = (
    "Install gpumci with its `cuda13` extra, or run `pip install 'cupy-cuda13x[ctk]'`; where "
    "`nvidia-smi` shows CUDA 12, take `cuda12` or 'cupy-cuda12x[ctk]'."
)


class GpuError(BackendError):
    """A GPU is there and should work, but fails. This is never passed over in silence."""


def unavailable(reason: str) -> BackendError:
    return BackendError(f"The cuda back end cannot run: {reason}")


def in_one_line(error: BaseException) -> str:
    """CuPy's messages come in frames, and a compiler's can fill a screen."""
    text = " ".join(str(error).replace("==", "").split())
    return f"{type(error).__name__}: {text[:600]}"


def installed_cupy_packages() -> list[str]:
    from importlib.metadata import distributions

    return [name for name in _PACKAGES if any(True for _ in distributions(name=name))]


def import_cupy() -> ModuleType:
    """The driver is looked for first, since that costs nothing and importing CuPy does."""
    try:
        ctypes.CDLL(DRIVER_LIBRARY)
    except OSError:
        raise unavailable(
            f"no NVIDIA driver was found ({DRIVER_LIBRARY} does not load). It needs an NVIDIA "
            "GPU, its driver (`nvidia-smi` should list the GPU) and CuPy (the `cuda13` or "
            "`cuda12` extra). Without a GPU, use --backend cpu."
        ) from None
    if len(packages := installed_cupy_packages()) > 1:
        raise unavailable(
            f"{' and '.join(packages)} are installed together, and overwrite each other's files. "
            f"Run `pip uninstall {' '.join(packages)}`. {_INSTALL_CUPY}"
        )
    if not os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111  (Path's can raise)
        # Importing CuPy fails unless it can make its cache.
        os.environ.setdefault("CUPY_CACHE_DIR", str(cache_folder() / "cupy"))
    # Streams beyond the driver's eight hardware queues would share them, and wait for each other.
    os.environ.setdefault("CUDA_DEVICE_MAX_CONNECTIONS", "32")
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise unavailable(f"CuPy is not installed. {_INSTALL_CUPY}") from None
        raise unavailable(f"CuPy does not load ({in_one_line(error)}). {_INSTALL_CUPY}") from None
    return cupy


def count_gpus(cupy: ModuleType) -> int:
    """At least one, or an error that says why there is none."""
    runtime = cupy.cuda.runtime
    try:
        driver, needed = runtime.driverGetVersion() // 1000, runtime.runtimeGetVersion() // 1000
        if 0 < driver < needed:
            other = ", or replace CuPy with 'cupy-cuda12x[ctk]'" if driver == 12 else ""
            raise unavailable(
                f"the NVIDIA driver is too old: it serves CUDA {driver}, and this CuPy needs CUDA "
                f"{needed}. Update the driver{other}."
            )
        if count := runtime.getDeviceCount():
            return count
        said = ""
    except runtime.CUDARuntimeError as error:
        said = f" ({error})"
    raise unavailable(
        f"the NVIDIA driver offers no GPU{said}. Check that `nvidia-smi` lists one, that "
        "CUDA_VISIBLE_DEVICES does not hide it, and on a cluster that the job asked for one."
    )
