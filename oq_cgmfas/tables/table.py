"""A table whose columns are found by meaning, and whose errors give file, line and column."""

import itertools
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..common import files, limits
from ..common.arrays import Array
from ..common.errors import InputError, unknown
from ..geometry.domain import SPHERE
from ..model import COORDINATES
from . import containers, text, units
from .columns import Header
from .formats import Column, Format
from .names import ALIASES, KNOWN, QUANTITIES, UNITS, simplify

_MISSING_WORDS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_MISSING_NUMBERS = (-999.0, -9999.0)
_FLAG_WORDS = {"true": "1", "yes": "1", "measured": "1", "false": "0", "no": "0", "inferred": "0"}
STATION_PARTS = ("network", "station_id", "location")
_BATCH_CELLS = 500_000  # held as text at a time, on their way to numbers
_GROUPED = re.compile(r"[-+]?\d{1,3}([.,'\s])\d{3}(?:\1\d{3})*(?!\1)[.,]\d+")


def distance(lon1: Array, lat1: Array, lon2: Array, lat2: Array) -> Array:
    """km along the surface."""
    return np.asarray(SPHERE.inv(lon1.tolist(), lat1.tolist(), lon2.tolist(), lat2.tolist())[2])


@dataclass
class Table:
    """Columns are named as in `names.ALIASES`, or given by index."""

    name: str
    header: list[str]
    columns: list[Any]  # sequences of strings, or arrays of numbers
    lines: Array  # each row's line in a text file, or its row number in HDF5
    mapping: Mapping[str, str]
    unit: str = "line"
    _marks: dict[str, str] = field(default_factory=dict)  # decimal mark: where first seen
    missing: tuple[str, ...] = ()  # more codes of a missing value; NAME=CODE is for one quantity
    #: Goes through a text file's rows again, for the columns that are not read yet.
    rows: Callable[[], text.Rows] | None = None
    spellings: dict[str, Array] = field(default_factory=dict)  # ids, in place of the cells'
    assumed: Mapping[str, float] = field(default_factory=dict)  # by quantity, for rows without
    _asked: set[str] = field(default_factory=set)  # the quantities that were read

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def meanings(self) -> Header:
        return Header.of(self.name, tuple(self.header), tuple(self.mapping.items()))

    @property
    def format(self) -> Format:
        return self.meanings.format

    def position(self, header: str, name: str = "") -> int | None:
        """Of the column with this header, but for case, punctuation and a unit."""
        return self.meanings.position(header, name)

    def sources(self, name: str) -> list[tuple[int, Column]]:
        """The columns that give a quantity, in the order in which a row takes them."""
        return self.meanings.sources(name)

    def find(self, name: str) -> int | None:
        return next((index for index, _ in self.sources(name)), None)

    def has(self, name: str) -> bool:
        return self.find(name) is not None

    def require(self, names: Iterable[str]) -> None:
        """Raise an error that names every one of them that the table lacks."""
        if absent := [name for name in dict.fromkeys(names) if not self.has(name)]:
            hints = "".join(f". {each}" for each in self.overlooked(absent))
            raise InputError(
                f"{self.name} has no column for {', '.join(absent)}; add yours, or name it as in "
                f"--column {absent[0]}=HEADER{hints}"
            )

    def overlooked(self, names: Iterable[str]) -> list[str]:
        """A sentence on each unused column that looks like one of these quantities."""
        return self.meanings.overlooked(names)

    def unused(self, names: Iterable[str]) -> list[str]:
        """The headers of those of these quantities that it has, and that nothing has read."""
        given = (self.find(name) for name in names if name not in self._asked)
        return [self.header[index] for index in given if index is not None]

    def index(self, column: str | int, row: int | None = None) -> int:
        """With a `row`, of the column that gives that row its value."""
        if isinstance(column, int):
            return column
        self.require([column])
        index = self.sources(column)[0][0]
        if row is not None and len(self.sources(column)) > 1:
            origin = int(self.merged(column)[1][row])
            return index if origin < 0 else origin
        return index

    def where(self, row: int, column: str | int) -> str:
        return f"{self.unit} {self.lines[row]}, column {self.header[self.index(column, row)]!r}"

    def error(self, row: int, column: str | int, problem: str) -> InputError:
        return InputError(f"{self.name}, {self.where(row, column)}: {problem}")

    def refuse(self, bad: Array, column: str | int, problem: str) -> None:
        """Raise for the first `bad` row; {} in `problem` stands for its cell."""
        if bad.any():
            row = int(bad.argmax())
            cell = self._cells(self.index(column, row))[row]
            raise self.error(row, column, problem.format(cell))

    def select(self, keep: Array) -> "Table":
        rows = np.flatnonzero(keep)
        columns = [
            column[rows] if isinstance(column, np.ndarray) else column and [column[k] for k in rows]
            for column in self.columns
        ]
        ids = {name: values[rows] for name, values in self.spellings.items()}
        return replace(self, columns=columns, lines=self.lines[rows], _marks={}, spellings=ids)

    def _rows_again(self) -> text.Rows:
        assert self.rows
        wanted, count = set(self.lines.tolist()), 0
        for row in self.rows():
            if row[0] in wanted:
                count += 1
                yield row
        if count != len(self):
            raise InputError(f"{self.name} changed while it was read")

    def _cells(self, index: int) -> Any:
        """Of one column, which is read now if that was put off."""
        if self.rows and len(self) and not len(self.columns[index]):
            self.columns[index] = [cells[index] for _, cells in self._rows_again()]
        return self.columns[index]

    def with_numbers(self, indices: Sequence[int]) -> "Table":
        """The table with these columns read too, as numbers, and only for the rows that it has."""
        unread = [index for index in indices if not len(self.columns[index])]
        if not (unread and self.rows):
            return self
        limits.check(f"{self.name}, number of cells", len(self) * len(unread), limits.TABLE_CELLS)
        rows, values, done = self._rows_again(), np.empty((len(unread), len(self))), 0
        while batch := list(itertools.islice(rows, 1 + _BATCH_CELLS // len(self.header))):
            _, cells, lines = text.columns_under(self.header, batch, self.name, self.unit, unread)
            part = replace(self, columns=cells, lines=np.array(lines))
            values[:, done : done + len(part)] = [part.read(index) for index in unread]
            done += len(part)
        read = dict(zip(unread, values))
        return replace(self, columns=[read.get(k, cells) for k, cells in enumerate(self.columns)])

    def _codes(self, name: str) -> set[str]:
        """Of a missing value, beyond the usual ones; in lower case."""
        given = (code.rpartition("=") for code in (*self.format.missing, *self.missing))
        return {code.strip().lower() for only, _, code in given if only in ("", name)}

    def _words(self, index: int, name: str) -> list[str]:
        absent = {"nan", "-999", "-9999", "#n/a", *self._codes(name)}
        words = (re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(cell)) for cell in self._cells(index))
        return ["" if word.lower() in absent else word for word in words]

    def ids(self, column: str) -> list[str]:
        """Text as it stands, except that 12.0 is 12 and a missing value is empty."""
        if column in self.spellings:
            return self.spellings[column].tolist()
        return [next(filter(None, each), "") for each in self.all_ids(column)]

    def all_ids(self, column: str) -> list[tuple[str, ...]]:
        """For each row, the text of every column that gives the quantity."""
        self.index(column)
        return list(zip(*(self._words(index, column) for index, _ in self.sources(column))))

    def station_names(self) -> Array:
        parts = [self.ids(name) for name in STATION_PARTS if self.has(name)]
        return np.array([".".join(each) for each in zip(*parts)], str)

    def record_names(self, rows: Array) -> list[str]:
        some = self.select(rows)
        return [f"event {a} at {b}" for a, b in zip(some.ids("event_id"), some.station_names())]

    def numbers(self, column: str | int, required: bool = False) -> Array:
        """Floats in our unit, with NaN where a value is missing."""
        values = self.read(column) if isinstance(column, int) else self.merged(column)[0]
        if isinstance(column, str) and column in self.assumed:
            values = np.nan_to_num(values, nan=self.assumed[column])
        if required:
            self.refuse(np.isnan(values), column, "the value is missing")
        return values

    def optional(self, name: str) -> Array:
        """As `numbers`, and all NaN if the table has no such column."""
        return self.numbers(name) if self.has(name) else np.full(len(self), np.nan)

    def merged(self, name: str) -> tuple[Array, Array]:
        """A quantity's values, and the index of the column that gave each; -1 where none did."""
        self.index(name)
        self._asked.add(name)
        values, origin = np.full(len(self), np.nan), np.full(len(self), -1)
        for index, column in self.sources(name):
            if column.codes is None and not column.zero_if:
                given = self.read(index, name, np.isnan(values))
            else:
                words = self._words(index, name)
                meanings = {word: _meaning(word, column) for word in set(words)}
                given = np.array([meanings[word] for word in words], float)
            fresh = np.isnan(values) & np.isfinite(given)
            values[fresh], origin[fresh] = given[fresh], index
        if name == "rake":
            values = np.where(np.abs(values) > 180, values - 360 * np.sign(values), values)
        return values, origin

    def unit_of(self, index: int, name: str) -> str:
        """What the header says of a quantity's unit, or else the format; else it is our own."""
        own, header = UNITS.get(name, ""), self.header[index]
        if not own:
            return own
        in_brackets = units.in_brackets(header)
        understood = [each for each in in_brackets if units.factor(each, own)]
        if in_brackets and not understood:
            raise InputError(
                f"{self.name}, column {header!r}: {in_brackets[-1]!r} is no unit of {name} that "
                f"can be converted; give the values in {own}, and say so in the header"
            )
        of_format = [column.unit for at, column in self.sources(name) if at == index]
        return next(
            filter(None, [*understood, units.split_ending(header, own)[1], *of_format, own])
        )

    def read(self, index: int, name: str = "", used: Array | bool = True) -> Array:
        """One column. With a quantity's `name`, it is converted and its `used` rows are checked."""
        cells, codes = self._cells(index), self._codes(name)
        if isinstance(cells, np.ndarray):
            values = cells.astype(float)
        else:
            values = self._parse(index, codes, name in QUANTITIES and QUANTITIES[name].high == 1)
        self.refuse(np.isinf(values), index, "{} is not a finite number")
        numeric = [
            float(code) for code in codes if re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", code)
        ]
        values[np.isin(values, [*_MISSING_NUMBERS, *numeric])] = np.nan
        if UNITS.get(name):
            values *= units.factor(self.unit_of(index, name), UNITS[name])
        if quantity := QUANTITIES.get(name):
            problem = f"{{}} is not {quantity}; a code for no value is given with --missing"
            self.refuse(quantity.impossible(values) & used, index, problem)
        return values

    def _parse(self, column: int, codes: set[str], is_flag: bool) -> Array:
        cells = self.columns[column]
        if codes:
            cells = ["" if cell.lower() in codes else cell for cell in cells]
        if is_flag:
            cells = [_FLAG_WORDS.get(cell.lower(), cell) for cell in cells]
        try:
            values = np.array([cell or "nan" for cell in cells], float)
        except ValueError:
            return np.array([self._number(cell, row, column) for row, cell in enumerate(cells)])
        if (row := next((row for row, cell in enumerate(cells) if "." in cell), None)) is not None:
            self._note_mark(".", row, column)
        return values

    def _number(self, cell: str, row: int, column: str | int) -> float:
        if cell.lower() in _MISSING_WORDS:
            return np.nan
        plain = re.sub("[\u2212\u2013]", "-", cell).lstrip("'")
        if grouped := _GROUPED.fullmatch(plain):
            plain = plain.replace(grouped[1], "")
        try:
            value = float(plain.replace(",", "."))
        except ValueError:
            raise self.error(row, column, f"{cell!r} is not a number") from None
        for mark in ".,":
            if mark in plain:
                self._note_mark(mark, row, column)
        return value

    def _note_mark(self, mark: str, row: int, column: str | int) -> None:
        # With both marks in one file, 1,234 and 1.234 could each be a thousand or about one.
        if mark not in self._marks:
            self._marks[mark] = self.where(row, column)
        if len(self._marks) > 1:
            raise InputError(
                f"{self.name} has a comma in a number ({self._marks[',']}) and a point in another "
                f"({self._marks['.']}); use one decimal mark and no thousands separator"
            )

    def coordinate(self, name: str) -> Array:
        """One of `model.COORDINATES`, complete and in range; longitudes from -180 to 180."""
        values = self.numbers(name, required=True)
        low, high = COORDINATES[name]
        outside = (values < low) | (values > high)
        if name == "hypo_depth":
            self.refuse(outside, name, "{} is not a depth in km; is it in metres?")
            if np.median(values) < -1:
                self.refuse(values < -1, name, "{} is above ground; depths count downwards")
        elif name.endswith("lat"):
            self.refuse(outside, name, "{} is not a latitude; are longitude and latitude swapped?")
        else:
            self.refuse(outside, name, "{} is not a longitude in degrees")
            values = np.where(values > 180, values - 360, values)
        return values

    def coordinates(self) -> Array:
        """(N, 5): the `pairs`."""
        return np.column_stack(list(self.pairs().values()))

    def pairs(self) -> dict[str, Array]:
        """The five coordinates of each source-site pair, checked against each other."""
        self.require(COORDINATES)
        pairs = {name: self.coordinate(name) for name in COORDINATES}
        x0, y0, _, x1, y1 = pairs.values()
        apart = distance(x0, y0, x1, y1)
        swapped = np.fmin(distance(x0, y0, y1, x1), distance(y0, x0, x1, y1))  # NaN if impossible
        self.refuse(
            (apart > 800) & (swapped < apart / 4),
            "lon",
            "the site is far from the source, but would be near if longitude and latitude of one "
            "of them were swapped",
        )
        return pairs


def _meaning(word: str, column: Column) -> float:
    word = "" if word.lower() in _MISSING_WORDS else word
    if column.zero_if:
        return 0.0 if re.search(column.zero_if, word, re.IGNORECASE) else np.nan
    return (column.codes or {}).get(word, column.other) if word else np.nan


def read_table(
    path: files.PathLike,
    mapping: Mapping[str, str] | None = None,
    encoding: str | None = None,
    headerless: Sequence[str] = (),
    missing: Sequence[str] = (),
    known_only: bool = False,
) -> Table:
    """Read delimited text, gzipped or not, a workbook or HDF5.

    `mapping` gives the header for a name, or several with | between. `missing` is `Table`'s.
    With `known_only`, the columns of a text file that we have no name for are read only on demand.
    """
    name, mapping = str(path), dict(mapping or {})
    for key in [*mapping, *(code.partition("=")[0] for code in missing if "=" in code)]:
        if key not in ALIASES:
            raise unknown("column name", key, ALIASES)
    source = files.checked_input(path, "table", limits.TEXT_BYTES)
    with source.open("rb") as stream:
        start = stream.read(len(files.HDF5_SIGNATURE))
    known = KNOWN | {simplify(part) for header in mapping.values() for part in header.split("|")}
    columns: list[Any]
    unit, rows = "row", None
    if start == files.HDF5_SIGNATURE:
        content = files.read_bytes(path, "table", limits.TABLE_BYTES)
        header, columns = containers.hdf5_columns(content, name)
        lines = list(range(1, len(columns[0]) + 1) if columns else ())
    elif start.startswith(containers.ZIP_SIGNATURE):
        content = files.read_bytes(path, "table", limits.TABLE_BYTES)
        header, columns, lines = containers.workbook_columns(content, name, known)
    else:
        unit, file = "line", text.TextFile(lambda: source.open("rb"), name, encoding)
        header, rows = text.layout(file.lines, name, known, headerless)
        wanted = (
            Header.of(name, tuple(header), tuple(mapping.items())).known if known_only else None
        )
        header, columns, lines = text.columns_under(header, rows(), name, unit, wanted)
    if not lines:
        raise InputError(f"{name} has no rows of data")
    return Table(name, header, columns, np.array(lines), mapping, unit, {}, tuple(missing), rows)
