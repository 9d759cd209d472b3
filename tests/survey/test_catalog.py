import gzip

import numpy as np
import pytest
from astropy.table import Table

from gpumci._errors import InputError
from gpumci._survey.catalog import read_catalog
from gpumci._survey.names import file_stem

ROWS = [("007", {"system": "a b.toml"}), ("Q 1 #2", {"system": "é.toml"})]


def read(tmp_path, content):
    path = tmp_path / "catalog.csv"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return read_catalog(path)


@pytest.mark.parametrize(
    "content",
    [
        "name,system\n007,a b.toml\nQ 1 #2,é.toml\n",
        "My survey\n\nNAME;System;\r\n007; a b.toml ;\r\n;;\r\nQ 1 #2;é.toml;".encode("cp1252"),
        "system\tName\na b.toml\t007\né.toml\tQ 1 #2\n".encode("utf-16"),
        '# name   system\n007  "a b.toml"\n"Q 1 #2"\té.toml\n',
        "# columns are name and system\nname,system\n007,a b.toml\nQ 1 #2,é.toml\n",
        gzip.compress(
            '\ufeff"name","system"\n"007","a b.toml"\n"Q 1 #2","é.toml"\n'.encode(), mtime=0
        ),
    ],
)
def test_text_catalogs_as_people_save_them(tmp_path, content):
    catalog = read(tmp_path, content)
    assert [(row.name, row.cells) for row in catalog.rows] == ROWS
    assert not catalog.faults


@pytest.mark.parametrize("suffix", ["ecsv", "fits"])
def test_typed_catalogs_keep_units_and_blanks(tmp_path, suffix):
    table = Table({"NAME": [12, 13], "Spectrum": ["a", "b"], "REDSHIFT": [2.4622, np.nan]})
    table["FWHM"] = [7000.0, 6500.0]
    table["FWHM"].unit = "m/s"
    table.write(tmp_path / f"c.{suffix}")
    catalog = read_catalog(tmp_path / f"c.{suffix}")
    assert catalog.rows[0][:3] == (1, "12", {"spectrum": "a", "redshift": "2.4622", "fwhm": "7.0"})
    assert catalog.rows[1].cells.get("redshift", "nan") == "nan"
    assert list(catalog.columns["FWHM"]) == [7000, 6500]


def test_labels_stay_text_and_numbers_become_numbers(tmp_path):
    header = "name,system,plate,id,field,dec,count\n"
    columns = read(tmp_path, header + f"a,a,007,{'9' * 20},1E5,+1.5,3\nb,b,1,1,2,-2,\n").columns
    assert list(columns[0]) == ["a", "007", "9" * 20, "1E5", 1.5, 3]
    assert columns["count"].mask.tolist() == [False, True]


def test_a_spoilt_row_is_a_fault_of_that_row_alone(tmp_path):
    catalog = read(tmp_path, f"name,system\na,a\nb,b,extra\n,c\n{'n' * 300},d\n#e,e\nf,f\n")
    assert sorted(catalog.faults) == [2, 3, 4]
    assert "line 3 has 3 values" in catalog.faults[2]
    assert catalog.rows[-1].name == "f"
    assert "line 6" in catalog.warnings[0]


@pytest.mark.parametrize(
    ("content", "complaint"),
    [
        ("name,system\na,x\nb,x\na,y\n", "rows 1 and 3 have the duplicate name 'a'"),
        ("name,system\nq1,x\nQ1,x\n", "rows 1 and 2"),
        ("name,system\na/b,x\na%2Fb,x\n", "rows 1 and 2"),
        ("name,Name,system\na,b,x\n", "two columns"),
        ("id,system\na,x\n", "needs a column `name`. Add it, or rename one of id, system"),
        ("My survey\ntarget;spectrum;redshift\na;x;2\n", "needs a column `name`"),
        ("name,file,redshift\na,x,2\n", "needs a column `system` or `spectrum`"),
        ("name,system\n", "no rows"),
        ("", "no line names the columns"),
        ('name,system\na,x\n"b,x\nc,x\n', "line 3"),
        (b"SIMPLE  =" + bytes(100), "damaged"),
    ],
)
def test_refusals(tmp_path, content, complaint):
    with pytest.raises(InputError, match=complaint):
        read(tmp_path, content)


@pytest.mark.parametrize(
    "name", ["../x", "..", ".", "/etc/x", "a/../../b", "..\\x", "a\0b", "a\nb"]
)
def test_a_name_never_leaves_the_folder(tmp_path, name):
    path = tmp_path / file_stem(name)
    assert path.resolve().parent == tmp_path.resolve()
    assert path.name.isprintable()


def test_ordinary_names_are_their_own_stems():
    for name in ("J1234+5678 z=2.46", "<b>", "=1+1", "Ångström", "50%"):
        assert file_stem(name) == name


@pytest.mark.parametrize(
    ("column", "meant"),
    [
        ("fwmh", "fwhm"), ("FWHM (km/s)", "fwhm"), ("resoltion", "resolution"), ("R", "resolution"),
        ("Units", "unit"), ("wave_unit", "unit"), ("meduim", "medium"), ("air_vac", "medium"),
        ("lsf step", "lsf_step"), ("lfs", "lsf"), ("errorfile", "error_file"),
    ],
)  # fmt: skip
def test_a_near_miss_of_a_known_column_gets_a_warning(tmp_path, column, meant):
    [warning] = read(tmp_path, f"name,spectrum,redshift,{column}\na,a,2,1\n").warnings
    assert f"`{column}`" in warning
    assert f"meant as `{meant}`" in warning


def test_ordinary_columns_get_no_warning(tmp_path):
    header = "name,spectrum,redshift,ra,dec,snr,z_error,redshift_err,qso_name,notes,instrument"
    assert not read(tmp_path, f"{header}\na,a,2\n").warnings


def test_cells_that_a_system_file_outranks_get_a_warning(tmp_path):
    [warning] = read(tmp_path, "name,system,redshift,medium,fwhm\na,a,2,air,nan\n").warnings
    assert "do not use `medium`:" in warning


@pytest.mark.parametrize(("encoding", "is_guess"), [("cp1251", 1), ("utf-8", 0), ("utf-16", 0)])
def test_a_guess_at_the_letters_of_names_gets_a_warning(tmp_path, encoding, is_guess):
    catalog = read(tmp_path, "name,system\n\u0416,a\n".encode(encoding))
    assert ["not UTF-8" in warning for warning in catalog.warnings] == [True] * is_guess
