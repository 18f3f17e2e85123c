"""The rest of Becker & Wolff (2007): Green's functions, spectra by height, and your own sources.

Arguments are bare numbers in the stated units, or Quantities. Results are bare arrays. Spectra are
accurate to 1e-5 wherever E N(E) is above 1e-10 of its peak, or come with an `AccuracyWarning`.
"""

from .exact_flow import exact_bulk
from .functions import asymptotic_index, column_integrated, escaping, inside, photon_index
from .polarization import extraordinary_cross_section, ordinary_cross_section
from .profiles import density, escape_time, height, optical_depth, velocity
from .sources import Source, cyclotron_layer
from .spectra import height_resolved, integrated
from .transport import AccuracyWarning

__all__ = [
    "AccuracyWarning",
    "Source",
    "asymptotic_index",
    "column_integrated",
    "cyclotron_layer",
    "density",
    "escape_time",
    "escaping",
    "exact_bulk",
    "extraordinary_cross_section",
    "height",
    "height_resolved",
    "inside",
    "integrated",
    "optical_depth",
    "ordinary_cross_section",
    "photon_index",
    "velocity",
]
