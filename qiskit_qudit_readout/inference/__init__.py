"""From IQ shots to clouds, populations and readout plans, in NumPy and SciPy only."""
