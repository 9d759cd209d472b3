"""Other absorbers' lines: the bumps that make them, and their prior. See kernels/foreign.h."""

import functools
import math
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpumci._arrays import Floats, Integers
from gpumci._problem.pixels import select_pixels
from gpumci._system.system import System, Window

_SPACING_PER_FWHM, _CLOSEST_KMS, _MOST_BUMPS = 0.55, 6.0, 240  # the last is for one window
_BUMP_SIGMA, _BUMP_REACH = 0.6, 2.5  # in spacings
_LINE_WIDTH_KMS = 22.0  # the prior's correlation length
_KNOWN_MEAN, _KNOWN_WIDTH = -2.0, 2.5  # of ln(optical depth) where a line is known to fall
_LARGEST_UNIT = 0.4
_LAST_STEP = 1e-6  # of Newton's method: the next would be its square


class Warp(NamedTuple):
    value: Floats  # ln(height / unit)
    slope: Floats
    curvature: Floats


@dataclass(frozen=True)
class Bumps:
    window: Integers
    velocity: Floats  # in that window
    unit: Floats  # the optical depth at which the warp bends: a few times the noise
    stiffness: Floats  # the inverse of the largest scale that a bump's coordinate may be given
    visibility: Floats  # the significance of a unit of optical depth, given the flux that is left
    tallest: Floats  # a coordinate above this would be blacker than the data
    centre: Floats  # of the prior on ln(height / unit)
    width: Floats
    whitening: sparse.csr_array  # takes the deviations from the centre, in widths, to white noise
    shapes: sparse.csr_array  # (pixels, bumps)

    def warp(self, coordinates: Floats) -> Warp:
        root, above = _rectified(coordinates)
        rising, excess = above / root, 1 / (1 + above) + self.unit - 1
        return Warp(
            self._ln_height(coordinates, above),
            1 + rising * excess,
            2 * excess / (root * root**2) - (rising / (1 + above)) ** 2,
        )

    def _ln_height(self, coordinates: Floats, above: Floats) -> Floats:
        return coordinates - above + np.log(1 + above) + self.unit * above

    def heights(self, coordinates: Floats) -> Floats:
        return self.unit * np.exp(self._ln_height(coordinates, _rectified(coordinates)[1]))

    def coordinates(self, heights: Floats) -> Floats:
        """Newton's method, which rises to the root because the warp is concave."""
        wanted = np.log(np.maximum(heights, 1e-30) / self.unit, order="C")
        found, units = wanted.flatten(), np.broadcast_to(self.unit, wanted.shape).ravel()
        moving = np.arange(found.size)
        for _ in range(12):
            warp = replace(self, unit=units[moving]).warp(found[moving])
            step = (wanted.take(moving) - warp.value) / warp.slope
            found[moving] += step
            moving = moving[np.abs(step) > _LAST_STEP]
        return found.reshape(wanted.shape)

    def optical_depth(self, heights: Floats) -> Floats:
        """In each pixel, for heights of shape (draws, bumps)."""
        return (self.shapes @ heights.T).T

    def energy(self, coordinates: Floats) -> tuple[Floats, Floats]:
        """The prior's and its gradient, for coordinates of shape (draws, bumps)."""
        warp = self.warp(coordinates)
        noise = self.whitening @ ((warp.value - self.centre) / self.width).T
        pull = (self.whitening.T @ noise).T / self.width
        energy = 0.5 * (noise**2).sum(axis=0) - np.log(warp.slope).sum(axis=1)
        return energy, pull * warp.slope - warp.curvature / warp.slope

    def rough_costs(self, coordinates: Floats) -> Floats:
        """For each window, about twice the log of the prior volume that its seen bumps give up."""
        costs = np.log(1 + (self.heights(coordinates) * self.visibility) ** 2)
        return np.add.reduceat(costs, np.unique(self.window, return_index=True)[1], axis=-1)

    def draw(self, count: int, random: np.random.Generator) -> Floats:
        """Coordinates from the prior."""
        noise = random.standard_normal((len(self.unit), count))
        # Forward substitution, since scipy's sparse solvers are slow to import.
        own, last, second_last = (self.whitening.diagonal(-lag) for lag in range(3))
        deviations = noise / own[:, None]
        for bump in range(1, len(own)):
            deviations[bump] -= last[bump - 1] / own[bump] * deviations[bump - 1]
            if bump > 1:
                deviations[bump] -= second_last[bump - 2] / own[bump] * deviations[bump - 2]
        return self.coordinates(self.unit * np.exp(self.centre + self.width * deviations.T))


def _rectified(coordinates: Floats) -> tuple[Floats, Floats]:
    """Smooth forms of the coordinates' size, and of their positive part."""
    root = np.sqrt(coordinates**2 + 4)
    return root, (coordinates + root) / 2


@functools.lru_cache(maxsize=1)  # a fit asks many times for one system's
def make_bumps(system: System) -> Bumps:
    parts, pixels = [], select_pixels(system)
    for number, window in enumerate(system.windows):
        if (own := pixels.window == number).any():
            velocity = window.velocity(pixels.wavelength[own])
            parts.append(_in_window(number, window, velocity, pixels.flux[own], pixels.error[own]))
    arrays = ("window", "velocity", "unit", "stiffness", "visibility", "tallest", "centre", "width")
    return Bumps(
        **{name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays},
        whitening=sparse.csr_array(sparse.block_diag([part.whitening for part in parts])),
        shapes=sparse.csr_array(sparse.block_diag([part.shapes for part in parts])),
    )


def _in_window(number: int, window: Window, velocity: Floats, flux: Floats, error: Floats) -> Bumps:
    fwhm = window.observation.line_spread.fwhm_kms(window.observed_wavelength)
    pixel = float(np.median(np.diff(velocity))) if len(velocity) > 1 else fwhm
    length = velocity[-1] - velocity[0]
    spacing = max(_SPACING_PER_FWHM * fwhm, _CLOSEST_KMS, pixel, length / _MOST_BUMPS)
    count = math.ceil(length / spacing) + 1
    centres = (velocity[0] + velocity[-1]) / 2 + spacing * (np.arange(count) - (count - 1) / 2)
    distance = np.abs(velocity[:, None] - centres) / spacing
    shapes = np.exp(-0.5 * (distance / _BUMP_SIGMA) ** 2) * (distance < _BUMP_REACH)
    shapes /= shapes.sum(axis=1, keepdims=True)
    information = ((shapes / error[:, None]) ** 2).sum(axis=0)

    mean, width = np.full(count, window.foreign.mean), np.full(count, window.foreign.width)
    for low, high in window.foreign.known:
        known = (centres >= low) & (centres <= high) & (mean < _KNOWN_MEAN)
        mean[known], width[known] = _KNOWN_MEAN, _KNOWN_WIDTH
    whitening = _whitening(count, math.exp(-spacing / _LINE_WIDTH_KMS))
    stiffness = np.sqrt(whitening.power(2).sum(axis=0)) / width
    unit = 1 / np.sqrt(information / stiffness**2 + _LARGEST_UNIT**-2)
    brightest = flux.clip(0, None) @ shapes / np.maximum(shapes.sum(axis=0), 1e-9)
    bumps = Bumps(
        window=np.full(count, number),
        velocity=centres,
        unit=unit,
        stiffness=1.2 * stiffness,
        visibility=np.sqrt((flux.clip(0, 1) / error) ** 2 @ shapes**2),
        tallest=np.zeros(count),
        centre=mean - np.log(unit),
        width=width,
        whitening=whitening,
        shapes=sparse.csr_array(shapes),
    )
    return replace(bumps, tallest=bumps.coordinates(0.3 - np.log(brightest.clip(0.02, 1))))


def _whitening(count: int, root: float) -> sparse.csr_array:
    """Of a stationary second-order Markov field with a double root: smooth, as ln(tau) is."""
    first = 2 * root / (1 + root**2)  # the correlation of neighbours
    rows = np.eye(count) - 2 * root * np.eye(count, k=-1) + root**2 * np.eye(count, k=-2)
    rows /= math.sqrt((1 - root**2) ** 3 / (1 + root**2))
    rows[0, 0] = 1
    if count > 1:
        rows[1, :2] = np.array([-first, 1]) / math.sqrt(1 - first**2)
    return sparse.csr_array(rows)
