"""The column against height: where it shines, and a sketch to scale."""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.patches import Polygon, Rectangle
from matplotlib.patheffects import withStroke

from .. import greens
from ..constraints import Column
from ..greens.arguments import non_negative
from .spectrum import column_of, energy_axis
from .styles import COLORS, axes

_DECADES = 4  # of emission, below its peak
_GAS = "#D6EAF8"


class _Level(NamedTuple):
    height: float  # km
    name: str
    color: str
    dashes: str

    @property
    def label(self) -> str:
        metres = float(f"{1e3 * self.height:.3g}")
        return f"{self.name}, " + (f"{metres:g} m" if metres < 1e3 else f"{metres / 1e3:g} km")


def _levels(column: Column) -> list[_Level]:
    """Give the column's four marked heights, lowest first."""
    rows = [
        (column.mound.height, "mound", COLORS[1], "-"),
        (column.flow.sonic_height, "sonic point", COLORS[2], "--"),
        (column.flow.trapping_height, "trapping height", COLORS[3], ":"),
        (column.flow.top_height, "top", COLORS[0], "-."),
    ]
    return sorted(_Level(float(z.to_value("km")), *rest) for z, *rest in rows)


def plot_emission(
    column: Any,
    source: greens.Source | str = "total",
    *,
    energy: Any = None,
    z: Any = None,
    ax: Axes | None = None,
) -> Axes:
    """Map the power that leaves through the wall against energy and height (eq. 70).

    ``column`` is a `~bwsherpa.Column`, or a model that has one. ``source`` is as for
    `bwsherpa.greens.height_resolved`. By default ``energy`` (keV) runs from 0.1 to 200, and the
    heights ``z`` (cm) from the surface to where the emission has faded.
    """
    column = column_of(column)
    levels = _levels(column)
    energy = energy_axis(np.geomspace(0.1, 200, 160) if energy is None else energy)
    if z is None:
        # The slowest mode goes as exp(-(3 + w) z / (4 z_trap)), by eqs. 44 and 107.
        w = sqrt(9 + 12 * float(column.xi) ** 2)
        faded = 16 / (3 + w) * column.flow.trapping_height.to_value("cm")
        z = max(faded, 1.15e5 * levels[-1].height) * np.linspace(0, 1, 60) ** 2
    z = non_negative("z", z, "cm")
    if z.ndim != 1 or min(z.size, energy.size) < 2:
        raise ValueError("z and energy must each be a one-dimensional array of two or more values")
    z, energy = np.sort(z), np.sort(energy)
    power = energy**2 * greens.height_resolved(energy, column, source, z=z[:, None])
    if not power.any():
        raise ValueError("the source emits nothing at these energies and heights")

    ax = axes(ax)
    top = np.ceil(2 * np.log10(power[np.isfinite(power)].max())) / 2
    steps = 10 ** (top + np.linspace(-_DECADES, 0, 2 * _DECADES + 1))
    power = np.clip(power, steps[0] / 10, steps[-1])
    shades = colormaps["YlGnBu"].with_extremes(under="white")  # darker is brighter, in grey too
    filled = ax.contourf(energy, z / 1e5, power, steps, norm=LogNorm(), cmap=shades, extend="min")
    bar = ax.figure.colorbar(
        filled, ax=ax, ticks=10 ** np.arange(np.ceil(top) - _DECADES, top + 0.1)
    )
    bar.set_label("$E^2 N(E, z)$ (keV s$^{-1}$ cm$^{-1}$)")
    ax.set(xscale="log", xlabel="Energy (keV)", ylabel="Height (km)", ylim=z[[0, -1]] / 1e5)

    outline = [withStroke(linewidth=2.4, foreground="white")]
    shown = [level for level in levels if z[0] <= 1e5 * level.height <= z[-1]]
    fractions = [(1e5 * level.height - z[0]) / np.ptp(z) + 0.012 for level in shown]
    for level, y in zip(shown, _spread(fractions, 0.055, 0.95), strict=True):
        ax.axhline(level.height, color="black", lw=1, ls=level.dashes, path_effects=outline)
        ax.text(0.02, y, level.label, fontsize=9, transform=ax.transAxes, path_effects=outline)
    return ax


def plot_column(column: Any, *, ax: Axes | None = None) -> Axes:
    """Sketch the column to scale, with its mound, sonic point, trapping height and top.

    ``column`` is a `~bwsherpa.Column`, or a model that has one. An inset, also to scale, shows the
    base where the mound would be too small to see.
    """
    column = column_of(column)
    levels = _levels(column)
    r0, mound = column.r0.to_value("km"), column.mound.height.to_value("km")
    size = max(levels[-1].height, 3 * r0)
    low, high = -0.12 * size, 1.12 * size

    ax = axes(ax, (5.6, 5.0))
    _draw(ax, column, per_km=1, across=(-0.75 * size, 0.8 * size), up=(low, high))
    ax.set(xlabel="Distance from the axis (km)", ylabel="Height (km)")
    ax.text(0, -0.07 * size, "star", ha="center", va="center", fontsize=9)
    reach = r0 + 0.04 * size
    heights = [max(level.height, 0.05 * size) for level in levels]
    for level, y in zip(levels, _spread(heights, 0.075 * size, 1.05 * size), strict=True):
        ax.plot([-reach, reach], [level.height] * 2, color=level.color, ls=level.dashes, lw=1.6)
        leader = {"arrowstyle": "-", "linewidth": 0.6, "color": "0.3", "relpos": (0, 0.5)}
        at, text_at = (reach, level.height), (reach + 0.07 * size, y)
        ax.annotate(level.label, at, text_at, va="center", arrowprops=leader, fontsize=9)

    base = 1.5e3 * max(r0, mound)  # m
    if mound < 0.02 * size and base < 0.2e3 * size:
        inset = ax.inset_axes((0.1, 0.62, 0.28, 0.3))
        _draw(inset, column, per_km=1e3, across=(-base, base), up=(-0.3 * base, 1.2 * base))
        inset.set_title("base (m)", fontsize=9)
        inset.tick_params(labelsize=7)
    return ax


def _draw(
    ax: Axes, column: Column, per_km: float, across: tuple[float, float], up: tuple[float, float]
) -> None:
    """Draw the star, the gas and the mound, in a unit of which there are `per_km` to the km."""
    lengths = (column.radius, column.r0, column.flow.top_height, column.mound.height)
    radius, r0, top, mound = (per_km * length.to_value("km") for length in lengths)
    x = np.linspace(max(across[0], -radius), min(across[1], radius), 201)
    depth = np.sqrt(radius**2 - x**2)
    outline = np.column_stack([np.append(x, x[::-1]), np.append(depth, -depth[::-1]) - radius])
    ax.add_patch(Polygon(outline, facecolor="0.85", edgecolor="0.4", label="_star"))
    ax.add_patch(Rectangle((-r0, 0), 2 * r0, top, fc=_GAS, ec="black", lw=0.6, label="_gas"))
    ax.add_patch(Rectangle((-r0, 0), 2 * r0, mound, fc=COLORS[1], lw=0, label="_mound"))
    ax.set(xlim=across, ylim=up, aspect="equal")


def _spread(positions: list[float], gap: float, ceiling: float) -> list[float]:
    """Move rising positions as little as keeps them `gap` apart and under the `ceiling`."""
    steps = gap * np.arange(len(positions))
    packed = np.maximum.accumulate(np.array(positions) - steps)
    return (np.minimum(packed, ceiling - gap * (len(positions) - 1)) + steps).tolist()
