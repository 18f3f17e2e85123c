"""The sum over modes in eq. 73: which modes, and with what weights.

Eq. 73 is `sum(c_n N_n)`, where N_n is the energy solution with escape rate `lambda_n - 3`. The
weights c_n hold all of its dependence on depth, through X_n (eq. 75) and g_n (eq. 44). Their
generating function has a closed form, by that of the Laguerre polynomials:

    C(u) = sum(c_n u^n) = 2 w q sqrt((1 + q) / s) exp(-k y) (k / (2 q) + y u / s^2)

    q = (w - 3) / (w + 3),  s = 1 + q u,  k = q (1 - u) / ((1 + q) s),  y = alpha w tau_0^2 / 2

N_n is the mean of u^n over a positive measure on [0, 1] (u falls from 1 to 0 as a photon ages). So
any polynomial that follows C(u) there to a given accuracy yields the spectrum to that accuracy.
Chebyshev's needs about 10 terms where the Taylor series, which is the paper's, needs hundreds.
"""

from collections.abc import Callable
from math import ceil, log, sqrt

import numpy as np
from numpy.polynomial import chebyshev, legendre, polynomial

from .arrays import Array

TOLERANCE = 2e-6  # on the spectrum, from cutting the sum short
_MOST = 24  # Chebyshev terms
_DEEP = 2.5  # k y at u = 0, past which C(u) spans too wide a range for an absolute error bound


def _chebyshev_tables() -> tuple[Array, Array, Array]:
    """Give nodes u (the last is 1), and the maps values -> Chebyshev series -> powers of u.

    The series is that of (C(u) - C(1)) / (1 - u), which keeps C(1) exact: it is small, and alone
    sets the spectrum where photons pass through an energy quickly.
    """
    t = chebyshev.chebpts1(_MOST - 1)
    u = (1 + t) / 2
    to_series = np.zeros((_MOST, _MOST))
    to_series[0, -1] = 1
    to_series[1:, :-1] = np.linalg.inv(chebyshev.chebvander(t, _MOST - 2)) / (1 - u)
    to_series[1:, -1] = -to_series[1:, :-1].sum(axis=1)
    to_powers = np.zeros((_MOST, _MOST))
    to_powers[0, 0] = 1
    for n in range(_MOST - 1):
        term = chebyshev.Chebyshev.basis(n, domain=[0, 1]).convert(kind=polynomial.Polynomial)
        to_powers[: n + 2, n + 1] = polynomial.polymul([1, -1], term.coef)
    return np.append(u, 1.0), to_series, to_powers


_U, _TO_SERIES, _TO_POWERS = _chebyshev_tables()
_N = np.arange(_MOST, dtype=float)
_GAUSS_T, _GAUSS_W = legendre.leggauss(8)
_GAUSS_T, _GAUSS_W = (1 + _GAUSS_T) / 2, _GAUSS_W / 2


class Modes:
    """The spatial eigenproblem of section 4.1 for one flow."""

    def __init__(self, xi: float, alpha: float, tolerance: float = TOLERANCE) -> None:
        self.alpha = alpha
        self.w = w = sqrt(9 + 12 * xi**2)  # eq. 40
        self.q = 12 * xi**2 / (w + 3) ** 2
        self.tolerance = tolerance
        self._factors_at_nodes = self._factors(_U)

    def rates(self, count: int) -> Array:
        """Give lambda_n - 3 (eq. 43) for the first `count` modes: the rates of escape."""
        first = self.q * (self.w + 3) / 2  # (w - 3) / 2, without its cancellation at small xi
        return first + 2 * self.w * np.arange(count)

    def at_depth(self, tau: float) -> Array:
        """Give c_n for photons injected at optical depth `tau`."""
        y = self._y(tau)

        def generating(k: Array, constant: Array, slope: Array) -> Array:
            return np.exp(k * -y) * (constant + y * slope)

        return self._weights(generating, y)

    def over_depths(self, tau_low: float, tau_high: float) -> Array:
        """Give the mean of c_n over ln(tau): the weights of a source that goes as density squared.

        This is A_n (eq. 118) without the cancellation of eq. 119. The range must end at or below
        the top of the column, where k y < 1.3, so that a short quadrature is exact to rounding.
        """
        low, high = self._y(tau_low), self._y(tau_high)
        y = low + (high - low) * _GAUSS_T
        dy = (high - low) / (2 * log(tau_high / tau_low)) * _GAUSS_W

        def generating(k: Array, constant: Array, slope: Array) -> Array:
            loss = np.expm1(k[:, None] * -y)
            return constant * (1 + loss @ (dy / y)) + slope * ((1 + loss) @ dy)

        return self._weights(generating, high / 4)  # few of the photons start near the top

    def _y(self, tau: float) -> float:
        return self.alpha * self.w * tau**2 / 2

    def _factors(self, u: Array) -> tuple[Array, Array, Array]:
        """Split C(u) as exp(-k y) (constant + y slope)."""
        q = self.q
        s = 1 + q * u
        k = q / (1 + q) * (1 - u) / s
        scale = self.w * sqrt(1 + q) / np.sqrt(s)
        return k, scale * k, scale * u * (2 * q) / (s * s)

    def _weights(self, generating: Callable[[Array, Array, Array], Array], y: float) -> Array:
        q = self.q
        depth = y * q / (1 + q)
        if depth > _DEEP:
            return self._taylor_weights(generating, depth)
        count = min(self._count(depth), _MOST)
        whole = ceil(count)
        series = _TO_SERIES[:whole] @ generating(*self._factors_at_nodes)
        series[-1] *= min(8 * (count - (whole - 1)), 1)  # a new mode fades in: no step
        return _TO_POWERS[:whole, :whole] @ series

    def _count(self, depth: float) -> float:
        """Give the number of terms, not a whole one, that meets the tolerance."""
        # Two things slow the series: the singularity at u = -1/q, through the size of its Bernstein
        # ellipse, and the factor exp(-k y). The constants are fitted; a test checks them.
        singularity = 1 + 2 / self.q
        digits = -log(10 * self.tolerance)  # the polynomial's error oscillates, and averages down
        ellipse = (digits + 1) / log(singularity + sqrt(singularity**2 - 1))
        return 2.4 + max(ellipse, digits * (0.09 + 0.58 * depth**0.37))

    def _taylor_weights(
        self, generating: Callable[[Array, Array, Array], Array], depth: float
    ) -> Array:
        """Give the paper's own c_n, for injection so high that photons leave before they sink."""
        q = self.q
        # As fractions of the photons they are a Poisson-like hump, then a geometric tail.
        count = depth + 9 * sqrt(depth) + 10 + 32 / -log(q)
        points = 2 * ceil(count)
        circle = np.exp(2j * np.pi / points * np.arange(points))
        weights = np.fft.fft(generating(*self._factors(circle))).real / points
        size = np.abs(weights)
        kept = np.flatnonzero(size > 1e-14 * size.max())
        weights[: kept[0]] = 0  # rounding noise, in the slow modes that would rule the tails
        return weights[: kept[-1] + 1]
