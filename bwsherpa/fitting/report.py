"""A fit's result as text for a terminal."""

import textwrap
from collections.abc import Iterable, Sequence
from math import floor, log10
from pathlib import PurePath
from typing import TYPE_CHECKING, NamedTuple

from ..constraints.derived import QUANTITIES
from ..errors import printable
from .estimates import Estimate

if TYPE_CHECKING:
    from .result import FitResult

_WIDTH = 100
_FLUXES = {
    "flux": "as observed, {band}",
    "unabsorbed_flux": "without absorption, {band}",
    "band_luminosity": "isotropic, without absorption, {band}",
    "luminosity": "of the column at all energies, with its lines",
    "accretion_luminosity": "G M Mdot / R",
    "luminosity_ratio": "luminosity over that; should be 1",
}
#: What papers quote. fit.json and fit.ecsv have the rest.
HEADLINE = (
    *("sigma_par_ratio", "sigma_bar_ratio", "alpha", "T_th", "z_th", "z_sonic", "z_max"),
    *("tau_th", "tau_max", "tau_trap", "r0_max", "energy_cyc", "critical_luminosity"),
)


class Rounded(NamedTuple):
    """A value and its errors to two figures of the error, all times 10^exponent."""

    value: str
    minus: str
    plus: str
    exponent: int


def rounded(estimate: Estimate) -> Rounded:
    """Round for print. The errors are empty if there are none."""
    value = estimate.value
    sides = (value - estimate.low, estimate.high - value)
    size = abs(value) or max(sides) or 1.0
    exponent = 0 if (1e-2 if value else 1e-3) <= size < 1e5 else floor(log10(size))
    unit = 10.0**exponent
    if max(sides) <= 1e-9 * size:
        return Rounded(f"{value / unit:.6g}", "", "", exponent)
    finest = min(side for side in sides if side > 0.01 * max(sides) or side > 0.1 * size)
    places = max(0, 1 - floor(log10(min(finest, size) / unit)))
    middle, minus, plus = (f"{x / unit:.{places}f}" for x in (value, *sides))
    return Rounded(middle, minus, plus, exponent)


def labels(result: "FitResult") -> list[str]:
    """Return what must stand on every view of a fit that is not to real data."""
    found = {
        "SIMULATED DATA": result.simulated,
        "APPROXIMATE RESPONSE": result.approximate_response,
    }
    return [label for label, applies in found.items() if applies]


def headline(result: "FitResult") -> str:
    """Return the quality of the fit in one line."""
    return (
        f"{result.statistic_name} = {result.statistic:.2f} for {result.dof} degrees of freedom "
        f"(reduced {result.reduced_statistic:.3f}, p = {result.p_value:.2g})"
    )


def text(result: "FitResult") -> str:
    """Return the full report."""
    band = f"{result.flux_band[0]:.4g}-{result.flux_band[1]:.4g} keV"
    derived, notes = result.derived, {"free": "", "frozen": "frozen", "tied": "tied to B"}
    sections = [
        [", ".join(labels(result))] if labels(result) else [],
        _spectra(result),
        [headline(result), *_balance(result)],
        _estimates(
            f"Parameters (68% {result.options.errors} intervals)",
            ((name, each, notes[each.status]) for name, each in result.parameters.items()),
        ),
        _estimates("The column", ((n, derived[n], QUANTITIES[n].description) for n in HEADLINE)),
        _estimates(
            "Fluxes and luminosities",
            ((name, derived[name], note.format(band=band)) for name, note in _FLUXES.items()),
        ),
        _minima(result),
        ["Warnings" if result.warnings else "No warnings", *map(_bullet, result.warnings)],
    ]
    return "\n\n".join("\n".join(lines) for lines in sections if lines)


def _spectra(result: "FitResult") -> list[str]:
    rows = [
        (
            printable(PurePath(record["files"]["path"]["path"]).name),
            printable(record["instrument"]),
            "{:.4g}-{:.4g} keV".format(*record["arguments"]["band"]),
            f"{record['exposure']:.6g} s",
            f"{record['groups']} groups",
            f"{record['statistic_name']} {record['statistic']:.2f}",
        )
        for record in result.inputs
    ]
    return ["Spectra", *_aligned(rows, "<<>>><")]


def _balance(result: "FitResult") -> list[str]:
    if result.balance is None:
        return []
    free = result.balance.unbalanced
    return [
        f"Energy balance within {100 * result.balance.tolerance:g}% costs "
        f"{result.balance.cost:.2f}: without it the statistic is {free.statistic:.2f}, "
        f"at a luminosity ratio of {free.derived['luminosity_ratio']:.3g}"
    ]


def _estimates(title: str, entries: Iterable[tuple[str, Estimate, str]]) -> list[str]:
    rows = []
    for name, estimate, note in entries:
        value, minus, plus, exponent = rounded(estimate)
        power = f"e{exponent}" if exponent else ""
        errors = (f"-{minus}{power}", f"+{plus}{power}") if plus else ("", "")
        rows.append((name, value + power, *errors, estimate.unit, note))
    return [title, *_aligned(rows, "<>>><<")]


def _minima(result: "FitResult") -> list[str]:
    if len(result.minima) < 2:
        return []
    minima = result.minima
    rows = [("statistic", *(f"{m.statistic:.2f}" for m in minima))]
    rows += [
        (name, *(f"{m.parameters[name]:.4g}" for m in minima))
        for name, estimate in result.parameters.items()
        if estimate.status == "free"
    ]
    rows.append(("luminosity_ratio", *(f"{m.derived['luminosity_ratio']:.3g}" for m in minima)))
    return ["Separate minima that fit about equally well", *_aligned(rows, "<" + ">" * len(minima))]


def _bullet(warning: str) -> str:
    return textwrap.fill(
        printable(warning),
        _WIDTH,
        initial_indent="  * ",
        subsequent_indent="    ",
        break_long_words=False,
        break_on_hyphens=False,
    )


def _aligned(rows: Sequence[Sequence[str]], sides: str) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    layout = "".join(
        f"  {{:{side}{width or ''}}}" for side, width in zip(sides, widths, strict=True)
    )
    return [layout.format(*row).rstrip() for row in rows]
