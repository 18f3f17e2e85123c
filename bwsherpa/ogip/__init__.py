"""OGIP spectra and responses on disk. Internal: use `bwsherpa.fitting.load_observation`."""
