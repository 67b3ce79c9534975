"""Imports the library behind an optional extra when it is first needed."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any


def require(module: str) -> Any:
    """Import ``module``, whose name starts with that of the extra that installs it."""
    package = module.partition(".")[0]
    if find_spec(package) is None:
        extra = package.partition("_")[0]
        raise ImportError(
            f'This backend needs {package}. Run pip install ".[{extra}]" in a clone of '
            "qiskit-qudit-readout.",
            name=package,
        )
    return import_module(module)
