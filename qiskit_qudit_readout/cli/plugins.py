"""A user's own backend or analysis, named on the command line."""

import sys
from importlib import import_module
from pathlib import Path
from typing import Any


def build(reference: str) -> Any:
    """Import ``module:name``, which may be in the current folder, and call it if it can be."""
    module, _, name = reference.partition(":")
    if not (name.isidentifier() and all(part.isidentifier() for part in module.split("."))):
        raise ValueError(f"Expected module:name, as in my_lab:make_backend; got {reference!r}.")
    sys.path.append(str(Path.cwd()))
    try:
        found = getattr(import_module(module), name, None)
    finally:
        sys.path.pop()
    if found is None:
        raise ValueError(f"The module {module} has no {name}. Check the spelling.")
    return found() if callable(found) else found
