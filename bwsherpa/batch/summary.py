"""The combined table and plot of a batch."""

import csv
import math
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from astropy import units as u
from astropy.table import MaskedColumn, Table
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from bwsherpa import __version__
from bwsherpa.batch.rows import Plan
from bwsherpa.errors import printable
from bwsherpa.fitting import Estimate, FitResult
from bwsherpa.plotting.styles import COLORS, literal

FORMAT = 1

_FIELDS = {"": "value", "_error": "error", "_low": "low", "_high": "high"}
_FIXED = ("name", "status", "cause", "folder", "statistic", "dof", "simulated", "warnings")


@dataclass
class Outcome:
    """What the combined table keeps of one row."""

    cause: str = ""
    facts: dict[str, Any] = field(default_factory=dict)
    estimates: dict[str, Estimate] = field(default_factory=dict)

    @classmethod
    def load(cls, folder: Path) -> "Outcome":
        result = FitResult.load(folder)
        facts = {
            "folder": folder.name,
            "statistic": result.statistic,
            "dof": result.dof,
            "simulated": result.simulated,
            "warnings": " | ".join(result.warnings),
        }
        return cls("", facts, result.parameters | result.derived)


def combine(plan: Plan, outcomes: list[Outcome]) -> tuple[Table, dict[str, str]]:
    """The table, and the name that each of the user's columns has in it."""
    units = {name: each.unit for o in outcomes for name, each in o.estimates.items()}
    taken = {*_FIXED, *(name + end for name in units for end in _FIELDS)}
    table = Table(meta={"format": FORMAT, "bwsherpa": __version__})
    table["name"] = [row.name for row in plan.rows]

    renamed = {"name": "name"}
    for name, values in plan.columns.items():
        label = name
        while label in taken or (label != name and label in plan.columns):
            label = f"input_{label}"
        table[label], renamed[name] = _column(values, plan.units[name]), label

    table["status"] = ["failed" if o.cause else "ok" for o in outcomes]
    table["cause"] = [o.cause for o in outcomes]
    for name, kind in (("statistic", float), ("dof", int), ("simulated", bool)):
        facts = [o.facts.get(name, 0) for o in outcomes]
        table[name] = MaskedColumn(facts, dtype=kind, mask=[bool(o.cause) for o in outcomes])
    for name, unit in units.items():
        for end, attribute in _FIELDS.items():
            numbers = [getattr(o.estimates.get(name), attribute, None) for o in outcomes]
            table[name + end] = _column(numbers, unit)
    for name in ("folder", "warnings"):
        table[name] = [o.facts.get(name, "") for o in outcomes]
    return table, renamed


def _column(values: list[Any], unit: str) -> MaskedColumn:
    if isinstance(values[0], str):
        return MaskedColumn(values)
    numbers = np.array(values, dtype=float)
    parsed = u.Unit(unit, parse_strict="silent")
    known = unit and not isinstance(parsed, u.UnrecognizedUnit)
    return MaskedColumn(numbers, mask=np.isnan(numbers), unit=parsed if known else None)


def as_text(cell: str) -> str:
    """Keep a cell from being a spreadsheet's formula, or a comment in ECSV."""
    cell = printable(cell)
    # A spreadsheet set to split at semicolons would start a new cell after one.
    for start in "=+-@":
        cell = cell.replace(f";{start}", f";'{start}")
    return f"'{cell}" if cell.startswith((*"=+-@#", *"＝＋－＠")) else cell


def write_tables(table: Table, folder: Path) -> None:
    safe = table.copy()
    for name in table.colnames:
        if safe[name].dtype.kind == "U":
            safe.replace_column(name, [as_text(cell) for cell in table[name]])
        safe.rename_column(name, as_text(name))
    with (folder / "batch.ecsv").open("w", encoding="utf-8", newline="") as file:
        safe.write(file, format="ascii.ecsv", delimiter=",")
    # With the mark, Excel knows that it is UTF-8.
    encoding = "utf-8" if (folder / "batch.ecsv").read_bytes().isascii() else "utf-8-sig"
    with (folder / "batch.csv").open("w", encoding=encoding, newline="") as file:
        columns = (column.tolist() for column in safe.itercols())
        csv.writer(file).writerows([safe.colnames, *zip(*columns, strict=True)])


def plot(table: Table, names: list[str], against: str) -> Figure:
    """One panel for each of `names`, against a column of numbers, ISO dates or labels."""
    across = min(3, max(1, math.ceil(len(names) / 3)))
    down = max(1, math.ceil(len(names) / across))
    figure = Figure(figsize=(1 + 3.8 * across, 1.2 + 1.6 * down))
    figure.set_layout_engine("constrained")
    axes = figure.subplots(down, across, sharex=True, squeeze=False).ravel()
    x = _positions(table[against], axes[0])
    for ax, name in zip(axes, names, strict=False):
        _panel(ax, x, *(table[name + end].filled(np.nan).data for end in ("", "_low", "_high")))
        ax.set_ylabel(_label(table[name], "\n"))
    used = max(len(names), 1)
    for ax in axes[used:]:
        ax.set_visible(False)
    for ax in axes[max(used - across, 0) : used]:
        ax.tick_params("x", labelbottom=True, labelrotation=45 * (table[against].dtype.kind == "U"))
        ax.set_xlabel(_label(table[against], " "), visible=True)

    title = f"{np.sum(table['status'] == 'ok')} of {len(table)} rows fitted; 68% intervals"
    figure.suptitle(title + " (simulated data)" * bool(table["simulated"].filled(False).any()))
    return figure


def _positions(column: Any, ax: Axes) -> np.ndarray:
    if column.dtype.kind != "U":
        return column.filled(np.nan).data
    cells = [str(cell).removesuffix("Z") for cell in column]
    try:
        if all(cell[4:5] == "-" or not cell for cell in cells):
            dates = np.array(cells, dtype="datetime64[ms]")
            ax.xaxis.set_major_locator(locator := AutoDateLocator(maxticks=7))
            ax.xaxis.set_major_formatter(ConciseDateFormatter(locator))
            return dates
    except ValueError:
        pass
    places = {cell: place for place, cell in enumerate(dict.fromkeys(map(str, column)))}
    shown = list(places)[:: math.ceil(len(places) / 12)]
    ax.set_xticks([places[cell] for cell in shown], [literal(printable(c)[:16]) for c in shown])
    return np.array([places[str(cell)] for cell in column])


def _panel(ax: Axes, x: np.ndarray, value: np.ndarray, low: np.ndarray, high: np.ndarray) -> None:
    ax.errorbar(x, value, [value - low, high - value], fmt="o", color=COLORS[0], ms=4, lw=1)
    if np.nanmin(low) > 0 and np.nanmax(high) > 20 * np.nanmin(low):
        ax.set_yscale("log")


def _label(column: Any, gap: str) -> str:
    unit = getattr(column, "unit", None)
    return literal(printable(column.name)) + (f"{gap}({unit:latex_inline})" if unit else "")
