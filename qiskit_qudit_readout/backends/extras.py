"""Imports the library behind an optional extra when it is first needed."""

from importlib import import_module
from importlib.util import find_spec
from typing import Any


def require(module: str) -> Any:
    """Import ``module``, whose top-level package has the name of the extra that installs it."""
    extra = module.partition(".")[0]
    if find_spec(extra) is None:
        raise ImportError(
            f'This backend needs {extra}. Run pip install ".[{extra}]" in a clone of '
            "qiskit-qudit-readout.",
            name=extra,
        )
    return import_module(module)
