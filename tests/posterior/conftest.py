import pytest
from fit_tools import QUICK, need_sherpa


@pytest.fixture(scope="session")
def faint(tmp_path_factory):
    """A short, simulated exposure of Her X-1's continuum, so that priors matter."""
    need_sherpa()
    from bwsherpa.simulation import simulate

    out = tmp_path_factory.mktemp("faint") / "data"
    return simulate(out=out, instrument="fpma", channels=24, exposure=2, seed=3)


@pytest.fixture(scope="session")
def faint_fit(faint):
    """The folder of its fit, with only Mdot and r0 free."""
    from bwsherpa.fitting import fit

    frozen = {name: faint.parameters[name] for name in ("xi", "delta", "B", "Te", "nH")}
    limits = {"Mdot": (0.3, 3), "r0": (10, 300)}
    out = faint.spectra[0].parents[1] / "fit"
    fit(faint.spectra, distance=5, freeze=frozen, limits=limits, out=out, **QUICK)
    return out


@pytest.fixture(scope="session")
def sampled(faint_fit):
    """Its posterior with the default priors and seed 1, and the folder of that."""
    from bwsherpa.posterior import sample

    out = faint_fit.with_name("posterior")
    return sample(faint_fit, seed=1, workers=1, out=out), out
