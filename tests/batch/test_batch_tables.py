"""However a table was saved, it gives the same fits or a message that names the cause."""

import csv

import numpy as np
import pytest
from astropy import units as u
from astropy.table import MaskedColumn, Table
from hypothesis import given
from hypothesis import strategies as st

pytest.importorskip("sherpa")

from bwsherpa.batch.numbers import Numbers
from bwsherpa.batch.rows import folder_name, read_plan
from bwsherpa.batch.summary import Outcome, combine, plot, write_tables
from bwsherpa.errors import InputError

PLAIN = "name,spectra,phase,distance\n007,a.pha,0.125,1.99\ncrête,b c.pha,0.5,\n"
EUROPEAN = PLAIN.replace(",", ";").replace("0.", "0,").replace("1.", "1,")


@pytest.fixture
def read(tmp_path):
    for name in ("a.pha", "b c.pha", "d.pha", "e,f.pha"):
        (tmp_path / name).touch()

    def read(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_plan(path)

    return read


def assert_plain(plan, folder):
    assert [(r.name, r.spectra, r.problem) for r in plan.rows] == [
        ("007", [str(folder / "a.pha")], ""),
        ("crête", [str(folder / "b c.pha")], ""),
    ]
    assert [row.options for row in plan.rows] == [{"distance": pytest.approx(1.99)}, {}]
    assert plan.columns["phase"] == [0.125, 0.5]


FORMS = {
    "plain": PLAIN,
    **{name: PLAIN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "windows": PLAIN.replace("\n", "\r\n"),
    "old mac": PLAIN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "unicode text": EUROPEAN.replace(";", "\t").encode("utf-16"),
    "separator line": "sep=;\n" + EUROPEAN,
    "quoted decimal commas": PLAIN.replace("0.125", '"0,125"')
    .replace("0.5", '"0,5"')
    .replace("1.99", '"1,99"'),
    "title": 'Her X-1; "main-on, 2012,,,\n\n' + PLAIN,
    "empty rows": PLAIN.replace("\n", "\n,,,\n \n"),
    "empty columns": "".join(f",{line},,\n" for line in PLAIN.splitlines()),
    "headings": PLAIN.replace("name,spectra,phase,distance", "NAME,Spectrum,Phase,Distance (kpc)"),
    "parsecs": PLAIN.replace("distance", "dist_pc").replace("1.99", "1990"),
    "padding": PLAIN.replace("a.pha", '"a.pha"').replace(",", " , "),
    "comments": "# " + PLAIN + "# more to come\n",
    "two tables joined": PLAIN.replace("crête", PLAIN.split()[0] + "\ncrête"),
    "full-width digits": PLAIN.replace("0.125", "０．１２５"),
    "decomposed accent": PLAIN.replace("ê", "e\u0302"),
    "everything": ("Title;;;\n" + EUROPEAN + ";;;\n").replace("\n", "\r\n").encode("utf-16"),
}


@pytest.mark.parametrize("form", FORMS)
def test_spreadsheet_forms(read, tmp_path, form):
    assert_plain(read(FORMS[form]), tmp_path)


def test_ecsv_with_units_and_lists(tmp_path):
    table = Table(
        {
            "Name": ["007", "crête"],
            "spectra": [["a.pha", ""], ["b c.pha", ""]],
            "phase": [0.125, 0.5],
            "distance": MaskedColumn([1990.0, 0.0], mask=[False, True], unit=u.pc),
        }
    )
    table.write(tmp_path / "table.ecsv")
    assert_plain(read_plan(tmp_path / "table.ecsv"), tmp_path)


@pytest.mark.parametrize(
    ("cell", "names"),
    [
        ("a.pha d.pha", ["a.pha", "d.pha"]),
        ("a.pha; b c.pha", ["a.pha", "b c.pha"]),
        ('"a.pha, b c.pha"', ["a.pha", "b c.pha"]),
        ('"e,f.pha"', ["e,f.pha"]),
        ("a.pha gone.pha", ["a.pha", "gone.pha"]),
        ("not here.pha", ["not here.pha"]),
        ("a.pha{1} a.pha{2}", ["a.pha{1}", "a.pha{2}"]),
        ("sub\\x.pha", ["sub/x.pha"]),
    ],
)
def test_several_spectra_in_a_cell(read, tmp_path, cell, names):
    (row,) = read(f"name,spectra\nx,{cell}\n").rows
    assert row.spectra == [str(tmp_path / name) for name in names]


def test_columns_that_set_options(read, tmp_path):
    text = "name;spectra;band;Min Counts;background\nx;a.pha d.pha;3,5:70 4:60;20;NONE d.pha\n"
    assert read(text).rows[0].options == {
        "band": [[3.5, 70], [4, 60]],
        "min_counts": [20],
        "background": ["none", str(tmp_path / "d.pha")],
    }


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "empty"),
        ("name,spectra\n,\n", "no rows"),
        ("name,file\na,a.pha\n", "no column 'spectra'"),
        ("name,spectra,Phase,phase\na,a.pha,1,2\n", "two columns are named 'phase'"),
        (PLAIN.encode("cp1252"), "line 3 is not UTF-8"),
        (b"PK\x03\x04", "save it as CSV"),
        (PLAIN.replace("007", '"007'), "line 2 is not valid CSV"),
        (PLAIN.replace("1.99", '"1,990"'), "line 2, column 'distance': '1,990' could be 1.99 or"),
        (EUROPEAN.replace("1,99", "3.600"), "'3.600' could be 3.6 or 3600"),
        ("name;spectra;distance\na;a.pha;3.600\n", "could be 3.6 or 3600"),
        (PLAIN.replace("distance", "distance [kg]"), "not a length"),
        ("# %ECSV 1.0\n# ---\nname spectra\n", "not valid ECSV"),
    ],
)
def test_unreadable_tables(read, content, cause):
    with pytest.raises(InputError, match=f"table.csv.*{cause}"):
        read(content)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("x,a.pha,0,25,1,99", "more cells than headings"),
        ("x,a.pha,0.25,near", "distance is 'near'"),
        ("x,a.pha,0.25,-2", "distance is '-2'"),
        ("x,a.pha,0.25,#N/A", "distance is '#N/A'"),
        ("x,,0.25,2", "no spectrum"),
        (",a.pha,0.25,2", "name is empty"),
        ("CRÊTE,a.pha,0.25,2", "already used on line 3"),
    ],
)
def test_a_bad_row_spoils_only_itself(read, line, cause):
    *good, bad = read(PLAIN + line).rows
    assert [row.problem for row in good] == ["", ""]
    assert bad.problem.startswith("table.csv, line 4: ")
    assert cause in bad.problem


def test_a_word_among_numbers_is_pointed_out(read):
    plan = read(PLAIN.replace("0.5", "#DIV/0!"))
    assert plan.columns["phase"] == ["0.125", "#DIV/0!"]
    assert "line 3, column 'phase': '#DIV/0!' is not a number" in plan.warnings[0]


@given(st.integers(-(10**9), 10**9), st.integers(0, 4), st.sampled_from(["", ",", " "]))
def test_numbers_in_either_convention(digits, places, between):
    value = digits / 10**places
    text = f"{value:,.{places}f}".replace(",", between)
    european = text.translate(str.maketrans(",.", ".,"))
    for cell, hint, delimiter in ((text, "0.5", ","), (european, "0,5", ";")):
        try:
            assert Numbers([cell, hint], delimiter)(cell) == value
        except InputError:
            assert (places, between) == (0, ",")  # only a lone thousands mark is in doubt


NAMES = [
    "../up",
    "/tmp/x",
    "..",
    ".",
    "a/b",
    "a\\b",
    "a_b",
    "batch.csv",
    "x" * 300,
    "é" * 200,
    "\0",
]


@given(st.text(min_size=1))
def test_a_name_is_one_visible_folder_of_its_own(name):
    names = {*NAMES, name}
    folders = set(map(folder_name, names))
    assert len(folders) == len(names)
    for folder in folders:
        assert not set(folder) & set("/\\\0")
        assert not folder.startswith((".", "-", "batch."))
        assert len(folder.encode()) < 200


def test_users_text_stays_text(read, tmp_path):
    cells = ["=1+1", "+1+1", "-1+1", "@SUM(A1)", "#1", "a;=1", 'a,"=1', "a\n=1", "$\\bad{$", "é"]
    with (tmp_path / "in.csv").open("w", newline="", encoding="utf-8") as file:
        headings = ["name", "spectra", "=note", "status", "phase"]
        csv.writer(file).writerows([headings, *([c, "a.pha", c, c, -0.5] for c in cells)])
    plan = read_plan(tmp_path / "in.csv")
    table, renamed = combine(plan, [Outcome(cause=cell) for cell in cells])
    assert (list(table["name"]), renamed["status"]) == (cells, "input_status")
    write_tables(table, tmp_path)
    plot(table, [], "name").savefig(tmp_path / "plot.png", dpi=20)

    for name in ("batch.csv", "batch.ecsv"):
        lines = (tmp_path / name).read_text(encoding="utf-8-sig").splitlines()
        for delimiter in ",;":
            found = {cell for row in csv.reader(lines, delimiter=delimiter) for cell in row}
            assert {cell for cell in found if cell.startswith(tuple("=+-@"))} <= {"-0.5"}
    stored = Table.read(tmp_path / "batch.ecsv")
    assert np.all(stored["phase"] == [-0.5] * len(cells))
    assert stored["name"][0] == "'=1+1"
