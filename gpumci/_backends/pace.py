"""How fast a back end is on an absorber of real size, and what follows for `--backend auto`."""

import hashlib
import json
import math
import platform
import time
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gpumci._backends.cache import cache_folder
from gpumci._backends.check_tasks import check_tasks, small_problem
from gpumci._backends.cpu import CpuBackend
from gpumci._backends.cuda.backend import CudaBackend
from gpumci._backends.source import kernel_source
from gpumci._backends.tasks import Backend, Evaluate
from gpumci._files.writing import whole_file
from gpumci._problem.problem import LogGas, Problem, build_problem

_TYPICAL_LINES = (
    "HI 1215", "HI 1025", "HI 972", "HI 949", "CII 1036", "CIII 977", "NIII 989", "NV 1238",
    "OI 1302", "OVI 1031", "OVI 1037", "SiII 1260", "SiIII 1206", "SiIV 1393",
)  # fmt: skip
_USUAL_CHAINS = 4  # of a fit on the CPU
_SECONDS_OF_MEASURING = 1.0


class Pace(NamedTuple):
    """The seconds are those in which a chain gets one gradient."""

    slots: int  # chains that run at once
    alone: float
    crowded: float  # with every slot busy

    @property
    def rate(self) -> float:
        """Gradients a second, with every slot busy."""
        return self.slots / self.crowded

    def seconds(self, chains: int) -> float:
        """For one gradient of each."""
        return max(self.alone, chains / self.rate)


@cache
def typical_problem() -> Problem:
    """Multiphase gas and foreign absorption, with the lines and pixels of a usual absorber."""
    problem = small_problem(48, _TYPICAL_LINES, pixels=60, calibrated=False, multiphase=True)
    resolution = replace(problem.resolution, tolerance=0.02)
    return build_problem(problem.system, problem.table, resolution)


def typical_task(chains: int) -> Evaluate:
    task = check_tasks(typical_problem(), chains=1)[0]
    assert isinstance(task, Evaluate)
    return replace(task, gas=LogGas(*(np.repeat(part, chains, axis=0) for part in task.gas)))


def seconds_for_one_repeat(backend: Backend, task: Evaluate, duration: float) -> float:
    """The best of three runs, each long enough to hide the cost of starting it."""

    def timed(repeats: int) -> float:
        start = time.perf_counter()
        backend.run([replace(task, repeats=repeats)])
        return time.perf_counter() - start

    timed(1)  # the first run compiles and packs
    repeats = 1
    while (elapsed := timed(repeats)) < duration / 8:
        repeats *= 4
    repeats = max(1, round(repeats * duration / 3 / elapsed))
    return min(timed(repeats) for _ in range(3)) / repeats


def measure_pace(backend: Backend, duration: float = _SECONDS_OF_MEASURING) -> Pace:
    slots = _slots(backend)
    seconds = {n: seconds_for_one_repeat(backend, typical_task(n), duration) for n in {1, slots}}
    return Pace(slots, seconds[1], seconds[slots])


def remember_pace(backend: Backend, pace: Pace) -> None:
    with suppress(OSError), whole_file(_record_of(backend)) as partial:  # or it is measured again
        partial.write_text(json.dumps(pace))


def remembered_pace(backend: Backend) -> Pace:
    """Measured the first time, and again when the hardware or the kernels change."""
    with suppress(OSError, ValueError, TypeError):
        pace = Pace(*json.loads(_record_of(backend).read_text()))
        if all(0 < number < math.inf for number in pace):
            return pace
    pace = measure_pace(backend)
    remember_pace(backend, pace)
    return pace


def _slots(backend: Backend) -> int:
    if isinstance(backend, CpuBackend):
        return backend.threads
    return backend.concurrent_chains(typical_problem())


def _record_of(backend: Backend) -> Path:
    if isinstance(backend, CudaBackend):
        identity = backend.gpu.identity()
    else:
        identity = repr((platform.node(), _slots(backend), kernel_source("cpu")))
    digest = hashlib.sha256(identity.encode()).hexdigest()[:24]
    return cache_folder() / f"pace-{backend.name}-{digest}.json"


def gain_in_a_fit(gpu: Pace, cpu: Pace, chains: int | None) -> float:
    """How many times faster the GPU is. Unless the chains are given, it gets as many as fill it."""
    return cpu.seconds(chains or _USUAL_CHAINS) / gpu.seconds(chains or gpu.slots)


def gain_in_a_batch(gpus: Sequence[Pace], cpu: Pace, chains: int) -> float:
    """Of GPUs beside the cores, over the cores alone. Each GPU takes one core to run it."""
    spare = cpu.rate * max(1 - len(gpus) / cpu.slots, 0)
    together = chains / (spare + sum(gpu.rate for gpu in gpus))
    return cpu.seconds(chains) / max(together, *(gpu.crowded for gpu in gpus))
