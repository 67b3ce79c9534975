"""The clouds that a qudit's levels make in the IQ plane: their model, their fit and its checks."""

from .fit import FEWEST_SHOTS, fit_clouds
from .model import Clouds

__all__ = ["FEWEST_SHOTS", "Clouds", "fit_clouds"]
