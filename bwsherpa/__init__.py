"""The Becker & Wolff (2007) accretion-column model for astropy and Sherpa."""

__version__ = "0.1.0"
