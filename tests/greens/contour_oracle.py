"""Eq. 59 in mpmath, from the paper's own special functions. It shares nothing with the package.

The terms of eq. 59 are the residues, at a = -n, of Gamma(a) M(a) U(a) (eq. 39) times the Whittaker
functions. So the sum is a contour integral, which converges fast even near the injection point.
"""

import mpmath as mp

LIGHT = 2.99792458e10


def _energy_factor(eigenvalue, energy, energy0, delta, Te):
    kappa = (delta + 4) / 2
    mu = mp.sqrt((3 - delta) ** 2 + 4 * delta * eigenvalue) / 2  # eq. 47
    low, high = sorted([energy / Te, energy0 / Te])
    return (
        mp.gammaprod([mu - kappa + 0.5], [1 + 2 * mu])
        * mp.whitm(kappa, mu, low, maxterms=10**5)
        * mp.whitw(kappa, mu, high, maxterms=10**5)
        * energy ** (kappa - 4)
        / energy0**kappa
        * mp.exp((energy0 - energy) / (2 * Te))
    )


def _prefactor(tau, tau0, w, delta, alpha, Te, r0):
    """What stands before the sum in eq. 59, with the Gaussians of both g_n."""
    gaussians = mp.exp(1.5 * alpha * tau0**2 - alpha * (3 + w) * (tau**2 + tau0**2) / 4)
    return 3 * delta * Te * mp.sqrt(2 * w / alpha) * gaussians / (mp.pi * (100 * r0) ** 2 * LIGHT)


@mp.workdps(25)
def by_series(energy, tau, *, energy0, tau0, xi, delta, alpha, Te, r0, terms):
    energy, tau, energy0, tau0, delta, Te = map(mp.mpf, (energy, tau, energy0, tau0, delta, Te))
    w = mp.sqrt(9 + 12 * mp.mpf(xi) ** 2)
    total = sum(
        mp.gammaprod([n + 1], [n + 0.5])
        * mp.laguerre(n, -0.5, alpha * w * tau**2 / 2)
        * mp.laguerre(n, -0.5, alpha * w * tau0**2 / 2)
        * _energy_factor((4 * n * w + w + 3) / 2, energy, energy0, delta, Te)
        for n in range(terms)
    )
    return float(total * _prefactor(tau, tau0, w, delta, alpha, Te, r0))


@mp.workdps(20)
def by_contour(energy, tau, *, energy0, tau0, xi, delta, alpha, Te, r0, step=0.15):
    energy, tau, energy0, tau0, delta, Te = map(mp.mpf, (energy, tau, energy0, tau0, delta, Te))
    w = mp.sqrt(9 + 12 * mp.mpf(xi) ** 2)
    low, high = sorted(alpha * w * each**2 / 2 for each in (tau, tau0))
    crossing = (w - 3) / (8 * w)  # midway from the first mode to the pole at lambda = 3
    total, largest = mp.mpf(0), mp.mpf(0)
    for i in range(10**4):  # the trapezoid rule, on a hyperbola around the negative axis
        v = (i + mp.mpf(0.5)) * step
        a = crossing * (2 - mp.cosh(v) + 1j * mp.sinh(v))
        da = crossing * (1j * mp.cosh(v) - mp.sinh(v)) * step
        U = mp.hyperu(a, 0.5, high, maxprec=50000) if high else mp.gammaprod([0.5], [a + 0.5])
        term = mp.gamma(a) * mp.hyp1f1(a, 0.5, low, maxprec=50000) * U * da
        term *= _energy_factor((w + 3) / 2 - 2 * w * a, energy, energy0, delta, Te)
        total, largest = total + term.imag, max(largest, abs(term))
        if abs(term) < 1e-10 * min(abs(total), largest):
            break
    return float(total / mp.pi**1.5 * _prefactor(tau, tau0, w, delta, alpha, Te, r0))
