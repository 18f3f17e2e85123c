"""Read one spectrum of a type I or II PHA file (OGIP/92-007).

Sherpa's own reader takes SYS_ERR, a fraction, for counts; skips the QUALITY keyword and a type II
row's own exposure and links; and only warns of a link that it cannot follow.
"""

import os
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from astropy.io import fits
from numpy.typing import NDArray

from bwsherpa.errors import InputError
from bwsherpa.ogip import files
from bwsherpa.ogip.instruments import Instrument

Floats = NDArray[np.float64]


@dataclass(frozen=True)
class Pha:
    """A spectrum in counts, whatever the file held. Arrays have one value for each channel."""

    path: Path
    row: int | None
    instrument: Instrument
    header: dict[str, Any]
    channel: Floats
    counts: Floats
    error: Floats | None  # None for Poisson counts
    systematic: Floats  # a fraction of the counts
    quality: Floats
    grouping: Floats
    backscal: Floats
    areascal: Floats
    exposure: float
    links: dict[str, str]  # RESPFILE and the like, where they name a file

    @property
    def unusable(self) -> NDArray[np.bool_]:
        """Channels whose numbers mean nothing, whatever their QUALITY says."""
        good = np.isfinite(self.counts + self.systematic + self.backscal + self.areascal)
        good &= (self.backscal > 0) & (self.areascal > 0)
        if self.error is not None:
            good &= np.isfinite(self.error) & (self.error >= 0)
        return ~good


def split_row(name: str | os.PathLike[str]) -> tuple[str, int | None]:
    """Split XSPEC's ``file.pha{2}`` into the file and its row."""
    name = os.fspath(name)
    match = re.fullmatch(r"(.+)\{(\d+)\}", name)
    return (match[1], int(match[2])) if match and not os.path.exists(name) else (name, None)


def read_pha(path: Path, row: int | None = None, *, source: Pha | None = None) -> Pha:
    """Read a spectrum or, given its `source`, a background. Rows count from 1."""
    with files.open_fits(path) as hdus:
        found = files.extensions(path, hdus, files.SPECTRUM)
        # Some files hold both; take the one that is asked for.
        matching = [h for h in found if _is_background(h.header) == (source is not None)]
        hdu = (matching or found)[0]
        fields = _Fields(path, hdu, row, None if source is None else source.row)
        if (
            source is not None
            and path.samefile(source.path)
            and fields.row == source.row
            and _is_background(hdu.header) == _is_background(source.header)
        ):
            raise InputError(f"{path}: the spectrum is given as its own background")
        return _read(fields, hdus[0].header)


def _is_background(header: Any) -> bool:
    return files.text(header, "HDUCLAS2") == "BKG"


def _errors_are_rates(hdu: fits.BinTableHDU) -> bool:
    unit = hdu.columns["STAT_ERR"].unit if "STAT_ERR" in files.column_names(hdu) else None
    if unit:
        return bool(re.search(r"/\s*s|s\W*-1", unit, re.I))
    return files.text(hdu.header, "HDUCLAS3") == "RATE"


class _Fields:
    """OGIP lets most quantities be a column or, if constant, a keyword."""

    def __init__(
        self, path: Path, hdu: fits.BinTableHDU, row: int | None, fallback_row: int | None
    ) -> None:
        self.path, self.hdu, self.columns = path, hdu, files.column_names(hdu)
        # Where a file has both columns, STAT_ERR belongs to only one of them.
        order = ("RATE", "COUNTS") if _errors_are_rates(hdu) else ("COUNTS", "RATE")
        self.values = next((name for name in order if name in self.columns), "")
        if not self.values:
            raise InputError(f"{path}: the spectrum has no COUNTS or RATE column")
        if hdu.data is None or not len(hdu.data):
            raise InputError(f"{path}: the spectrum is empty")
        self.row: int | None = None
        rows = len(hdu.data) if np.size(hdu.data[self.values][0]) > 1 else 0
        if rows:
            self.row = row if row is not None else 1 if rows == 1 else fallback_row
            if self.row is None:
                raise InputError(
                    f"{path}: this type II file holds {rows} spectra; "
                    f"choose a row, as in '{path.name}{{1}}'"
                )
        chosen = row if self.row is None else self.row
        if chosen is not None and not 1 <= chosen <= max(rows, 1):
            raise InputError(f"{path}: no row {chosen}; its rows are 1 to {max(rows, 1)}")
        self.size = np.size(self.get(self.values))

    def get(self, name: str, default: Any = None) -> Any:
        if name in self.columns:
            column = self.hdu.data[name]
            return column if self.row is None else column[self.row - 1]
        value = self.hdu.header.get(name)
        return default if value is None or (isinstance(value, str) and not value) else value

    def array(self, name: str, default: float = 0.0) -> Floats:
        try:
            values = np.asarray(self.get(name, default), dtype=float).ravel()
            return np.broadcast_to(values, self.size).copy()
        except ValueError:
            raise InputError(f"{self.path}: {name} is not one number for each channel") from None


def _read(fields: _Fields, primary: fits.Header) -> Pha:
    path, header = fields.path, fields.hdu.header
    exposure = _exposure(fields, primary)
    to_counts = exposure if fields.values == "RATE" else 1.0
    counts, error = fields.array(fields.values) * to_counts, fields.array("STAT_ERR") * to_counts
    quality = fields.array("QUALITY")
    says_poisson = header.get("POISSERR") in (True, "T")
    # A rate's own errors win over POISSERR, which tools often leave behind.
    poisson = not error.any() or (says_poisson and fields.values == "COUNTS")
    if poisson:
        counts = _poisson_counts(fields, counts, quality == 0, says_poisson)

    has_channels = "CHANNEL" in fields.columns
    channel = fields.array("CHANNEL") if has_channels else np.arange(1.0, fields.size + 1)
    if np.any(np.diff(channel) != 1):
        raise InputError(f"{path}: the channels are not numbered consecutively")

    keys = ("RESPFILE", "ANCRFILE", "BACKFILE", "CORRFILE")
    links = {key: str(np.ravel(fields.get(key, ""))[0]).strip() for key in keys}
    pha = Pha(
        path=path,
        row=fields.row,
        instrument=Instrument.of(header, primary),
        header=files.keywords(header),
        channel=channel,
        counts=counts,
        error=None if poisson else error,
        systematic=fields.array("SYS_ERR"),
        quality=quality,
        grouping=fields.array("GROUPING"),
        backscal=fields.array("BACKSCAL", 1.0),
        areascal=fields.array("AREASCAL", 1.0),
        exposure=exposure,
        # %match% is grppha's placeholder for a link that was never set.
        links={k: v for k, v in links.items() if not files.is_none(v) and v != "%match%"},
    )
    for name, scale in (("BACKSCAL", pha.backscal), ("AREASCAL", pha.areascal)):
        if not np.any(scale > 0):
            raise InputError(f"{path}: {name} is {scale[0]:g}, but must be positive")
    return pha


def _exposure(fields: _Fields, primary: fits.Header) -> float:
    value = fields.get("EXPOSURE", primary.get("EXPOSURE"))
    if value is None:
        raise InputError(f"{fields.path}: no exposure (the EXPOSURE keyword is missing)")
    try:
        (exposure,) = np.unique(np.asarray(value, dtype=float))
    except ValueError:
        raise InputError(f"{fields.path}: no exposure (EXPOSURE is not one number)") from None
    if not 0 < exposure < np.inf:
        raise InputError(f"{fields.path}: no exposure (EXPOSURE is {exposure:g})")
    return float(exposure)


def _poisson_counts(
    fields: _Fields, counts: Floats, good: NDArray[np.bool_], says_poisson: bool
) -> Floats:
    """Check that a spectrum without errors can be Poisson counts."""
    whole = np.round(counts)
    # A single-precision rate times the exposure misses the whole number slightly.
    close = np.isclose(counts, whole, rtol=1e-5, atol=1e-6, equal_nan=True)
    if np.any(counts[good] < 0) or not (says_poisson or close[good].all()):
        raise InputError(
            f"{fields.path}: the {fields.values} column does not hold Poisson counts "
            "(it is negative or fractional), and there is no STAT_ERR column to give its errors"
        )
    return np.where(close, whole, counts)
