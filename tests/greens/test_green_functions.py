"""The Green's functions of eqs. 59, 68 and 73."""

import numpy as np
import pytest
from astropy import constants
from astropy import units as u
from contour_oracle import by_contour, by_series
from greens_tools import XI, gauss, graded, over_energy, reference
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bwsherpa import greens

THEORY = {"energy0": 0.1, "tau0": 0.1, "xi": XI, "delta": 0.79, "alpha": 0.4, "Te": 0.86}
COLD = THEORY | {"delta": np.inf, "Te": 0}


def log_uniform(low, high):
    return st.floats(np.log(low), np.log(high)).map(np.exp)


@pytest.mark.parametrize("case", reference("greens.json"))
def test_column_integrated_matches_the_reference(case):
    values = greens.column_integrated(case["energy"], **case["parameters"])
    assert_allclose(values, case["column_integrated"], rtol=1e-7)


def test_the_oracles_contour_is_the_papers_series():
    series = by_series(30, 1, r0=100, terms=40, **THEORY)
    assert_allclose(by_contour(30, 1, r0=100, **THEORY), series, rtol=1e-7)


@pytest.mark.parametrize(
    ("energy", "tau", "changes"),
    [
        (1, 1, {}),
        (0.1, 1, {}),  # at the injection energy, where the series' terms fall as n^-1
        (0.101, 0.1, {}),  # at the injection depth
        (0.1, 0.11, {}),
        (0.1000001, 0, {"tau0": 0}),
        (0.1, 1e-5, {"tau0": 0}),
        (0.1, 5, {}),  # 1e-9 of the density below
        (0.003, 0.5, {}),
        (0.1, 1, {"delta": 40, "Te": 0.017}),
        (0.5, 0.1, {"tau0": 6}),  # the series' terms are 1e4 times their sum
        (0.5, 0.1, {"tau0": 3, "xi": 0.1}),
        (20, 0.05, {"energy0": 30, "xi": 30, "alpha": 8}),
    ],
)
def test_inside_matches_mpmath(energy, tau, changes):
    arguments = THEORY | changes | {"r0": 100}
    expected = by_contour(energy, tau, **arguments)
    assert_allclose(greens.inside(energy, tau, **arguments), expected, rtol=1e-6)


@pytest.mark.parametrize("theory", [THEORY, COLD, COLD | {"bulk_energy": 0.7}])
def test_escaping_follows_from_inside_and_sums_to_column_integrated(theory):
    energy, fraction, r0 = np.array([0.1001, 0.13, 0.5]), 1e-3, 1e4
    tau, weights = gauss(graded(0, 7, 0.1))
    sigma_par = fraction * constants.sigma_T
    escaping = greens.escaping(energy, tau[:, None], r0=100, sigma_par=sigma_par, **theory)
    f = greens.inside(energy, tau[:, None], r0=100, **theory)
    time = r0 / (0.4 * XI * constants.c.cgs.value * tau[:, None] * np.sqrt(fraction))  # eq. 66
    assert_allclose(
        escaping, np.pi * r0**2 * energy**2 * f / time, rtol=1e-7, atol=1e-200
    )  # eq. 64
    dz = 0.4 * XI * r0 * tau / np.sqrt(fraction) * weights  # eq. 28
    assert_allclose(dz @ escaping, greens.column_integrated(energy, **theory), rtol=1e-6)


@settings(max_examples=25)
@given(
    xi=log_uniform(0.01, 100),
    delta=log_uniform(1e-3, 1e3),
    alpha=log_uniform(0.01, 5),
    speed=st.floats(0, 1),
    energy0=log_uniform(1e-3, 1e3),
)
def test_every_photon_escapes(xi, delta, alpha, speed, energy0):
    tau0 = min(speed / alpha, 3 / np.sqrt(alpha * (1 + xi)))  # where the gas is slower than light
    energy, weights = over_energy(1e-7, 4e3, energy0, 3 + delta, steps=200)
    values = greens.column_integrated(
        energy, energy0=energy0, tau0=tau0, xi=xi, delta=delta, alpha=alpha, Te=1
    )
    assert values.min() >= 0
    assert weights @ values == pytest.approx(1, abs=1e-6)


@pytest.mark.parametrize("energy0", [0.1, 3])  # below and above where recoil balances compression
def test_cold_electrons_are_the_limit_of_large_delta(energy0):
    energy = np.geomspace(energy0, 0.7, 8)[1:-1]
    cold = COLD | {"energy0": energy0, "bulk_energy": 0.7}
    cool = THEORY | {"energy0": energy0, "delta": 1e8, "Te": 0.7e-8}
    expected = greens.column_integrated(energy, **cool)
    assert_allclose(greens.column_integrated(energy, **cold), expected, rtol=1e-6)
    expected = greens.inside(energy, 0.6, r0=1, **cool)
    assert_allclose(greens.inside(energy, 0.6, r0=1, **cold), expected, rtol=1e-6)
    energy, weights = over_energy(0.01, 10, energy0, 0.7)
    assert weights @ greens.column_integrated(energy, **cold) == pytest.approx(1, abs=1e-7)


@pytest.mark.parametrize(("xi", "delta"), [(XI, 0.2), (3, 2), (0.5, 40), (XI, np.inf)])
def test_asymptotic_index_is_the_slope_below_the_wien_hump(xi, delta):
    theory = THEORY | {"xi": xi, "delta": delta, "energy0": 1e-30}
    energy = np.array([1e-12, 1e-11])
    f = greens.inside(energy, 0.5, r0=100, **theory)
    assert np.log10(f[0] / f[1]) == pytest.approx(greens.asymptotic_index(xi=xi, delta=delta))
    photons = greens.column_integrated(energy, **theory)
    slope = np.log10(photons[0] / photons[1])
    assert slope == pytest.approx(greens.photon_index(xi=xi, delta=delta))


def test_the_injection_point_is_infinite_and_spoils_no_neighbour():
    f = greens.inside([0.1, 1], [[0.1], [1]], r0=100, **THEORY)
    assert np.isinf(f).tolist() == [[True, False], [False, False]]
    assert_allclose(f[1, 0], greens.inside(0.1, 1, r0=100, **THEORY), rtol=1e-7)


def test_a_value_too_near_the_injection_point_comes_with_its_error():
    with pytest.warns(
        greens.AccuracyWarning, match=r"1 of 2 values.*error is .* tau = 0.1"
    ) as told:
        greens.inside([0.1 * (1 + 1e-10), 1], 0.1, r0=100, **THEORY)
    assert told[0].filename == __file__


@pytest.mark.parametrize("changes", [{"xi": 1e-5}, {"delta": 1e-10}])
def test_rounding_is_reported_where_photons_all_but_never_escape(changes):
    with pytest.warns(greens.AccuracyWarning):
        greens.column_integrated(2, **THEORY | changes)


def test_shapes_units_and_ends():
    plain = greens.column_integrated([[2, 0.5], [0, 1e6]], **THEORY)
    assert plain.shape == (2, 2)
    assert plain[1].tolist() == [0, 0]
    kelvin = (0.86 * u.keV).to(u.K, u.temperature_energy())
    with_units = THEORY | {"Te": kelvin, "energy0": 100 * u.eV}
    wavelength = (2 * u.keV).to(u.AA, u.spectral())
    assert greens.column_integrated(wavelength, **with_units) == pytest.approx(plain[0, 0])
    assert greens.column_integrated([], **THEORY).shape == (0,)
    assert greens.inside(0, 1, r0=100, **THEORY) == 0
    assert greens.escaping(0.1, 0, r0=100, sigma_par=1e-27, **THEORY | {"tau0": 0}) == 0


def test_more_heights_than_are_solved_at_once():
    tau = np.linspace(2, 0, 300)
    many = greens.inside(0.5, tau, r0=100, **THEORY)
    assert_allclose(many[[0, -1]], greens.inside(0.5, [2, 0], r0=100, **THEORY), rtol=1e-7)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"xi": 0}, "xi must be positive"),
        ({"alpha": np.nan}, "alpha must be positive"),
        ({"tau0": -1}, "tau0 must be zero or positive"),
        ({"delta": [1, 2]}, "delta must be a single value"),
        ({"energy0": np.inf}, "energy0 must be positive and finite"),
        ({"energy": [1, -1]}, "energy must be finite and not negative"),
        ({"tau": [1, 2, 3]}, "do not broadcast"),
        ({"Te": 0}, "Te=0 needs delta=np.inf"),
        ({"Te": 3 * u.m}, "Te takes a unit equivalent to keV"),
        ({"bulk_energy": 1}, "only with Te=0"),
        ({"Te": 0, "delta": np.inf, "bulk_energy": 0.1}, "as a line"),
        ({"sigma_par": 1e-3}, "looks like a fraction of Thomson's"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    arguments = THEORY | {"energy": [1, 2], "tau": 1, "r0": 100, "sigma_par": 1e-27} | changes
    with pytest.raises(ValueError, match=message):
        greens.escaping(**arguments)
