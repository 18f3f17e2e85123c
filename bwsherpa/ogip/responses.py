"""Read RMFs and ARFs (CAL/GEN/92-002) into Sherpa's objects, and check them."""

import copy
import functools
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from astropy import units
from astropy.io import fits
from numpy.typing import NDArray

from bwsherpa.errors import InputError, needs_sherpa
from bwsherpa.ogip import files
from bwsherpa.ogip.instruments import Instrument

with needs_sherpa("reading a response"):
    from sherpa.astro import io as sherpa_io
    from sherpa.astro.data import DataARF, DataRMF
    from sherpa.astro.io import pyfits_backend

MAX_CELLS = 100_000_000  # channels times energies; NuSTAR has 17 million

_LOWEST_ENERGY = 1e-10  # keV; Sherpa's stand-in for an edge at zero


class Response(NamedTuple):
    """An RMF or ARF, and where it came from."""

    path: Path
    instrument: Instrument
    data: Any  # DataRMF or DataARF


def read_rmf(path: Path) -> Response:
    return copy.deepcopy(_read_rmf(path, files.digest(path)))


@functools.lru_cache(maxsize=2)  # NuSTAR's takes a second, and often serves many spectra
def _read_rmf(path: Path, _digest: str) -> Response:
    with files.open_fits(path) as hdus:
        matrix, *others = files.extensions(path, hdus, files.MATRIX)
        ebounds = files.extensions(path, hdus, files.EBOUNDS)[0]
        if others:
            raise InputError(f"{path}: holds several matrices, and Sherpa would use only one")
        channels, energies = ebounds.header["NAXIS2"], matrix.header["NAXIS2"]
        if max(channels, int(matrix.header.get("DETCHANS", 0))) * energies > MAX_CELLS:
            raise InputError(
                f"{path}: too large; the size limit is {MAX_CELLS:,} channels times energies"
            )
        if not channels or not energies:
            raise InputError(f"{path}: the response is empty")
        if (stated := int(matrix.header.setdefault("DETCHANS", channels))) != channels:
            raise InputError(f"{path}: DETCHANS is {stated}, but EBOUNDS has {channels} channels")
        lo, hi = _energy_grid(path, matrix)
        instrument = Instrument.of(matrix.header, hdus[0].header)

        # Sherpa finds extensions by name only, and guesses 1 for a missing first channel.
        matrix.name, ebounds.name = "MATRIX", "EBOUNDS"
        tlmin = f"TLMIN{files.column_names(matrix).index('F_CHAN') + 1}"
        first_stated = tlmin in matrix.header
        matrix.header.setdefault(tlmin, 1)
        with _astropy_backend():
            read = sherpa_io.read_rmf(fits.HDUList([fits.PrimaryHDU(), matrix, ebounds]))
        first = read.offset if first_stated else _first_channel(read, ebounds.data["CHANNEL"][0])
        e_min, e_max = _kev(ebounds, "E_MIN"), _kev(ebounds, "E_MAX")
        header = files.keywords(matrix.header)

    starts, widths = read.f_chan.astype(np.int64), read.n_chan.astype(np.int64)
    outside = (starts < first) | (starts + widths > first + channels)
    if np.any(outside & (widths > 0)) or widths.sum() != read.matrix.size:
        raise InputError(
            f"{path}: the matrix is damaged; F_CHAN and N_CHAN do not fit "
            f"channels {first} to {first + channels - 1}"
        )
    _check_values(path, "MATRIX", read.matrix)
    starts[widths == 0] = first  # an empty group's start is arbitrary, but Sherpa checks it
    rmf = DataRMF(
        str(path),
        channels,
        lo,
        hi,
        read.n_grp,
        starts.astype(read.f_chan.dtype),
        read.n_chan,
        read.matrix,
        offset=int(first),
        e_min=e_min,
        e_max=e_max,
        header=header,
    )
    return Response(path, instrument, rmf)


def read_arf(path: Path, rmf: Response, row: int | None = None) -> Response:
    """Read the ARF that goes with `rmf`; `row` chooses among those of a type II file."""
    with files.open_fits(path) as hdus:
        hdu = files.extensions(path, hdus, files.AREA)[0]
        lo, hi = _kev(hdu, "ENERG_LO"), _kev(hdu, "ENERG_HI")
        area = np.array(hdu.data["SPECRESP"], dtype=float)
        instrument = Instrument.of(hdu.header, hdus[0].header)
        header = files.keywords(hdu.header)
    if area.ndim == 2 and area.shape[1] > 1:
        row = 1 if len(area) == 1 else row
        if row is None or not 1 <= row <= len(area):
            raise InputError(
                f"{path}: holds {len(area)} ARFs; choose one, as in '{path.name}{{1}}'"
            )
        lo, hi, area = lo[row - 1], hi[row - 1], area[row - 1]
    grid = rmf.data.energ_lo, rmf.data.energ_hi
    slack = 0.01 * (grid[1] - grid[0]) + 1e-6 * grid[1]
    if area.size != slack.size or not np.all(abs(np.reshape([lo, hi], (2, -1)) - grid) <= slack):
        raise InputError(f"{path}: its energy grid is not that of the RMF {rmf.path}")
    _check_values(path, "SPECRESP", area)
    return Response(path, instrument, DataARF(str(path), *grid, area.ravel(), header=header))


def includes_area(rmf: DataRMF) -> bool:
    """Is this a combined response, in cm²? A plain RMF's rows are probabilities."""
    # HDUCLAS3 is too often absent or wrong to go by.
    ends = np.concatenate([[0], np.cumsum(rmf.n_chan.astype(np.int64))])
    edges = ends[np.concatenate([[0], np.cumsum(rmf.n_grp.astype(np.int64))])]
    starts = edges[:-1][np.diff(edges) > 0]
    return bool(np.add.reduceat(rmf.matrix, starts).max() > 2)


def is_area(arf: DataARF) -> bool:
    """Is this ARF in cm², not a correction factor near 1 for a combined response?"""
    return bool(arf.specresp.max() > 2)


def without_channels(rmf: DataRMF, dropped: NDArray[np.bool_]) -> DataRMF:
    """A copy of the matrix that sends no counts to the `dropped` channels."""
    widths = rmf.n_chan.astype(np.int64)
    starts = rmf.f_chan.astype(np.int64) - rmf.offset
    channel = np.repeat(starts - (np.cumsum(widths) - widths), widths) + np.arange(widths.sum())
    return DataRMF(
        rmf.name,
        rmf.detchans,
        rmf.energ_lo,
        rmf.energ_hi,
        rmf.n_grp,
        rmf.f_chan,
        rmf.n_chan,
        np.where(dropped[channel], 0.0, rmf.matrix),
        offset=rmf.offset,
        e_min=rmf.e_min,
        e_max=rmf.e_max,
        header=rmf.header,
    )


@contextmanager
def _astropy_backend() -> Iterator[None]:
    """CIAO's Sherpa reads with Crates by default, which cannot take astropy's tables."""
    previous, sherpa_io.backend = sherpa_io.backend, pyfits_backend
    try:
        yield
    finally:
        sherpa_io.backend = previous


def _kev(hdu: fits.BinTableHDU, name: str) -> NDArray[np.float64]:
    unit = units.Unit(hdu.columns[name].unit or "keV", parse_strict="silent")
    scale = unit.to(units.keV) if unit.is_equivalent(units.keV) else 1.0  # "KEV" and the like
    return np.array(hdu.data[name], dtype=float) * scale


def _energy_grid(path: Path, hdu: fits.BinTableHDU) -> tuple[NDArray[np.float64], ...]:
    lo, hi = _kev(hdu, "ENERG_LO"), _kev(hdu, "ENERG_HI")
    # The models take a falling grid for wavelengths.
    if not (np.all(np.diff(lo) > 0) and np.all(hi >= lo) and lo[0] >= 0 and np.isfinite(hi).all()):
        raise InputError(f"{path}: the energy grid is negative, not a number, or does not rise")
    return np.maximum(lo, _LOWEST_ENERGY), hi


def _first_channel(rmf: DataRMF, first_in_ebounds: int) -> int:
    """Without TLMIN, let the matrix itself say whether it counts from 0 or 1."""
    used = rmf.n_chan > 0
    if np.any(rmf.f_chan[used] == 0):
        return 0
    if np.any((rmf.f_chan + rmf.n_chan)[used] == rmf.detchans + 1):
        return 1
    return int(first_in_ebounds)


def _check_values(path: Path, name: str, values: NDArray[np.float64]) -> None:
    if not np.isfinite(values).all():
        raise InputError(f"{path}: the {name} column holds values that are not finite")
    if not np.any(values > 0):
        raise InputError(f"{path}: the {name} column is zero everywhere")
