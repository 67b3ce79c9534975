"""A self-contained HTML page of text, tables and figures."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from jinja2 import Environment, PackageLoader, StrictUndefined
from matplotlib.figure import Figure

from .. import __version__
from .._files import write_text


@dataclass(frozen=True)
class Table:
    """Rows of text under column headings. A row in ``flagged`` is set off as a problem."""

    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    flagged: frozenset[int] = frozenset()
    caption: str = ""


@dataclass(frozen=True)
class Section:
    """A heading and what stands under it. Each figure is a caption and a PNG."""

    heading: str
    paragraphs: Sequence[str] = ()
    problems: Sequence[str] = ()
    tables: Sequence[Table] = ()
    figures: Sequence[tuple[str, bytes]] = ()
    folded: bool = False


def png(figure: Figure) -> bytes:
    """A figure as a PNG file's content."""
    stream = io.BytesIO()
    figure.savefig(stream, format="png", dpi=100)
    return stream.getvalue()


def write_report(path: Path, title: str, lead: str, sections: Sequence[Section]) -> None:
    """Write a page that needs no other file and runs no script. All text is escaped."""
    environment = Environment(
        loader=PackageLoader(__package__, ""),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["base64"] = lambda content: base64.b64encode(content).decode()
    # A PNG gives its width in the four bytes from the sixteenth.
    environment.tests["wide"] = lambda content: int.from_bytes(content[16:20]) > 800
    template = environment.get_template("report.html.jinja")
    write_text(
        path, template.render(title=title, lead=lead, sections=sections, version=__version__)
    )
