"""From seed photons to the spectrum that leaves the column: eq. 77, summed over modes."""

from collections.abc import Sequence
from itertools import accumulate
from math import log

import numpy as np

from .arrays import Array
from .curve import Curve, Tail
from .elements import HIGH, LOW, NODES, WEIGHTS, Ends, solve_modes
from .mesh import lay_out
from .modes import Modes
from .seeds import Seed


def comptonize(
    sources: Sequence[tuple[Seed, Array]], modes: Modes, delta: float, kT: float
) -> list[Curve]:
    """Give the escaping spectrum of each (seed, mode weights), against ln(energy / keV).

    Each source has a mesh of its own. They share one solve only to save calls into NumPy.
    """
    m = delta * modes.rates(max(weights.size for _, weights in sources))
    rates = m.tolist()
    # A mode that is fading in must not move the mesh, so lay it out for a fixed top mode.
    fastest = rates[0] + 2 * modes.w * delta * 8

    below = [lay_out(seed, -1, delta, rates[0], fastest) for seed, _ in sources]
    above = [lay_out(seed, +1, delta, rates[0], fastest) for seed, _ in sources]
    lefts: list[float] = []
    rights: list[float] = []
    for (seed, _), low, high in zip(sources, below, above, strict=True):
        nodes = [*low.nodes[::-1], log(seed.chi), *high.nodes]
        lefts += nodes[:-1]
        rights += nodes[1:]
    stops = list(accumulate(len(a.nodes) + len(b.nodes) for a, b in zip(below, above, strict=True)))
    starts = [0, *stops[:-1]]

    left, right = np.array(lefts), np.array(rights)
    width = right - left
    chi = np.exp(left + NODES[:, None] * width)
    source = np.zeros(chi.shape)
    weight = np.zeros((m.size, width.size))
    lines = []
    for (seed, weights), low, start, stop in zip(sources, below, starts, stops, strict=True):
        weight[: weights.size, start:stop] = weights[:, None]
        edge = start + len(low.nodes)
        if seed.density:
            cells = slice(edge if seed.edge else start, stop)
            source[:, cells] = seed.density(chi[:, cells])
        else:
            lines.append(edge)
    load = source * (WEIGHTS[:, None] * width)
    for edge in lines:
        load[LOW, edge] = 1

    lasts = [stop - 1 for stop in stops]
    ends = Ends(
        np.array(starts + lasts),
        np.array([source[LOW, i] for i in starts] + [source[HIGH, i] for i in lasts]),
        np.array([side.source_rate for side in below + above]),
    )
    N = solve_modes(chi - (3 + delta), width, load, m, ends)
    N = np.einsum("imc,mc->ic", N, delta * weight)

    curves = []
    for low, high, start, stop in zip(below, above, starts, stops, strict=True):
        knots = np.array([*lefts[start:stop], rights[stop - 1]]) + log(kT)
        first, last = max(N.item(LOW, start), 0.0), max(N.item(HIGH, stop - 1), 0.0)
        low_tail = Tail(knots.item(0), -1, first / low.rate, low.rate, low.bend)
        high_tail = Tail(knots.item(-1), +1, last / high.rate, high.rate, high.bend)
        curves.append(Curve(knots, N[:, start:stop], low_tail, high_tail))
    return curves
