"""Gaussian lines, at points and over bins. Energies are in keV.

Over a bin, an emission line gives its integral and an absorption line its mean transmission.
`x` is the distance from the line's centre in standard deviations.
"""

from collections.abc import Callable
from math import log, log1p, pi, sqrt

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

from .arrays import Array

_ROOT_2PI = sqrt(2 * pi)
_REACH = 37.0  # beyond this x a Gaussian is below 1e-297
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_PANELS = 256


def _bell(x: Array) -> Array:
    return np.exp(-0.5 * np.minimum(np.abs(x), _REACH) ** 2)


def _area(lo: Array, hi: Array) -> Array:
    """Integrate the unit Gaussian, mirrored into the lower tail, where ndtr keeps its digits."""
    side = np.where(lo > 0, -1.0, 1.0)
    return np.abs(ndtr(side * hi) - ndtr(side * lo))


def emission_line(energy: Array, centre: float, sigma: float, flux: float) -> Array:
    """Return the flux per keV, eq. 133."""
    x = (energy - centre) / sigma
    return np.where(np.abs(x) < _REACH, flux / (sigma * _ROOT_2PI) * _bell(x), 0.0)


def emission_line_over(lo: Array, hi: Array, centre: float, sigma: float, flux: float) -> Array:
    """Return the flux in each bin."""
    result = np.zeros(lo.shape)
    near = (hi > centre - _REACH * sigma) & (lo < centre + _REACH * sigma)
    result[near] = flux * _area((lo[near] - centre) / sigma, (hi[near] - centre) / sigma)
    return result


def _optical_depth(energy: Array, centre: float, sigma: float, strength: float) -> Array:
    return strength / (sigma * _ROOT_2PI) * _bell((energy - centre) / sigma)


def _narrow_mean(
    line: Callable[..., Array], lo: Array, hi: Array, centre: float, sigma: float, strength: float
) -> tuple[Array, NDArray[np.bool_]]:
    """Return each bin's mean by the two-point Gauss rule, and where it is too wide for that."""
    width = hi - lo
    inset = width * (0.5 - 0.5 / sqrt(3))
    mean = line(lo + inset, centre, sigma, strength)
    mean += line(hi - inset, centre, sigma, strength)
    mean *= 0.5
    # The rule is good to 1e-8 in bins narrow against the line's walls, which steepen with depth.
    return mean, width > 0.06 * sigma / sqrt(1 + 2 * log1p(strength / (sigma * _ROOT_2PI)))


def cyclotron_line(energy: Array, centre: float, sigma: float, strength: float) -> Array:
    """Return exp(-tau) for a Gaussian tau of area `strength`."""
    return np.exp(-_optical_depth(energy, centre, sigma, strength))


def cyclotron_line_over(
    lo: Array, hi: Array, centre: float, sigma: float, strength: float
) -> Array:
    """Return the mean of exp(-tau) in each bin, as XSPEC's gabs does."""
    mean, wide = _narrow_mean(cyclotron_line, lo, hi, centre, sigma, strength)
    if wide.any():
        lo, hi = lo[wide], hi[wide]
        x = (np.stack([lo, hi]) - centre) / sigma
        below = _absorbed_below(x, strength / (sigma * _ROOT_2PI))
        mean[wide] = np.clip(1 - (below[1] - below[0]) * sigma / (hi - lo), 0, 1)
    return mean


def _absorbed_below(x: Array, depth: float) -> Array:
    """Integrate 1 - exp(-tau) up to each x: whole panels from a running sum, then the rest."""

    def integral(start: Array, stop: Array) -> Array:
        half = (stop - start) / 2
        nodes = (start + half)[..., None] + half[..., None] * _NODES
        return -half * (np.expm1(-depth * _bell(nodes)) * _WEIGHTS).sum(axis=-1)

    reach = sqrt(2 * (log1p(depth) + 37))  # tau is below 1e-16 outside
    edges = np.linspace(-reach, reach, _PANELS + 1)
    whole = np.append(0, np.cumsum(integral(edges[:-1], edges[1:])))
    below = np.where(x > 0, whole[-1], 0.0)
    inside = np.abs(x) < reach
    panel = np.searchsorted(edges, x[inside]) - 1
    below[inside] = whole[panel] + integral(edges[panel], x[inside])
    return below


def linear_cyclotron_line(energy: Array, centre: float, sigma: float, strength: float) -> Array:
    """Return 1 - tau (eq. 132), or zero where that is negative."""
    return np.maximum(1 - _optical_depth(energy, centre, sigma, strength), 0)


def linear_cyclotron_line_over(
    lo: Array, hi: Array, centre: float, sigma: float, strength: float
) -> Array:
    """Return the mean of eq. 132, clipped at zero, in each bin."""
    mean, wide = _narrow_mean(linear_cyclotron_line, lo, hi, centre, sigma, strength)
    core = sqrt(2 * log(max(strength / (sigma * _ROOT_2PI), 1)))  # black for |x| < core
    if core:  # nor does the rule hold across the two corners
        for corner in centre - core * sigma, centre + core * sigma:
            wide |= (lo < corner) & (corner < hi) & (hi - lo > 1e-7 * sigma)
    if wide.any():
        a, b = (lo[wide] - centre) / sigma, (hi[wide] - centre) / sigma
        passed = np.zeros(a.shape)
        for start, stop in (np.minimum([a, b], -core), np.maximum([a, b], core)):
            passed += stop - start - strength / sigma * _area(start, stop)
        mean[wide] = np.clip(passed / (b - a), 0, 1)
    return mean
