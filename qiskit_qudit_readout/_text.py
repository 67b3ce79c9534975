"""Text as editors and spreadsheets save it."""

import codecs
import csv
import io
import re
from collections.abc import Iterator

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A spreadsheet's error, such as #DIV/0!, is a cell and no comment.
COMMENT = re.compile(r"\s*(?:#(?!N/A|[A-Z/0]+[!?]|#+[,;\t])#*|%|//|!|```)")


def decode_text(data: bytes) -> str:
    """Decode by the byte-order mark; without one, as UTF-16, UTF-8 or else as Windows-1252.

    Raises:
        ValueError: If the bytes break the encoding that they declare.
    """
    encoding = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data[:2]:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    if encoding is not None:
        return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # Letters that are valid UTF-8 stay so: one pasted byte must not garble the rest.
        escaped = data.decode("utf-8", "surrogateescape")
    return re.sub(
        "[\udc80-\udcff]+",
        lambda stray: stray[0].encode("utf-8", "surrogateescape").decode("cp1252", "replace"),
        escaped,
    )


def lines_of(text: str) -> Iterator[str]:
    """The lines, whatever their ends, without a list of them all."""
    return io.TextIOWrapper(io.BytesIO(text.encode()), encoding="utf-8")


def split_cells(line: str, separator: str) -> list[str]:
    """The cells of one line. A ``separator`` of ``" "`` stands for any run of white space."""
    if separator == " ":
        # A unit in brackets belongs to the name before it.
        cells = re.findall(r'"[^"]*"|[^\s"]+(?:\s+[(\[][^\d()\[\]]*[)\]])?', line)
        return [cell.strip('"') for cell in cells]
    if '"' not in line:
        return line.split(separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return line.split(separator)
