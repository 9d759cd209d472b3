"""Three arrays on a GPU, in which tasks take room as they come and leave it as they end."""

from bisect import insort
from typing import NamedTuple

import numpy as np

from gpumci._backends.cuda.gpu import Gpu, GpuFullError

_SHARE_OF_FREE_MEMORY = 0.8


class Room(NamedTuple):
    """Sizes or offsets, in words."""

    inputs: int
    memory: int  # states and outputs
    scratch: int  # workspaces in global memory


AMPLE = Room(2**28, 2**29, 2**27)  # 3.5 GiB: a few hundred real absorbers


class Gaps:
    """The free stretches of one array."""

    def __init__(self, size: int) -> None:
        self._gaps = [(0, size)]  # starts and ends, in order

    def first(self, size: int) -> int | None:
        """Where so many words would go."""
        return next((start for start, end in self._gaps if end - start >= size), None)

    def take(self, start: int, size: int) -> None:
        self._gaps = [(a + size * (a == start), b) for a, b in self._gaps]

    def give(self, start: int, size: int) -> None:
        insort(self._gaps, (start, start + size))
        joined = self._gaps[:1]
        for first, end in self._gaps[1:]:
            if first <= joined[-1][1]:
                joined[-1] = joined[-1][0], max(end, joined[-1][1])
            else:
                joined.append((first, end))
        self._gaps = joined


class Arena:
    """As large as is wanted, or halved until the GPU has the memory, but never below `least`."""

    def __init__(self, gpu: Gpu, wanted: Room, least: Room) -> None:
        self.size = Room(*map(max, wanted, least))
        while self.size != least and 4 * sum(self.size) > _SHARE_OF_FREE_MEMORY * gpu.free_bytes():
            self._halve(least)
        while not self._allocate(gpu):  # another program may have taken it since
            if self.size == least:
                raise gpu.out_of_memory()
            self._halve(least)
        self._gaps = [Gaps(size) for size in self.size]

    def take(self, room: Room) -> Room | None:
        """Its offsets, or None while there is no such room."""
        found = [gaps.first(size) for gaps, size in zip(self._gaps, room, strict=True)]
        starts = [start for start in found if start is not None]
        if len(starts) < len(room):
            return None
        for gaps, start, size in zip(self._gaps, starts, room, strict=True):
            gaps.take(start, size)
        return Room(*starts)

    def give(self, starts: Room, room: Room) -> None:
        for gaps, start, size in zip(self._gaps, starts, room, strict=True):
            gaps.give(start, size)

    def _halve(self, least: Room) -> None:
        self.size = Room(*map(max, (size // 2 for size in self.size), least))

    def _allocate(self, gpu: Gpu) -> bool:
        try:
            with gpu.in_use():
                self.inputs, self.memory, self.scratch = [
                    gpu.cupy.empty(max(size, 1), np.float32) for size in self.size
                ]
        except GpuFullError:
            return False
        return True
