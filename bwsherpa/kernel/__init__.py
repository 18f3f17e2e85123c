"""The numerical core: NumPy and SciPy on plain floats. Internal; its callers validate the input."""
