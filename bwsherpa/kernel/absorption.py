"""Photoelectric absorption by cold gas: the cross-section of Wilms, Allen & McCray (2000).

Energies are in keV, cross-sections in 1e-22 cm^2 and columns in 1e22/cm^2. Like XSPEC's tbabs,
which the table samples, the cross-section is zero above 100 keV. Below the table's 0.03 keV it
keeps its last value. It depends on the grid alone, so a fit computes it once.
"""

from functools import cache
from importlib.resources import files
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import exprel

from .arrays import Array


class _Table(NamedTuple):
    """A power law between each pair of nodes."""

    energy: Array
    sigma: Array
    slope: Array
    above: Array  # the integral of sigma from each node up


def _segment_integral(energy: Array, sigma: Array, slope: Array, to: Array) -> Array:
    span = np.log(to / energy)
    return sigma * energy * span * exprel((slope + 1) * span)


@cache
def _table() -> _Table:
    with files(__package__).joinpath("absorption.csv").open() as rows:
        energy, sigma = np.loadtxt(rows, delimiter=",", unpack=True)
    slope = np.diff(np.log(sigma)) / np.diff(np.log(energy))
    segments = _segment_integral(energy[:-1], sigma[:-1], slope, energy[1:])
    # Summed from the top, where sigma is smallest, so that differences keep their digits.
    above = np.cumsum(segments[::-1])[::-1]
    return _Table(energy, sigma, np.append(slope, 0), np.append(above, 0))


def _locate(table: _Table, energy: Array) -> tuple[Array, NDArray[np.intp]]:
    """Return the nearest energies inside the table, and the node at or below each."""
    inside = np.clip(energy, table.energy[0], table.energy[-1])
    return inside, np.searchsorted(table.energy, inside, side="right") - 1


def cross_section(energy: Array) -> Array:
    """Return the cross-section at each energy."""
    table = _table()
    inside, k = _locate(table, energy)
    sigma = table.sigma[k] * (inside / table.energy[k]) ** table.slope[k]
    return np.where(energy > table.energy[-1], 0.0, sigma)


def _integral_above(energy: Array) -> Array:
    table = _table()
    inside, k = _locate(table, energy)
    passed = _segment_integral(table.energy[k], table.sigma[k], table.slope[k], inside)
    return table.above[k] - passed + table.sigma[0] * np.maximum(table.energy[0] - energy, 0)


def mean_cross_section(lo: Array, hi: Array) -> Array:
    """Return the mean cross-section in each bin, which shares an edge out between its sides."""
    mean = cross_section((lo + hi) / 2)
    wide = hi - lo > 1e-7 * np.maximum(hi, _table().energy[0])
    lo, hi = lo[wide], hi[wide]
    mean[wide] = np.maximum(_integral_above(lo) - _integral_above(hi), 0) / (hi - lo)
    return mean


def transmission(sigma: Array, nH: float, covering: float = 1.0) -> Array:
    """Return the fraction of photons that get through, given the cross-sections `sigma`."""
    return (1 - covering) + covering * np.exp(-nH * sigma)
