"""From counts or densities, and what is known of the calibration, to a posterior."""

from .counts import estimate_populations

__all__ = ["estimate_populations"]
