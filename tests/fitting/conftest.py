import pytest
from fit_tools import HER, QUICK, need_sherpa


@pytest.fixture(scope="session")
def her(tmp_path_factory):
    """Simulated FPMA and FPMB spectra of the paper's Her X-1, in 96 channels."""
    need_sherpa()
    from bwsherpa.simulation import simulate

    out = tmp_path_factory.mktemp("her") / "data"
    return simulate("Her X-1", out=out, channels=96, seed=4, parameters={"constant_FPMB": 1.05})


@pytest.fixture(scope="session")
def her_fit(her):
    from bwsherpa.fitting import fit

    return fit(her.spectra, **HER, **QUICK, seed=1)


@pytest.fixture(scope="session")
def her_folder(her_fit, tmp_path_factory):
    return her_fit.save(tmp_path_factory.mktemp("saved") / "her")


@pytest.fixture
def clean_sherpa():
    need_sherpa()
    from sherpa.astro import ui

    yield ui
    ui.clean()
