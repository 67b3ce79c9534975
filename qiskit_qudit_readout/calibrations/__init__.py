"""The calibration table and its files."""
