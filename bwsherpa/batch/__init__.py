"""Fit many spectra, such as pulse-phase or time slices, one for each row of a table."""

from bwsherpa.batch.runner import BatchResult, fit_batch

__all__ = ["BatchResult", "fit_batch"]
