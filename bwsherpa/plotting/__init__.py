"""Plots of the spectrum and of the column.

Each function draws on ``ax``, or on a new figure without one, and returns the axes. Curves differ
in dash pattern as well as in colour, so that they survive grey print and colour blindness.
"""

from .column import plot_column, plot_emission
from .spectrum import plot_spectrum
from .styles import COLORS, STYLES, style

__all__ = ["COLORS", "STYLES", "plot_column", "plot_emission", "plot_spectrum", "style"]
