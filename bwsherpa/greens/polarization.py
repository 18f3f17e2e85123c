"""Scattering cross-sections of the two polarization modes (section 2.1), in units of Thomson's.

The model itself uses only their constant averages, sigma_par and sigma_perp.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ..kernel.arrays import Array
from ..kernel.constants import CYCLOTRON_KEV
from .arguments import non_negative, numbers, scalar, together


def ordinary_cross_section(energy: Any, angle: Any, *, B: Any) -> Array:
    """Give the ordinary mode's cross-section over Thomson's (eq. 2).

    ``energy`` (keV) and ``angle`` (radians from the field) broadcast; ``B`` is in 1e12 G.
    """
    energy, angle, field = _arguments(energy, angle, B)
    return np.sin(angle) ** 2 + _suppression(energy, field) * np.cos(angle) ** 2


def extraordinary_cross_section(
    energy: Any, angle: Any, *, B: Any, profile: Callable[[Array, float, Array], Any] | None
) -> Array:
    """Give the extraordinary mode's cross-section over Thomson's (eq. 4).

    ``profile(energy, cyclotron_energy, angle)`` is the shape of the resonance, which the paper
    leaves open; ``None`` leaves the resonance out. It gets keV and radians, and returns pure
    numbers whose integral over ``energy / cyclotron_energy`` is 1. The rest is as for
    `ordinary_cross_section`.
    """
    energy, angle, field = _arguments(energy, angle, B)
    continuum = _suppression(energy, field)
    if profile is None:
        return continuum
    shape = non_negative("the profile", profile(energy, CYCLOTRON_KEV * field, angle))
    return continuum + 1.9e4 / field * shape  # eq. 5


def _arguments(energy: Any, angle: Any, B: Any) -> tuple[Array, Array, float]:
    angle = numbers("angle", angle, "rad")
    if not np.all(np.abs(angle) <= 2 * np.pi):
        raise ValueError("angle must be in radians, within 2 pi of zero, or have a unit")
    field = scalar("B", B, "1e12 G")
    if field > 1e6:
        raise ValueError(f"a bare B is in units of 1e12 G, and {field:g} looks like gauss")
    energy, angle = together(energy=non_negative("energy", energy, "keV"), angle=angle)
    return energy, angle, field


def _suppression(energy: Array, field: float) -> Array:
    return np.minimum(energy / (CYCLOTRON_KEV * field), 1.0) ** 2  # eq. 3
