import io
import pickle

import numpy as np
import pytest
from astropy import units
from astropy.table import QTable, vstack
from matplotlib.figure import Figure
from typer.testing import CliRunner

import gpumci
from gpumci._cli.app import app
from tests.absorbers import assert_close
from tests.support import ROOT


def test_the_table_has_the_draws_medians_with_units_and_marks(result):
    table = result.table()
    assert isinstance(table, QTable)
    [row] = table
    assert_close(row["N_CIV"].to_value("m-2"), 1e4 * np.median(result.draws["N_CIV"]), rtol=1e-6)
    assert_close(row["L_kpc"].to_value("pc"), 1e3 * np.median(result.draws["L_kpc"]), rtol=1e-6)
    assert row["XH_C"].value == result.summary()["abundances"]["C"]["median"]
    assert row["T_HI_lo95"] < row["T_HI"] < row["T_HI_hi95"] < 1e7 * units.K
    entries = result.summary()["quantities"]
    for mark in ("upper_limit", "lower_limit", "unconstrained", "converged"):
        assert all(row[f"{x}_{mark}"] == entries[x].get(mark, mark == "converged") for x in entries)


def test_the_ranges_columns_add_up_to_the_whole(result):
    ranges = result.table(by_range=True)
    assert list(ranges["range"]) == ["blue_1", "red"]
    # Medians add up only where they are well measured: C IV is saturated.
    assert_close((ranges["N_HI"].sum() / result.table()["N_HI"][0]).value, 1, atol=0.1)


def test_tables_of_several_fits_stack_and_are_written(result, tmp_path):
    old = gpumci.load(next((ROOT / "tests" / "data" / "results").glob("*1.h5")))
    stacked = vstack([result.table(), old.table()])
    stacked.write(tmp_path / "both.ecsv")
    assert QTable.read(tmp_path / "both.ecsv")["N_HI"][1] == old.table()["N_HI"][0]
    assert "tabular" in old.latex() and len(old.spectra()) == old.summary()["n_pixels"]
    with pytest.raises(gpumci.InputError, match="no ranges"):
        old.table(by_range=True)


def test_the_spectra_give_the_summarys_chi_square(result):
    spectra = result.spectra()
    for line, entry in result.summary()["lines"].items():
        own = spectra[spectra["line"] == line]
        residuals = (own["draws"].T - own["flux"]) / own["error"]
        assert len(own) == entry["n_pixels"]
        assert_close(np.median(np.mean(residuals**2, axis=1)), entry["chi2_per_pixel"], rtol=0.1)
    assert abs(spectra["velocity"]).max() <= 60 * units.km / units.s
    assert (spectra["gas"] >= spectra["model"] - 1e-6).all()


def test_the_cells_add_up_to_the_draws_and_are_a_copy(result):
    cells = result.cells()
    length = (cells["N_H"] / cells["n_H"]).sum(axis=1).to_value("kpc")
    assert_close(np.median(length), np.median(result.draws["L_kpc"]), rtol=0.1)
    column = cells["N_CIV"].sum(axis=1).to_value("cm-2")
    assert_close(np.median(column), np.median(result.draws["N_CIV"]), rtol=0.03)
    cells["velocity"][:] = 0
    assert result.cells()["velocity"].value.any()


def test_it_prints_what_the_command_does_and_names_stay_text(result, tmp_path):
    result.save(tmp_path / "fit.h5")
    printed = CliRunner().invoke(app, ["summary", str(tmp_path / "fit.h5")]).stdout
    tables = printed.removesuffix("* Not converged.\n").split()
    assert str(result).split()[: len(tables)] == tables
    page = result._repr_html_()
    assert "&lt;b&gt;50% &amp;" in page and "<b>" not in page
    assert result.warnings[0] in str(result) and "Not converged" in page
    assert str(pickle.loads(pickle.dumps(result))) == str(result)


def test_a_figure_shows_in_a_notebook_and_saves_with_fonts_that_journals_take(result):
    figure, saved = result.figure(), io.BytesIO()
    assert isinstance(figure, Figure) and figure._repr_png_().startswith(b"\x89PNG")
    figure.savefig(saved, format="pdf")
    assert b"/Type3" not in saved.getvalue() and b"/CIDFontType2" in saved.getvalue()
    with pytest.raises(gpumci.InputError, match=r"lines, .*phases"):
        result.figure("stack")
