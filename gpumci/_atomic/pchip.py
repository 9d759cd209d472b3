"""Monotone cubic interpolation (PCHIP; Fritsch & Butland 1984).

It gives what scipy's PchipInterpolator gives, under the same names. Importing that would take
longer than loading everything else that a fit needs.
"""

import numpy as np
from numpy.typing import ArrayLike

from gpumci._arrays import Floats


class Pchip:
    """Curves through the columns of `values`, (nodes, columns), at two or more rising nodes `x`.

    `c` is (4, intervals, columns): the coefficients of the distance from an interval's first node,
    highest power first. Beyond the nodes the outermost cubics go on.
    """

    def __init__(self, x: Floats, values: Floats) -> None:
        steps = np.diff(x)[:, None]
        secants = np.diff(values, axis=0) / steps
        slopes = _slopes_at_nodes(steps, secants)
        bend = (slopes[:-1] + slopes[1:] - 2 * secants) / steps
        self.x = x
        self.c = np.stack(
            [bend / steps, (secants - slopes[:-1]) / steps - bend, slopes[:-1], values[:-1]]
        )

    def __call__(self, position: ArrayLike, nu: int = 0) -> Floats:
        """The values, or with `nu` = 1 their slopes: the shape of `position`, then the columns."""
        position = np.asarray(position, dtype=np.float64)
        interval = np.searchsorted(self.x[1:-1], position, side="right")
        distance = (position - self.x[interval])[..., None]
        cubic, square, linear, constant = self.c.take(interval, axis=1)
        if nu == 0:
            return ((cubic * distance + square) * distance + linear) * distance + constant
        if nu == 1:
            return (3 * cubic * distance + 2 * square) * distance + linear
        raise ValueError(f"nu must be 0 or 1, not {nu}")


def _slopes_at_nodes(steps: Floats, secants: Floats) -> Floats:
    if len(secants) == 1:
        return np.vstack([secants, secants])
    before, after = secants[:-1], secants[1:]
    weight = (1 + steps[1:] / (steps[:-1] + steps[1:])) / 3  # of `before`, in a harmonic mean
    product, mixed = before * after, weight * after + (1 - weight) * before
    inner = np.divide(product, mixed, out=np.zeros_like(after), where=product > 0)
    return np.vstack([_end_slope(steps, secants), inner, _end_slope(steps[::-1], secants[::-1])])


def _end_slope(steps: Floats, secants: Floats) -> Floats:
    """The three-point estimate, held to the range in which the first interval is monotone."""
    estimate = secants[0] + (secants[0] - secants[1]) * (steps[0] / (steps[0] + steps[1]))
    limit = 3 * secants[0]
    return np.clip(estimate, np.minimum(limit, 0), np.maximum(limit, 0))
