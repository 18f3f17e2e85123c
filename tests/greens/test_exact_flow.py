"""Pure bulk Comptonization with the exact velocity."""

import numpy as np
import pytest
from greens_tools import XI, gauss
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy.linalg import eigh_tridiagonal

from bwsherpa import greens


def by_finite_volumes(t, xi, height, cells):
    """Eq. 21 without its thermal term, on cells in height. Gives the photons leaving per unit t.

    With y = ln(7/3) z / z_sonic and u = 1 - exp(-y), and N = energy^3 f, it reads
    u' dN/dt = k (u N')' + 3 (u N)' - k u N / 4. The cells are of one width in sqrt(y).
    """
    k = 2 * np.sqrt(3) * xi
    step = np.sqrt(height) / cells  # the injection is on an edge
    edges = (step * np.arange(int(4.2 / step))) ** 2
    y = (edges[1:] + edges[:-1]) / 2
    capacity, width = -np.diff(np.exp(-edges)), np.diff(edges)
    leak = k / 4 * (width - capacity)
    # In h = N exp(3 y / k), the flux is k u exp(-3 y / k) h', and the equations are symmetric.
    weight = np.exp(-3 * y / k)
    link = -k * np.expm1(-edges[1:-1]) * np.exp(-3 * edges[1:-1] / k) / np.diff(y)
    root = np.sqrt(capacity * weight)
    diagonal = (np.append(link, 0) + np.append(0, link) + leak * weight) / root**2
    rates, modes = eigh_tridiagonal(diagonal, -link / (root[1:] * root[:-1]))
    start = (modes / root[:, None])[cells - 1 : cells + 1].mean(axis=0)
    return np.exp(-np.outer(t, rates)) @ (start * ((leak * weight / root) @ modes))


@pytest.mark.parametrize(("xi", "tau0", "cells"), [(XI, 0.1, 9), (XI, 1, 80), (2, 0.5, 60)])
def test_it_solves_the_transport_equation(xi, tau0, cells):
    t = np.array([0.03, 0.2, 1, 3])
    height = np.sqrt(3) * 0.4 * xi * tau0**2
    coarse, fine = (by_finite_volumes(t, xi, height, n) for n in (cells, 2 * cells))
    values = greens.exact_bulk(np.exp(t), energy0=1, tau0=tau0, alpha=0.4, xi=xi)
    assert_allclose(values * np.exp(t), (4 * fine - coarse) / 3, rtol=1e-5)


@given(tau0=st.floats(0, 2.5), xi=st.floats(0.5, 3))
def test_it_conserves_photons(tau0, xi):
    t, weights = gauss(np.append(0, np.geomspace(1e-6, 200, 30)))
    values = greens.exact_bulk(np.exp(t), energy0=1, tau0=tau0, alpha=0.2, xi=xi)
    assert weights @ (values * np.exp(t)) == pytest.approx(1, abs=1e-8)


def test_its_photon_index_is_two_and_nothing_loses_energy():
    values = greens.exact_bulk([0.009, 1, 10], energy0=0.01, tau0=0.1, alpha=0.4)
    assert values[0] == 0
    assert np.log10(values[1] / values[2]) == pytest.approx(2, abs=1e-9)


@pytest.mark.parametrize("tau0", [0, 0.1, 1, 3])
def test_its_two_series_join_without_a_step(tau0):
    joint = 0.005 / 7 * np.exp(-0.8 * tau0**2)
    t = joint * np.array([0.997, 0.999, 1.001, 1.003])
    values = greens.exact_bulk(np.exp(t), energy0=1, tau0=tau0, alpha=0.4)
    assert abs(np.diff(values, 3)[0]) < 1e-7 * values[0]


def test_where_the_series_fails_the_user_is_told():
    with pytest.warns(greens.AccuracyWarning, match="1 values are NaN"):
        values = greens.exact_bulk([1 + 1e-9, 2], energy0=1, tau0=5, alpha=0.4)
    assert np.isnan(values).tolist() == [True, False]
