"""Tiny OGIP files, written without the package, whose right reading is plain by hand.

Ten channels, 1 keV wide, from 1 to 11 keV, on an energy grid with the same edges.
"""

import numpy as np
from astropy.io import fits

COUNTS = np.array([90, 80, 70, 60, 50, 40, 30, 20, 10, 5])
BACKGROUND = np.array([4, 8, 4, 8, 4, 8, 4, 8, 4, 8])
AREA = np.linspace(100.0, 190.0, 10)
EDGES = np.arange(1.0, 12.0)
EXPOSURE = 1000.0
# A quarter of the photons land one channel too low, so that a shift or transpose shows.
MATRIX = 0.75 * np.eye(10) + 0.25 * np.eye(10, k=-1)
INSTRUMENT = {"TELESCOP": "NuSTAR", "INSTRUME": "FPMA"}


def table(name, columns, **keywords):
    """Columns and keywords set to None are left out."""
    present = {key: np.asarray(value) for key, value in columns.items() if value is not None}
    records = np.empty(
        len(next(iter(present.values()))), [(k, v.dtype, v.shape[1:]) for k, v in present.items()]
    )
    for key, value in present.items():
        records[key] = value
    hdu = fits.BinTableHDU(records, name=name)
    hdu.header.update({k: v for k, v in {**INSTRUMENT, **keywords}.items() if v is not None})
    return hdu


def save(path, *hdus):
    fits.HDUList([fits.PrimaryHDU(), *hdus]).writeto(path, overwrite=True)
    return path


def spectrum(columns=(), name="SPECTRUM", **keywords):
    header = {"EXPOSURE": EXPOSURE, "RESPFILE": "toy.rmf", "ANCRFILE": "toy.arf", "POISSERR": True}
    columns = {"CHANNEL": np.arange(10), "COUNTS": COUNTS, **dict(columns)}
    return table(name, columns, **{**header, **keywords})


def pha(path, columns=(), **keywords):
    return save(path, spectrum(columns, **keywords))


def rmf(path, matrix=MATRIX, *, first=0, edges=EDGES, names=("MATRIX", "EBOUNDS"), **keywords):
    energies, channels = matrix.shape
    rows = {
        "ENERG_LO": edges[:-1],
        "ENERG_HI": edges[1:],
        "N_GRP": np.ones(energies, dtype=np.int16),
        "F_CHAN": np.full(energies, first, dtype=np.int16),
        "N_CHAN": np.full(energies, channels, dtype=np.int16),
        "MATRIX": matrix,
    }
    lo = np.arange(1.0, channels + 1)
    bounds = {"CHANNEL": first + np.arange(channels), "E_MIN": lo, "E_MAX": lo + 1}
    header = {"DETCHANS": channels, "TLMIN4": first, "HDUCLAS2": "RSP_MATRIX", **keywords}
    return save(path, table(names[0], rows, **header), table(names[1], bounds, HDUCLAS2="EBOUNDS"))


def arf(path, area=AREA, *, edges=EDGES, name="SPECRESP", **keywords):
    columns = {"ENERG_LO": edges[:-1], "ENERG_HI": edges[1:], "SPECRESP": area}
    return save(path, table(name, columns, HDUCLAS2="SPECRESP", **keywords))
