"""From positions to the gas, as in kernels/position.h."""

from typing import NamedTuple

import numpy as np

from gpumci._arrays import Floats
from gpumci._backends.reference.ionization import Ionization, ionize
from gpumci._problem.prior import (
    DENSE_MARK,
    FIRST_ELEMENT,
    LN_DENSITY_SCALE,
    LN_U_LEVEL,
    LN_U_WALL,
    LN_VELOCITY_SCALE,
    VELOCITY_OFFSET,
    VELOCITY_WALL,
    Prior,
)
from gpumci._problem.problem import LogGas, Problem


class Fields(NamedTuple):
    prior: Prior
    velocity: Floats  # (chains, cells)
    thinness: Floats  # ln U less ln U0_hat
    quantities: Floats  # (chains, 4): the mean velocity, and ln of sigma_v, U0_hat and sigma_y

    @property
    def ln_u(self) -> Floats:
        return self.quantities[:, LN_U_LEVEL, None] + self.thinness

    @property
    def trespass(self) -> tuple[Floats, Floats]:
        """Of velocity and of ln U beyond the prior's walls, in their widths."""
        return (
            (self.velocity - np.clip(self.velocity, *self.prior.velocity_span)) / VELOCITY_WALL,
            (self.ln_u - np.clip(self.ln_u, *self.prior.ln_u_span)) / LN_U_WALL,
        )

    @property
    def wall_energy(self) -> Floats:
        return 0.5 * np.square(self.trespass).sum(axis=(0, 2))


class Unfolded(NamedTuple):
    fields: Fields
    gas: LogGas
    ionization: Ionization
    reference_share: Floats  # (chains, cells, elements): of the reference ion's column
    deviation: Floats  # (chains, globals): of the physical quantities, in widths of their priors


def ln_sigma_y(sigma_ln_u: Floats) -> Floats:
    return 0.5 * np.log(np.expm1(sigma_ln_u**2))  # E19


def paper_fields(prior: Prior, position: Floats) -> Fields:
    """The globals are the paper's parameters. Its penalty makes them the fields' moments."""
    values = position[:, prior.globals][:, :4].copy()
    velocity = np.exp(values[:, LN_VELOCITY_SCALE, None]) * position[:, prior.velocity]
    sigma_ln_u = np.exp(values[:, LN_DENSITY_SCALE])
    values[:, LN_DENSITY_SCALE] = ln_sigma_y(sigma_ln_u)
    thinness = sigma_ln_u[:, None] * position[:, prior.density]
    return Fields(prior, values[:, VELOCITY_OFFSET, None] + velocity, thinness, values)


def scale_of(prior: Prior, position: Floats, part: slice, ln_scale: int) -> Floats:
    """A held dispersion is the field's own, whatever the spread of the normalized field."""
    scale = np.exp(position[:, prior.globals][:, ln_scale, None])
    return scale if prior.width[ln_scale] else scale / position[:, part].std(axis=1, keepdims=True)


def scaled_density(prior: Prior, position: Floats) -> tuple[Floats, Floats]:
    """The density field in units of ln U, and its value at the root mean square density."""
    scaled = scale_of(prior, position, prior.density, LN_DENSITY_SCALE) * position[:, prior.density]
    return scaled, -np.log(np.exp(-2 * scaled).mean(axis=1)) / 2


def posterior_fields(prior: Prior, position: Floats) -> Fields:
    values = position[:, prior.globals]
    velocity = (
        scale_of(prior, position, prior.velocity, LN_VELOCITY_SCALE) * position[:, prior.velocity]
    )
    velocity += values[:, VELOCITY_OFFSET, None]
    scaled, dense_level = scaled_density(prior, position)
    mean_ln_u = values[:, LN_U_LEVEL] + bool(prior.width[LN_U_LEVEL]) * (
        scaled.mean(axis=1) - dense_level
    )
    quantities = (
        velocity.mean(axis=1),
        np.log(velocity.std(axis=1)),
        mean_ln_u,
        ln_sigma_y(scaled.std(axis=1)),
    )
    return Fields(
        prior, velocity, scaled - scaled.mean(axis=1, keepdims=True), np.column_stack(quantities)
    )


def unfold(problem: Problem, position: Floats, fields: Fields) -> Unfolded:
    prior = problem.prior
    ionization, ln_column = ionize(problem, fields.ln_u), -fields.thinness  # E26
    weight = np.exp(ln_column)[..., None] * ionization.fraction[..., problem.reference_ions]
    own_scale = position[:, prior.globals][:, FIRST_ELEMENT:] - np.log(weight.sum(axis=1))  # E23
    ln_scale = prior.offsets + np.where(prior.sources >= 0, own_scale[:, prior.sources], 0)
    gas = LogGas(fields.velocity, fields.ln_u, ln_column, ln_scale, position[:, prior.calibration])

    no_quantity = np.zeros((len(position), FIRST_ELEMENT - DENSE_MARK))
    abundances = ln_scale[:, 1:] - ln_scale[:, :1]
    quantities = np.column_stack([fields.quantities, no_quantity, ln_scale[:, 0], abundances])
    deviation = (quantities - prior.centre) * prior.inverse_width
    return Unfolded(fields, gas, ionization, weight / weight.sum(axis=1, keepdims=True), deviation)
