"""Reference values and quadrature for the tests of `bwsherpa.greens`."""

import json
from pathlib import Path

import numpy as np

XI = 2 / np.sqrt(3)  # a radiation-dominated flow's


def reference(name):
    return json.loads((Path(__file__).parents[2] / "data/reference" / name).read_text())


def gauss(edges, order=10):
    """Nodes and weights of Gauss's rule on each interval."""
    edges = np.unique(edges)
    x, w = np.polynomial.legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + x)).ravel(), (half * w).ravel()


def graded(low, high, *points, steps=12, levels=12):
    """Edges from `low` to `high` that close in on each of the `points`."""
    offsets = (high - low) * np.append(3.0 ** -np.arange(1, levels + 1), 0)
    near = [point + sign * offsets for point in points for sign in (-1, 1)]
    return np.clip(np.concatenate([np.linspace(low, high, steps + 1), *near]), low, high)


def over_energy(low, high, *points, steps=60):
    """Nodes and weights in keV, for a spectrum with cusps at the `points`."""
    x, w = gauss(graded(np.log(low), np.log(high), *np.log(points), steps=steps))
    return np.exp(x), w * np.exp(x)
