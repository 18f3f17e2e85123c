"""A mixture of bent Student-t distributions, which can lie along a thin, curved valley.

A component turns a position into principal components z, widest first. From each it subtracts
a polynomial in the wider ones, which straightens the valley, and what is left (the latent
vector) has a standard t distribution. The map is triangular, so its inverse and its Jacobian
are exact.
"""

from collections.abc import Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..fitting.statistics import Array

DEGREES = 12.0  # of freedom: tails that are heavier than the posterior's
_QUADRATIC, _CUBIC = 12, 4  # how many of the widest directions enter such terms
_CLIP = 4.0  # the polynomials level off here, so that they cannot run away

Indices = NDArray[np.intp]


@cache
def terms(size: int) -> tuple[Indices, Indices]:
    """Return three factors for each term, as indices into (1, clipped z, z), and where each z is.

    Every term in the first j components comes before component j itself.
    """
    factors, linear = [(0, 0, 0)], []
    for j in range(1, size + 1):
        linear.append(len(factors))
        factors.append((0, 0, size + j))
        if j <= min(_QUADRATIC, size - 1):
            factors += [(0, a, j) for a in range(1, j + 1)]
        if j <= min(_CUBIC, size - 1):
            factors += [(*pair, j) for pair in combinations_with_replacement(range(1, j + 1), 2)]
    return np.array(factors).T, np.array(linear)


def features(z: Array) -> Array:
    """Return the value of each term, along the last axis."""
    (a, b, c), _ = terms(z.shape[-1])
    padded = np.concatenate([np.ones_like(z[..., :1]), z.clip(-_CLIP, _CLIP), z], axis=-1)
    return padded[..., a] * padded[..., b] * padded[..., c]


class Mixture(NamedTuple):
    """Arrays with a row for each component. latent = features((x - mean) @ whiten) @ bend."""

    weight: Array
    mean: Array
    axes: Array  # orthonormal columns
    width: Array  # along each axis
    bend: Array

    @classmethod
    def gaussians(cls, means: Array, precisions: Array) -> "Mixture":
        """Return straight components of equal weight."""
        count, size = means.shape
        curvature, axes = np.linalg.eigh(precisions)
        curvature = np.maximum(curvature, 1e-15 * curvature[:, -1:])
        factors, linear = terms(size)
        bend = np.zeros((count, factors.shape[1], size))
        bend[:, linear, np.arange(size)] = 1
        return cls(np.full(count, 1 / count), means, axes, curvature**-0.5, bend)

    @classmethod
    def join(cls, parts: Sequence["Mixture"], shares: Sequence[float]) -> "Mixture":
        weight = np.concatenate([p.weight * s for p, s in zip(parts, shares, strict=True)])
        rest = (np.concatenate(arrays) for arrays in zip(*(p[1:] for p in parts), strict=True))
        return cls(weight / weight.sum(), *rest)

    def latent(self, x: Array) -> Array:
        """Return the latent vector of each component (first axis) for each row of ``x``."""
        z = (x - self.mean[:, None]) @ self.axes / self.width[:, None]
        return features(z) @ self.bend

    def log_parts(self, latent: Array) -> Array:
        """Return ln(weight x density) of each component, but for a constant that they share."""
        size = self.mean.shape[1]
        slopes = self.bend[:, terms(size)[1], np.arange(size)]
        height = np.log(self.weight) + np.log(slopes / self.width).sum(axis=1)
        radius = np.einsum("knd,knd->kn", latent, latent)
        return height[:, None] - (DEGREES + size) / 2 * np.log1p(radius / DEGREES)

    def log_density(self, x: Array) -> Array:
        return np.logaddexp.reduce(self.log_parts(self.latent(x)), axis=0)

    def position(self, component: Indices, latent: Array) -> Array:
        """Invert `latent`, for one component and one latent vector in each row."""
        bend, z = self.bend[component], np.zeros_like(latent)
        for j, own in enumerate(terms(z.shape[1])[1]):
            known = np.einsum("nf,nf->n", features(z)[:, :own], bend[:, :own, j])
            z[:, j] = (latent[:, j] - known) / bend[:, own, j]
        offset = np.einsum("nij,nj->ni", self.axes[component], z * self.width[component])
        return self.mean[component] + offset
