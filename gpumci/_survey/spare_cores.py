"""What idle cores do once no absorber waits: they hurry the last fits, on which the end depends."""

from collections.abc import Sequence

from gpumci._backends.pace import Pace


def turns(chains: int, threads: int) -> int:
    """A thread runs one chain at a time."""
    return -(-chains // threads)


def share_cores(cores: int, chains: Sequence[int]) -> list[int]:
    """Threads for fits of so many chains, the oldest first. None gets one that it cannot use."""
    threads, before = [1] * len(chains), None
    while threads != before:
        before = threads.copy()
        for fit, count in enumerate(chains):
            wanted = turns(count, max(turns(count, threads[fit]) - 1, 1))
            if sum(threads) - threads[fit] + wanted <= cores:
                threads[fit] = wanted
    return threads


def threads_to_take_over(spare: int, chains: int, gpu: Pace, cpu: Pace) -> int:
    """For the rest of a fit that is on a GPU, or zero if it should stay there."""
    threads = min(chains, cpu.slots)
    sooner = turns(chains, threads) * cpu.crowded < gpu.seconds(chains)
    return threads if sooner and threads <= spare else 0
