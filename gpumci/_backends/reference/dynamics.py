"""Isokinetic motion with a scale for each cell. kernels/dynamics.h gives the reasons."""

import numpy as np

from gpumci._arrays import Floats
from gpumci._problem.prior import (
    DENSE_MARK,
    DENSITY_TRADE,
    LN_DENSITY_SCALE,
    LN_VELOCITY_SCALE,
    VELOCITY_TRADE,
    Prior,
)

KNEE, BEND = 1.0, 0.7


class Trajectory:
    """Of all chains at once. `rise` is what the motion adds to the energy through its Jacobian."""

    def __init__(
        self, prior: Prior, position: Floats, momentum: Floats, scales: Floats, stiffness: Floats
    ) -> None:
        self.prior, self.stiffness = prior, stiffness.T[..., None].copy()
        self.position, self.momentum, self.scales = position.copy(), momentum, scales.copy()
        self.dimensions = (scales > 0).sum(axis=1, keepdims=True)
        self.rise = np.zeros(len(position))
        start = prior.globals.start
        # For each field: its cells, its trade, its scale, and whether that scale may move.
        self._trades = [
            (cells, start + trade, start + ln_scale, bool(prior.width[ln_scale]))
            for cells, trade, ln_scale in (
                (prior.velocity, VELOCITY_TRADE, LN_VELOCITY_SCALE),
                (prior.density, DENSITY_TRADE, LN_DENSITY_SCALE),
            )
        ]
        self._find_scales()

    def _density_terms(self) -> tuple[Floats, Floats, Floats]:
        """The field's unit of ln U, each cell's t, and half the data's part in 1 / scale."""
        values = self.position[:, self.prior.globals]
        unit = np.exp(values[:, LN_DENSITY_SCALE, None])
        t = unit * self.position[:, self.prior.density] + KNEE - values[:, DENSE_MARK, None]
        return unit, t, unit * self.stiffness[3] / 2

    def _find_scales(self) -> None:
        prior = self.prior
        unit, t, half = self._density_terms()
        velocity_unit = np.exp(self.position[:, prior.globals][:, LN_VELOCITY_SCALE, None])
        self.scales[:, prior.velocity] = 1 / (
            self.stiffness[0] + self.stiffness[1] * velocity_unit * np.exp(-t)
        )
        self.scales[:, prior.density] = 1 / (self.stiffness[2] + half * (1 - t / np.hypot(t, BEND)))
        self._divergence = (
            self.scales[:, prior.density] ** 2 * half * unit * BEND**2 / np.hypot(t, BEND) ** 3
        )

    def force(self, gradient: Floats) -> Floats:
        force = -self.scales * gradient
        force[:, self.prior.density] += self._divergence
        for cells, trade, ln_scale, free in self._trades:
            by_field = (gradient[:, cells] * self.position[:, cells]).sum(axis=1)
            slope = free * gradient[:, ln_scale] - by_field
            force[:, trade] = -self.scales[:, trade] * (slope + self.prior.cells)
        return force

    def kick(self, force: Floats, time: Floats) -> None:
        strength = np.linalg.norm(force, axis=1, keepdims=True) + 1e-20
        towards = force / strength
        heading = self.momentum / np.linalg.norm(self.momentum, axis=1, keepdims=True)
        along = (towards * heading).sum(axis=1, keepdims=True)
        angle = time * np.sqrt(self.dimensions) * strength / (self.dimensions - 1)
        norm = np.cosh(angle) + along * np.sinh(angle)
        heading = (heading + towards * (np.sinh(angle) + along * (np.cosh(angle) - 1))) / norm
        self.momentum = np.sqrt(self.dimensions) * heading
        self.rise += ((self.dimensions - 1) * np.log(norm))[:, 0]

    def drift(self, time: Floats) -> None:
        self._glide(self.prior.velocity, time / 2)
        self._move_globals(time / 2)
        self._flow_density(time)
        self._move_globals(time / 2)
        self._find_scales()
        self._glide(self.prior.velocity, time / 2)

    def _glide(self, part: slice, time: Floats) -> None:
        self.position[:, part] += time * self.scales[:, part] * self.momentum[:, part]

    def _move_globals(self, time: Floats) -> None:
        self._glide(slice(self.prior.globals.start, None), time)
        for cells, trade, ln_scale, free in self._trades:
            traded = time[:, 0] * self.scales[:, trade] * self.momentum[:, trade]
            self.position[:, trade] -= traded
            self.position[:, ln_scale] += free * traded
            self.position[:, cells] *= np.exp(-traded)[:, None]
            self.rise += self.prior.cells * traded

    def _flow_density(self, time: Floats) -> None:
        """The integral of 1 / scale over t moves uniformly, and is inverted by a quadratic."""
        unit, t, half = self._density_terms()
        whole = self.stiffness[2] + half
        gap = whole**2 - half**2
        integral = (
            whole * t
            - half * np.hypot(t, BEND)
            + time * unit * self.momentum[:, self.prior.density]
        )
        moved = (whole * integral + half * np.sqrt(integral**2 + gap * BEND**2)) / gap
        self.position[:, self.prior.density] += (moved - t) / unit
        before, after = (whole - half * x / np.hypot(x, BEND) for x in (t, moved))
        self.rise -= np.log(before / after).sum(axis=1)
