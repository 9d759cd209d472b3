"""Stretches of neighbouring points."""

import numpy as np

from gpumci._arrays import Flags, Floats


def runs(flags: Flags) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return [slice(int(start), int(stop)) for start, stop in edges.reshape(-1, 2)]


def runs_touching(flags: Flags, seeds: Flags) -> Flags:
    """Those runs of `flags` that hold one of `seeds`."""
    label = np.cumsum(~flags)
    return flags & np.isin(label, label[flags & seeds])


def running_least(values: Floats, reach: int) -> Floats:
    least = values.copy()
    for shift in range(1, reach + 1):
        np.minimum(least[shift:], values[:-shift], out=least[shift:])
        np.minimum(least[:-shift], values[shift:], out=least[:-shift])
    return least


def widened(flags: Flags, reach: int) -> Flags:
    return running_least(np.where(flags, 0.0, 1.0), reach) == 0
