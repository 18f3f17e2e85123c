"""Write spectra, RMFs and ARFs with the keywords that OGIP requires."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import ArrayLike, NDArray
from scipy import sparse

from bwsherpa import __version__

Keywords = Mapping[str, Any]  # each a value, or a value and its comment


def write_spectrum(
    path: Path, counts: NDArray[np.int64], first_channel: int, keywords: Keywords
) -> None:
    """`keywords` gives at least the instrument and EXPOSURE."""
    channel = first_channel + np.arange(counts.size)
    # Not every program reads 64-bit integers.
    wide = counts.max() > np.iinfo(np.int32).max
    columns = [
        fits.Column("CHANNEL", "J", array=channel),
        fits.Column("COUNTS", "D" if wide else "J", "count", array=counts),
    ]
    header = {
        "HDUCLAS1": "SPECTRUM",
        "HDUCLAS2": "TOTAL",
        "HDUCLAS3": "COUNT",
        "HDUCLAS4": "TYPE:I",
        "HDUVERS": "1.2.1",
        **_channels(1, first_channel, counts.size),
        **dict.fromkeys(("BACKFILE", "CORRFILE", "RESPFILE", "ANCRFILE"), "none"),
        **dict.fromkeys(("AREASCAL", "BACKSCAL", "CORRSCAL"), 1.0),
        **dict.fromkeys(("SYS_ERR", "QUALITY", "GROUPING"), 0),
        "POISSERR": True,
    }
    _write(path, _table("SPECTRUM", columns, {**header, **keywords}))


def write_rmf(
    path: Path,
    energy_edges: NDArray[np.float64],
    channel_edges: NDArray[np.float64],
    matrix: sparse.csr_array,
    keywords: Keywords,
    *,
    area: NDArray[np.float64] | None = None,
) -> None:
    """Each row of `matrix` is one unbroken run of channels. With `area`, the RMF includes it."""
    rows = np.split(matrix.data, matrix.indptr[1:-1])
    if area is not None:
        rows = [row * scale for row, scale in zip(rows, area, strict=True)]
    size = channel_edges.size - 1
    columns = [
        *_edges("ENERG_LO", "ENERG_HI", energy_edges),
        fits.Column("N_GRP", "I", array=np.ones(len(rows))),
        fits.Column("F_CHAN", "J", array=matrix.indices[matrix.indptr[:-1]]),
        fits.Column("N_CHAN", "J", array=np.diff(matrix.indptr)),
        fits.Column("MATRIX", "PE()", array=[row.astype(np.float32) for row in rows]),
    ]
    header = {
        "HDUCLAS1": "RESPONSE",
        "HDUCLAS2": "RSP_MATRIX",
        "HDUCLAS3": "REDIST" if area is None else "FULL",
        "HDUVERS": "1.3.0",
        **_channels(4, 0, size),
    }
    name = "MATRIX" if area is None else "SPECRESP MATRIX"
    bounds = [fits.Column("CHANNEL", "J", array=np.arange(size))]
    bounds += _edges("E_MIN", "E_MAX", channel_edges)
    about_bounds = {"HDUCLAS1": "RESPONSE", "HDUCLAS2": "EBOUNDS", "HDUVERS": "1.2.0"}
    _write(
        path,
        _table(name, columns, {**header, **keywords}),
        _table("EBOUNDS", bounds, {**about_bounds, **_channels(1, 0, size), **keywords}),
    )


def write_arf(
    path: Path, energy_edges: NDArray[np.float64], area: ArrayLike, keywords: Keywords
) -> None:
    columns = _edges("ENERG_LO", "ENERG_HI", energy_edges)
    columns.append(fits.Column("SPECRESP", "E", "cm**2", array=area))
    header = {"HDUCLAS1": "RESPONSE", "HDUCLAS2": "SPECRESP", "HDUVERS": "1.1.0"}
    _write(path, _table("SPECRESP", columns, {**header, **keywords}))


def _edges(lo: str, hi: str, edges: NDArray[np.float64]) -> list[fits.Column]:
    return [fits.Column(n, "E", "keV", array=e) for n, e in ((lo, edges[:-1]), (hi, edges[1:]))]


def _channels(column: int, first: int, size: int) -> Keywords:
    return {
        "CHANTYPE": "PI",
        "DETCHANS": size,
        f"TLMIN{column}": first,
        f"TLMAX{column}": first + size - 1,
    }


def _table(name: str, columns: list[fits.Column], keywords: Keywords) -> fits.BinTableHDU:
    hdu = fits.BinTableHDU.from_columns(columns, name=name)
    common = {"HDUCLASS": "OGIP", "FILTER": "NONE", "CREATOR": f"bwsherpa {__version__}"}
    for key, value in {**common, **keywords}.items():
        hdu.header[key] = value
    return hdu


def _write(path: Path, *tables: fits.BinTableHDU) -> None:
    primary = fits.PrimaryHDU()
    for key in ("TELESCOP", "INSTRUME", "OBJECT", "SIMULATE", "APPROX"):
        if key in tables[0].header:
            primary.header.append(tables[0].header.cards[key])
    fits.HDUList([primary, *tables]).writeto(path)
