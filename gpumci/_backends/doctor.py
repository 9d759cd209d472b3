"""Which back ends this machine can run, and whether they agree with the reference."""

from collections.abc import Callable, Iterator
from enum import StrEnum
from functools import partial
from typing import NamedTuple

import numpy as np

from gpumci._backends.compiler import compile_command
from gpumci._backends.cpu import CpuBackend
from gpumci._backends.cuda.gpu import Gpu
from gpumci._backends.cuda.installation import GpuError, count_gpus, import_cupy
from gpumci._backends.cuda.trust import check_gpu
from gpumci._backends.self_check import Agreement, check_backends
from gpumci._errors import BackendError


class Verdict(StrEnum):
    OK = "ok"
    UNAVAILABLE = "unavailable"
    FAILED = "FAILED"


class Finding(NamedTuple):
    backend: str
    verdict: Verdict
    detail: str


def examine_backends() -> Iterator[Finding]:
    """With a finding for each GPU. Every check is run afresh."""
    try:
        gpus = range(count_gpus(import_cupy()))
    except BackendError as error:
        yield Finding("cuda", Verdict.UNAVAILABLE, str(error))
    else:
        yield from (_examine("cuda", partial(_check_gpu, number)) for number in gpus)
    yield _examine("cpu", _check_cpu)
    yield Finding("numpy", Verdict.OK, f"NumPy {np.__version__}: the reference, which is slow.")


def _examine(backend: str, check: Callable[[], tuple[str, Agreement]]) -> Finding:
    try:
        subject, agreement = check()
    except BackendError as error:
        verdict = Verdict.FAILED if isinstance(error, GpuError) else Verdict.UNAVAILABLE
        return Finding(backend, verdict, str(error))
    verdict = Verdict.OK if agreement.passed else Verdict.FAILED
    return Finding(backend, verdict, f"{subject}: {agreement.describe()}.")


def _check_gpu(number: int) -> tuple[str, Agreement]:
    gpu = Gpu(number)
    return gpu.describe(), check_gpu(gpu)


def _check_cpu() -> tuple[str, Agreement]:
    backend = CpuBackend()
    return f"{compile_command()[0]}, threads: {backend.threads}", check_backends(backend)
