"""The transmon, its resonator and its drive, in NumPy and SciPy only."""
