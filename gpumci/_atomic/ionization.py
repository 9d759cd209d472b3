"""Ionization grids, and the table that a grid gives at one redshift and metallicity."""

import difflib
import functools
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from gpumci._arrays import Floats
from gpumci._atomic.companions import (
    Companion,
    Kind,
    companion_path,
    read_bundled_companion,
    read_companion,
)
from gpumci._atomic.elements import SOLAR_ABUNDANCE, element_of
from gpumci._atomic.grid_files import (
    GridNodes,
    interpolate_linearly,
    read_bundled_nodes,
    read_nodes,
)
from gpumci._atomic.pchip import Pchip
from gpumci._atomic.surfaces import Surface, heated_surface, shielded_surface
from gpumci._errors import InputError

BUNDLED_GRIDS = {
    "mf87": "Mathews & Ferland 1987, an active nucleus",
    "hm05": "Haardt & Madau 2005, galaxies and quasars",
    "hm12": "Haardt & Madau 2012, galaxies and quasars",
    "ks18": "Khaire & Srianand 2019, galaxies and quasars",
}
_DATA = Path(__file__).with_name("data")
_WITHOUT: dict[Kind, str] = {
    "temperature": "heating is switched off: no gas is hotter than the table's, and collisionally "
    "ionized gas, such as much O VI, cannot be fitted",
    "shielding": "self-shielding is switched off: metallicities are wrong above log N(H I) = 17.2, "
    "by about 1 dex in damped systems",
}

# How far from a grid's only node it may be used without remark.
_REDSHIFT_LEEWAY = 0.03  # in ln(1 + z)
_METALLICITY_LEEWAY_DEX = 0.3
_STEADY_REDSHIFT, _NEAR_NODE = 3.0, 0.15  # above it, He II absorption sets in


@dataclass(frozen=True)
class IonizationTable:
    """Temperature and ion fractions at evenly spaced, rising nodes of log10 U."""

    name: str
    redshift: float
    metallicity: float  # log solar
    photon_density: float  # cm^-3, above 1 Ryd
    log_u: Floats
    log_temperature: Floats
    log_fractions: dict[str, Floats]
    heated: Surface | None = None  # these two are for multiphase gas
    shielded: Surface | None = None

    def curves(self, ions: Sequence[str]) -> Pchip:
        """A function of log10 U whose columns are log10 T and each ion's log10 fraction."""
        _check_ions(ions, tuple(self.log_fractions), self.name)
        columns = [self.log_temperature, *(self.log_fractions[ion] for ion in ions)]
        return Pchip(self.log_u, np.column_stack(columns))


@dataclass(frozen=True)
class IonizationGrid:
    """Tables at several redshifts and metallicities.

    An axis with one node serves every value, since a user's own run is seldom at exactly the
    absorber's; `warnings` says when the node is far off.
    """

    name: str
    path: Path | None  # None if bundled
    nodes: GridNodes
    _companions: dict[Kind, Companion] = field(default_factory=dict, repr=False, compare=False)

    @property
    def ions(self) -> tuple[str, ...]:
        return self.nodes.ions

    @property
    def redshifts(self) -> Floats:
        """Empty if the spectrum is the same at every redshift."""
        return self.nodes.redshifts

    @property
    def metallicities(self) -> Floats:
        return self.nodes.metallicities

    def check_redshift(self, redshift: float) -> None:
        self._check_inside("redshift", redshift, self.redshifts)

    def check_metallicity(self, metallicity: float) -> None:
        self._check_inside("metallicity", metallicity, self.metallicities)

    def check_ions(self, ions: Sequence[str]) -> None:
        _check_ions(ions, self.ions, self.name)

    def warnings(self, redshift: float, metallicity: float) -> list[str]:
        """What to tell the user where `at` is far from the nodes."""
        offsets = (
            ("redshift", redshift, self.redshifts, _REDSHIFT_LEEWAY * (1 + redshift)),
            ("metallicity", metallicity, self.metallicities, _METALLICITY_LEEWAY_DEX),
        )
        warnings = [
            f"The ionization table {self.name} was computed at {axis} {nodes[0]:g} only, and is "
            f"used here at {value:.3g}. Add runs that bracket this {axis}."
            for axis, value, nodes, leeway in offsets
            if len(nodes) == 1 and abs(value - nodes[0]) > leeway
        ]
        gaps = np.abs(self.redshifts - redshift)
        if redshift > _STEADY_REDSHIFT and len(gaps) > 1 and gaps.min() > _NEAR_NODE:
            warnings.append(
                f"Above redshift {_STEADY_REDSHIFT:g} ionizing spectra change fast, and "
                f"{self.name} is interpolated here from {gaps.min():.2f} away, so its high ions "
                "are rough. `gpumci ionization deck` makes a table at this redshift."
            )
        return warnings

    def at(self, redshift: float, metallicity: float) -> IonizationTable:
        """The table between the nodes. It records a lone node, not the value asked for."""
        self.check_redshift(redshift)
        self.check_metallicity(metallicity)
        used = _value_used(self.metallicities, metallicity)

        def between_nodes(values: Floats) -> Floats:
            at_redshift = interpolate_linearly(self.redshifts, values, redshift)
            # Metals cool in proportion to Z, so its square root makes a better axis than its log.
            return interpolate_linearly(
                10 ** (self.metallicities / 2), at_redshift, 10 ** (used / 2)
            )

        log_temperature, *log_fractions = between_nodes(self.nodes.log_values).T.copy()
        return IonizationTable(
            name=self.name,
            redshift=_value_used(self.redshifts, redshift),
            metallicity=used,
            photon_density=float(10 ** between_nodes(self.nodes.log_photon_density)),
            log_u=self.nodes.log_u.copy(),
            log_temperature=log_temperature,
            log_fractions=dict(zip(self.ions, log_fractions, strict=True)),
        )

    @property
    def files(self) -> tuple[Path, ...]:
        """A user's table, and the grids of heated and shielded gas that lie beside it."""
        if self.path is None:
            return ()
        kinds: tuple[Kind, ...] = ("temperature", "shielding")
        return (self.path, *(companion_path(self.path, kind) for kind in kinds if self.has(kind)))

    def has(self, kind: Kind) -> bool:
        """Whether there is a grid of heated gas, or of shielded gas. It is not read."""
        return (
            self.path is None
            or kind in self._companions
            or os.path.lexists(companion_path(self.path, kind))
        )

    def switched_off(self, kinds: Sequence[Kind] = ("temperature", "shielding")) -> list[str]:
        """A warning for each of these kinds of grid that the table lacks."""
        return [
            f"The ionization table {self.name} has no {companion_path(self.path, kind).name} "
            f"beside it, so {_WITHOUT[kind]}. `gpumci ionization deck --kind {kind}` makes it."
            for kind in kinds
            if self.path is not None and not self.has(kind)
        ]

    def heated(self, table: IonizationTable, coolest: float = 1.0) -> Surface | None:
        """The gas of `table`, over log10 of what is added to `coolest` times its temperature."""
        if not self.has("temperature"):
            return None
        grid = self._companion("temperature")
        return heated_surface(grid, table.redshift, coolest, *_shared_columns(table, grid))

    def shielded(self, table: IonizationTable) -> Surface | None:
        """The means of slabs whose face is the gas of `table`, over log10 of their N(H I)."""
        if not self.has("shielding"):
            return None
        grid = self._companion("shielding")
        columns = _shared_columns(table, grid)
        return shielded_surface(grid, table.redshift, table.metallicity, *columns)

    def _companion(self, kind: Kind) -> Companion:
        if self.path is None:
            return read_bundled_companion(_DATA / f"{self.name}-{kind}.csv.gz", kind)
        if kind not in self._companions:
            self._companions[kind] = read_companion(self.path, kind, self.nodes.log_u)
        return self._companions[kind]

    def _check_inside(self, axis: str, value: float, nodes: Floats) -> None:
        if not np.isfinite(value):
            raise InputError(f"the {axis} is {value}. Give a finite number.")
        if len(nodes) > 1 and not nodes[0] <= value <= nodes[-1]:
            raise InputError(
                f"{axis} {value:g} is outside the ionization table {self.name}, which runs from "
                f"{nodes[0]:g} to {nodes[-1]:g}. Choose a table that covers it (see `gpumci "
                "ionization list`), or make one with `gpumci ionization deck`."
            )


def load_grid(name_or_path: str, folder: Path = Path()) -> IonizationGrid:
    """A bundled grid by its name, or a user's by its path, which starts from `folder`."""
    if name_or_path in BUNDLED_GRIDS:
        return _bundled_grid(name_or_path)
    path = folder / os.path.expanduser(name_or_path)  # noqa: PTH111  (Path's can raise)
    if not name_or_path or not os.path.lexists(path):
        close = difflib.get_close_matches(name_or_path.lower(), BUNDLED_GRIDS, n=1)
        raise InputError(
            f"the ionization table {name_or_path!r} is not a bundled one "
            f"({', '.join(BUNDLED_GRIDS)}), and there is no file {path}. "
            + (f"Did you mean {close[0]!r}?" if close else "Check the name and the folder.")
        )
    return IonizationGrid(name_or_path, path, read_nodes(path))


@functools.cache
def _bundled_grid(name: str) -> IonizationGrid:
    return IonizationGrid(name, None, read_bundled_nodes(_DATA / f"{name}.csv"))


def _shared_columns(table: IonizationTable, grid: Companion) -> tuple[Floats, Floats, list[str]]:
    """The table's nodes and values, for the ions that the grid has too, with H I first."""
    ions = ["HI", *(ion for ion in table.log_fractions if ion in grid.ions and ion != "HI")]
    columns = [table.log_temperature, *(table.log_fractions[ion] for ion in ions)]
    return table.log_u, np.column_stack(columns), ions


def _check_ions(wanted: Sequence[str], held: tuple[str, ...], table_name: str) -> None:
    if missing := [ion for ion in wanted if ion not in held]:
        raise InputError(
            f"the ionization table {table_name} has no column for {', '.join(missing)}. Leave "
            f"that ion out, or use a table that has it. This one has {', '.join(held)}."
        )
    if foreign := [ion for ion in wanted if element_of(ion) not in SOLAR_ABUNDANCE]:
        raise InputError(
            f"the ionization table {table_name} has {', '.join(foreign)}, but only ions of "
            f"{', '.join(SOLAR_ABUNDANCE)} can be fitted. Leave that ion out."
        )


def _value_used(nodes: Floats, value: float) -> float:
    return float(nodes[0] if len(nodes) == 1 else value)
