"""The seed photons of section 7: how many are injected, at what energies and at what depths."""

from collections.abc import Callable
from math import exp, expm1, log, pi, sqrt
from typing import NamedTuple

import numpy as np
from scipy.special import exp1

from .arrays import Array
from .constants import BOLTZMANN, PLANCK, C
from .structure import Structure

_PLANCK_PHOTONS = 2.4041138063191885  # the integral of y^2 / (exp(y) - 1), 2 zeta(3)


class Seed(NamedTuple):
    """A source's shape in energy. With only `chi`, it is a line of one photon a second there."""

    chi: float  # its line, its low edge, or its peak
    density: Callable[[Array], Array] | None = None  # photons per unit ln(chi), from chi
    decay: Callable[[float], float] | None = None  # -d ln(density) / d ln(chi)
    edge: bool = True  # nothing is injected below `chi`
    warmth: float = 1.0  # the temperature of its tail over the electrons'


def emission_measure(s: Structure) -> float:
    """Give the volume integral of density squared from the mound to the top, or 0 if they cross."""
    # Density is J / (alpha c tau), by eqs. 19 and 27, and dz = 2 z_scale tau dtau, by eq. 28.
    depths = max(log(s.tau_max / s.tau_th), 0.0)
    return pi * s.r0**2 * (s.J / (s.alpha * C)) ** 2 * 2 * s.z_scale * depths


def blackbody(s: Structure) -> tuple[Seed, float, float]:
    """Give the mound's seed (eq. 123), the factor that scales it, and its photons a second."""
    warmth = s.T_th / s.Te

    def density(chi: Array) -> Array:
        y = chi / warmth
        return y * y * y * np.exp(-y) / -np.expm1(-y)

    def decay(chi: float) -> float:
        y = chi / warmth
        return y / -expm1(-y) - 3

    scale = 2 * pi**2 * s.r0**2 / C**2 * (BOLTZMANN * s.T_th / PLANCK) ** 3
    return Seed(2.8215 * warmth, density, decay, False, warmth), scale, scale * _PLANCK_PHOTONS


def cyclotron(s: Structure) -> tuple[Seed, float, float]:
    """Give the cyclotron seed (eq. 114), the factor that scales it, and its photons a second."""
    H = min(0.15 * sqrt(s.chi_c), 0.41)  # eq. 115, without its 0.2% step
    photons = 2.10e36 * emission_measure(s) * s.B12 ** (-3 / 2) * H * exp(-s.chi_c)
    return Seed(s.chi_c), photons, photons


def bremsstrahlung(s: Structure) -> tuple[Seed, float, float]:
    """Give the free-free seed (eq. 125), the factor that scales it, and its photons a second."""
    chi_abs = s.chi_abs
    rate = 3.68e36 * emission_measure(s) / sqrt(s.Te)
    seed = Seed(chi_abs, lambda chi: np.exp(chi_abs - chi), lambda chi: chi)
    return seed, rate * exp(-chi_abs), rate * float(exp1(chi_abs))
