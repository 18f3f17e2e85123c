"""The figure of a fit: counts with the folded model, residuals, and the model's components."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter
from numpy.typing import NDArray

from ..errors import printable
from ..plotting.styles import COLORS, STYLES, literal, style
from .folding import Folded
from .problem import Problem
from .report import headline, labels
from .source import Grid, Values
from .statistics import Array, Poisson

if TYPE_CHECKING:
    from .result import FitResult

_MARKERS = "os^Dv<>"
_DATA_COLORS = (COLORS[5], COLORS[4], COLORS[2], COLORS[3], COLORS[0], COLORS[1])


class Shown(NamedTuple):
    """A spectrum's groups, merged for display only."""

    first: NDArray[np.intp]  # the first group of each
    lo: Array
    hi: Array
    exposure: float

    def rate(self, counts: Array) -> Array:
        """Turn counts in the fit's groups into counts/(s keV) in these."""
        return np.add.reduceat(counts, self.first) / ((self.hi - self.lo) * self.exposure)


def shown(spectrum: Folded, counts: Array) -> Shown:
    """Merge groups until each is 1.5% wide and expects a 5 sigma signal, or is 10% wide."""
    lo, hi, variance = spectrum.group_lo, spectrum.group_hi, _variance(spectrum, counts)
    firsts, signal, noise = [0], counts[0], variance[0]
    for index in range(1, lo.size):
        start = firsts[-1]
        low, high = min(lo[start], lo[index - 1]), max(hi[start], hi[index - 1])
        full = high > 1.1 * low or (high > 1.015 * low and signal**2 > 25 * noise)
        gap = max(lo[index] - high, low - hi[index]) > 1e-3 * high
        if full or gap:
            firsts.append(index)
            signal = noise = 0.0
        signal, noise = signal + counts[index], noise + variance[index]
    first = np.array(firsts)
    edges = np.minimum.reduceat(lo, first), np.maximum.reduceat(hi, first)
    return Shown(first, *edges, spectrum.exposure)


def figure(result: "FitResult", problem: Problem) -> Figure:
    """Draw the fit, without pyplot, so that no window opens and no state is left."""
    fig = Figure(figsize=(7.2, 9), layout="constrained")
    top, middle, bottom = fig.subplots(3, sharex=True, height_ratios=(3, 1.2, 2.6))
    values = result.values
    counts = problem.counts(problem.vector(values))
    rates = [
        _spectrum(top, middle, spectrum, counts[index], index)
        for index, spectrum in enumerate(problem.spectra)
    ]
    low = min(s.group_lo.min() for s in problem.spectra)
    high = max(s.group_hi.max() for s in problem.spectra)
    low = max(low, result.flux_band[0] / 2)
    _components(bottom, problem, values, low, high)

    everything = np.concatenate(rates)
    peak = max(everything.max(), 1e-30)
    top.set(yscale="log", ylim=(max(everything.min() / 5, peak * 1e-7), peak * 3))
    top.set_ylabel("Net counts (s$^{-1}$ keV$^{-1}$)")
    top.legend(frameon=False, fontsize="small", title="binned for display", title_fontsize="small")
    middle.axhline(0, color="black", linewidth=0.8)
    middle.set_ylabel("(data − model) / σ")
    bottom.set(xscale="log", xlim=(low / 1.03, high * 1.03), xlabel="Energy (keV)")
    steps = (1, 2, 3, 5, 7) if high < 30 * low else (1, 3)
    bottom.xaxis.set_major_locator(LogLocator(subs=steps))
    bottom.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    bottom.xaxis.set_minor_formatter(NullFormatter())
    title = [", ".join(labels(result)), headline(result)]
    top.set_title("\n".join(filter(None, title)), fontsize="medium")
    return fig


def _variance(spectrum: Folded, counts: Array) -> Array:
    statistic = spectrum.statistic
    if not isinstance(statistic, Poisson):
        return statistic.error**2
    if statistic.background is None:
        return np.maximum(counts, 0)
    return np.maximum(counts, 0) + statistic.scale * (1 + statistic.scale) * statistic.background


def _spectrum(top: Axes, middle: Axes, spectrum: Folded, counts: Array, index: int) -> Array:
    """Draw one spectrum and its residuals, and return the rates that set the axis' range."""
    bins = shown(spectrum, counts)
    centre, half = (bins.lo + bins.hi) / 2, (bins.hi - bins.lo) / 2
    data, model = bins.rate(spectrum.statistic.net), bins.rate(counts)
    variance = np.maximum(np.add.reduceat(_variance(spectrum, counts), bins.first), 1e-30)
    error = np.sqrt(variance) / (2 * half * spectrum.exposure)
    look = {
        "color": _DATA_COLORS[index % len(_DATA_COLORS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 2.5,
        "linestyle": "none",
        "elinewidth": 0.8,
    }
    name = literal(printable(spectrum.name)).lstrip("_") or f"spectrum {index + 1}"
    top.errorbar(centre, data, error, half, label=name, **look)  # type: ignore[arg-type]
    top.plot(
        centre, model, color="black", linewidth=0.8, zorder=3, label=None if index else "model"
    )
    middle.errorbar(centre, (data - model) / error, 1, half, **look)  # type: ignore[arg-type]
    return np.concatenate([model, data[data > 2 * error]])


def _components(ax: Axes, problem: Problem, values: Values, low: float, high: float) -> None:
    edges = np.geomspace(low, high, 1500)
    grid, energy = Grid(edges[:-1], edges[1:]), np.sqrt(edges[:-1] * edges[1:])
    weight = energy**2 / np.diff(edges)
    total = problem.source.photons(grid, values) * weight
    for index, (name, photons) in enumerate(problem.source.components(grid, values).items()):
        ax.plot(energy, photons * weight, label=name, **STYLES.get(name, style(3 + index % 2)))
    ax.plot(energy, total, label="total", **STYLES["total"])
    peak = max(total.max(), 1e-30)
    ax.set_ylim(peak * 1e-4, peak * 3)
    ax.set(yscale="log", ylabel="Model $E^2 N_E$ (keV cm$^{-2}$ s$^{-1}$)")
    ax.legend(
        frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3
    )
