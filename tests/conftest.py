import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

matplotlib.use("Agg")

# The same examples on every run, and no verdict that depends on the machine's load.
settings.register_profile(
    "repeatable",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=50,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("repeatable")


@pytest.fixture(scope="session")
def observations():
    """The folder of real spectra, which are not distributed with the project."""
    folder = os.environ.get("BWSHERPA_OBSERVATIONS")
    if not folder:
        pytest.skip("needs real spectra: set BWSHERPA_OBSERVATIONS to their folder")
    if not Path(folder).is_dir():
        pytest.fail(f"BWSHERPA_OBSERVATIONS is {folder!r}, which is not a folder")
    return Path(folder).resolve()
