"""The posterior of a finished fit. Sampling needs Sherpa; reading a saved result does not."""

from .priors import Prior
from .result import Posterior
from .sampler import sample
from .summary import Marginal

__all__ = ["Marginal", "Posterior", "Prior", "sample"]
