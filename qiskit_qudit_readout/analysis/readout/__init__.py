"""The parts of the readout analysis: its data, the fit of a scan, its results and its verdict."""
