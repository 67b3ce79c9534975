"""The adapter for qibolab. It needs the extra ``qibolab``."""

from .backend import QibolabBackend, dummy_backend

__all__ = ["QibolabBackend", "dummy_backend"]
