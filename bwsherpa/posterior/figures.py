"""The corner plot, and the spectrum with its credible bands. Neither uses pyplot."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from astropy import units as u
from astropy.table import Table
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter, StrMethodFormatter
from scipy.ndimage import gaussian_filter

from ..errors import InputError, printable
from ..fitting.figure import _DATA_COLORS, _MARKERS
from ..fitting.statistics import Array
from ..plotting.styles import COLORS, STYLES, literal, style
from .report import banner

if TYPE_CHECKING:
    from .result import Posterior

_PANEL, _MARGIN = 1.15, 1.0  # inches
_BINS = 36


def corner_plot(posterior: "Posterior", names: Sequence[str] | None) -> Figure:
    """Draw every sample, so that a minor solution shows, under the 68% and 95% contours."""
    if names is None:
        names = [name for name, each in posterior.parameters.items() if each.status == "free"]
    names = [names] if isinstance(names, str) else list(names)
    if unknown := [name for name in names if name not in posterior.samples.colnames]:
        raise InputError(f"the samples have no column {unknown[0]}")
    columns = [_axis(posterior.samples, name) for name in names]
    count = len(columns)
    side = max(_PANEL * count, 4.0) + 1.6 * _MARGIN
    fig = Figure(figsize=(side, side))
    near, far = _MARGIN / side, 1 - 0.6 * _MARGIN / side
    grid = fig.add_gridspec(
        count, count, left=near, bottom=near, right=far, top=far, wspace=0.06, hspace=0.06
    )
    for row, (y, y_edges, y_label) in enumerate(columns):
        for column, (x, x_edges, x_label) in enumerate(columns[: row + 1]):
            ax = fig.add_subplot(grid[row, column], xlim=x_edges[[0, -1]], xticks=[], yticks=[])
            if column == row:
                ax.stairs(np.histogram(x, x_edges)[0], x_edges, color=COLORS[4], fill=True)
                for point in np.quantile(x, [0.1587, 0.5, 0.8413]):
                    ax.axvline(point, color="black", linewidth=0.6, linestyle="--")
                if names[row] in posterior.prior_dominated:
                    ax.set_title("returns its prior", fontsize="x-small")
            else:
                _pair(ax, x, y, x_edges, y_edges)
            if row == count - 1:
                _label(ax.xaxis, x_label, rotation=45)
            if column == 0 < row:
                _label(ax.yaxis, y_label, rotation=0)
    fig.suptitle(banner(posterior), y=1 - 0.1 / side, fontsize="medium")
    return fig


def _axis(samples: Table, name: str) -> tuple[Array, Array, str]:
    """Return values, bin edges and a label: logarithmic over decades, else in a round unit."""
    values, unit = np.asarray(samples[name], dtype=float), samples[name].unit
    label = literal(printable(name))
    middle, high = np.quantile(values, [0.5, 0.84])
    if values.min() > 0 and values.max() > 5 * values.min() and values.mean() > 1.05 * middle:
        values, label = np.log10(values), f"log$_{{10}}$ {label}"
    elif high > 0 and not 1e-2 < high < 1e4:
        power = 10.0 ** np.floor(np.log10(high))
        values, unit = values / power, u.Unit(power * (unit or u.one))
    if unit is not None:
        label += "\n" + unit.to_string("latex_inline").replace(r"1 \times ", "")
    return values, np.histogram_bin_edges(values, _BINS), label


def _pair(ax: Axes, x: Array, y: Array, x_edges: Array, y_edges: Array) -> None:
    ax.plot(x, y, ".", color="0.6", markersize=1.2, markeredgewidth=0, zorder=0, rasterized=True)
    density = gaussian_filter(np.histogram2d(y, x, (y_edges, x_edges))[0], 0.8)
    ranked = np.sort(density, axis=None)
    levels = ranked[np.searchsorted(ranked.cumsum(), np.array([0.05, 0.32]) * ranked.sum())]
    centres = [(edges[1:] + edges[:-1]) / 2 for edges in (x_edges, y_edges)]
    ax.contour(*centres, density, np.unique(levels), colors=COLORS[4], linewidths=(0.6, 1.2))
    ax.set_ylim(y_edges[0], y_edges[-1])


def _label(axis: Any, text: str, rotation: int) -> None:
    axis.set_major_locator(MaxNLocator(3))
    axis.get_major_formatter().set_useOffset(False)
    axis.set_tick_params(labelsize="x-small", labelrotation=rotation)
    axis.set_label_text(text, fontsize="small")


def spectrum_plot(posterior: "Posterior") -> Figure:
    """Draw the counts, their ratio to the median model, and the model's components."""
    fig = Figure(figsize=(7.2, 9), layout="constrained")
    top, middle, bottom = fig.subplots(3, sharex=True, height_ratios=(2.4, 1.6, 2.8))
    bands = posterior.bands
    for number in range(1, bands["spectrum"].max() + 1):
        _counts(top, middle, bands[bands["spectrum"] == number], number - 1)
    top.set(yscale="log", ylabel="Net counts (s$^{-1}$ keV$^{-1}$)")
    expected = bands["median"][bands["spectrum"] > 0]
    peak = max(expected.max(), 1e-30)
    top.set_ylim(max(expected.min() / 5, 1e-7 * peak), 3 * peak)
    top.legend(frameon=False, fontsize="small", title="binned for display", title_fontsize="small")
    title = [banner(posterior), "Median model, with 68% and 90% credible bands"]
    top.set_title("\n".join(filter(None, title)), fontsize="medium")
    middle.axhline(1, color="black", linewidth=0.8)
    low, high = middle.get_ylim()
    middle.set(ylabel="Ratio to median", ylim=(max(low, 0.5), min(high, 1.5)))

    _components(bottom, bands[bands["spectrum"] == 0])
    low, high = posterior.flux_band
    bottom.set(xscale="log", xlim=(low / 1.03, high * 1.03), xlabel="Energy (keV)")
    bottom.xaxis.set_major_locator(LogLocator(subs=(1, 2, 3, 5, 7) if high < 30 * low else (1, 3)))
    bottom.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
    bottom.xaxis.set_minor_formatter(NullFormatter())
    return fig


def _centre(rows: Table) -> Array:
    return np.asarray(rows["energy_lo"] + rows["energy_hi"]) / 2


def _fill(ax: Axes, rows: Table, scale: Array | float, color: Any) -> None:
    for low, high in (("low90", "high90"), ("low", "high")):
        edges = (np.asarray(rows[name]) * scale for name in (low, high))
        ax.fill_between(_centre(rows), *edges, color=color, alpha=0.25, linewidth=0, zorder=3)


def _counts(top: Axes, middle: Axes, rows: Table, index: int) -> None:
    centre, data, error = _centre(rows), np.asarray(rows["data"]), np.asarray(rows["error"])
    look: dict[str, Any] = {
        "color": _DATA_COLORS[index % len(_DATA_COLORS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markersize": 2.5,
        "linestyle": "none",
        "elinewidth": 0.6,
    }
    name = literal(printable(str(rows["name"][0]))).lstrip("_") or f"spectrum {index + 1}"
    top.errorbar(centre, data, error, label=name, **look)
    top.plot(centre, rows["median"], color="black", linewidth=0.8, zorder=4)
    _fill(top, rows, 1.0, "black")
    scale = 1 / np.maximum(np.asarray(rows["median"]), 1e-30)
    middle.errorbar(centre, data * scale, error * scale, **look)
    _fill(middle, rows, scale, "black")


def _components(ax: Axes, model: Table) -> None:
    for index, name in enumerate(dict.fromkeys(model["name"])):
        rows, look = model[model["name"] == name], STYLES.get(name, style(3 + index % 2))
        weight = _centre(rows) ** 2
        ax.plot(_centre(rows), rows["median"] * weight, label=literal(str(name)), **look)
        _fill(ax, rows, weight, look["color"])
    peak = max((model["median"] * _centre(model) ** 2).max(), 1e-30)
    ax.set_ylim(peak * 1e-4, peak * 3)
    ax.set(yscale="log", ylabel="Model $E^2 N_E$ (keV cm$^{-2}$ s$^{-1}$)")
    ax.legend(
        frameon=False, fontsize="small", loc="upper center", bbox_to_anchor=(0.5, -0.17), ncols=3
    )
