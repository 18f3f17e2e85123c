"""Spectra by height (eq. 70), and of users' own sources (eqs. 70 and 77)."""

import math

import numpy as np
import pytest
from astropy import constants
from astropy import units as u
from greens_tools import gauss, graded, over_energy, reference
from numpy.testing import assert_allclose
from scipy.integrate import solve_bvp

from bwsherpa import Column, greens
from bwsherpa.astropy_models import CyclotronLayer1D
from bwsherpa.greens import Source

CASES = reference("spectra.json")
NAMES = ("blackbody", "cyclotron", "bremsstrahlung")
HER_X1 = Column()
ENERGY = np.array([0.2, 0.7, 3, 20, 43.966, 90])


def column_and_area(case):
    parameters = dict(case["parameters"])
    distance = (parameters.pop("D") * u.kpc).to_value(u.cm)
    return Column(**parameters), 4 * np.pi * distance**2


def theory(column):
    values = column.parameters
    return {name: values[name] for name in ("xi", "delta", "Te")} | {"alpha": column.flow.alpha}


def papers_source(column, name):
    """Section 7's sources as a user would write them."""
    kT, field, area = column.Te.value, column.B.value, np.pi * column.r0.to_value(u.cm) ** 2
    above = u.Quantity([column.mound.height, column.flow.top_height])
    if name == "blackbody":  # eq. 123
        warm = (column.mound.temperature * constants.k_B).to_value(u.keV)
        scale = 2 * np.pi * area * (u.keV**3 / (constants.c**2 * constants.h**3)).cgs.value
        return Source(lambda energy: scale * energy**2 / np.expm1(energy / warm), z=above[0])

    def squared(z):
        return area * greens.density(column, z=z) ** 2

    if name == "cyclotron":  # eq. 114
        chi = 11.57 * field / kT
        scale = 2.10e36 * field**-1.5 * min(0.15 * np.sqrt(chi), 0.41) * np.exp(-chi)
        return Source(lambda z: scale * squared(z), energy=11.57 * field, z=above)
    scale = 3.68e36 / np.sqrt(column.Te.to_value(u.K, u.temperature_energy()))  # eq. 125
    return Source(
        lambda energy, z: scale * squared(z) * np.exp(-energy / kT) / energy,
        energy=(column.absorption_energy.value, np.inf),
        z=above,
    )


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_a_built_in_source_passed_in_gives_the_reference(case, name):
    column, area = column_and_area(case)
    values = greens.integrated(case["energy"], column, papers_source(column, name))
    assert_allclose(values / area, case[name], rtol=1e-6)


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("case", [CASES[0], *CASES[-3:]], ids=lambda case: case["name"])
def test_the_integral_over_height_is_the_reference(case, name):
    column, area = column_and_area(case)
    mound, top = column.mound.optical_depth.value, column.flow.top_optical_depth.value
    faded = 12 / np.sqrt(column.flow.alpha.value * (6 + 3 * column.xi.value))
    near = np.outer([mound, top], [0.5, 0.9, 1, 1.1, 1.5]).ravel()
    tau, weights = gauss([0, *near, *np.geomspace(mound, faded, 9)], order=8)
    values = greens.height_resolved(case["energy"], column, name, tau=tau[:, None])
    assert_allclose(weights @ values / area, case[name], rtol=1e-5)


@pytest.mark.parametrize("name", NAMES)
def test_a_built_in_source_passed_in_gives_its_spectrum_by_height(name):
    z = u.Quantity([HER_X1.mound.height, 100 * u.m, HER_X1.flow.top_height, 9 * u.km])[:, None]
    own = greens.height_resolved(ENERGY, HER_X1, papers_source(HER_X1, name), z=z)
    assert_allclose(own, greens.height_resolved(ENERGY, HER_X1, name, z=z), rtol=1e-6)


def test_a_spread_source_is_the_sum_of_its_greens_functions():
    """Eq. 70 by quadrature, at a height within the source and at the line's own energy too."""
    energy, tau = np.array([4, 5, 9]), 0.4
    tau0, weights = gauss(graded(0.2, 0.6, tau, levels=8))
    shape = {"r0": HER_X1.r0, "sigma_par": HER_X1.cross_sections.parallel} | theory(HER_X1)
    # Eq. 68 is symmetric in the two depths, but for two factors, so one call gives every tau0.
    swapped = greens.escaping(energy, tau0[:, None], energy0=5, tau0=tau, **shape)
    factors = tau / tau0 * np.exp(1.5 * HER_X1.flow.alpha.value * (tau0**2 - tau**2))
    source = Source(lambda depth: depth**2, energy=5, tau=(0.2, 0.6))
    values = greens.height_resolved(energy, HER_X1, source, z=greens.height(HER_X1, tau=tau))
    assert_allclose(values, (weights * tau0**2 * factors) @ swapped, rtol=2e-6)


def test_photons_by_height_obey_the_transport_equation_summed_over_energy():
    alpha, xi = HER_X1.flow.alpha.value, HER_X1.xi.value

    def equations(tau, y):  # eq. 34: the density, and the flux downward
        sink = 3 * xi**2 * alpha * tau**2 * y[0]
        return [alpha * (y[1] - 3 * tau * y[0]), sink - np.exp(-8 * (tau - 1) ** 2)]

    mesh = np.linspace(0, 7, 200)
    solved = solve_bvp(
        equations, lambda a, b: [a[1], b[0]], mesh, np.zeros((2, 200)), tol=1e-8, max_nodes=9999
    )
    tau = np.array([0.05, 0.9, 2.5])
    source = Source(lambda e, t: np.exp(1 - e - 8 * (t - 1) ** 2), energy=(1, np.inf), tau=(0, 7))
    energy, weights = over_energy(1e-3, 500, 1)
    photons = greens.height_resolved(energy, HER_X1, source, tau=tau[:, None]) @ weights
    assert_allclose(photons, 3 * xi**2 * alpha * tau**2 * solved.sol(tau)[0], rtol=1e-6)


def test_fresh_seeds_do_not_show_at_a_height_that_they_cannot_reach():
    """Recoil takes them below 100 kTe long before they diffuse that far."""
    source = Source([1, 1], energy=[500, 900], tau=0)
    near, far = greens.height_resolved(700, Column(delta=0.1), source, tau=[1e-3, 0.5])
    assert far / 0.5**2 < 1e-15 * near / 1e-3**2  # densities: the rate of escape goes as tau^2


def test_per_cm_and_per_unit_depth_hold_the_same_photons():
    tau = np.array([[0], [0.3], [1.5]])
    z = greens.height(HER_X1, tau=tau)
    by_z = greens.height_resolved(ENERGY, HER_X1, "blackbody", z=(z * u.cm).to(u.km))
    by_tau = greens.height_resolved(ENERGY, HER_X1, "blackbody", tau=tau)
    assert_allclose(2 * z * by_z, tau * by_tau, rtol=1e-7)  # z goes as tau^2
    assert by_z[0].tolist() == [0] * ENERGY.size


def test_the_total_heeds_the_columns_norms_and_layer():
    column = Column(bb_norm=50, cyc_norm=0, ff_norm=0.5, layer_norm=2, layer_height=0.3)
    parts = {"blackbody": 50, "bremsstrahlung": 0.5, greens.cyclotron_layer(HER_X1, 0.3): 2}
    for spectrum, where in [(greens.integrated, {}), (greens.height_resolved, {"tau": 0.8})]:
        expected = sum(n * spectrum(ENERGY, HER_X1, part, **where) for part, n in parts.items())
        assert_allclose(spectrum(ENERGY, column, **where), expected, rtol=1e-5)


def test_nothing_shines_above_a_mound_that_fills_the_column():
    column = Column(xi=0.02, Mdot=1e4, r0=5)
    assert column.mound.height > column.flow.top_height
    assert not greens.height_resolved(ENERGY, column, "bremsstrahlung", tau=1).any()


@pytest.mark.parametrize("height", [0.05, 1, 4])
def test_the_ready_layer_is_the_model_that_is_fitted(height):
    layer = greens.cyclotron_layer(HER_X1, height)
    flux = greens.integrated(ENERGY, HER_X1, layer) / (4 * np.pi * (5 * u.kpc).cgs.value ** 2)
    assert_allclose(flux, CyclotronLayer1D(height=height)(ENERGY), rtol=1e-5)


def test_a_table_of_bremsstrahlung_reproduces_it():
    energy = np.geomspace(HER_X1.absorption_energy.value, 250, 2000)
    z = np.geomspace(HER_X1.mound.height, HER_X1.flow.top_height, 3)
    kelvin = HER_X1.Te.to_value(u.K, u.temperature_energy())
    rate = 3.68e36 * np.pi * 4400**2 * greens.density(HER_X1, z=z)[:, None] ** 2 / np.sqrt(kelvin)
    table = rate * np.exp(-energy / HER_X1.Te.value) / energy * u.ph / (u.s * u.keV * u.cm)
    source = Source(table.to("ph / (s eV m)"), energy=1e3 * energy * u.eV, z=z)
    expected = greens.integrated(ENERGY, HER_X1, "bremsstrahlung")
    assert_allclose(greens.integrated(ENERGY, HER_X1, source), expected, rtol=1e-5)


ROOT = math.sqrt(2 * math.pi)
AWKWARD = {
    "unlisted jumps": (
        Source(lambda e, z: np.exp(-e / 5) * (e > 2) * (z > 900) * (z < 3e5), z=(0, 1e6)),
        5 * math.exp(-0.4) * (3e5 - 900),
    ),
    "Planck, with a denominator that rounds to zero": (
        Source(lambda e: e**2 / (np.exp(e) - 1), z=1e4),
        2.4041138,
    ),
    "kinks": (Source(lambda e: np.maximum(0, 1 - abs(e - 3)), tau=0.3), 1),
    "one number at a time": (
        Source(lambda e: math.exp(-e) if e > 2 else 0, energy=(1, 50), tau=0),
        math.exp(-2),
    ),
    "a narrow line on a continuum": (
        Source(lambda e: 1 + 200 * np.exp(-(((e - 3) / 0.002) ** 2) / 2), energy=(2, 4), tau=0.3),
        2 + 0.4 * ROOT,
    ),
    "a thin unlisted layer": (
        Source(lambda e, t: np.exp(-(((t - 0.513) / 1e-3) ** 2) / 2), energy=(2, 4), tau=(0, 2)),
        2e-3 * ROOT,
    ),
    "a table with zeros": (Source([0, 2, 0], energy=[2, 3, 4], tau=0.2), 2),
    "a table from the surface": (Source([3, 1], energy=3, z=[0, 1e4]), 2e4),
    "a point": (Source(7, energy=3, z=0), 7),
}


@pytest.mark.parametrize("name", AWKWARD)
def test_awkward_sources_keep_their_photons(name):
    source, photons = AWKWARD[name]
    energy, weights = over_energy(1e-3, 500, 2, 3, 4)
    assert weights @ greens.integrated(energy, HER_X1, source) == pytest.approx(photons, rel=1e-6)


def test_a_line_that_moves_with_height_is_the_sum_of_its_layers():
    def rate(energy, tau):
        return np.exp(-(((energy - 40 + 8 * tau**2) / 4) ** 2) / 2)

    tau0, weights = gauss([0, 1], order=10)
    layers = [Source(lambda e, t=t: rate(e, t), energy=(5, 80), tau=t) for t in tau0]
    expected = weights @ [greens.integrated(ENERGY, HER_X1, layer) for layer in layers]
    source = Source(rate, energy=(5, 80), tau=(0, 1))
    assert_allclose(greens.integrated(ENERGY, HER_X1, source), expected, rtol=1e-6)


def test_an_edge_that_moves_with_height_is_the_sum_of_its_lines():
    """The source fills a triangle, which can be cut into lines as well as into layers."""
    energy0, weights = gauss([1, 2], order=10)
    lines = [Source([1, 1], energy=e, tau=(0, e - 1)) for e in energy0]
    expected = weights @ [greens.integrated(ENERGY, HER_X1, line) for line in lines]
    source = Source(lambda e, tau: 1.0 * (e > 1 + tau), energy=(1, 2), tau=(0, 1))
    assert_allclose(greens.integrated(ENERGY, HER_X1, source), expected, rtol=1e-5)


def test_a_source_of_infinitely_many_photons_is_not_passed_in_silence():
    with pytest.warns(greens.AccuracyWarning, match="estimated relative error"):
        greens.integrated(5, HER_X1, Source(lambda z: 1 / z, energy=5, z=(0, 1e5)))
    with pytest.raises(ValueError, match="do not die away at low energies"):
        greens.integrated(5, HER_X1, Source(lambda e: np.exp(-e) / e, tau=1))


def test_a_source_keeps_its_own_copy_of_a_table():
    table, energy = np.ones(2), np.array([2.0, 4.0])
    source = Source(table, energy=energy, tau=0.2)
    before = greens.integrated(3, HER_X1, source)
    table[:], energy[1] = 0, 9
    assert greens.integrated(3, HER_X1, source) == before > 0
    assert greens.integrated(3, HER_X1, Source(table, energy=energy, tau=0.2)) == 0


@pytest.mark.parametrize(
    ("rate", "where", "message"),
    [
        (1, {"energy": 1}, "either as tau"),
        (1, {"energy": 1, "z": 1, "tau": 1}, "either as tau"),
        (1, {"tau": 1}, "needs its energy"),
        (1, {"energy": 0, "tau": 1}, "a line's energy must be positive"),
        ([1, 2], {"energy": [2, 1], "tau": 1}, "energy must be one number or an increasing"),
        ([1, 2], {"energy": 1, "z": [0, np.inf]}, "z must be finite"),
        (np.ones((3, 2)), {"energy": [1, 2, 3], "z": [1, 2]}, r"shape \(2, 3\)"),
        ([1, np.nan], {"energy": [1, 2], "tau": 1}, "is nan at energy = 2 keV"),
        ([1, 1] * u.erg / u.s, {"energy": [1, 2], "tau": 1}, "rate takes a unit equivalent"),
        (lambda e: 1.5 - e, {"energy": [1, 2], "tau": 1}, "not negative, but is -"),
        (lambda e: e / math.expm1(e), {"energy": (1, np.inf), "tau": 1}, "limit its range"),
        (lambda e: 0 * e, {"tau": 1}, "zero wherever it was sampled"),
        (lambda e: e, {"energy": [1, 2], "tau": [0, 1]}, r"rate\(energy, tau\)"),
    ],
)
def test_bad_sources_are_explained(rate, where, message):
    with pytest.raises((TypeError, ValueError), match=message):
        greens.integrated(1, HER_X1, Source(rate, **where))


def test_bad_arguments_are_explained():
    with pytest.raises(ValueError, match="source must be total, blackbody"):
        greens.integrated(1, HER_X1, "synchrotron")
    with pytest.raises(TypeError, match="wrap a function or a table as Source"):
        greens.height_resolved(1, HER_X1, np.exp, tau=1)
    with pytest.raises(TypeError, match=r"model\.column"):
        greens.integrated(1, CyclotronLayer1D())
