"""The profiles to compute, and the terms that add them to each window's optical depth."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gpumci._arrays import Floats
from gpumci._problem.instrument import ALIGNMENT, WindowGrid
from gpumci._problem.lines import (
    STENCIL,
    Absorption,
    Profile,
    line_strength,
    taps_of,
    wing_points,
)
from gpumci._problem.resolution import Resolution

_INTERPOLATION_ERROR = 0.11  # of its peak, for a Gaussian whose dispersion is one step
_THRIFT = 80  # times the tolerance: so much of that error is lost in the line-spread function
_MOST_OWN_PROFILES = 2  # of one ion's blends: one fine profile costs about as much


@dataclass(frozen=True)
class Term:
    """optical_depth[window][g] += sum over n of taps[n] * profiles[profile][g + first + n]."""

    window: int
    profile: int
    first: int
    taps: Floats


@dataclass(frozen=True)
class DenseTerm:
    """optical_depth[window] += weights @ profiles[profile]."""

    window: int
    profile: int
    weights: Floats


class _Lattice(NamedTuple):
    """A profile's points are at (an integer + phase) * step."""

    ion: str
    mass: float
    step: float
    phase: float


class _Use(NamedTuple):
    window: int
    grid: WindowGrid
    absorption: Absorption

    @property
    def species(self) -> tuple[str, float]:
        return self.absorption.transition.ion, self.absorption.transition.mass

    @property
    def own_lattice(self) -> _Lattice:
        """That whose points are the window's."""
        return _Lattice(*self.species, self.grid.step, -self.absorption.offset / self.grid.step % 1)

    def smooth_step(self, tolerance: float) -> float:
        """The longest from which it can be interpolated."""
        return self.absorption.feature_width * (tolerance / _INTERPOLATION_ERROR) ** (1 / 8)


def connect(
    grids: Sequence[WindowGrid],
    absorptions: Sequence[Sequence[Absorption]],
    gas_span: tuple[float, float],
    resolution: Resolution,
) -> tuple[list[Profile], list[Term], list[DenseTerm]]:
    uses = [
        _Use(window, grid, absorption)
        for window, (grid, found) in enumerate(zip(grids, absorptions, strict=True))
        for absorption in found
        if len(grid.clear_light)
    ]
    assign = _shared_lattices if resolution.thrifty else _windows_lattices
    profiles: list[Profile] = []
    terms: list[Term] = []
    dense_terms: list[DenseTerm] = []
    for (ion, mass, step, phase), users in assign(uses, resolution.tolerance).items():
        first, end = _needed_points(users, gas_span, step, phase)
        strength = max(line_strength(use.absorption.transition) for use in users)
        for window in sorted({use.window for use in users}):
            grid, own = grids[window], [use.absorption for use in users if use.window == window]
            shares = [(line_strength(x.transition) / strength, x) for x in own]
            if grid.step != step:
                points = phase + np.arange(first, end)
                weights = np.sum([s * _resampled(x, grid, step, points) for s, x in shares], axis=0)
                dense_terms.append(DenseTerm(window, len(profiles), weights))
                continue
            lags = np.arange(first - grid.first - grid.size + 1, end - grid.first)
            taps = np.sum([s * taps_of(x, step, phase, lags) for s, x in shares], axis=0)
            terms += [
                Term(window, len(profiles), start + 1 - grid.size, taps[start:stop])
                for start, stop in _stretches(taps)
            ]
        profiles.append(Profile(ion, mass, strength, (first + phase) * step, step, end - first))
    return profiles, terms, dense_terms


def _windows_lattices(uses: Sequence[_Use], tolerance: float) -> dict[_Lattice, list[_Use]]:
    """Each line has its window's step, and its points too if it is too narrow to interpolate."""
    users = defaultdict(list)
    for use in uses:
        is_narrow = use.grid.step > use.smooth_step(tolerance)
        users[use.own_lattice if is_narrow else use.own_lattice._replace(phase=0.0)].append(use)
    return users


def _shared_lattices(uses: Sequence[_Use], tolerance: float) -> dict[_Lattice, list[_Use]]:
    """A blend is interpolated from a profile that is there already, if one is fine enough."""
    users: dict[_Lattice, list[_Use]] = defaultdict(list)
    for use in uses:
        if not use.absorption.offset:
            users[use.own_lattice].append(use)
    blends = [use for use in uses if use.absorption.offset]
    sharp = Counter(use.species for use in blends if use.absorption.feature_width < math.inf)
    for use in sorted(blends, key=lambda use: use.absorption.feature_width):
        longest = use.smooth_step(_THRIFT * tolerance)
        fitting = [x for x in users if (x.ion, x.mass) == use.species and x.step <= longest]
        lattice = use.own_lattice
        if fitting:
            lattice = min(fitting, key=lambda x: abs(math.log(x.step / use.grid.step)))
        elif sharp[use.species] > _MOST_OWN_PROFILES:
            lattice = _Lattice(*use.species, longest, 0.0)
        users[lattice].append(use)
    return users


def _resampled(absorption: Absorption, grid: WindowGrid, step: float, points: Floats) -> Floats:
    """The matrix from a profile's `points`, in its steps, to a grid of another step."""
    # A coarser grid would miss a narrow line, unless it is widened to that grid.
    widening = 1 if absorption.feature_width < math.inf else max(grid.step / step, 1)
    reach, wing = math.ceil(STENCIL[-1] * widening), wing_points(absorption, step)
    places = ((grid.first + np.arange(grid.size)) * grid.step - absorption.offset) / step
    places -= points[0]
    rows = np.flatnonzero((places > -reach - wing) & (places < len(points) + reach + wing))
    matrix = np.zeros((grid.size, len(points)))
    if not len(rows):
        return matrix
    near = np.floor(places[rows, None]).astype(np.int64) + np.arange(1 - reach, reach + 1)
    weights = _cardinal((near - places[rows, None]) / widening) / widening
    lags = np.arange(-near.max(), len(points) - near.min())
    taps = taps_of(replace(absorption, offset=0.0), step, 0.0, lags)
    from_point = sliding_window_view(taps, len(points))[::-1]
    matrix[rows] = np.einsum("rn,rnp->rp", weights, from_point[near - near.min()])
    return matrix


def _cardinal(distance: Floats) -> Floats:
    """The weight in Lagrange interpolation of a point that is this many steps away."""
    node = np.ceil(distance)
    gaps = node[..., None] - STENCIL
    factors = 1 - distance[..., None] / np.where(gaps == 0, np.inf, gaps)
    return factors.prod(axis=-1) * (gaps == 0).any(axis=-1)


def _needed_points(
    users: Sequence[_Use], gas_span: tuple[float, float], step: float, phase: float
) -> tuple[int, int]:
    """The part of a profile's lattice that both holds gas and is read by a window."""
    firsts, ends = [], []
    for _, grid, absorption in users:
        place = (grid.first * grid.step - absorption.offset) / step - phase
        reach = wing_points(absorption, step) + STENCIL[-1] * max(grid.step / step, 1)
        lowest = math.floor((gas_span[0] - absorption.core_reach) / step)
        highest = math.ceil((gas_span[1] + absorption.core_reach) / step)
        firsts.append(min(max(math.floor(place - reach), lowest), highest))
        end = math.ceil(place + grid.size * grid.step / step + reach)
        ends.append(max(min(end, highest), lowest))
    first = min(firsts) - min(firsts) % ALIGNMENT
    return first, max(*ends, first + 1)


def _stretches(taps: Floats) -> list[tuple[int, int]]:
    """Start and stop of each stretch of taps between long gaps of zeros."""
    used = np.flatnonzero(taps)
    groups = np.split(used, np.flatnonzero(np.diff(used) > len(STENCIL)) + 1)
    return [(int(group[0]), int(group[-1]) + 1) for group in groups if len(group)]
