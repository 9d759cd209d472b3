"""Line-spread functions: where the instrument puts the light of one wavelength."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np

from gpumci._arrays import Floats, Integers
from gpumci._constants import FWHM_PER_SIGMA, SPEED_OF_LIGHT_KMS

_GAUSSIAN_REACH_SIGMAS = 4.2
_SEAM_ANGSTROM = 1e-3
_erf = np.frompyfunc(math.erf, 1, 1)  # importing scipy's would take longer than using this


class LineSpread(Protocol):
    """Wavelengths are in Angstrom."""

    def response(self, lower_edge: Floats, upper_edge: Floats, wavelength: Floats) -> Floats:
        """The fraction of the light of `wavelength` that lands between the edges. Broadcasts."""

    def reach_kms(self, wavelength: float) -> float:
        """The offset beyond which the function is negligible."""

    def fwhm_kms(self, wavelength: float) -> float:
        """The full width at half maximum."""

    def description(self) -> dict[str, float | Floats]:
        """Plain values that define the function."""


@dataclass(frozen=True)
class GaussianSpread:
    fwhm: float  # km/s

    def response(self, lower_edge: Floats, upper_edge: Floats, wavelength: Floats) -> Floats:
        scale = SPEED_OF_LIGHT_KMS * FWHM_PER_SIGMA / (self.fwhm * math.sqrt(2))
        below, above = (
            _erf(scale * np.log(edge / wavelength)) for edge in (lower_edge, upper_edge)
        )
        return np.asarray(above - below, dtype=np.float64) / 2

    def reach_kms(self, wavelength: float) -> float:
        return _GAUSSIAN_REACH_SIGMAS * self.fwhm / FWHM_PER_SIGMA

    def fwhm_kms(self, wavelength: float) -> float:
        return self.fwhm

    def description(self) -> dict[str, float | Floats]:
        return {"fwhm": self.fwhm}


@dataclass(frozen=True, eq=False)
class TabulatedSpread:
    """Images of a narrow line, blended linearly in wavelength; the end ones serve beyond.

    `shares[i, j]` is the part of the light of `wavelengths[j]` that lands in a bin of width `step`
    at `first_offset + i * step` to the red of it. Each column sums to 1.
    """

    wavelengths: Floats
    first_offset: float
    step: float
    shares: Floats

    def response(self, lower_edge: Floats, upper_edge: Floats, wavelength: Floats) -> Floats:
        left, _, weight = self._neighbours(wavelength)
        low, high = (self._below(x - wavelength, left, weight) for x in (lower_edge, upper_edge))
        return np.maximum(high - low, 0)

    def reach_kms(self, wavelength: float) -> float:
        last_offset = self.first_offset + (len(self.shares) - 1) * self.step
        reach = max(-self.first_offset, last_offset) + self.step / 2
        return SPEED_OF_LIGHT_KMS * reach / wavelength

    def fwhm_kms(self, wavelength: float) -> float:
        left, right, weight = self._neighbours(np.asarray(wavelength))
        shares = (1 - weight) * self.shares[:, left] + weight * self.shares[:, right]
        return SPEED_OF_LIGHT_KMS * rows_above_half(shares) * self.step / wavelength

    def description(self) -> dict[str, float | Floats]:
        return {
            "wavelengths": self.wavelengths,
            "first_offset": self.first_offset,
            "step": self.step,
            "shares": self.shares,
        }

    def _neighbours(self, wavelength: Floats) -> tuple[Integers, Integers, Floats]:
        n_columns = len(self.wavelengths)
        place = np.asarray(np.interp(wavelength, self.wavelengths, np.arange(n_columns)))
        left = place.astype(np.int64)
        return left, np.minimum(left + 1, n_columns - 1), place - left

    def _below(self, offset: Floats, column: Integers, weight: Floats) -> Floats:
        """The light to the blue of `offset`, in a blend of a column with `weight` of the next."""
        n_rows = len(self.shares)
        place = np.clip((offset - self.first_offset) / self.step + 0.5, 0, n_rows)
        row = np.minimum(place.astype(np.int64), n_rows - 1)
        t, cell = place - row, row * len(self.wavelengths) + column
        light = np.zeros_like(t)
        for own, change in self._cubics:
            light *= t
            light += own.take(cell) + weight * change.take(cell)
        return light

    @cached_property
    def _cubics(self) -> Floats:
        """Rising cubics through the sums at the bins' edges, highest power first.

        Each coefficient, (rows, columns), comes with its change to the next column.
        """
        shares, padded = self.shares, np.pad(self.shares, ((2, 2), (0, 0)))
        before, after = padded[1:-2], padded[2:-1]
        slopes = (7 * (before + after) - padded[:-3] - padded[3:]) / 12
        # Slopes of up to three times each neighbour keep the cubic from falling.
        slopes = np.clip(slopes, 0, 3 * np.minimum(before, after))
        bend = slopes[:-1] + slopes[1:] - 2 * shares
        own = np.array([bend, shares - slopes[:-1] - bend, slopes[:-1], before[:-1].cumsum(axis=0)])
        return np.stack([own, np.diff(own, append=own[..., -1:])], axis=1)


def joined(tables: Sequence[TabulatedSpread]) -> TabulatedSpread:
    """For a merged spectrum: each table in its own range, and their mean where they overlap."""
    if len(tables) == 1:
        return tables[0]
    ends = np.array([table.wavelengths[[0, -1]] for table in tables])
    seams = np.clip(ends + _SEAM_ANGSTROM * np.array([-1, 1]), ends.min(), ends.max())
    wavelengths = np.unique(np.concatenate([*(table.wavelengths for table in tables), *seams]))
    step = min(table.step for table in tables)
    half = math.ceil(max(table.reach_kms(SPEED_OF_LIGHT_KMS) for table in tables) / step)
    edges = wavelengths + step * (np.arange(-half, half + 2)[:, None] - 0.5)
    images = np.array([table.response(edges[:-1], edges[1:], wavelengths) for table in tables])
    distance = np.abs(wavelengths - np.clip(wavelengths, ends[:, :1], ends[:, 1:]))
    shares = (images * (distance == distance.min(axis=0))[:, None]).sum(axis=0)
    return TabulatedSpread(wavelengths, -half * step, step, shares / shares.sum(axis=0))


def rows_above_half(shares: Floats) -> float:
    """The full width at half maximum of one column, in rows."""
    excess = np.concatenate([[0], shares, [0]]) - shares.max() / 2
    first, last = np.flatnonzero(excess > 0)[[0, -1]]
    blue = excess[first] / (excess[first] - excess[first - 1])
    red = excess[last] / (excess[last] - excess[last + 1])
    return float(last - first + blue + red)
