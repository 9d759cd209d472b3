"""How full `batch` keeps a modelled RTX 4090 beside 16 cores. No GPU is used, and no fit computed.

python -m studies.cuda_queue [--count 1000]

The real queue runs on the stand-in for CuPy, whose clock (tests/cuda/clock.py) states the model of
the GPU, and spare cores follow the real rules. The absorbers' sizes and lengths, and the workers'
times, are those that `python -m studies.absorber_sizes` last measured.
"""

import argparse
import csv
import heapq
import json
from collections import deque
from dataclasses import dataclass, field
from itertools import count, cycle, islice
from typing import NamedTuple

import numpy as np
import pytest

from gpumci._backends.cuda.arena import Arena, Room
from gpumci._backends.cuda.estimate import gradient_seconds
from gpumci._backends.cuda.gpu import Gpu
from gpumci._backends.cuda.launches import SECONDS_BETWEEN_LOOKS, LaunchQueue
from gpumci._backends.pace import Pace
from gpumci._backends.packing.calls import Call
from gpumci._inference.posterior import DEFAULT_CHAINS
from gpumci._survey.gpu import fits_to_fill
from gpumci._survey.spare_cores import share_cores, threads_to_take_over, turns
from studies.absorber_sizes import HOST_SECONDS, SIZES
from tests.cuda.clock import Clock, timed_call
from tests.cuda.stand_in import Machine

CORES, MULTIPROCESSORS, BLOCKS = 16, 128, 4
SLOTS = MULTIPROCESSORS * BLOCKS
SLOWNESS_FACTOR = 1.3  # log-normal: how far an absorber's true cost is from the queue's guess
STEPS, FEWEST_TRAJECTORIES, GROWTH = 100, 30, 0.25  # of the tasks into which a fit is cut
COPYING = 1e-3  # a task's, in the GPU's process
TICK = 0.02  # seconds in which the cores' load is taken as steady
HOST = json.loads(HOST_SECONDS.read_text())
FINISHING = HOST["summarizing"] + HOST["plotting"]


class Outcome(NamedTuple):
    seconds: float
    busy: float  # share of the slots, over the whole batch
    busy_while_waiting: float  # until the last absorber has started
    remark: str = ""


def rounds_of(gradients: float) -> list[int]:
    lengths: list[int] = []
    while (left := int(gradients) // STEPS - sum(lengths)) > 0:
        lengths.append(min(max(int(GROWTH * sum(lengths)), FEWEST_TRAJECTORIES), left))
    return lengths


def catalog(rows: list[dict[str, str]], size: int) -> list[list[Call]]:
    """Each absorber's tasks, in the order of `batch`. What is not a round is a short check."""
    usual = rounds_of(np.median([int(row["gradients"]) for row in rows]))
    checks, random, fits = max(round(HOST["tasks"]) - len(usual), 0), np.random.default_rng(1), []
    for row in sorted(islice(cycle(rows), size), key=lambda row: -int(row["pixels"])):
        operations, slowness = int(row["operations"]), SLOWNESS_FACTOR ** random.normal()
        tasks = [
            timed_call("sample", operations, DEFAULT_CHAINS, length, STEPS, slowness)
            for length in rounds_of(int(row["gradients"]))
        ]
        tasks[4:4] = [timed_call("evaluate", operations, 16, 1, 1, slowness)] * checks
        fits.append(tasks)
    return fits


def gpu_seconds(call: Call) -> float:
    """Of one of its chains."""
    return float(call.absorber.words[0]) * call.iterations


def host_seconds(fit: list[Call]) -> float:
    return HOST["loading"] + HOST["between_tasks"] * len(fit) + FINISHING


def in_lockstep(fits: list[list[Call]]) -> Outcome:
    """One process does the host work of as many fits as fill the GPU, and then their next tasks."""
    slots, waiting = MULTIPROCESSORS * BLOCKS, deque(map(deque, fits))
    running: list[deque[Call]] = []
    now = busy = early = 0.0
    while waiting or running:
        while waiting and len(running) < slots // DEFAULT_CHAINS:
            running.append(waiting.popleft())
        calls = [fit.popleft() for fit in running]
        now += HOST["between_tasks"] * len(calls)
        for kernel in {call.kernel for call in calls}:
            alike = [call for call in calls if call.kernel == kernel]
            seconds = np.array([float(call.absorber.words[0]) for call in alike])
            lengths = np.array([call.iterations for call in alike])
            work = seconds * [len(call.states) for call in alike]
            for launch in range(lengths.max()):
                now += max(seconds[lengths > launch].max(), work[lengths > launch].sum() / slots)
            busy += work @ lengths
        early = busy / (slots * now) if waiting or not early else early
        running = [fit for fit in running if fit]
    return Outcome(now, busy / (slots * now), early)


@dataclass(eq=False)
class Fit:
    tasks: deque[Call]
    worker: int
    on_gpu: bool
    started: float
    work: float = 0.0  # operations of a chain, so far
    threads: int = 0  # on which its task is running
    left: float = 0.0  # of that task, in seconds on those threads
    borrowed: int = 0  # cores that have taken it over from the GPU
    call: Call = field(init=False)


class Replay:
    """A worker does its host work in turn. Fits on the cores share what that leaves of them."""

    def __init__(self, fits: list[list[Call]], backend: str, paces: tuple[Pace, Pace]) -> None:
        self.clock, self.paces, self.backend = Clock(SLOTS), paces, backend
        self.waiting, self.open, self.ended = deque(fits), list[Fit](), list[Fit]()
        self.free_at, self.ticked, self.numbers = [0.0] * CORES, 0.0, count()
        self.due: list[tuple[float, int, Fit]] = []  # by when their next tasks are ready
        self.needless = 0.0  # slot-seconds, as if each withdrawn task had all but ended

    def run(self) -> Outcome:
        clock, room, early = self.clock, Room(2**20, 2**20, 2**20), 0.0
        machine = Machine(
            multiprocessors=MULTIPROCESSORS, blocks_per_multiprocessor=BLOCKS, clock=clock
        )
        with pytest.MonkeyPatch.context() as patch:
            machine.install(patch)
            gpu = Gpu(0)
            self.queue = LaunchQueue(gpu, Arena(gpu, room, room))
            for place in range(fits_to_fill(SLOTS, DEFAULT_CHAINS) * (self.backend != "cpu")):
                self.start(place % CORES, on_gpu=True)
            for worker in range(CORES * (self.backend != "cuda")):
                self.start(worker, on_gpu=False)
            while self.open:
                self.step()
                if not self.waiting and not early:
                    early = clock.busy_share
        last = self.ended[-1].started
        clock.now = max(clock.now, *self.free_at)
        on_cores = sum(not x.on_gpu for x in self.ended)
        taken = sum(bool(x.borrowed) for x in self.ended)
        remark = f"cores fit {on_cores} and end {taken} more; the last to end began at {last:.0f} s"
        clock.busy_seconds -= self.needless
        return Outcome(clock.now, clock.busy_share, early, remark)

    def step(self) -> None:
        clock = self.clock
        while self.ticked + TICK <= clock.now:
            self.tick()
        while self.due and self.due[0][0] <= clock.now:
            self.place(heapq.heappop(self.due)[-1])
        looked = clock.now
        for fit, _ in self.queue.advance() if self.queue.busy else ():
            self.go_on(fit, HOST["between_tasks"])
        soonest = min(clock.next_end(looked), self.ticked + TICK, *(x[0] for x in self.due[:1]))
        clock.now = max(clock.now, soonest) + SECONDS_BETWEEN_LOOKS

    def start(self, worker: int, on_gpu: bool) -> None:
        if self.waiting:
            self.open.append(Fit(deque(self.waiting.popleft()), worker, on_gpu, self.clock.now))
            self.go_on(self.open[-1], HOST["loading"])

    def go_on(self, fit: Fit, seconds: float) -> None:
        seconds += 0 if fit.tasks else FINISHING
        ready = self.free_at[fit.worker] = max(self.free_at[fit.worker], self.clock.now) + seconds
        heapq.heappush(self.due, (ready, next(self.numbers), fit))

    def place(self, fit: Fit) -> None:
        if not fit.tasks:
            self.open.remove(fit)
            self.ended.append(fit)
            self.start(fit.worker, fit.on_gpu)
            if self.backend == "auto" and not self.waiting:
                self.take_over()
            return
        fit.call = fit.tasks.popleft()
        fit.work += fit.call.chain_operations
        if fit.on_gpu and not fit.borrowed:
            self.queue.add(fit, fit.call, 0)
            self.clock.now += COPYING
        else:
            self.compute(fit)

    def compute(self, fit: Fit) -> None:
        fit.threads = fit.borrowed or self.shares()[0][fit]
        operations = turns(len(fit.call.states), fit.threads) * fit.call.chain_operations
        fit.left = operations * HOST["for_an_operation"]

    def shares(self) -> tuple[dict[Fit, int], int]:
        """The threads of the cores' own fits, and the cores that are spare even so."""
        own = [x for x in self.open if not x.on_gpu]
        cores = 0 if self.waiting else CORES - sum(x.borrowed for x in self.open)
        shares = share_cores(cores, [DEFAULT_CHAINS] * len(own))
        return dict(zip(own, shares, strict=True)), cores - sum(shares)

    def take_over(self) -> None:
        for fit in sorted(
            (x for x in self.open if x.on_gpu and not x.borrowed), key=lambda x: -x.work
        ):
            fit.borrowed = threads_to_take_over(self.shares()[1], DEFAULT_CHAINS, *self.paces)
            if not fit.borrowed:
                return
            if self.queue.withdraw(fit):
                self.needless += gpu_seconds(fit.call) * len(fit.call.states)
                self.compute(fit)

    def tick(self) -> None:
        self.ticked += TICK
        if running := [x for x in self.open if x.left > 0]:
            idle = sum(free_at < self.ticked for free_at in self.free_at)
            speed = min(idle / sum(x.threads for x in running), 1)
            for fit in running:
                fit.left -= speed * TICK
                if fit.left <= 0:
                    self.go_on(fit, HOST["between_tasks"])


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("--count", type=int, default=1000, help="absorbers")
    with SIZES.open() as file:
        rows = list(csv.DictReader(file))
    fits = catalog(rows, parser.parse_args().count)
    usual = float(np.median([int(row["operations"]) for row in rows]))
    on_gpu, on_core = gradient_seconds(usual), usual * HOST["for_an_operation"]
    paces = Pace(SLOTS, on_gpu, on_gpu), Pace(CORES, on_core, on_core)
    work = sum(gpu_seconds(x) * len(x.states) for fit in fits for x in fit) / SLOTS
    longest = max(sum(map(gpu_seconds, fit)) for fit in fits)
    print(
        f"Bounds for the GPU alone: its work, {work:.0f} s; its longest fit, {longest:.0f} s; "
        f"the workers' work, {sum(map(host_seconds, fits)) / CORES:.0f} s"
    )
    for name in ("cpu", "lockstep", "cuda", "auto"):
        found = in_lockstep(fits) if name == "lockstep" else Replay(fits, name, paces).run()
        print(
            f"{name}: {found.seconds:.0f} s, slots {found.busy:.0%} busy "
            f"({found.busy_while_waiting:.0%} while absorbers wait) {found.remark}",
            flush=True,
        )


if __name__ == "__main__":
    main()
