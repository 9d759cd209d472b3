"""The marks that tell how tightly the data hold each cell, as in kernels/marks.h."""

from typing import NamedTuple

import numpy as np

from gpumci._arrays import Floats
from gpumci._problem.prior import MARK_WIDTH

LEAST_HOLD_PER_CELL = 0.5


class Holds(NamedTuple):
    shares: Floats  # (chains, cells, ions): of each ion's column
    information: Floats  # (chains, ions)

    @classmethod
    def of(cls, weight: Floats, information: Floats) -> "Holds":
        return cls(weight / weight.sum(axis=1, keepdims=True), information)

    @property
    def _least(self) -> float:
        return LEAST_HOLD_PER_CELL * self.shares.shape[1]

    @property
    def centres(self) -> Floats:
        return np.log1p((self.shares * self.information[:, None]).sum(axis=2) / self._least)

    def energy(self, marks: Floats) -> tuple[Floats, Floats, Floats]:
        """The marks', with its gradients by them and by ln of each ion's column in each cell."""
        centres = self.centres
        by_marks = (marks - centres) / MARK_WIDTH**2
        by_hold = (-by_marks * np.exp(-centres) / self._least)[..., None]
        by_hold = by_hold - (self.shares * by_hold).sum(axis=1, keepdims=True)
        energy = 0.5 * MARK_WIDTH**2 * (by_marks**2).sum(axis=1)
        return energy, by_marks, by_hold * self.shares * self.information[:, None]
