"""Helium neither follows the metallicity nor counts towards it."""

from dataclasses import replace

import numpy as np
import pytest

from gpumci._atomic.elements import SOLAR_ABUNDANCE
from gpumci._atomic.ionization import load_grid
from gpumci._columns.slab import Slab
from gpumci._forward import _with_phases
from gpumci._results.result import make_result
from tests.results.inversions import gas_of, invented, with_system


@pytest.fixture(scope="module")
def inversion():
    return invented(gas_of(He=0, C=-1.5), ("HI 923", "HeI 584", "CIV 1548"))


def test_a_fits_metallicity_is_that_of_the_metals(inversion):
    found = make_result(inversion).summary()["quantities"]["Z_metals"]
    assert np.log10(found["median"]) == pytest.approx(-1.5, abs=0.01)


@pytest.mark.parametrize("stated", [{}, {"He": np.array([0.07])}])
def test_given_cells_keep_their_helium_whatever_their_metallicity(inversion, stated):
    options = replace(inversion.system.options, multiphase=True)
    system, gas = with_system(inversion, options=options).system, gas_of()
    metallicity = np.logspace(-3, -1, gas.velocity.size)[None]
    gas = _with_phases(system, replace(gas, abundances=stated), {"metallicity": metallicity})
    assert gas.abundances["He"] == pytest.approx(stated.get("He", SOLAR_ABUNDANCE["He"]))
    assert gas.abundances["C"] == pytest.approx(0.01 * SOLAR_ABUNDANCE["C"])


def test_a_slabs_helium_does_not_scale_with_its_metals():
    slab = Slab(load_grid("hm12"), 2.5, ["HeI", "CIV"])
    _, (poor, rich) = slab.columns(np.full(2, 15.0), np.full(2, -2.0), np.array([-3.0, -2.0]))
    assert rich - poor == pytest.approx([0, 1], abs=0.02)
