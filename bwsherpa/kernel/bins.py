"""Energy bins, with the work that depends on them alone."""

import numpy as np
from numpy.typing import ArrayLike

from .arrays import Array

_NARROW = 1e-6  # in ln(energy); across less, a difference of integrals has lost too many digits
_CACHED_GRIDS = 16
_CACHED_BINS = 2_000_000  # over all cached grids; 24 bytes each if they touch, else 56


def log_energy(energy: Array) -> Array:
    """Give ln(energy), with 0 and infinity moved to where every spectrum is zero."""
    return np.log(np.clip(energy, 1e-300, 1e100))


class Bins:
    """Bins in keV, in any order, touching, apart or overlapping."""

    def __init__(self, lo: ArrayLike, hi: ArrayLike) -> None:
        self.lo = lo = np.asarray(lo, dtype=float)
        self.hi = hi = np.asarray(hi, dtype=float)
        if lo.ndim != 1 or lo.shape != hi.shape:
            raise ValueError(
                f"bin edges must be two 1-D arrays of one length, not {lo.shape} and {hi.shape}"
            )
        bad = ~((lo >= 0) & (hi >= lo))
        if bad.any():
            i = bad.argmax()
            raise ValueError(
                f"energy bins need 0 <= low edge <= high edge, but one is {lo[i]:g} to {hi[i]:g}"
            )

        # `x` is every edge once, in order; `low` and `high` pick each bin's out of it.
        self.low: slice | np.ndarray
        self.high: slice | np.ndarray
        if np.array_equal(lo[1:], hi[:-1]):
            edges = np.concatenate([lo, hi[-1:]])
            self.low, self.high = slice(None, -1), slice(1, None)
        else:
            edges, index = np.unique(np.concatenate([lo, hi]), return_inverse=True)
            self.low, self.high = index[: lo.size], index[lo.size :]
        self.x = log_energy(edges)
        self.narrow = np.flatnonzero((hi > lo) & (self.x[self.high] - self.x[self.low] < _NARROW))


_recent: tuple[tuple[bytes, bytes, Bins], ...] = ()


def cached_bins(lo: ArrayLike, hi: ArrayLike) -> Bins:
    """Give `Bins(lo, hi)`, reusing a recent one with the same edges."""
    global _recent
    lo, hi = np.asarray(lo, dtype=float), np.asarray(hi, dtype=float)
    if lo.ndim != 1 or hi.ndim != 1:
        return Bins(lo, hi)  # which says what is wrong
    # Comparing bytes is ten times cheaper than hashing them, and a caller cannot change them.
    low, high = lo.tobytes(), hi.tobytes()
    for known_low, known_high, bins in _recent:
        if low == known_low and high == known_high:
            return bins

    bins = Bins(np.frombuffer(low), np.frombuffer(high))
    kept = [(low, high, bins), *_recent[: _CACHED_GRIDS - 1]]
    while sum(entry[2].lo.size for entry in kept) > _CACHED_BINS:
        kept.pop()
    _recent = tuple(kept)  # one assignment, so other threads see the old cache or the new
    return bins
