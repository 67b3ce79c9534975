"""Calibrate and read out the higher levels of a transmon with Qiskit Experiments.

Names load on first use, so that the physics, the inference and ``--help`` do not wait for Qiskit.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
