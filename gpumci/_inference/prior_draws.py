"""Independent draws from the prior: where chains start, and what the data are measured against."""

from dataclasses import dataclass

import numpy as np

from gpumci._arrays import Floats
from gpumci._backends.reference.position import paper_fields, scaled_density, unfold
from gpumci._backends.tasks import Chains
from gpumci._errors import InputError
from gpumci._problem.gas import Gas
from gpumci._problem.prior import (
    DENSE_MARK,
    FIRST_ELEMENT,
    LN_DENSITY_SCALE,
    LN_U_LEVEL,
    LN_VELOCITY_SCALE,
    MARK_WIDTH,
    VELOCITY_OFFSET,
    Prior,
)
from gpumci._problem.problem import Problem

_PRIOR_SHARE = 0.8  # of a cell's stiffness under the prior: thin cells can bear a longer step
_TRIED_AT_ONCE = 512


@dataclass(frozen=True)
class PriorDraws:
    gas: Gas
    position: Floats  # for the posterior method
    paper_position: Floats  # the same gas, in the paper method's coordinates


def markov_fields(noise: Floats, correlation: float) -> Floats:
    """Stationary fields of unit variance along the last axis, from normal noise (E14 to E17)."""
    fields = noise * np.sqrt(1 - correlation**2)
    fields[..., 0] = noise[..., 0]
    for cell in range(1, noise.shape[-1]):
        fields[..., cell] += correlation * fields[..., cell - 1]
    return fields


def standardized(fields: Floats) -> Floats:
    return (fields - fields.mean(axis=-1, keepdims=True)) / fields.std(axis=-1, keepdims=True)


def draw_from_prior(problem: Problem, count: int, random: np.random.Generator) -> PriorDraws:
    prior = problem.prior
    raw = _within_walls(problem, count, random)
    # The elements' coordinates hold N0_hat and the abundances so far. A shift makes them columns.
    columns = raw[:, prior.globals][:, FIRST_ELEMENT:]
    wanted = columns + columns[:, :1] * (np.arange(columns.shape[1]) > 0)
    fields = paper_fields(prior, _with_standard_fields(prior, raw))
    columns += (wanted - unfold(problem, raw, fields).gas.ln_scale) * (
        prior.width[FIRST_ELEMENT:] > 0
    )
    return PriorDraws(
        problem.to_gas(unfold(problem, raw, fields).gas),
        _posterior_position(prior, raw, random),
        _with_standard_fields(prior, raw),
    )


def untuned_chains(prior: Prior, position: Floats) -> Chains:
    """With scales that suit the prior, under which a cell is held by its neighbours."""
    of_velocity, of_density = (
        _PRIOR_SHARE * np.sqrt((1 + f**2) / (1 - f**2)) for f in prior.correlations
    )
    stiffness = np.tile([of_velocity, 0.1, of_density, 1.0], (len(position), 1))
    scales = np.tile(0.2 * prior.free, (len(position), 1))
    return Chains(position, scales, stiffness, np.full(len(position), 0.3))


def _within_walls(problem: Problem, count: int, random: np.random.Generator) -> Floats:
    """Markov fields as they come, beside globals that are the moments they are to be given."""
    prior = problem.prior
    kept = np.zeros((0, prior.size))
    for _ in range(100 + count // 2):
        raw = random.standard_normal((_TRIED_AT_ONCE, prior.size)) * prior.free
        for part, correlation in zip(
            (prior.velocity, prior.density), prior.correlations, strict=True
        ):
            raw[:, part] = markov_fields(raw[:, part], correlation)
        values = raw[:, prior.globals]
        values[:] = prior.centre + prior.width * values
        values[:, LN_DENSITY_SCALE] = (
            np.log(np.logaddexp(0, 2 * values[:, LN_DENSITY_SCALE])) / 2
        )  # E19
        passing = np.exp(-paper_fields(prior, _with_standard_fields(prior, raw)).wall_energy)
        kept = np.vstack([kept, raw[random.random(len(raw)) < passing]])
        if len(kept) >= count:
            return kept[:count]
    raise InputError(
        f"{problem.system.source}, [priors]: hardly any gas that they allow has all its cells "
        "within the windows' velocities and the ionization table's range of U. Lower sigma_v or "
        "sigma_y, move U0_hat, or widen the windows."
    )


def _with_standard_fields(prior: Prior, raw: Floats) -> Floats:
    position = raw.copy()
    for part in (prior.velocity, prior.density):
        position[:, part] = standardized(raw[:, part])
    return position


def _posterior_position(prior: Prior, raw: Floats, random: np.random.Generator) -> Floats:
    position = raw.copy()
    values, velocity = position[:, prior.globals], position[:, prior.velocity]
    values[:, VELOCITY_OFFSET] -= (
        np.exp(values[:, LN_VELOCITY_SCALE]) * velocity.mean(axis=1) / velocity.std(axis=1)
    )
    for part, ln_scale in ((prior.velocity, LN_VELOCITY_SCALE), (prior.density, LN_DENSITY_SCALE)):
        if prior.width[ln_scale]:
            values[:, ln_scale] -= np.log(position[:, part].std(axis=1))
    scaled, dense_level = scaled_density(prior, position)
    if prior.width[LN_U_LEVEL]:
        values[:, LN_U_LEVEL] -= scaled.mean(axis=1) - dense_level
    values[:, DENSE_MARK] = dense_level + MARK_WIDTH * random.standard_normal(len(position))
    return position
