"""Each window's velocity grid, and the banded matrix from that grid to its pixels.

Grids are uniform in c ln(wavelength), in which the lines of an ion are shifted copies of one shape.
"""

import math
from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np

from gpumci._arrays import Flags, Floats, Integers
from gpumci._constants import FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS
from gpumci._errors import InputError
from gpumci._problem.resolution import Resolution
from gpumci._system.system import Window

LONGEST_SHIFT = 5.0  # in prior widths, as in kernels/shift.h
_SHIFT_STENCIL_REACH = 4  # points
ALIGNMENT = 4  # grids that start on a multiple of this are joined by the fewest products
_MAX_WEIGHTS = 50_000_000
_WING_ERROR = 0.4  # of the tolerance
_UNSEEN_SIGMAS = 2.0  # the absorption that noise may hide
_FAINT_WING = 0.05  # of the peak
_MOST_KEPT_WEIGHTS = 30_000
# A fit builds many problems, whose windows mostly have steps that they had before.
_known_spreads: WeakKeyDictionary[Window, dict[object, tuple[Integers, Floats]]] = (
    WeakKeyDictionary()
)


@dataclass(frozen=True)
class WindowGrid:
    """`size` points from `first`, of a lattice whose point 0 is at the line's zero velocity."""

    step: float
    first: int
    size: int
    # The matrix's entries: pixel `rows` of the window takes `weights` of the flux at `columns`.
    rows: Integers
    columns: Integers
    weights: Floats
    clear_light: Floats  # each pixel's weight that is left out, where the flux is taken to be 1
    shift_reach: int  # points beyond the grid that a shift can read. The flux there is 1


def log_velocity(velocity: Floats) -> Floats:
    return SPEED_OF_LIGHT_KMS * np.log1p(velocity / SPEED_OF_LIGHT_KMS)


def pixel_span(window: Window, pixels: Integers) -> tuple[float, float]:
    """The velocities of these pixels of the window's observation, or of all if there are none."""
    observation, fitted = window.observation, pixels if len(pixels) else window.fitted()
    edges = np.array([observation.lower_edge[fitted].min(), observation.upper_edge[fitted].max()])
    low, high = log_velocity(window.velocity(edges))
    return float(low), float(high)


def light_reach(window: Window) -> float:
    """From how far, in km/s, light can reach a pixel."""
    observation = window.observation
    reach = observation.line_spread.reach_kms(window.observed_wavelength)
    return reach + LONGEST_SHIFT * observation.shift_error


def instrument_step(window: Window) -> float:
    """The step that samples the line-spread function; a shift has to interpolate it too."""
    observation = window.observation
    sigma = observation.line_spread.fwhm_kms(window.observed_wavelength) / FWHM_PER_SIGMA
    return sigma * (0.8 if observation.shift_error else 1.5)


def window_grid(
    window: Window,
    pixels: Integers,
    step: float,
    resolution: Resolution,
    absorbed: tuple[float, float],
) -> WindowGrid:
    """`pixels` index the window's observation. Nothing absorbs beyond the velocities `absorbed`."""
    observation, shift_reach = window.observation, 0
    if observation.shift_error:
        shift_reach = math.ceil(LONGEST_SHIFT * observation.shift_error / step)
        shift_reach += _SHIFT_STENCIL_REACH
    if not len(pixels):
        return WindowGrid(step, 0, 1, pixels, pixels, np.zeros(0), np.zeros(0), shift_reach)
    known, key = (
        _known_spreads.setdefault(window, {}),
        (pixels.tobytes(), step, resolution.tolerance),
    )
    points, weights = known.get(key) or _spread_light(window, pixels, step, resolution.tolerance)
    if weights.size <= _MOST_KEPT_WEIGHTS:
        known[key] = points, weights
    points, kept = points + np.arange(weights.shape[1]), weights > 0
    first, last = int(points[kept].min()) - shift_reach, int(points[kept].max()) + shift_reach
    if resolution.thrifty:
        lowest, highest = math.floor(absorbed[0] / step), math.ceil(absorbed[1] / step)
        kept &= _without_faint_wings(window, weights, step, resolution.tolerance)
        kept &= (points >= lowest) & (points <= highest)
        used = points[kept] if kept.any() else np.array([lowest])
        first = max(int(used.min()) - shift_reach, lowest)
        last = min(int(used.max()) + shift_reach, highest)
    first -= first % ALIGNMENT
    return WindowGrid(
        step=step,
        first=first,
        size=last + 1 - first,
        rows=np.nonzero(kept)[0],
        columns=points[kept] - first,
        weights=weights[kept],
        clear_light=(weights * ~kept).sum(axis=1),
        shift_reach=shift_reach,
    )


def _spread_light(
    window: Window, pixels: Integers, step: float, tolerance: float
) -> tuple[Integers, Floats]:
    """For each pixel, the first point that it sees, and the weights of the points from there on."""
    observation, centre = window.observation, window.observed_wavelength
    lower, upper = observation.lower_edge[pixels], observation.upper_edge[pixels]
    reach = observation.line_spread.reach_kms(centre)
    starts = np.floor((log_velocity(window.velocity(lower)) - reach) / step).astype(np.int64)
    ends = np.ceil((log_velocity(window.velocity(upper)) + reach) / step).astype(np.int64)
    width = int((ends - starts).max()) + 1
    if width * len(pixels) > _MAX_WEIGHTS:
        raise InputError(
            f"line {window.line_id} in {observation.name}: its pixels and line-spread function "
            f"would need a grid of {step:.2g} km/s and too much memory. Check the resolution and "
            "its unit, or narrow the window."
        )
    points = starts[:, None] + np.arange(width)
    wavelength = centre * np.exp(points * step / SPEED_OF_LIGHT_KMS)
    weights = observation.line_spread.response(lower[:, None], upper[:, None], wavelength)
    weights = weights * wavelength
    share = weights.cumsum(axis=1) / weights.sum(axis=1, keepdims=True)
    before = np.pad(share[:, :-1], ((0, 0), (1, 0)))
    kept = (share > tolerance / 2) & (before < 1 - tolerance / 2)
    return starts[:, None], weights * kept / (weights * kept).sum(axis=1, keepdims=True)


def _without_faint_wings(window: Window, weights: Floats, step: float, tolerance: float) -> Flags:
    """Which of each pixel's weights matter, given how much the data show absorbed in the window.

    Wings phi(v) that are left out of a line of equivalent width W change the flux by at most
    W sqrt(integral of phi^2 / the window's length), as a root mean square over the window.
    """
    observation, fitted = window.observation, window.fitted()
    lengths = window.velocity(observation.upper_edge[fitted])
    lengths -= window.velocity(observation.lower_edge[fitted])
    width = abs(lengths @ (1 - observation.flux[fitted]))
    width += _UNSEEN_SIGMAS * np.linalg.norm(lengths * observation.error[fitted])
    spare = (_WING_ERROR * tolerance / width) ** 2 * lengths.sum() * step / 2  # for each side
    squares = weights**2
    # Where the data are poor, the line must still be there.
    core = weights >= _FAINT_WING * weights.max(axis=1, keepdims=True)
    squares[core] = np.inf
    return (squares.cumsum(axis=1) > spare) & (squares[:, ::-1].cumsum(axis=1)[:, ::-1] > spare)
