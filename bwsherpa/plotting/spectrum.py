"""A spectrum by components."""

from collections.abc import Mapping
from itertools import count

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from .styles import STYLES, axes, literal, style

_QUANTITY = ("$N(E)$", "$E\\,N(E)$", "$E^2 N(E)$")
_UNIT = ("photons {}s$^{{-1}}$ keV$^{{-1}}$", "photons {}s$^{{-1}}$", "keV {}s$^{{-1}}$")


def plot_spectrum(
    model: Mapping[str, ArrayLike],
    energy: ArrayLike,
    *,
    ax: Axes | None = None,
    power: int = 2,
) -> Axes:
    """Plot a spectrum and its components."""
    energy = np.asarray(energy, dtype=float)
    curves = {name: np.asarray(values, dtype=float) for name, values in model.items()}
    if len(curves) > 1:
        curves = {"total": sum(curves.values(), np.zeros_like(energy))} | curves
    ax = axes(ax)
    spare = count(len(STYLES) - 1)
    for name, values in curves.items():
        look = STYLES.get(name) or style(next(spare))
        ax.loglog(energy, energy**power * values, label=literal(name), **look)
    top = max(np.max(energy**power * values) for values in curves.values())
    ax.set(xlabel="Energy (keV)", ylim=(top * 1e-5, top * 3))
    ax.set_ylabel(f"{_QUANTITY[power]} ({_UNIT[power].format('cm$^{-2}$ ')})")
    ax.legend(frameon=False)
    return ax
