"""The `cuda` back end: a block for each chain, and as many chains at once as memory allows."""

import time
from collections.abc import Sequence

from gpumci._backends.cuda.arena import AMPLE, Arena, Room
from gpumci._backends.cuda.gpu import Gpu
from gpumci._backends.cuda.launches import (
    SECONDS_BETWEEN_LOOKS,
    LaunchQueue,
    Result,
    most_blocks,
    room_for,
)
from gpumci._backends.packing.calls import Call, call_for
from gpumci._backends.tasks import Progress, Reply, Task
from gpumci._problem.problem import Problem


class CudaBackend:
    """Unchecked: `open_gpu` gives one that may be trusted."""

    name = "cuda"

    def __init__(self, gpu: Gpu, use_shared_memory: bool | None = None) -> None:
        """None places each workspace by the occupancy that it gives; True, wherever it fits."""
        self.gpu, self._use_shared_memory = gpu, use_shared_memory

    def concurrent_chains(self, problem: Problem) -> int:
        return self.gpu.slots()

    def shared_bytes(self, call: Call) -> int:
        """Shared memory is nearer, but is not worth one block fewer on a multiprocessor."""
        gpu, size = self.gpu, 4 * call.absorber.workspace
        if size > gpu.shared_bytes:
            return 0
        if self._use_shared_memory is not None:
            return size * self._use_shared_memory
        in_shared, in_global = (gpu.resident_blocks(call.kernel, n) for n in (size, 0))
        return size * (in_shared >= in_global)

    def run(self, tasks: Sequence[Task], progress: Progress | None = None) -> list[Reply]:
        calls = list(map(call_for, tasks))
        results = self.run_calls(calls, progress) if calls else []
        return [call.reply(*result) for call, result in zip(calls, results, strict=True)]

    def run_calls(self, calls: Sequence[Call], progress: Progress | None = None) -> list[Result]:
        shared = list(map(self.shared_bytes, calls))
        queue = LaunchQueue(self.gpu, self._arena_for(calls, shared))
        for number, call in enumerate(calls):
            queue.add(number, call, shared[number])
        results: dict[int, Result] = {}
        try:
            while queue.busy:
                results.update(queue.advance())
                if progress:
                    progress(queue.fraction_done)
                time.sleep(SECONDS_BETWEEN_LOOKS)
        finally:
            queue.abandon()
        return [results[number] for number in range(len(calls))]

    def _arena_for(self, calls: Sequence[Call], shared: list[int]) -> Arena:
        whole, single = [], []
        most = most_blocks(self.gpu)
        for call, size in zip(calls, shared, strict=True):
            chains = len(call.states)
            whole += [room_for(call, min(most, n), size > 0) for n in range(chains, 0, -most)]
            single.append(room_for(call, 1, size > 0))
        wanted = Room(*map(min, map(sum, zip(*whole, strict=True)), AMPLE))
        return Arena(self.gpu, wanted, Room(*map(max, zip(*single, strict=True))))
