"""Which transitions absorb in which window, each as a convolution of its ion's profile."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpumci._arrays import Floats, Integers
from gpumci._atomic.transitions import Transition
from gpumci._constants import DOPPLER_SQUARED_PER_KELVIN, LINE_STRENGTH, SPEED_OF_LIGHT_KMS
from gpumci._problem.hydrogen import continuum_cross_section, continuum_edge
from gpumci._problem.instrument import LONGEST_SHIFT, instrument_step, light_reach
from gpumci._problem.resolution import RUNGS_PER_OCTAVE, Resolution
from gpumci._system.system import Window

STENCIL = np.arange(-3, 5)  # the points that Lagrange interpolation between 0 and 1 uses
NARROWEST = 0.6  # in steps: a narrower Gaussian would not keep its column on the grid
_FADE_START = 0.28  # of the distance at which a wing has been handed over to far_wings.py
_SHORTEST_WING = 5.0  # in dispersions: a shorter one is lost in the cores
_THIN = 2000.0  # in tolerances, for a blend's `depth`. That is a bound, and far above most
_MOST_STEP_RATIO = 1.5  # a window whose step is longer than that gains by a profile of its own
_WHOLE_PROFILE = 1e7  # km/s
_SECOND_DERIVATIVE = np.array([-5 / 2, 4 / 3, -1 / 12, 0.0])  # by distance, to fourth order


@dataclass(frozen=True)
class Profile:
    """An ion's optical depth without damping, for a line of the given strength, on a grid."""

    ion: str
    mass: float
    strength: float  # km/s cm^2
    origin: float
    step: float
    size: int


@dataclass(frozen=True)
class Absorption:
    """One transition as one window sees it. Velocities are in km/s."""

    transition: Transition
    offset: float  # of its zero velocity from the window's
    depth: float  # the most that its centre could have
    core_reach: float
    wing_reach: float  # zero where damping is below the tolerance
    feature_width: float  # of the sharpest thing in exp(-tau); infinite if that needs no grid
    is_continuum: bool = False  # the Lyman continuum, whose edge is at the transition's wavelength
    handover: float = math.inf  # from here on, its wings are computed elsewhere


def line_strength(transition: Transition) -> float:
    """Optical depth integrated over velocity, for unit column (equation 7)."""
    return LINE_STRENGTH * transition.oscillator_strength * transition.wavelength


def lorentz_width(transition: Transition) -> float:
    """Half width at half maximum, in km/s."""
    return transition.damping_constant * transition.wavelength * 1e-13 / (4 * math.pi)


def thermal_sigma(temperature: float, mass: float) -> float:
    return math.sqrt(DOPPLER_SQUARED_PER_KELVIN * temperature / (2 * mass))


def widest_sigma(resolution: Resolution, mass: float) -> float:
    return math.hypot(thermal_sigma(resolution.hottest, mass), resolution.turbulence / math.sqrt(2))


def reaches_of(transitions: Sequence[Transition], resolution: Resolution) -> list[Absorption]:
    """Each transition as its own window sees it."""
    found = []
    for transition in transitions:
        area = line_strength(transition) * resolution.columns[transition.ion]
        sigma = thermal_sigma(resolution.coldest[transition.ion], transition.mass)
        depth = area / (math.sqrt(2 * math.pi) * sigma)
        widest = widest_sigma(resolution, transition.mass)
        if resolution.thrifty:  # a wide cell is as much shallower
            fall = depth * min(sigma / widest, 1) / resolution.tolerance + 10
        else:
            fall = depth / resolution.tolerance + 1e3
        core = widest * math.sqrt(2 * math.log(fall))
        wing = math.sqrt(area * lorentz_width(transition) / (math.pi * resolution.tolerance))
        if wing < sigma * (_SHORTEST_WING if resolution.thrifty else 1):
            wing = 0.0
        # Saturation steepens a line's edges.
        width = sigma / math.sqrt(1 + math.log1p(depth) / 4)
        found.append(Absorption(transition, 0.0, depth, core, wing, width))
    return found


def absorptions_in(
    window: Window,
    seen: tuple[float, float],
    lines: Sequence[Absorption],
    gas_span: tuple[float, float],
    resolution: Resolution,
) -> list[Absorption]:
    """Those of `lines` that reach the window's pixels, which have the velocities `seen`."""
    reach, own = light_reach(window), window.transition
    blur = window.observation.line_spread.fwhm_kms(window.observed_wavelength)
    found = []
    for line in lines:
        wavelength = line.transition.wavelength
        if line.depth < resolution.tolerance and wavelength != own.wavelength:
            continue
        offset = SPEED_OF_LIGHT_KMS * math.log(wavelength / own.wavelength)
        gap = max(offset + gas_span[0] - seen[1], seen[0] - offset - gas_span[1])
        if gap > reach + line.core_reach + line.wing_reach and offset:
            continue
        is_sharp = gap < reach + line.core_reach
        if resolution.thrifty and offset:
            # The equivalent width of a thin line is right on any grid.
            is_sharp = gap < blur and line.depth > _THIN * resolution.tolerance
        width = line.feature_width if is_sharp else math.inf
        found.append(replace(line, offset=offset, feature_width=width))
    return found


def lyman_continuum(
    window: Window,
    seen: tuple[float, float],
    transitions: Sequence[Transition],
    gas_span: tuple[float, float],
    resolution: Resolution,
) -> list[Absorption]:
    """Nothing, unless it reaches the window and has not been divided out."""
    edge = continuum_edge(transitions)
    depth = resolution.columns["HI"] * float(continuum_cross_section(np.array(edge)))
    offset = SPEED_OF_LIGHT_KMS * math.log(edge / window.transition.wavelength)
    reaches = offset + gas_span[1] > seen[0] - light_reach(window)
    if not (window.sees_lyman_break and reaches and depth > resolution.tolerance):
        return []
    alpha = max((line for line in transitions if line.ion == "HI"), key=line_strength)
    core = 4 * widest_sigma(resolution, alpha.mass)
    # Its strength only sets the unit of the profile that it reads.
    stand_in = replace(alpha, wavelength=edge, oscillator_strength=1e-3)
    return [Absorption(stand_in, offset, depth, core, _WHOLE_PROFILE, math.inf, is_continuum=True)]


def absorbed_span(
    window: Window, absorptions: Sequence[Absorption], gas_span: tuple[float, float]
) -> tuple[float, float]:
    """The velocities in a window beyond which none of these absorbs, even if it is shifted."""
    shift = LONGEST_SHIFT * window.observation.shift_error
    reaches = [(x.offset, max(x.core_reach + x.wing_reach, shift)) for x in absorptions]
    return (
        gas_span[0] + min(offset - reach for offset, reach in reaches),
        gas_span[1] + max(offset + reach for offset, reach in reaches),
    )


def grid_steps(
    windows: Sequence[Window], absorptions: Sequence[Sequence[Absorption]], resolution: Resolution
) -> list[float]:
    """For each window, the step at which sums over the grid are integrals."""
    steps = []
    for window, found in zip(windows, absorptions, strict=True):
        gas_step = 1.5 * min(absorption.feature_width for absorption in found)
        step = 1 / math.hypot(1 / gas_step, 1 / instrument_step(window)) / resolution.fineness
        spared = resolution.spared_rungs.get(window.transition.ion, 0)
        steps.append(step * 2 ** (spared / RUNGS_PER_OCTAVE))
    rounded = np.round if resolution.thrifty else np.floor
    steps = (2 ** (rounded(RUNGS_PER_OCTAVE * np.log2(steps)) / RUNGS_PER_OCTAVE)).tolist()
    if not resolution.thrifty:
        return steps
    finest: dict[str, float] = {}
    for number in np.argsort(steps, kind="stable"):  # an ion's windows share a step, and a profile
        ion = windows[number].transition.ion
        if steps[number] > _MOST_STEP_RATIO * finest.get(ion, 0):
            finest[ion] = steps[number]
        steps[number] = finest[ion]
    return steps


def lagrange_weights(fraction: Floats) -> Floats:
    """Of the STENCIL's points, along a new last axis."""
    others = ~np.eye(len(STENCIL), dtype=bool)
    gaps = np.where(others, STENCIL[:, None] - STENCIL, 1)
    return np.where(others, (fraction[..., None, None] - STENCIL) / gaps, 1).prod(axis=-1)


def _damping_taps(absorption: Absorption, step: float, lags: Integers) -> Floats:
    """A Lorentzian far narrower than the step, as a convolution on the grid.

    To first order it adds (width / pi) times the integral of (P(x + y) - P(x)) / y^2. The
    trapezoid rule gives that to rounding, once its missing central term, P'' / 2, is put back.
    """
    taps = (lags == 0).astype(np.float64)
    if not absorption.wing_reach:
        return taps
    width = lorentz_width(absorption.transition) / step
    distance = SPEED_OF_LIGHT_KMS / step * np.expm1(-lags * step / SPEED_OF_LIGHT_KMS)  # equation 8
    wings = np.where(lags == 0, -(math.pi**2) / 3, 1 / np.where(lags == 0, 1, distance) ** 2)
    curvature = _SECOND_DERIVATIVE[np.minimum(np.abs(lags), 3)]
    taps += width / math.pi * (wings + curvature / 2) - width**2 / 2 * curvature
    return np.where(np.abs(lags) <= wing_points(absorption, step), taps, 0)


def far_share(absorption: Absorption, velocity: Floats) -> Floats:
    x = np.clip((np.abs(velocity) / absorption.handover - _FADE_START) / (1 - _FADE_START), 0, 1)
    return x**3 * (10 - 15 * x + 6 * x**2)


def continuum_at(absorption: Absorption, redward: Floats) -> Floats:
    """The cross-section at these velocities from the edge; to the red of it, the edge's."""
    ratio = np.exp(np.minimum(redward, 0) / SPEED_OF_LIGHT_KMS)
    return continuum_cross_section(absorption.transition.wavelength * ratio)


def taps_of(absorption: Absorption, step: float, phase: float, lags: Integers) -> Floats:
    """In units of its transition's strength."""
    redward = -(lags + phase) * step - absorption.offset
    if absorption.is_continuum:
        covered = np.clip(0.5 - redward / step, 0, 1)  # the edge's own point takes part of a step
        taps = (
            covered
            * continuum_at(absorption, redward)
            * step
            / line_strength(absorption.transition)
        )
    else:
        points, weights = _lags_of(absorption, step, phase)
        taps = _damping_taps(absorption, step, lags[:, None] - points) @ weights
    return taps * (1 - far_share(absorption, redward))


def wing_points(absorption: Absorption, step: float) -> int:
    return math.ceil(absorption.wing_reach / step) + 2 if absorption.wing_reach else 0


def _lags_of(absorption: Absorption, step: float, phase: float) -> tuple[Integers, Floats]:
    """The profile's points that stand for the window's point 0, and their weights."""
    place = -absorption.offset / step - phase
    if abs(place - round(place)) < 1e-6:
        return np.array([round(place)]), np.ones(1)
    return math.floor(place) + STENCIL, lagrange_weights(np.array(place % 1))
