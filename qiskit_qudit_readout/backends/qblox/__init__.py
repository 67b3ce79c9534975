"""The adapter for Qblox's scheduler. It needs the extra ``qblox``."""

from .backend import QbloxBackend

__all__ = ["QbloxBackend"]
