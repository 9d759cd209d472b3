"""The prior, and the layout of a position: the coordinates that the methods move in.

kernels/position.h says what the coordinates are.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpumci._arrays import Flags, Floats, Integers
from gpumci._atomic.elements import SOLAR_ABUNDANCE, element_of
from gpumci._atomic.ionization import IonizationTable
from gpumci._errors import InputError
from gpumci._system.options import DEFAULT_PRIORS, LogNormal, Tie, default_abundance_prior
from gpumci._system.system import System

LANES = 8  # the kernels work on tiles of this many numbers
VELOCITY_OFFSET, LN_VELOCITY_SCALE, LN_U_LEVEL, LN_DENSITY_SCALE = range(4)
DENSE_MARK, VELOCITY_TRADE, DENSITY_TRADE, FIRST_ELEMENT = range(4, 8)
MARK_WIDTH = 0.25
VELOCITY_WALL = 3.0  # km/s: the width of the Gaussian by which the prior falls beyond the span
LN_U_WALL = 0.15
_BEYOND_METALS = 200.0  # km/s
# Too few cells make grainy profiles, and a fit to smooth ones then narrows the density field.
_CELLS_PER_KMS = 0.9


def padded(size: int) -> int:
    return -(-size // LANES) * LANES


@dataclass(frozen=True)
class Prior:
    cells: int
    elements: tuple[str, ...]  # hydrogen first
    correlations: tuple[float, float]  # of neighbouring cells, in velocity and in density
    velocity_span: tuple[float, float]
    ln_u_span: tuple[float, float]
    centre: Floats  # of each global's physical quantity
    width: Floats  # zero where it is held or tied
    sources: Integers  # for each element, the free one that its column follows, or -1
    offsets: Floats  # ln of the ratio to that column, or of the column itself
    n_calibration: int  # zero if no window has a continuum or a shift to fit
    calibration_errors: Floats  # (windows, 3)
    stated: dict[str, Any]  # the priors in the system file's terms

    @property
    def velocity(self) -> slice:
        return slice(0, self.cells)

    @property
    def density(self) -> slice:
        return slice(padded(self.cells), padded(self.cells) + self.cells)

    @property
    def globals(self) -> slice:
        return slice(2 * padded(self.cells), 2 * padded(self.cells) + len(self.centre))

    @property
    def calibration(self) -> slice:
        return slice(padded(self.globals.stop), padded(self.globals.stop) + self.n_calibration)

    @property
    def size(self) -> int:
        return padded(self.calibration.stop)

    @property
    def inverse_width(self) -> Floats:
        return np.divide(1, self.width, out=np.zeros_like(self.width), where=self.width > 0)

    @property
    def wall_stiffness(self) -> Floats:
        """For the coordinates after the fields, the inverse of the largest scale allowed.

        A wall is met too seldom for adaptation to learn of it, yet would then set the step for all.
        For an element that is not detected, or a contaminated window, the wall is the data.
        """
        stiffness = np.zeros(self.size - self.globals.start)
        stiffness[FIRST_ELEMENT:] = 0.8
        stiffness[self.calibration.start - self.globals.start :] = 2.0
        stiffness[[VELOCITY_OFFSET, LN_U_LEVEL]] = 0.7 / VELOCITY_WALL, 0.5 / LN_U_WALL
        stiffness[[LN_VELOCITY_SCALE, LN_DENSITY_SCALE, VELOCITY_TRADE, DENSITY_TRADE]] = 6.0
        return stiffness

    @property
    def free_in_paper(self) -> Flags:
        free = np.zeros(self.size, dtype=bool)
        free[self.velocity] = free[self.density] = True
        free[self.globals] = self.width > 0
        free[self.calibration] = self.calibration_errors.ravel()[: self.n_calibration] > 0
        return free

    @property
    def free(self) -> Flags:
        free = self.free_in_paper
        free[self.globals][DENSE_MARK:FIRST_ELEMENT] = True
        return free


def default_cells(system: System) -> int:
    """100, or more for a wide absorber. Hydrogen's windows say little: they hold its wings."""
    windows = [w for w in system.windows if w.transition.ion != "HI"] or system.windows
    span = float(np.median([window.span[1] - window.span[0] for window in windows]))
    return int(np.clip(20 * round(_CELLS_PER_KMS * span / 20), 100, 500))


def velocity_span(system: System) -> tuple[float, float]:
    """That of the measured windows, less damping wings, in whose black core cells could hide."""
    measured = np.array([w.span for w in system.windows if not w.contaminated])
    metals = [w.span for w in system.windows if w.transition.ion != "HI"]
    if metals:
        measured = measured.clip(np.min(metals) - _BEYOND_METALS, np.max(metals) + _BEYOND_METALS)
    return float(measured.min()), float(measured.max())


def make_prior(system: System, table: IonizationTable, ions: tuple[str, ...]) -> Prior:
    options = system.options
    cells = options.cells or default_cells(system)
    low, high = velocity_span(system)
    elements = tuple(dict.fromkeys(map(element_of, ions)))
    stated = _stated_priors(system, elements)

    # A tied element keeps no prior of its own; `_follow` gives its column.
    own = [p if isinstance(p, LogNormal) else LogNormal(1, 0) for p in stated.values()]
    centre = np.array([(low + high) / 2, *(math.log(prior.median) for prior in own)])
    of_sampler = np.zeros(FIRST_ELEMENT - DENSE_MARK)  # coordinates that stand for no quantity
    centre = np.insert(centre, DENSE_MARK, of_sampler)
    centre[FIRST_ELEMENT] -= math.log(cells)
    width = np.array([(high - low) / 2, *(prior.dex * math.log(10) for prior in own)])
    width = np.insert(width, DENSE_MARK, of_sampler)
    followed = [_follow(element, elements, stated, cells) for element in elements]
    errors = np.array(
        [[*[w.observation.continuum_error] * 2, w.observation.shift_error] for w in system.windows]
    )
    # The walls stand inside the table, so that cells hardly ever pass its edge.
    ln_u = table.log_u[[0, -1]] * math.log(10) + np.array([2, -2]) * LN_U_WALL
    return Prior(
        cells=cells,
        elements=elements,
        correlations=(options.f_v ** (100 / cells), options.f_nu ** (100 / cells)),
        velocity_span=(low, high),
        ln_u_span=(float(ln_u[0]), float(ln_u[1])),
        centre=centre,
        width=width,
        sources=np.array([source for source, _ in followed]),
        offsets=np.array([offset for _, offset in followed]),
        n_calibration=errors.size if errors.any() else 0,
        calibration_errors=errors,
        stated={name: prior.as_written() for name, prior in stated.items()},
    )


def _stated_priors(system: System, elements: tuple[str, ...]) -> dict[str, LogNormal | Tie]:
    """In the order of the globals. A template may hold priors of elements that are not fitted."""
    given = system.options.priors
    priors: dict[str, LogNormal | Tie] = {**DEFAULT_PRIORS}
    priors |= {f"Z_{element}": default_abundance_prior(element) for element in elements[1:]}
    if system.options.solar_pattern:
        metals = [x for x in elements[1:] if x != "He" and not isinstance(given.get(f"Z_{x}"), Tie)]
        metals.sort(key=lambda x: f"Z_{x}" not in given)
        priors |= {f"Z_{element}": Tie(metals[0], 0.0) for element in metals[1:]}
    priors |= {name: prior for name, prior in given.items() if name in priors}
    for name, prior in priors.items():
        if isinstance(prior, Tie) and prior.element not in elements:
            raise InputError(
                f"{system.source}, [priors]: `{name}` is tied to {prior.element}, which has no "
                f"line here. Tie it to one of {', '.join(elements[1:])}, or add a line."
            )
    return priors


def _follow(
    element: str, elements: tuple[str, ...], stated: dict[str, LogNormal | Tie], cells: int
) -> tuple[int, float]:
    """The free element whose column this one's follows, and ln of the ratio."""
    prior = stated["N0_hat" if element == "H" else f"Z_{element}"]
    if isinstance(prior, Tie):
        source, offset = _follow(prior.element, elements, stated, cells)
        ratio = SOLAR_ABUNDANCE[element] / SOLAR_ABUNDANCE[prior.element] * 10**prior.offset
        return source, offset + math.log(ratio)
    if prior.dex:
        return elements.index(element), 0.0
    if element == "H":
        return -1, math.log(prior.median / cells)
    source, offset = _follow("H", elements, stated, cells)
    return source, offset + math.log(prior.median)
