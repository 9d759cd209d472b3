import inspect
import re

import pytest

from gpumci._backends.cuda.gpu import THREADS
from gpumci._backends.source import kernel_source
from tests.cuda.compilation import (
    ADDED_BY_CUPY,
    MULTIPROCESSORS,
    architectures,
    compile_kernels,
    real_cupy,
    resident_blocks,
)
from tests.cuda.emulation import kernel_names


def assert_clean(compiled, in_shared):
    assert compiled.cubin.startswith(b"\x7fELF")
    assert compiled.warnings == []
    assert sorted(compiled.kernels) == sorted(kernel_names(kernel_source("cuda"))) != []
    for name, kernel in compiled.kernels.items():
        assert (kernel.spilled_bytes, kernel.stack_bytes) == (0, 0), name
        assert kernel.double_precision == [], name
        assert kernel.static_shared_bytes == 0, name  # the host asks for all there is as dynamic
        assert kernel.accesses["generic"] == kernel.accesses["local"] == 0, name
        assert (kernel.accesses["shared"] > 0) == in_shared, name
        assert kernel.accesses["global.nc"] > 0, name


@pytest.mark.parametrize("which", range(5), ids=["sm_75", "sm_80", "sm_89", "sm_90", "newest"])
def test_every_kernel_compiles_cleanly(which):
    """With the workspace in global memory, where real absorbers have theirs."""
    architecture = architectures()[min(which, len(architectures()) - 1)]
    compiled = compile_kernels(architecture, in_shared=False)
    assert_clean(compiled, False)
    known = architecture if architecture in MULTIPROCESSORS else 90
    blocks = resident_blocks(known, compiled.kernels["sample"].registers, 0)
    assert blocks * THREADS >= 0.25 * MULTIPROCESSORS[known].threads


def test_the_build_for_small_absorbers_compiles_cleanly():
    """studies/cuda_resources.py does this for the other architectures."""
    assert_clean(compile_kernels(89), True)


def test_warnings_spills_and_doubles_would_be_noticed():
    source = """extern "C" __global__ void __launch_bounds__(1024, 2) bad(float* x, int n) {
        int unused;
        __shared__ float common[8];
        float kept[60];
        common[n] = x[0] * 0.1;
        _Pragma("unroll") for (int i = 0; i < 60; ++i) kept[i] = x[i * n];
        float* volatile either = n ? common : x;
        __syncthreads();
        _Pragma("unroll") for (int i = 0; i < 60; ++i) x[i] = kept[i] + either[i];
    }"""
    compiled = compile_kernels(80, source=source)
    kernel = compiled.kernels["bad"]
    assert "unused" in compiled.warnings[0]
    assert kernel.spilled_bytes > 0
    assert kernel.double_precision
    assert kernel.static_shared_bytes == 32
    assert kernel.accesses["generic"] > 0


def test_the_options_are_those_that_cupy_adds():
    added = re.findall(r"options \+= \('(-[^']+)',\)", inspect.getsource(real_cupy().cuda.compiler))
    not_by_default = {"--pch", "-dlto", "-DCUPY_USE_JITIFY", "-fcuda-flush-denormals-to-zero"}
    assert set(added) - not_by_default == set(ADDED_BY_CUPY)


def test_the_host_launches_the_block_that_the_kernels_expect():
    sizes = re.findall(r"constexpr int (?:LANES|TEAMS) = (\d+);", kernel_source("cuda"))
    assert int(sizes[0]) * int(sizes[1]) == THREADS
