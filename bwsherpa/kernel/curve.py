"""One source's solved spectrum: polynomials in x = ln(energy), with an asymptotic tail each side."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import polynomial

from .arrays import Array
from .bins import Bins
from .elements import DEGREE, NODES, WEIGHTS

_BLOCK = 4200  # points at a time, so that the work stays in the processor's cache

# From values at the nodes to powers of t = (x - middle) / width, the highest first.
_POWERS = np.linalg.inv(polynomial.polyvander(NODES - 0.5, DEGREE))
TO_DENSITY = _POWERS[::-1].copy()
TO_INTEGRAL = polynomial.polyint(_POWERS, lbnd=-0.5)[::-1].copy()


class Tail(NamedTuple):
    """The spectrum past one end of the mesh, where it is below 1e-12 of its peak."""

    x: float  # where it starts
    direction: int
    photons: float  # in all of it
    rate: float  # at which the photons still further out fall off, at its start
    bend: float  # d(rate)/dx there; it grows in step with the energy

    def beyond(self, x: Array) -> Array:
        """Give the photons further out than each x."""
        step = x - self.x
        folds = (self.rate - self.bend) * step + self.bend * np.expm1(step)
        return self.photons * np.exp(-self.direction * folds)

    def density(self, x: Array) -> Array:
        """Give the photons per unit x."""
        return self.beyond(x) * (self.rate + self.bend * np.expm1(x - self.x))


class Curve:
    """Photons per unit ln(energy), which can be integrated exactly over any bin."""

    def __init__(self, knots: Array, values: Array, low: Tail, high: Tail) -> None:
        """Take the cells' edges, the `values` at their nodes as [node, cell], and the tails."""
        self.knots, self.values, self.low, self.high = knots, values, low, high
        self.width = width = knots[1:] - knots[:-1]

        # A bin is a difference of running totals. Count from below up to the median and from above
        # past it, so that the totals are small wherever the spectrum is.
        photons = values * width
        in_cell = WEIGHTS @ photons
        up_to = low.photons + in_cell.cumsum()
        self.photons = float(up_to[-1]) + high.photons
        self._median = median = max(int(up_to.searchsorted(self.photons / 2)), 1)
        self._integral = table = self._table(TO_INTEGRAL, photons)
        table[-1, 0] += low.photons
        table[-1, 1:median] += up_to[: median - 1]
        table[-1, median:] -= (high.photons + in_cell[: median - 1 : -1].cumsum())[::-1]

    def at(self, x: Array) -> Array:
        """Give the photons per unit x at ascending `x`."""
        result, start, stop = self._evaluate(self._table(TO_DENSITY, self.values), x)
        result[:start] = self.low.density(x[:start])
        result[stop:] = self.high.density(x[stop:])
        return result

    def over(self, bins: Bins) -> Array:
        """Give the photons in each bin."""
        x = bins.x
        total, start, stop = self._evaluate(self._integral, x)
        if start:
            total[:start] = self.low.beyond(x[:start])
        if stop < x.size:
            total[stop:] = -self.high.beyond(x[stop:])

        result = total[bins.high] - total[bins.low]
        past = x.searchsorted(self.knots[self._median])  # the first edge counted from above
        if not isinstance(bins.low, slice):
            result[(bins.low < past) & (bins.high >= past)] += self.photons
        elif 0 < past < x.size:
            result[past - 1] += self.photons
        return result

    def mean_energy(self) -> float:
        """Give the photons' mean energy."""
        energy = np.exp(self.knots[:-1] + NODES[:, None] * self.width)
        return float(WEIGHTS @ (self.values * energy) @ self.width) / self.photons

    def _table(self, to_powers: Array, values: Array) -> Array:
        """Give each cell's middle, inverse width and coefficients as the rows of one array."""
        table = np.empty((2 + len(to_powers), self.width.size))
        table[0] = self.knots[:-1] + self.width / 2
        table[1] = 1 / self.width
        np.dot(to_powers, values, out=table[2:])
        return table

    def _evaluate(self, table: Array, x: Array) -> tuple[Array, int, int]:
        """Give the polynomials at x, set only from `start` to `stop`, where the mesh is."""
        index = x.searchsorted(self.knots)
        start, stop = int(index[0]), int(index[-1])
        result = np.empty(x.size)
        for begin in range(start, stop, _BLOCK):
            end = min(begin + _BLOCK, stop)
            inside = index if stop - start <= _BLOCK else index.clip(begin, end)
            t, scale, highest, *middle, lowest = table.repeat(inside[1:] - inside[:-1], axis=1)
            np.subtract(x[begin:end], t, out=t)
            t *= scale
            highest *= t
            for coefficient in middle:
                highest += coefficient
                highest *= t
            np.add(highest, lowest, out=result[begin:end])
        return result, start, stop
