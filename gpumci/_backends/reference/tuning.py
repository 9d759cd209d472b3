"""The adaptation of the scales, as in kernels/tuning.h."""

import numpy as np

from gpumci._arrays import Floats
from gpumci._backends.tasks import Chains
from gpumci._problem.prior import Prior


def adapt_scales(
    prior: Prior, chains: Chains, scales: Floats, force: Floats, by_ions: Floats, rate: float
) -> None:
    """Towards those at which each coordinate feels a force of its own set size."""

    def growth(ratio: Floats, rate: float = rate) -> Floats:
        return np.sqrt(1 - rate + rate * np.fmin(ratio, 25))

    chains.information[:] *= growth((1 + by_ions**2) / chains.information, 2 * rate) ** 2
    own, squared = prior.fields_in(scales), prior.correlations[:, None] ** 2
    by_data = 1 - (chains.stiffness[:, 0::2, None] * own) ** 2
    aimed = own**2 * (1 + squared) / (1 - squared)
    aimed += by_data * [[field.aimed_force] for field in prior.fields]
    squares = (by_data * prior.fields_in(force) ** 2).sum(axis=2)
    chains.stiffness[:, 1::2] *= growth((squares + 1) / ((by_data * aimed).sum(axis=2) + 1))
    rest = slice(prior.globals.start, None)
    wall = chains.scales[:, rest] * prior.wall_stiffness
    chains.scales[:, rest] /= growth(force[:, rest] ** 2 / prior.aimed_force + wall**2)
