"""A GPU is used only once it has passed the self-check with these kernels and this driver."""

import hashlib
from contextlib import suppress
from pathlib import Path

from gpumci._backends.cache import cache_folder
from gpumci._backends.cuda.backend import CudaBackend
from gpumci._backends.cuda.gpu import Gpu
from gpumci._backends.cuda.installation import GpuError
from gpumci._backends.self_check import Agreement, check_backends


def _mark_of_passing(gpu: Gpu) -> Path:
    return cache_folder() / f"cuda-{hashlib.sha256(gpu.identity().encode()).hexdigest()[:24]}.ok"


def check_gpu(gpu: Gpu) -> Agreement:
    """Both builds of the kernels. The verdict is remembered, and replaces any earlier one."""
    mark = _mark_of_passing(gpu)
    mark.unlink(missing_ok=True)
    agreement = check_backends(*(CudaBackend(gpu, in_shared) for in_shared in (True, False)))
    if agreement.passed:
        with suppress(OSError):  # a full disk costs only another check
            mark.touch()
    return agreement


def trusted_gpu(number: int) -> Gpu:
    gpu = Gpu(number)
    if not _mark_of_passing(gpu).exists() and not (agreement := check_gpu(gpu)).passed:
        raise GpuError(
            f"CUDA {gpu.label} failed its self-check, and is not used: {agreement.describe()}. "
            "Use --backend cpu, and please report this with the output of `gpumci doctor`."
        )
    return gpu


def open_gpu(number: int) -> CudaBackend:
    gpu = trusted_gpu(number)
    with gpu.in_use():  # one that is taken, or full, fails now and not in the middle of a fit
        return CudaBackend(gpu)
