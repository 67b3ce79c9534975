"""The analyses behind ``calibrate(..., phases=True)``."""
