"""From the bytes of a delimited text file, as people save it, to columns of strings."""

import codecs
import csv
import gzip
import io
import itertools
import logging
import re
import zlib
from collections.abc import Collection, Iterable, Iterator, Sequence

from .. import limits
from ..errors import InputError
from .names import simplify

logger = logging.getLogger("oq_cgmfas")
_DELIMITERS = ",;\t| "
TITLE_LINES = 200
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """Unpack gzip and find the encoding. What is not Unicode is, by default, Windows-1252."""
    if content.startswith(b"\x1f\x8b"):
        content = _gunzip(content, name)
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise InputError(f"{name} is an old spreadsheet or an archive; save it as CSV or .xlsx")
    encoding = next((found for mark, found in _MARKS if content.startswith(mark)), encoding)
    head = content[:400]
    if not encoding and 4 * head.count(0) > len(head):
        encoding = "utf-16-be" if head[::2].count(0) > head[1::2].count(0) else "utf-16-le"
    try:
        text = content.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}; try one such as cp1251") from None
    except UnicodeDecodeError as error:
        where = "{}, line {}".format(name, content.count(b"\n", 0, error.start) + 1)
        if encoding:
            raise InputError(f"{where} is not valid {encoding}: {error.reason}") from None
        # Numbers read alike in every code page, and distinct ids stay distinct.
        logger.warning("%s is not UTF-8: read as Windows-1252; --encoding names another", where)
        try:
            text = content.decode("cp1252")
        except UnicodeDecodeError:
            text = content.decode("latin-1")
    text = text.replace("\ufeff", "").rstrip("\x1a\0")
    if "\0" in text:
        raise InputError(f"{name} is not a text or HDF5 table")
    return text


def _gunzip(content: bytes, name: str) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as stream:
            size = 0
            while piece := stream.read(2**24):
                size += len(piece)
                limits.check(f"{name}, unpacked size in bytes", size, limits.TABLE_BYTES)
        return gzip.decompress(content)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{name} is a truncated or damaged gzip file ({error})") from None


def _rows(text: str, delimiter: str, name: str, skip: int = 0) -> Iterator[tuple[int, list[str]]]:
    """Line number and trimmed cells of each row that is not empty, after `skip` lines."""
    lines: Iterator[str] = itertools.islice(io.StringIO(text, newline=None), skip, None)
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = [cell.strip() for cell in row]
            if any(cells):
                yield skip + reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{name}, line {skip + reader.line_num}: {error}") from None


def _find_header(text: str, name: str, known: Collection[str]) -> tuple[int, str] | None:
    """Lines above the header, and the delimiter: where the most column names are recognised."""
    best, found = 1.0, None
    for skip, line in enumerate(itertools.islice(io.StringIO(text, newline=None), TITLE_LINES)):
        for delimiter in _DELIMITERS:
            cells = next(_rows(line, delimiter, name), (0, []))[1] if delimiter in line else []
            # Words of a title may be column names too, so spaces count for less.
            score = len({simplify(cell) for cell in cells} & set(known)) - (delimiter == " ") / 2
            if score > best or (score == best and found):
                best, found = score, (skip, delimiter)
    return found


def parse(
    text: str, name: str, known: Collection[str], headerless: Sequence[str] = ()
) -> tuple[list[str], list[Sequence[str]], list[int]]:
    """Header, columns and line numbers. `headerless` names the columns of a file of numbers."""
    if found := _find_header(text, name, known):
        rows = _rows(text, found[1], name, found[0])
        header = next(rows)[1]
    elif headerless and re.match(r"\s*[-+]?\d", text):
        first = text.lstrip()[:200].splitlines()[0]
        rows = _rows(text, next((mark for mark in ";\t," if mark in first), " "), name)
        header = list(headerless)
    elif not text.strip():
        raise InputError(f"{name} is empty")
    else:
        raise no_header(name)
    while not header[-1]:
        header.pop()
    width = len(header)
    lines_in_file = max(text.count("\n"), text.count("\r"))
    limits.check(f"{name}, number of cells", width * lines_in_file, limits.TABLE_CELLS)
    return columns_under(header, rows, name, "line")


def no_header(name: str) -> InputError:
    return InputError(
        f"{name}: found no header with known column names, such as lon and lat; "
        "map yours with --column NAME=HEADER"
    )


def columns_under(
    header: list[str], rows: Iterable[tuple[int, list[str]]], name: str, unit: str
) -> tuple[list[str], list[Sequence[str]], list[int]]:
    """The header, its columns and their rows' numbers, less comments and repeats of the header."""
    kept, lines, width = [], [], len(header)
    for line, cells in rows:
        comment = cells[0].startswith("#") and not any(cells[width - 1 :])
        if comment or cells[:width] == header:
            continue
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"{name}, {unit} {line}: {len(cells)} fields, expected {width}")
        kept.append(cells[:width])
        lines.append(line)
    return header, list(zip(*kept)), lines
