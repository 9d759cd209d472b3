"""How much other absorbers take from a window, judged from the spectrum near it."""

import functools
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gpumci._arrays import Flags, Floats
from gpumci._constants import LYMAN_ALPHA, LYMAN_LIMIT, SPEED_OF_LIGHT_KMS
from gpumci._spectra.continuum import binned, open_level
from gpumci._system.foreground import absorbing_features
from gpumci._system.system import ForeignPrior, System, Window

# Real spectra lie along one track: the more is absorbed, the less its logarithm varies.
_TRACK_MEANS = (-10.0, -8.5, -2.6, 0.0, 1.0)
_TRACK_WIDTHS = (3.8, 3.6, 2.3, 1.7, 1.5)
_FOREST_REDSHIFTS, _FOREST_MEANS = (0.5, 2.5, 4.5), (-8.5, -2.6, 0.0)
_CLEAR_MEAN = _TRACK_MEANS[0]
_DOUBT, _DOUBT_OF_PLACE = 1.5, 3.0  # of the usual mean; and where the forest's end is not known
_MEANS = np.arange(_TRACK_MEANS[0], _TRACK_MEANS[-1] + 0.01, 0.1)
_LN_DEPTHS = np.arange(-6.0, 2.6, 0.25)
_ELEMENT_KMS = 20.0
_LINE_KMS = 60.0  # elements nearer than this are mostly in the same line
_SAMPLE_KMS, _REACH_KMS = 6000.0, 15_000.0
_CONTINUUM_DOUBT = 0.04
_LYMAN_MARGIN_KMS = 50.0


def with_foreign_priors(system: System) -> System:
    own = _own_wavelengths(system)
    windows = (replace(w, foreign=_prior(w, system, own)) for w in system.windows)
    return replace(system, windows=tuple(windows))


def _prior(window: Window, system: System, own: Floats) -> ForeignPrior:
    usual, doubt = _usual_mean(window.observed_wavelength, system)
    score = _log_likelihood(window, system, own) - ((_MEANS - usual) / doubt) ** 2 / 2
    mean = float(_MEANS[score.argmax()])
    width = float(np.interp(mean, _TRACK_MEANS, _TRACK_WIDTHS))
    return ForeignPrior(round(mean, 2), round(width, 2), _known(window, system.redshift))


def _usual_mean(wavelength: float, system: System) -> tuple[float, float]:
    """What is usual at this wavelength, and how far a spectrum may differ."""
    redshift = wavelength / LYMAN_ALPHA - 1
    in_forest = float(np.interp(redshift, _FOREST_REDSHIFTS, _FOREST_MEANS))
    if redshift <= max(system.redshift, system.quasar_redshift or 0) + 1e-6:
        return in_forest, _DOUBT
    return _CLEAR_MEAN, _DOUBT_OF_PLACE if system.quasar_redshift is None else _DOUBT


def _own_wavelengths(system: System) -> Floats:
    """From and to, for the windows and for their ions' other lines."""
    stretches = [w.observed_wavelength * _stretching(w.span) for w in system.windows]
    narrowest = min((window.span for window in system.windows), key=lambda span: span[1] - span[0])
    gas = np.array(system.velocity_range or narrowest)
    ions = {window.transition.ion for window in system.windows}
    for line in (line for line in system.transitions if line.ion in ions):
        margin = np.array([-1, 1]) * _LYMAN_MARGIN_KMS * (line.ion == "HI")
        stretches.append(line.wavelength * (1 + system.redshift) * _stretching(gas + margin))
    return np.array(stretches)


def _stretching(velocities: Sequence[float] | Floats) -> Floats:
    return 1 + np.array(velocities) / SPEED_OF_LIGHT_KMS


def _log_likelihood(window: Window, system: System, own: Floats) -> Floats:
    """For each of _MEANS, of the fluxes in the nearest resolution elements."""
    observation, centre = window.observation, window.observed_wavelength
    reach = centre * _stretching(np.add(window.span, [-_REACH_KMS, _REACH_KMS]))
    near = slice(*np.searchsorted(observation.wavelength, reach))
    wavelength, flux, error = (
        values[near] for values in (observation.wavelength, observation.flux, observation.error)
    )
    limit = LYMAN_LIMIT * (1 + system.redshift)
    known = [feature[1:] for feature in absorbing_features(reach[0], reach[1], system.redshift)]
    free = ~_inside(wavelength, [*own, *known]) & ((wavelength < limit) == (centre < limit))
    if free.sum() < 10:
        return np.zeros_like(_MEANS)
    element = max(_ELEMENT_KMS, observation.line_spread.fwhm_kms(centre))
    pixels = wavelength[free], flux[free], error[free]
    place, level, noise = binned(*pixels, element)
    if window.sees_lyman_break and centre < limit:
        through = np.clip(open_level(*pixels), 0.05, 1)
        level, noise = level / through, noise / through
    step = SPEED_OF_LIGHT_KMS * np.median(np.diff(place)) / centre if len(place) > 1 else element
    nearest = np.argsort(np.abs(place - centre))[: round(_SAMPLE_KMS / step) + 1]
    spread = np.hypot(noise[nearest], _CONTINUUM_DOUBT)[:, None]
    misfit = (level[nearest].clip(0, 1)[:, None] - np.exp(-np.exp(_LN_DEPTHS))) / spread
    chances = np.exp(-(misfit**2) / 2) @ _shares() + 1e-12
    return np.log(chances).sum(axis=0) * min(step / _LINE_KMS, 1)


@functools.cache
def _shares() -> Floats:
    """Of each of _LN_DEPTHS under each of _MEANS. The first and last take the tails."""
    step = _LN_DEPTHS[1] - _LN_DEPTHS[0]
    wide = np.arange(-30, 15, step)[:, None]
    density = np.exp(-(((wide - _MEANS) / np.interp(_MEANS, _TRACK_MEANS, _TRACK_WIDTHS)) ** 2) / 2)
    below = (density.cumsum(axis=0) / density.sum(axis=0))[np.isin(wide[:, 0], _LN_DEPTHS[:-1])]
    return np.diff(below, axis=0, prepend=0, append=1)


def _inside(wavelength: Floats, stretches: Sequence[Sequence[float] | Floats]) -> Flags:
    inside = np.zeros(len(wavelength), bool)
    for start, stop in np.searchsorted(wavelength, np.array(stretches)):
        inside[start:stop] = True
    return inside


def _known(window: Window, redshift: float) -> tuple[tuple[float, float], ...]:
    centre, (low, high) = window.observed_wavelength, window.span
    first, last = centre * _stretching(window.span)
    features = absorbing_features(first, last, redshift)
    joined: list[tuple[float, float]] = []
    for start, stop in sorted(feature.velocities(centre) for feature in features):
        if joined and start <= joined[-1][1]:
            start, stop = joined[-1][0], max(stop, joined.pop()[1])
        joined.append((max(start, low), min(stop, high)))
    return tuple(joined)
