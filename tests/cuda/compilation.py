"""The kernels through NVRTC without a GPU, and what its output says about them."""

import pickle
import re
from collections import Counter
from typing import NamedTuple

import pytest

from gpumci._backends.cuda.gpu import THREADS, compile_options
from gpumci._backends.source import kernel_source
from tests.cuda.emulation import kept

ADDED_BY_CUPY = ("-ftz=true", "--device-as-default-execution-space")


class Multiprocessor(NamedTuple):
    shared_kib: int
    threads: int
    reserved_bytes: int  # of shared memory, for each block


# From cuda/__device/arch_traits.h of NVIDIA's CCCL. Each has 65,536 registers.
MULTIPROCESSORS = {
    75: Multiprocessor(64, 1024, 0),
    80: Multiprocessor(164, 2048, 1024),
    89: Multiprocessor(100, 1536, 1024),
    90: Multiprocessor(228, 2048, 1024),
    121: Multiprocessor(100, 1536, 1024),
}


class Kernel(NamedTuple):
    registers: int
    stack_bytes: int
    spilled_bytes: int
    static_shared_bytes: int
    accesses: Counter  # loads and stores in its PTX, by space; "generic" where none is known
    double_precision: list  # its instructions on float64


class Compiled(NamedTuple):
    cubin: bytes
    warnings: list
    kernels: dict


def real_cupy():
    return pytest.importorskip("cupy", reason="CuPy is not installed: add the cuda13 extra")


def architectures():
    return sorted({75, 80, 89, 90, max(real_cupy().cuda.nvrtc.getSupportedArchs())})


def _run_nvrtc(source, options):
    nvrtc = real_cupy().cuda.nvrtc
    program = nvrtc.createProgram(source, "kernels.cu", (), ())
    try:
        nvrtc.compileProgram(program, (*options, "--ptxas-options=-v"))
        return nvrtc.getProgramLog(program), nvrtc.getPTX(program).decode(), nvrtc.getCUBIN(program)
    except nvrtc.NVRTCError:
        pytest.fail(nvrtc.getProgramLog(program))
    finally:
        nvrtc.destroyProgram(program)


def compile_kernels(architecture, in_shared=True, source=None):
    source = source or kernel_source("cuda")
    options = (*compile_options(in_shared), *ADDED_BY_CUPY, f"-arch=sm_{architecture}")
    identity = source, options, real_cupy().cuda.nvrtc.getVersion()
    output = kept(
        identity,
        ".pickle",
        lambda path: path.write_bytes(pickle.dumps(_run_nvrtc(source, options))),
    )
    log, ptx, cubin = pickle.loads(output.read_bytes())
    reports = _sections(r"Compiling entry function '(\w+)'", log)
    code = _sections(r"\.entry (\w+)\(", ptx)
    kernels = {name: _kernel(reports[name], code[name]) for name in reports}
    return Compiled(cubin, re.findall(r"(?i).*warning.*", log), kernels)


def _sections(heading, text):
    parts = re.split(heading, text)
    return dict(zip(parts[1::2], parts[2::2], strict=True))


def _kernel(report, ptx):
    def number(pattern, text=report):
        return int(re.search(pattern, text)[1])

    spaces = re.findall(r"\s(?:ld|st)\.(?:(shared|global\.nc|global|local|param|const)\b)?", ptx)
    return Kernel(
        registers=number(r"Used (\d+) registers"),
        stack_bytes=number(r"(\d+) bytes stack frame"),
        spilled_bytes=number(r"(\d+) bytes spill stores"),
        static_shared_bytes=number(r"(\d+) bytes smem", f"{report} 0 bytes smem"),
        accesses=Counter(space or "generic" for space in spaces),
        double_precision=re.findall(r"\S+\.f64\S*", ptx),
    )


def resident_blocks(architecture, registers, shared_bytes):
    """On one multiprocessor, with the rounding of NVIDIA's cuda_occupancy.h."""
    limits, unit = MULTIPROCESSORS[architecture], 256 if architecture < 80 else 128
    warps = 4 * (16_384 // (-(-32 * registers // 256) * 256))  # registers come in four banks
    memory = -(-(shared_bytes + limits.reserved_bytes) // unit) * unit
    by_memory = 1024 * limits.shared_kib // max(memory, 1)
    return min(32 * warps // THREADS, limits.threads // THREADS, by_memory)
