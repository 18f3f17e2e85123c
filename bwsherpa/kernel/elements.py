"""Each mode's energy equation, solved with spectral elements.

With x = ln(chi) and N photons per unit x, eq. 37 with a source S reads

    N'' + (a N)' - m N = -S,    a = chi - 3 - delta,    m = delta (lambda_n - 3)

Its Green's function is the product of Whittaker functions in eq. 46, so solving it once does the
work of the integrals over seed energy in eqs. 124 and 129. N is a polynomial in each cell, and
satisfies, for every such test function f,

    integral((N' + a N) f' + m N f) = integral(S f)
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import NDArray
from scipy.linalg import lapack

from .arrays import Array

DEGREE = 8
_SIZE = DEGREE + 1


def _reference_cell() -> tuple[Array, Array, Array, Array, Array]:
    """Give Lobatto nodes and weights on [0, 1], and the matrices of the three derivative terms."""
    top = legendre.Legendre.basis(DEGREE)
    t = np.append(np.sort(top.deriv().roots().real), [-1.0, 1.0])  # ends last: they are kept
    weights = 1 / (DEGREE * _SIZE * top(t) ** 2)
    slope_series = 2 * legendre.legder(np.linalg.inv(legendre.legvander(t, DEGREE)))
    slopes = legendre.legval(t, slope_series)  # [f, node]
    diffusion = slopes * weights @ slopes.T
    damping = np.outer(slope_series[-1], slope_series[-1]) / (2 * DEGREE - 1)
    return (1 + t) / 2, weights, diffusion, slopes * weights, damping


NODES, WEIGHTS, _DIFFUSION, _DRIFT, _DAMPING = _reference_cell()
# A cell's matrix is linear in the diffusion, and in the damping and drift at each node, so one
# matrix product assembles every cell.
_ASSEMBLY = np.dstack(
    [_DIFFUSION, _DAMPING[:, :, None] * np.eye(_SIZE), _DRIFT[:, :, None] * np.eye(_SIZE)]
).reshape(_SIZE**2, -1)
LOW, HIGH = DEGREE - 1, DEGREE  # the nodes at a cell's two ends


class Ends(NamedTuple):
    """The ends of the meshes that are solved together: every low end, then every high end."""

    cell: NDArray[np.intp]
    source: Array  # S there
    decay: Array  # how fast S falls outward from there, in e-folds per unit x


def solve_modes(a: Array, width: Array, load: Array, m: Array, ends: Ends) -> Array:
    """Solve for every rate in `m`, on one mesh or on several laid end to end.

    `a` and `load` are [node, cell], at `NODES`; `load` is integral(S f) for each node's f.
    Returns N as [node, mode, cell].
    """
    system = _assemble(a, width, load, m)

    # Eliminate the inner nodes of every cell and mode at once. The operator is coercive once its
    # columns are scaled by a, so no pivoting is needed.
    for i in range(LOW):
        row = system[i, i + 1 :]
        row /= system[i, i]
        system[i + 1 :, i + 1 :] -= system[i + 1 :, i, None] * row

    N = np.empty((_SIZE + 1, *system.shape[2:]))
    N[LOW], N[HIGH] = _join_cells(system[LOW:, LOW:], a, m, ends)
    N[_SIZE] = 1  # multiplies the load's column
    for i in reversed(range(LOW)):
        np.negative(np.einsum("jmc,jmc->mc", system[i, i + 1 :], N[i + 1 :]), out=N[i])
    return N[:_SIZE]


def _assemble(a: Array, width: Array, load: Array, m: Array) -> Array:
    """Give each cell's equations as [row, column, mode, cell], with -load as a last column."""
    # Where drift swamps diffusion, Galerkin's errors travel upstream undamped. More diffusion in
    # the top Legendre term alone stands in for the terms left out, and stops them.
    diffusion = 1 / width
    damping = np.sqrt(diffusion**2 + (a / (2 * DEGREE - 1)) ** 2) - diffusion
    terms = np.concatenate([diffusion[None], damping / 2, a])

    system = np.empty((_SIZE, _SIZE + 1, m.size, width.size))
    system[:, :_SIZE] = (_ASSEMBLY @ terms).reshape(_SIZE, _SIZE, 1, -1)
    system[:, _SIZE] = -load[:, None]
    diagonal = system.reshape(-1, m.size, width.size)[:: _SIZE + 2]
    diagonal += WEIGHTS[:, None, None] * (m[:, None] * width)
    return system


def _join_cells(system: Array, a: Array, m: Array, ends: Ends) -> tuple[Array, Array]:
    """Solve the tridiagonal system that links the cells; give N at each one's low and high end."""
    meshes = ends.cell.size // 2
    first, last = ends.cell[:meshes], ends.cell[meshes:]

    # Past an end, take a as constant and S as exponential: the flux through it is then known.
    outward = np.concatenate([a[LOW].take(first), -a[HIGH].take(last)]) / 2
    leak = outward + np.sqrt(outward * outward + m[:, None])
    inflow = ends.source / (leak + ends.decay)

    # One block of unknowns for each mode and mesh, which has one more node than it has cells.
    cells = a.shape[1]
    low = np.arange(cells)
    low += last.searchsorted(low)
    rows = np.zeros((2, 3, m.size, cells + meshes))
    rows[..., low] = system
    (diagonal, above, load), (below, next_diagonal, next_load) = rows
    diagonal[:, 1:] += next_diagonal[:, :-1]
    load[:, 1:] += next_load[:, :-1]
    end_nodes = low.take(ends.cell)
    end_nodes[meshes:] += 1
    diagonal[:, end_nodes] += leak
    load[:, end_nodes] -= inflow

    N = lapack.dgtsv(below.ravel()[:-1], diagonal.ravel(), above.ravel()[:-1], -load.ravel())[3]
    N = N.reshape(m.size, -1)
    return N.take(low, axis=1), N.take(low + 1, axis=1)
