"""The adapter for qiskit-dynamics. It needs the extra ``dynamics``."""

from .backend import DynamicsSimulator, lagos

__all__ = ["DynamicsSimulator", "lagos"]
