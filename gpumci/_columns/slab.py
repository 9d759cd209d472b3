"""The ion columns of a uniform slab, against its N(H I), U and metallicity."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from gpumci._arrays import Floats
from gpumci._atomic.elements import SOLAR_ABUNDANCE, element_of, is_metal
from gpumci._atomic.ionization import IonizationGrid, IonizationTable
from gpumci._atomic.surfaces import LOG_DEPTH

_THIN_U_NODES = 113


class Slab:
    """At one redshift. Beyond the grid's metallicities the gas cools as at the nearest."""

    def __init__(self, grid: IonizationGrid, redshift: float, ions: Sequence[str]) -> None:
        elements = [element_of(ion) for ion in ions]
        tables = [_of_elements(grid.at(redshift, x), {"H", *elements}) for x in grid.metallicities]
        self.ions = tuple(ions)
        self.log_photon_density = float(np.log10(tables[0].photon_density))
        self.log_u_range = float(tables[0].log_u[0]), float(tables[0].log_u[-1])
        self.highest_metallicity = float(grid.metallicities[-1])
        columns = ["HI", *ions]
        values = np.array(
            [
                surface.values(columns)
                if (surface := grid.shielded(table))
                else table.curves(columns)(np.linspace(*self.log_u_range, _THIN_U_NODES))[:, None]
                for table in tables
            ]
        )
        log_u = np.linspace(*self.log_u_range, values.shape[1])
        self._axes = 10 ** (grid.metallicities / 2), log_u, LOG_DEPTH[: values.shape[2]]
        self._fractions = RegularGridInterpolator(self._axes, values[..., 1:])
        self._log_solar = np.log10([SOLAR_ABUNDANCE[element] for element in elements])
        self._is_metal = np.array([is_metal(element) for element in elements])

    def columns(
        self, log_n_hi: Floats, log_u: Floats, metallicity: Floats
    ) -> tuple[Floats, Floats]:
        """log10 N(H), (slabs,), and the ions' log10 columns in the solar pattern, (slabs, ions)."""
        wanted = 10 ** (metallicity / 2), log_u, log_n_hi
        inside = [np.clip(x, axis[0], axis[-1]) for x, axis in zip(wanted, self._axes, strict=True)]
        fractions = self._fractions(np.column_stack(inside))
        log_n_h = log_n_hi - fractions[:, 0]
        abundances = self._log_solar + metallicity[:, None] * self._is_metal
        return log_n_h, log_n_h[:, None] + fractions[:, 1:] + abundances


def _of_elements(table: IonizationTable, elements: set[str]) -> IonizationTable:
    """Shielding the other elements would only take time."""
    kept = {ion: x for ion, x in table.log_fractions.items() if element_of(ion) in elements}
    return replace(table, log_fractions=kept)
