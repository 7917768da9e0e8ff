"""From a delimited text file, as people save it, to columns of strings, a line at a time.

The `csv` module splits the lines. `pandas.read_csv` cannot keep the promises of docs/formats.md and
docs/flatfiles.md: it gives no line numbers, fills a short row in silence, and takes one header.
"""

import contextlib
import csv
import gzip
import io
import itertools
import json
import logging
import re
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import IO, Any

from ..common import limits
from ..common.errors import InputError
from .names import simplify

logger = logging.getLogger("oq_cgmfas")
_DELIMITERS = ",;\t| "
TITLE_LINES = 200
_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?")
_UNDECODED = re.compile("[\udc80-\udcff]")
Rows = Iterator[tuple[int, list[str]]]  # the number and the trimmed cells of each


def _as_windows(found: re.Match) -> str:
    return found[0].encode("utf-8", "surrogateescape").decode("cp1252", "backslashreplace")


@dataclass
class TextFile:
    """Gzipped or not. What is not Unicode is Windows-1252, unless an `encoding` is given."""

    open: Callable[[], IO[bytes]]
    name: str
    encoding: str | None = None
    _warned = False

    @contextlib.contextmanager
    def _unpacked(self) -> Iterator[Any]:
        with self.open() as stream:
            packed = stream.read(2) == b"\x1f\x8b"
            stream.seek(0)
            try:
                yield gzip.GzipFile(fileobj=stream) if packed else stream
            except (gzip.BadGzipFile, EOFError, zlib.error) as error:
                problem = f"{self.name} is a truncated or damaged gzip file ({error})"
                raise InputError(problem) from None

    @cached_property
    def _codec(self) -> str:
        with self._unpacked() as stream:
            head = stream.read(4)
        if head in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            raise InputError(
                f"{self.name} is an old spreadsheet or an archive; save it as CSV or .xlsx"
            )
        found = json.detect_encoding(head)  # which form of Unicode
        return self.encoding if self.encoding and found == "utf-8" else found

    def _mended(self, line: str, number: int) -> str:
        """A line that is not in the `_codec`. docs/formats.md promises Windows-1252 for it."""
        if self.encoding or self._codec != "utf-8":
            raise InputError(f"{self.name}, line {number} is not valid {self._codec}")
        if not self._warned:
            self._warned, where = True, f"{self.name}, line {number}"
            logger.warning("%s is not UTF-8: read as Windows-1252; --encoding names another", where)
        # Numbers read alike in every code page, and distinct ids stay distinct.
        return _UNDECODED.sub(_as_windows, line)

    def lines(self) -> Iterator[str]:
        number = size = 0
        try:
            with self._unpacked() as stream:
                text = io.TextIOWrapper(stream, self._codec, "surrogateescape")
                while line := text.readline(limits.LINE_LENGTH + 1):
                    number, size = number + 1, size + len(line)
                    limits.check(f"{self.name}, unpacked size in bytes", size, limits.TEXT_BYTES)
                    limits.check(
                        f"{self.name}, characters in a line", len(line), limits.LINE_LENGTH
                    )
                    if "\0" in (line := line.replace("\ufeff", "").rstrip("\x1a\0")):
                        raise InputError(f"{self.name} is not a text or HDF5 table")
                    is_valid = line.isascii() or not _UNDECODED.search(line)
                    yield line if is_valid else self._mended(line, number)
        except UnicodeError as error:
            raise InputError(f"{self.name} is not valid {self._codec}: {error}") from None
        except LookupError:
            raise InputError(f"unknown encoding {self._codec!r}; try one such as cp1251") from None


def decode(content: bytes, name: str, encoding: str | None = None) -> str:
    """The whole text of a small `TextFile`."""
    pieces, size = [], 0
    for line in TextFile(lambda: io.BytesIO(content), name, encoding).lines():
        size += len(line)
        limits.check(f"{name}, unpacked size in bytes", size, limits.TABLE_BYTES)
        pieces.append(line)
    return "".join(pieces)


def _rows(lines: Iterable[str], delimiter: str, name: str, skip: int = 0) -> Rows:
    """Those that are not empty, after `skip` lines."""
    lines = itertools.islice(lines, skip, None)
    if delimiter == " ":
        lines = (line.strip() for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in reader:
            cells = list(map(str.strip, row))
            if any(cells):
                yield skip + reader.line_num, cells
    except csv.Error as error:
        raise InputError(f"{name}, line {skip + reader.line_num}: {error}") from None


def _find_header(lines: list[str], name: str, known: Collection[str]) -> tuple[int, str] | None:
    """Lines above the header, and the delimiter: where the most column names are recognised.

    Of files that are joined end to end, it is the first one's.
    """
    found = []
    for skip, line in enumerate(lines):
        for delimiter in _DELIMITERS:
            cells = next(_rows([line], delimiter, name), (0, []))[1] if delimiter in line else []
            count = len({simplify(cell) for cell in cells} & set(known))
            if count > 1:  # words of a title may be column names too
                found.append((count - 0.5 * (delimiter == " "), skip, delimiter, len(cells)))
    if not found:
        return None
    best, last, delimiter, _ = max(found)
    for score, skip, mark, width in found:
        under = _rows(lines[skip + 1 : last], mark, name)
        has_data = any(
            len(cells) == width and _NUMBER.fullmatch(x) for _, cells in under for x in cells
        )
        if mark == delimiter and 2 * score >= best and has_data:
            return skip, mark
    return last, delimiter


def layout(
    lines: Callable[[], Iterable[str]],
    name: str,
    known: Collection[str],
    headerless: Sequence[str] = (),
) -> tuple[list[str], Callable[[], Rows]]:
    """The header, and a function that goes through the rows under it.

    Last columns that have no name are dropped. `headerless` names the columns of a file that has
    only numbers.
    """
    head = list(itertools.islice(lines(), TITLE_LINES))
    first = next((line.strip() for line in head if line.strip()), "")
    if found := _find_header(head, name, known):
        skip, delimiter = found
        skip, header = next(_rows(head, delimiter, name, skip))
    elif headerless and re.match(r"[-+]?\d", first):
        skip, header = 0, list(headerless)
        delimiter = next((mark for mark in ";\t," if mark in first), " ")
    elif not first:
        raise InputError(f"{name} is empty")
    else:
        raise no_header(name)
    width = len(header)
    while not header[-1]:
        header.pop()

    def rows() -> Rows:
        # In joined files the title and header come again, perhaps without a line break before them.
        again = tuple(line for line in head[:skip] if len(line.strip()) > 1)
        plain = (_less(line, again) for line in lines())
        for line, cells in _rows(plain, delimiter, name, skip):
            yield line, cells[: len(header)] if len(cells) == width else cells

    return header, rows


def _less(line: str, endings: tuple[str, ...]) -> str:
    if not line.endswith(endings):
        return line
    rest = line.removesuffix(endings[0])
    return "\n" if line in endings else rest if rest[-1:].isalnum() or rest[-1:] == '"' else line


def parse(
    text: str, name: str, known: Collection[str], headerless: Sequence[str] = ()
) -> tuple[list[str], list[Sequence[str]], list[int]]:
    """Header, columns and line numbers of a `text` that is in memory."""
    header, rows = layout(lambda: io.StringIO(text, newline=None), name, known, headerless)
    return columns_under(header, rows(), name, "line")


def no_header(name: str) -> InputError:
    return InputError(
        f"{name}: found no header with known column names, such as lon and lat; "
        "map yours with --column NAME=HEADER"
    )


def _is_comment(cells: list[str], width: int) -> bool:
    """An id can begin with # too, but its row is mostly filled."""
    is_filled = len(cells) == width and 2 * sum(map(bool, cells)) > width
    return not (is_filled or any(cells[width - 1 :]))


def columns_under(
    header: list[str],
    rows: Iterable[tuple[int, list[str]]],
    name: str,
    unit: str,
    wanted: Sequence[int] | None = None,
) -> tuple[list[str], list[Sequence[str]], list[int]]:
    """The header, its columns and their rows' numbers, less comments and repeats of the header.

    With `wanted`, the columns at other positions are left empty.
    """
    kept, lines, width = [], [], len(header)
    positions = range(width) if wanted is None else wanted
    names, order = {x for x in header if not _NUMBER.fullmatch(x)} - {""}, list(positions)
    for line, cells in rows:
        if cells[0].startswith("#") and _is_comment(cells, width):
            continue
        if cells[:width] == header or len(names.intersection(cells[:20])) > 1:
            if cells[:width] == header:
                order = list(positions)
            elif sorted(filter(None, cells)) == sorted(header) and len(set(header)) == width:
                order = [cells.index(header[position]) for position in positions]
            else:
                raise InputError(
                    f"{name}, {unit} {line}: a second header, with other columns than the first; "
                    "give the files that were joined the same ones"
                )
            continue
        if len(cells) < width or any(cells[width:]):
            raise InputError(f"{name}, {unit} {line}: {len(cells)} fields, expected {width}")
        kept.append([cells[position] for position in order])
        lines.append(line)
        limits.check(f"{name}, number of cells", len(lines) * len(positions), limits.TABLE_CELLS)
    found: dict[int, Sequence[str]] = dict(zip(positions, zip(*kept)))
    return header, [found.get(position, ()) for position in range(width)], lines
