"""Experiments: each builds circuits from the calibration table."""
