"""The fits behind the calibration of phases."""
