"""The experiments behind ``calibrate(..., phases=True)``."""
