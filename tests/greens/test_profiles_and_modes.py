"""The flow against height, and the polarization modes' cross-sections."""

import numpy as np
import pytest
from astropy import constants
from astropy import units as u
from greens_tools import reference
from numpy.testing import assert_allclose
from scipy.integrate import quad

from bwsherpa import Column, greens

HER_X1 = Column()
LIGHT, PROTON, THOMSON = (
    each.cgs.value for each in (constants.c, constants.m_p, constants.sigma_T)
)


@pytest.mark.parametrize("case", reference("spectra.json"), ids=lambda case: case["name"])
def test_the_profiles_pass_through_the_references_mound_and_top(case):
    column = Column(**{name: x for name, x in case["parameters"].items() if name != "D"})
    known = case["derived"]
    assert greens.velocity(column, z=known["z_th"]) == pytest.approx(-known["v_th"])
    assert greens.density(column, tau=known["tau_th"]) == pytest.approx(known["rho_th"])
    assert greens.height(column, tau=known["tau_max"]) == pytest.approx(known["z_max"])
    assert greens.optical_depth(column, z=known["z_max"]) == pytest.approx(known["tau_max"])


def test_optical_depth_is_the_integral_of_density():
    sigma = HER_X1.cross_sections.parallel.value
    depth = quad(lambda z: greens.density(HER_X1, z=z) / PROTON * sigma, 0, 2e5)[0]  # eq. 24
    assert greens.optical_depth(HER_X1, z=2 * u.km) == pytest.approx(depth)


@pytest.mark.parametrize("exact", [False, True])
def test_escape_time_is_the_diffusion_time_across_the_column(exact):
    z = [1e2, 1e5]
    across = greens.density(HER_X1, z=z, exact=exact) / PROTON * THOMSON * 4400  # eq. 17
    assert_allclose(greens.escape_time(HER_X1, z=z, exact=exact), 4400 * across / LIGHT, rtol=1e-7)


def test_the_exact_flow_slows_from_free_fall_to_rest():
    free_fall = np.sqrt(2 * constants.G * 1.4 * u.M_sun / (10 * u.km)).cgs.value
    z = HER_X1.flow.sonic_height * [0, 1, 2, 100]
    expected = -free_fall * np.array([0, 4 / 7, 40 / 49, 1])
    assert_allclose(greens.velocity(HER_X1, z=z, exact=True), expected, rtol=1e-7)
    assert greens.density(HER_X1, z=0) == greens.escape_time(HER_X1, tau=0, exact=True) == np.inf


def test_the_modes_have_the_limits_of_section_2():
    energy = 11.57 * 2 * np.array([0.1, 0.5, 1, 3])
    reduced = [0.01, 0.25, 1, 1]
    assert_allclose(greens.ordinary_cross_section(energy, 90 * u.deg, B=2), 1)
    assert_allclose(greens.ordinary_cross_section(energy, np.pi, B=2e12 * u.G), reduced)
    assert greens.ordinary_cross_section(11.57, np.pi / 3, B=2) == pytest.approx(0.75 + 0.25 / 4)
    assert_allclose(greens.extraordinary_cross_section(energy, 1, B=2, profile=None), reduced)


def test_the_resonance_has_the_area_of_a_classical_oscillator():
    def profile(energy, centre, angle):
        return np.exp(-(((energy / centre - 1) / 0.01) ** 2) / 2) / (0.01 * np.sqrt(2 * np.pi))

    def resonance(energy):
        both = greens.extraordinary_cross_section(energy, 0, B=3, profile=profile)
        return both - greens.extraordinary_cross_section(energy, 0, B=3, profile=None)

    area = quad(resonance, 30, 40, points=[34.71])[0] * u.keV * constants.sigma_T
    # 4/3 of the area for a unit oscillator strength; eq. 5 prints two digits.
    oscillator = np.pi * constants.e.gauss**2 * constants.h / (constants.m_e * constants.c)
    assert (area / oscillator).to_value(u.one) == pytest.approx(4 / 3, rel=0.01)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"angle": 45}, "angle must be in radians"),
        ({"B": 3e12}, "looks like gauss"),
        ({"profile": lambda *_: -1}, "the profile must be finite and not negative"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        greens.extraordinary_cross_section(
            **{"energy": 1, "angle": 1, "B": 3, "profile": None} | changes
        )
