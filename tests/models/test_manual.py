"""The manual's examples run, and its tables agree with the code."""

import re
from operator import attrgetter
from pathlib import Path

import pytest

from bwsherpa import Column, parameters

ROOT = Path(__file__).parents[2]


def run_examples(page):
    namespace = {}
    for block in re.findall(r"```python\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL):
        exec(block, namespace)
    return namespace


def table_rows(page):
    lines = (ROOT / page).read_text("utf-8").splitlines()
    return [[c.strip(" `") for c in line.split("|")[1:-1]] for line in lines if line[:3] == "| `"]


def test_readme_example(capsys):
    run_examples("README.md")
    assert "luminosity_ratio" in capsys.readouterr().out


def test_parameters_example():
    assert run_examples("docs/parameters.md")["her_x1"].xi.value == pytest.approx(1.45, rel=0.01)


def test_astropy_example():
    names = run_examples("docs/astropy.md")
    residuals = (names["best"](names["energy"]) - names["flux"]) / names["error"]
    assert (residuals**2).mean() < 1.1


def test_sherpa_example(monkeypatch):
    ui = pytest.importorskip("sherpa.astro.ui", reason="needs the [sherpa] extra")
    monkeypatch.chdir(ROOT)
    ui.clean()
    try:
        run_examples("docs/sherpa.md")
        assert ui.get_fit_results().rstat < 1.1
    finally:
        ui.clean()


def test_parameter_tables():
    def limits(text):
        return tuple(map(float, text.split(" to ")))

    documented = {
        (name, unit, float(default.split(",")[0]), "frozen" in default, limits(soft), limits(hard))
        for name, unit, default, soft, hard, _ in (
            row for row in table_rows("docs/parameters.md") if len(row) == 6
        )
    }
    tables = ["BECKER_WOLFF", "CYCLOTRON_LAYER", "CYCLOTRON_LINE", "EMISSION_LINE", "ABSORPTION"]
    assert documented == {
        (p.name, p.unit, p.default, p.frozen, p.soft, p.hard)
        for table in tables
        for p in getattr(parameters, table).values()
    }


def test_tables_of_derived_quantities_and_assumptions():
    column = Column()
    derived = column.derived()
    rows = [row for row in table_rows("docs/parameters.md") if len(row) == 5]
    assert [row[0] for row in rows] == list(derived)
    for name, attribute, unit, *_ in rows:
        assert derived[name].unit == unit
        assert not attribute or attrgetter(attribute)(column) == derived[name]
    assert [row[0] for row in table_rows("docs/model.md")] == list(column.assumptions())
