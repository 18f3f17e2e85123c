"""Fit the model to OGIP spectra. Reading them needs Sherpa; importing this does not."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .estimates import Balance, Estimate, Minimum
    from .fitter import fit
    from .observations import Observation, load_observation
    from .options import FitOptions
    from .result import FitResult
    from .sherpa_statistic import MixedStatistic

__all__ = [
    "Balance",
    "Estimate",
    "FitOptions",
    "FitResult",
    "Minimum",
    "MixedStatistic",
    "Observation",
    "fit",
    "load_observation",
]

# Imported on first use: some need Sherpa, and the command line should start quickly.
_HOMES = {
    "Balance": "estimates",
    "Estimate": "estimates",
    "FitOptions": "options",
    "FitResult": "result",
    "Minimum": "estimates",
    "MixedStatistic": "sherpa_statistic",
    "Observation": "observations",
    "fit": "fitter",
    "load_observation": "observations",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
