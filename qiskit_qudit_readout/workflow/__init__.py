"""The whole calibration: which experiments share a job, the run folder and the report."""
