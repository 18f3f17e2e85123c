"""The Becker & Wolff (2007) accretion-column model for astropy and Sherpa.

`Column` gives a column's physics. The models to fit are in `bwsherpa.astropy_models` and
`bwsherpa.sherpa_models`.
"""

from .constraints import Assumption, Column, CrossSections, Flow, Mound

__version__ = "0.1.0"
__all__ = ["Assumption", "Column", "CrossSections", "Flow", "Mound"]
