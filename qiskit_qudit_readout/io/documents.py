"""JSON as plain data, within the limits on size and nesting."""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .._text import decode_text
from ..exceptions import QuditError
from . import limits

_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


def parse_json(text: str) -> Any:
    """The document, if it is whole and not nested beyond the limit."""
    brackets = np.frombuffer(text.encode().translate(None, _NOT_BRACKETS), dtype=np.uint8)
    depth = np.cumsum(np.where(np.isin(brackets, list(b"[{")), 1, -1), dtype=np.int32)
    limits.require_at_most(int(depth.max(initial=0)), limits.NESTING, "levels of nesting")
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise QuditError(f"This JSON is cut short or damaged ({error}). Save it again.") from error


def load_json(path: Path) -> Any:
    """The document in a file that goes with the data, such as the settings of its run."""
    limits.require_at_most(path.stat().st_size, limits.TEXT_BYTES, f"bytes in {path.name}")
    try:
        return parse_json(decode_text(path.read_bytes()))
    except ValueError as error:
        raise QuditError(f"{path.name} cannot be used. {error}") from error


@contextmanager
def well_formed(what: str) -> Iterator[None]:
    """Report a document of the wrong shape in one place, instead of at every step into it."""
    try:
        yield
    except QuditError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError, zlib.error) as error:
        cause = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:80]
        raise QuditError(f"It is not laid out as {what} is ({cause}).") from error
