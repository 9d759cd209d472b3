"""The stand-in and the emulation themselves: they refuse what they should, and are true to CuPy."""

import inspect
import re
import sys
from types import SimpleNamespace

import numpy as np
import pytest

from tests.cuda import stand_in
from tests.cuda.compilation import real_cupy
from tests.cuda.emulation import EmulationFault
from tests.cuda.stand_in import Machine, Refused, make_cupy

TOY = """
#define KERNEL(name, body) \
    extern "C" __global__ void name(const int* table, float* x, int n) { body(table, x, n); }
extern "C" { extern __shared__ float shared[]; }
static void reverse(const int* table, float* x, int fault) {
    const int n = threadIdx.x;
    float* own = x + (fault == 1 ? 0 : 64 * blockIdx.x);
    if (fault != 2 || n) shared[n + (fault == 3)] = own[n];
    if (fault == 4 && n < 32) return;
    if (fault == 5 && n < 32) {
        __syncthreads();
        own[n] = 0.0f;
        return;
    }
    if (fault != 6) __syncthreads();
    if (fault == 7) *(int*)table = 1;
    if (fault == 8 && n == 5) return;
    own[n] = __shfl_xor_sync(fault == 9 ? 0xFFFFu : ~0u, shared[63 - n], 1, 32);
}
KERNEL(toy, reverse)
"""


@pytest.fixture
def toy(machine):
    cupy = sys.modules["cupy"]
    cupy.cuda.Device(0).use()
    table, x = cupy.asarray(np.zeros(1, np.int32)), cupy.asarray(np.arange(128, dtype=np.float32))

    def launch(grid=(2,), block=(64,), args=None, shared_mem=256, fault=0):
        args = args or (table, x, np.int32(fault))
        cupy.RawKernel(TOY, "toy")(grid, block, args, shared_mem=shared_mem)
        return x.get()

    return SimpleNamespace(cupy=cupy, table=table, x=x, launch=launch)


@pytest.mark.parametrize("order", [0, 1, 2])
def test_barriers_and_shuffles_do_what_they_should(machine, toy, order):
    machine.order = order
    n = np.arange(128)
    assert np.array_equal(toy.launch(), n // 64 * 64 + 63 - (n % 64 ^ 1))


@pytest.mark.parametrize(
    ("fault", "words"),
    [
        (1, "race: .* another block's"),
        (2, "read of garbage"),
        (3, "write out of bounds"),
        (4, "divergent barrier"),
        (5, "divergent barrier"),
        (6, "garbage|race"),
        (7, "write to constant memory"),
        (8, "divergent shuffle"),
        (9, "outside the mask"),
    ],
)
def test_faults_in_a_kernel_are_reported(toy, fault, words):
    with pytest.raises(EmulationFault, match=words):
        toy.launch(fault=fault)


def test_a_missing_barrier_also_changes_the_answer(machine, toy):
    machine.check_accesses = False
    assert np.isnan(toy.launch(fault=6)).any()


def test_what_a_gpu_would_get_silently_wrong_is_refused(machine, toy):
    table, x, zero = toy.table, toy.x, np.int32(0)
    for wrong, words in (
        ({"args": (table, x)}, "2 arguments for 3"),
        ({"args": (table, x, 0)}, "int for int32"),
        ({"args": (table, x, np.float32(0))}, "float32 for int32"),
        ({"args": (np.zeros(1, np.int32), x, zero)}, "of the host"),
        ({"args": (table, x[::2], zero)}, "strided"),
        ({"args": (table, toy.cupy.asarray(np.zeros(128)), zero)}, "float64 for float32"),
        ({"grid": (0,)}, "empty or oversized"),
        ({"grid": (2**31,)}, "empty or oversized"),
        ({"block": (1025,)}, "empty or oversized"),
        ({"shared_mem": 48 * 1024 + 4}, "too much shared memory"),
    ):
        with pytest.raises(Refused, match=words):
            toy.launch(**wrong)
    for copy in (np.asarray, float, list):
        with pytest.raises(Refused, match="implicit copy"):
            copy(x)
    toy.cupy.cuda.Device(1).use()
    with pytest.raises(Refused, match="another GPU"):
        toy.launch()


def parameters(function):
    """Cython's functions state theirs in the first line of a docstring."""
    try:
        names = list(inspect.signature(function).parameters)
    except ValueError:
        listed = re.search(r"\((.*)\)", function.__doc__.splitlines()[0])[1]
        names = [part.split("=")[0].split()[-1] for part in listed.split(",") if part]
    return [name for name in names if name != "self"]


def members(ours, theirs):
    for name in dir(ours):
        if not name.startswith("_") and not hasattr(Exception, name):
            pair = getattr(ours, name), getattr(theirs, name)
            yield name, *pair
            if isinstance(pair[0], SimpleNamespace | type):
                yield from members(*pair)


def test_its_names_and_signatures_are_those_of_the_installed_cupy():
    cupy = real_cupy()
    pairs = [
        *members(make_cupy(Machine()), cupy),
        *members(stand_in.MemoryPool, cupy.cuda.MemoryPool),
    ]
    assert len(pairs) > 25
    for name, ours, theirs in pairs:
        if isinstance(ours, property):
            assert inspect.isdatadescriptor(theirs), name
        elif isinstance(ours, type) and issubclass(ours, Exception):
            assert ours.__base__ is theirs.__base__, name
        elif callable(ours) and name != "ndarray":
            assert parameters(ours) == parameters(theirs)[: len(parameters(ours))], name
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, stand_in.OutOfMemoryError.__base__)
    assert hasattr(cupy.cuda.function.Function, "ptr")
    assert "(self, grid, block, args, \\*, shared_mem=0)" in cupy.RawKernel.__call__.__doc__
    for attribute in make_cupy(Machine()).cuda.Device(0).attributes:
        assert hasattr(cupy.cuda.runtime, f"cudaDevAttr{attribute}")
