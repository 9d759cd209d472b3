"""The pixels that are fitted, each counted once."""

import functools
from dataclasses import dataclass

import numpy as np

from gpumci._arrays import Flags, Floats, Integers
from gpumci._system.system import System


@dataclass(frozen=True)
class Pixels:
    """Fitted pixels, grouped by the window that models them, in the system's order of windows."""

    window: Integers  # the window whose continuum and shift apply
    index: Integers  # into that window's observation
    wavelength: Floats
    flux: Floats
    error: Floats
    bound_only: Flags  # contaminated: only a model below the data is penalized
    members: tuple[Integers, ...]  # for each window, its pixels by wavelength, shared ones too

    def residuals(self, model_flux: Floats) -> Floats:
        """(data - model) / error as it enters chi-square, for models of shape (..., pixels)."""
        residual = (self.flux - model_flux) / self.error
        return np.where(self.bound_only, np.maximum(residual, 0), residual)


@functools.lru_cache(maxsize=1)  # a fit asks many times for one system's
def select_pixels(system: System) -> Pixels:
    """Give each pixel to the window whose line is nearest; a contaminated window comes first."""
    windows = system.windows
    claims = [np.flatnonzero(window.fitted()) for window in windows]
    sizes = [len(claim) for claim in claims]
    observations = list({id(window.observation): None for window in windows})
    window = np.repeat(np.arange(len(windows)), sizes)
    index = np.concatenate(claims)
    observation = np.array([observations.index(id(w.observation)) for w in windows])[window]
    contaminated = np.array([w.contaminated for w in windows])[window]

    def gather(name: str) -> Floats:
        pairs = zip(windows, claims, strict=True)
        return np.concatenate([getattr(w.observation, name)[claim] for w, claim in pairs])

    wavelength = gather("wavelength")
    distance = np.abs(wavelength - np.array([w.observed_wavelength for w in windows])[window])
    _, pixel = np.unique(observation * (index.max() + 1) + index, return_inverse=True)
    by_right = np.lexsort((distance, ~contaminated, pixel))
    winners = by_right[np.flatnonzero(np.diff(pixel[by_right], prepend=-1))]
    kept = np.sort(winners)
    place = np.searchsorted(kept, winners)[pixel]
    return Pixels(
        window=window[kept],
        index=index[kept],
        wavelength=wavelength[kept],
        flux=gather("flux")[kept],
        error=gather("error")[kept],
        bound_only=contaminated[kept],
        members=tuple(np.split(place, np.cumsum(sizes)[:-1])),
    )
