"""Damping wings and the Lyman continuum, far from the gas, from coarse copies of its profiles.

As convolutions on a window's own grid they would be most of the work of a damped system.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpumci._arrays import Floats
from gpumci._constants import SPEED_OF_LIGHT_KMS
from gpumci._problem.instrument import WindowGrid
from gpumci._problem.lines import (
    NARROWEST,
    Absorption,
    Profile,
    continuum_at,
    far_share,
    line_strength,
    lorentz_width,
    thermal_sigma,
    widest_sigma,
)
from gpumci._problem.resolution import EXACT_TOLERANCE, Resolution
from gpumci._problem.terms import DenseTerm

_COARSE_STEP, _COARSEST_STEP = 25.0, 150.0  # km/s
_HANDOVER = 250.0  # km/s, at the exact tolerance. A looser one lets wings be handed over sooner
_DISTANT = 1500.0  # km/s from the gas: there the coarsest profile will do
_FEWEST_DISTANT_POINTS = 300  # that repay its cost


def split_wings(
    grids: Sequence[WindowGrid],
    absorptions: Sequence[Sequence[Absorption]],
    gas_span: tuple[float, float],
    resolution: Resolution,
) -> tuple[list[list[Absorption]], list[list[Absorption]]]:
    """For each window, what its own grid must compute, and what the coarse profiles must."""
    wing_handover = _HANDOVER * (EXACT_TOLERANCE / resolution.tolerance) ** 0.25
    wing_handover = max(wing_handover, 3 * _COARSE_STEP)
    near: list[list[Absorption]] = []
    far: list[list[Absorption]] = []
    for grid, found in zip(grids, absorptions, strict=True):
        near.append([])
        far.append([])
        for line in found if len(grid.clear_light) else ():
            handover = _HANDOVER if line.is_continuum else wing_handover
            # A cell narrower than the coarse step keeps its column to only 0.2%.
            is_allowed = resolution.thrifty or line.transition.ion == "HI"
            if line.wing_reach < 1.5 * handover or not is_allowed:
                near[-1].append(line)
                continue
            far[-1].append(replace(line, handover=handover))
            if _gaps(grid, line, gas_span).min() < handover + line.core_reach:
                near[-1].append(replace(line, wing_reach=handover, handover=handover))
    return near, far


def _velocities(grid: WindowGrid) -> Floats:
    return grid.step * (grid.first + np.arange(grid.size))


def _gaps(grid: WindowGrid, line: Absorption, gas_span: tuple[float, float]) -> Floats:
    """From each point to the gas, as this line shows it."""
    redward = _velocities(grid) - line.offset
    return np.maximum(gas_span[0] - redward, redward - gas_span[1])


def _least_gaps(
    grid: WindowGrid, lines: Sequence[Absorption], gas_span: tuple[float, float]
) -> Floats:
    """Infinite at the points that none of these lines reaches."""
    gaps = np.array([_gaps(grid, line, gas_span) for line in lines])
    reached = gaps < np.array([[line.core_reach + line.wing_reach] for line in lines])
    return np.where(reached.any(axis=0), gaps.min(axis=0), np.inf)


def connect_far(
    grids: Sequence[WindowGrid],
    far: Sequence[Sequence[Absorption]],
    gas_span: tuple[float, float],
    resolution: Resolution,
    first_profile: int,
) -> tuple[list[Profile], list[DenseTerm]]:
    profiles: list[Profile] = []
    terms = []
    for ion in sorted({x.transition.ion for found in far for x in found}):
        users = {n: [x for x in found if x.transition.ion == ion] for n, found in enumerate(far)}
        users = {n: found for n, found in users.items() if found}
        # So far out, deuterium's mass makes no difference.
        mass = min(x.transition.mass for found in users.values() for x in found)
        strength = max(line_strength(x.transition) for found in users.values() for x in found)
        gaps = {n: _least_gaps(grids[n], found, gas_span) for n, found in users.items()}
        distant = sum(np.count_nonzero((x > _DISTANT) & (x < math.inf)) for x in gaps.values())
        levels = [(_COARSE_STEP, -math.inf, math.inf)]
        if resolution.thrifty and distant > _FEWEST_DISTANT_POINTS:
            levels = [(_COARSE_STEP, -math.inf, _DISTANT), (_COARSEST_STEP, _DISTANT, math.inf)]
        for longest, nearest, farthest in levels:
            step = longest / max(resolution.fineness, 1)
            margin = max(2 * widest_sigma(resolution, mass), 4 * NARROWEST * step)
            size = math.ceil((gas_span[1] - gas_span[0] + 2 * margin) / step) + 1
            profile = Profile(ion, mass, strength, gas_span[0] - margin, step, size)
            for n, gap in gaps.items():
                if (rows := (gap >= nearest) & (gap < farthest)).any():
                    weights, velocities = np.zeros((len(rows), size)), _velocities(grids[n])[rows]
                    weights[rows] = _far_weights(users[n], velocities, profile, resolution)
                    terms.append(DenseTerm(n, first_profile + len(profiles), weights))
            profiles.append(profile)
    return profiles, terms


def _far_weights(
    lines: Sequence[Absorption], velocities: Floats, profile: Profile, resolution: Resolution
) -> Floats:
    step = profile.step
    points = profile.origin + step * np.arange(-1, profile.size + 1)
    kernel = np.sum([_far_kernel(x, velocities[:, None] - points) for x in lines], axis=0)
    # The coarse grid widens the cells. The kernel's curvature takes that back.
    own = thermal_sigma(resolution.coldest[profile.ion], profile.mass)
    widening = max((NARROWEST * step) ** 2 - own**2, 0)
    kernel = kernel[:, 1:-1] - widening / (2 * step**2) * np.diff(kernel, 2)
    return kernel * step / profile.strength


def _far_kernel(absorption: Absorption, velocity: Floats) -> Floats:
    """The cross-section, in cm^2, at these velocities in the window from a cell's own."""
    redward = velocity - absorption.offset
    share = far_share(absorption, redward)
    if absorption.is_continuum:
        return share * continuum_at(absorption, redward) * (redward < 0)
    distance = np.maximum(np.abs(SPEED_OF_LIGHT_KMS * np.expm1(redward / SPEED_OF_LIGHT_KMS)), 1)
    wing = line_strength(absorption.transition) * lorentz_width(absorption.transition) / math.pi
    return share * wing / distance**2
