"""How finely to compute the model. That depends on the gas: its coldest cells and its columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpumci._arrays import Floats
from gpumci._atomic.ionization import IonizationTable

RUNGS_PER_OCTAVE = 6  # steps lie on a ladder, so that windows can share them
EXACT_FINENESS = 2.5
EXACT_TOLERANCE = 2e-5


@dataclass(frozen=True)
class Resolution:
    coldest: dict[str, float]  # K, for each ion: sets the grid's step
    hottest: float  # K: sets how far a line's core reaches
    columns: dict[str, float]  # cm^-2, upper bounds: set how far its wings reach
    tolerance: float  # optical depth below which a wing or a blend is left out
    fineness: float = 1.0  # divides every step

    def finer(self, rungs: int) -> "Resolution":
        return replace(self, fineness=self.fineness * 2 ** (rungs / RUNGS_PER_OCTAVE))

    def stricter(self) -> "Resolution":
        return replace(self, tolerance=self.tolerance / 3)

    def exact(self) -> "Resolution":
        """So fine that other resolutions are judged against it."""
        return replace(
            self,
            fineness=self.fineness * EXACT_FINENESS,
            tolerance=min(self.tolerance / 4, EXACT_TOLERANCE),
        )


def first_resolution(table: IonizationTable, ions: Sequence[str], noise: float) -> Resolution:
    """A guess for gas that is not known yet: warm, and thick enough to show damping wings."""
    temperature = 10**table.log_temperature
    return Resolution(
        coldest=dict.fromkeys(ions, max(float(temperature.min()), min(1.2e4, temperature.max()))),
        hottest=float(temperature.max()),
        columns={ion: 1e19 if ion == "HI" else 3e14 for ion in ions},
        tolerance=0.1 * min(noise, 0.05),
    )


def resolution_for(
    columns: Floats, temperature: Floats, ions: Sequence[str], noise: float
) -> Resolution:
    """For gas like this: `columns` of shape (draws, cells, ions), `temperature` (draws, cells)."""
    order = np.argsort(temperature, axis=None)
    totals = columns.sum(axis=1, keepdims=True)
    shares = (columns / np.maximum(totals, 1e-30)).reshape(-1, len(ions))[order].cumsum(axis=0)
    # The coldest 2% of an ion may be broadened to the grid; the check against `exact` judges that.
    coldest = temperature.ravel()[order][np.argmax(shares >= 0.02 * shares[-1], axis=0)]
    return Resolution(
        coldest=dict(zip(ions, coldest.tolist(), strict=True)),
        hottest=float(temperature.max()),
        columns=dict(zip(ions, (1.5 * totals.max(axis=(0, 1))).tolist(), strict=True)),
        tolerance=0.05 * min(noise, 0.05),
    )
