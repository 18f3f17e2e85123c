import warnings

import pytest

from bwsherpa.greens import AccuracyWarning


@pytest.fixture(autouse=True)
def accuracy_is_promised():
    """A result that is compared with another must also claim its accuracy."""
    with warnings.catch_warnings():
        warnings.simplefilter("error", AccuracyWarning)
        yield
