"""From seed photons to the spectrum that leaves the column: eq. 77, summed over modes."""

from collections.abc import Sequence
from itertools import pairwise
from math import log

import numpy as np

from .arrays import Array
from .curve import TO_INTEGRAL, Curve, tabulate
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
    # Not m[-1]: in the usual short sum, a mode that is fading in must not move the mesh.
    slowest = m.item(0)
    fastest = slowest + 2 * modes.w * delta * max(8, m.size - 8)
    meshes = [lay_out(seed, delta, slowest, fastest) for seed, _ in sources]

    # Join the meshes, with a dummy cell of unit width before, between and after them.
    knots, dummies = [0.0], [0]
    for mesh in meshes:
        knots += mesh.knots
        dummies.append(len(knots) - 1)
    x = np.array([*knots, 0.0])
    left, width = x[:-1], x[1:] - x[:-1]
    width[dummies] = 1
    chi = np.exp(left + NODES[:, None] * width)

    source = np.zeros(chi.shape)
    weight = np.zeros((m.size, width.size))
    spans = [slice(before + 1, after) for before, after in pairwise(dummies)]
    for (seed, weights), mesh, cells in zip(sources, meshes, spans, strict=True):
        weight[: weights.size, cells] = weights[:, None]
        edge = cells.start + mesh.seed
        if seed.density:
            lit = slice(edge, cells.stop) if seed.edge else cells
            source[:, lit] = seed.density(chi[:, lit])
        else:
            source[LOW, edge] = 1 / (WEIGHTS.item(LOW) * width.item(edge))  # integrates to 1

    tops = [
        (mesh.high.drift, source.item(HIGH, cells.stop - 1), mesh.high.source_rate)
        for mesh, cells in zip(meshes, spans, strict=True)
    ]
    bottoms = [
        (mesh.low.drift, source.item(LOW, cells.start), mesh.low.source_rate)
        for mesh, cells in zip(meshes, spans, strict=True)
    ]
    none = (0.0, 0.0, 0.0)
    ends = Ends(dummies, *np.array([[none, *tops], [*bottoms, none]]).transpose(2, 0, 1))

    load = source * WEIGHTS[:, None] * width
    N = solve_modes(chi - (3 + delta), width, load, m, ends)

    # Where photons barely escape, rounding leaves the slowest mode's size uncertain by 1e-10, which
    # spoils numerical derivatives. The equations imply m integral(N) = integral(S): restore that.
    injected, escaping = load.sum(axis=0).tolist(), (WEIGHTS @ N[:, 0] * width).tolist()
    for cells in spans:
        weight[0, cells] *= sum(injected[cells]) / (slowest * sum(escaping[cells]))
    N = delta * np.einsum("imc,mc->ic", N, weight)

    x += log(kT)
    table = tabulate(left, width, N * width, TO_INTEGRAL)
    return [
        Curve(x[cells.start : cells.stop + 1], N[:, cells], table[:, cells], mesh.low, mesh.high)
        for mesh, cells in zip(meshes, spans, strict=True)
    ]
