"""The adapter for LabOne Q. It needs the extra ``laboneq``."""

from .backend import LabOneQBackend
from .emulation import emulated_backend

__all__ = ["LabOneQBackend", "emulated_backend"]
