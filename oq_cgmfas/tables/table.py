"""A table whose columns are found by meaning, and whose errors give file, line and column."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from .. import files, limits
from ..arrays import Array
from ..errors import InputError, unknown
from ..geometry.domain import SPHERE
from ..model import COORDINATES
from . import containers, text
from .formats import Column, Format, format_of
from .names import ALIASES, KNOWN, QUANTITIES, UNITS, simplify

_MISSING_WORDS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_MISSING_NUMBERS = (-999.0, -9999.0)
_METRES = {"m": 1.0, "km": 1000.0}
_DEEPEST_KM = 15  # a column of basin depths with none greater is not in metres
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

    def __len__(self) -> int:
        return len(self.lines)

    @cached_property
    def _simple(self) -> list[str]:
        return [simplify(header) for header in self.header]

    @cached_property
    def format(self) -> Format:
        return format_of(self._simple)

    def position(self, header: str, name: str = "") -> int | None:
        """Of the column with this header, but for case, punctuation and a unit."""
        found = [index for index, each in enumerate(self._simple) if each == simplify(header)]
        if len(found) > 1:
            which = " and ".join(f"{i + 1} ({self.header[i]!r})" for i in found)
            raise InputError(f"{self.name}: columns {which} could each be {name or header}")
        return found[0] if found else None

    def sources(self, name: str) -> list[tuple[int, Column]]:
        """The columns that give a quantity, in the order in which a row takes them."""
        known = self.format.columns(name)
        if wanted := self.mapping.get(name):
            by_header = {simplify(column.header): column for column in known}
            out = []
            for header in [wanted] if wanted in self.header else wanted.split("|"):
                index = (
                    self.header.index(header)
                    if header in self.header
                    else self.position(header, name)
                )
                if index is None:
                    raise InputError(
                        f"{self.name} has no column {header!r}, which was given for {name}"
                    )
                out.append((index, by_header.get(self._simple[index], Column(header))))
            return out
        # A column that has our own name comes first, unless the format means something else by it.
        own = [Column(name)] * (simplify(name) not in self.format.headers)
        listed = {self.position(each.header, name): each for each in [*own, *known]}
        if found := [(index, each) for index, each in listed.items() if index is not None]:
            return found
        for alias in ALIASES.get(name, ()):
            if (index := self.position(alias, name)) is not None:
                return [(index, Column(alias))]
        return []

    def find(self, name: str) -> int | None:
        return next((index for index, _ in self.sources(name)), None)

    def has(self, name: str) -> bool:
        return self.find(name) is not None

    def index(self, column: str | int, row: int | None = None) -> int:
        """With a `row`, of the column that gives that row its value."""
        index = column if isinstance(column, int) else self.find(column)
        if index is None:
            raise InputError(
                f"{self.name} has no column for {column}; add one, or name yours with "
                f"--column {column}=HEADER"
            )
        if row is not None and isinstance(column, str) and len(self.sources(column)) > 1:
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
            cell = self.columns[self.index(column, row)][row]
            raise self.error(row, column, problem.format(cell))

    def select(self, keep: Array) -> "Table":
        rows = np.flatnonzero(keep)
        columns = [
            column[rows] if isinstance(column, np.ndarray) else [column[row] for row in rows]
            for column in self.columns
        ]
        return replace(self, columns=columns, lines=self.lines[rows], _marks={})

    def _codes(self, name: str) -> set[str]:
        """Of a missing value, beyond the usual ones; in lower case."""
        given = (code.rpartition("=") for code in (*self.format.missing, *self.missing))
        return {code.strip().lower() for only, _, code in given if only in ("", name)}

    def _words(self, index: int, name: str) -> list[str]:
        absent = {"nan", "-999", "-9999", "#n/a", *self._codes(name)}
        words = (re.sub(r"^(-?\d+)[.,]0+$", r"\1", str(cell)) for cell in self.columns[index])
        return ["" if word.lower() in absent else word for word in words]

    def ids(self, column: str) -> list[str]:
        """Text as it stands, except that 12.0 is 12 and a missing value is empty."""
        self.index(column)
        choices = zip(*(self._words(index, column) for index, _ in self.sources(column)))
        return [next(filter(None, each), "") for each in choices]

    def numbers(self, column: str | int, required: bool = False) -> Array:
        """Floats in our unit, with NaN where a value is missing."""
        values = self.read(column) if isinstance(column, int) else self.merged(column)[0]
        if required:
            self.refuse(np.isnan(values), column, "the value is missing")
        return values

    def merged(self, name: str) -> tuple[Array, Array]:
        """A quantity's values, and the index of the column that gave each; -1 where none did."""
        self.index(name)
        values, origin = np.full(len(self), np.nan), np.full(len(self), -1)
        for index, column in self.sources(name):
            if column.codes is None:
                given = self.read(index, name, np.isnan(values))
            else:
                given = np.array([
                    np.nan if w.lower() in _MISSING_WORDS else column.codes.get(w, column.other)
                    for w in self._words(index, name)
                ])  # fmt: skip
            fresh = np.isnan(values) & np.isfinite(given)
            values[fresh], origin[fresh] = given[fresh], index
        if name == "rake":
            values = np.where(np.abs(values) > 180, values - 360 * np.sign(values), values)
        return values, origin

    def unit_of(self, index: int, name: str) -> str:
        """What the header or the format says of a length's unit; else the quantity's own."""
        own = UNITS.get(name, "")
        if own not in _METRES:
            return own
        if stated := re.search(r"[(\[]\s*(k?m)\s*[)\]]", self.header[index]):
            return stated[1]
        unit = next((column.unit for at, column in self.sources(name) if at == index), "") or own
        if unit == "m or km":
            return "m" if np.nanmax(self.read(index), initial=0) > _DEEPEST_KM else "km"
        return unit

    def read(self, index: int, name: str = "", used: Array | bool = True) -> Array:
        """One column. With a quantity's `name`, it is converted and its `used` rows are checked."""
        cells, codes = self.columns[index], self._codes(name)
        values = cells.astype(float) if isinstance(cells, np.ndarray) else self._parse(index, codes)
        self.refuse(np.isinf(values), index, "{} is not a finite number")
        numeric = [
            float(code) for code in codes if re.fullmatch(r"[-+]?\d*\.?\d+(e[-+]?\d+)?", code)
        ]
        values[np.isin(values, [*_MISSING_NUMBERS, *numeric])] = np.nan
        if UNITS.get(name) in _METRES:
            values *= _METRES[self.unit_of(index, name)] / _METRES[UNITS[name]]
        if name in QUANTITIES:
            noun, unit, low, high = QUANTITIES[name]
            span = f"{low:g} to {high:g} {unit}".strip()
            self.refuse(
                ((values < low) | (values > high)) & used, index,
                f"{{}} is not a {noun} from {span}; a code for no value is given with --missing",
            )  # fmt: skip
        return values

    def _parse(self, column: int, codes: set[str]) -> Array:
        cells = self.columns[column]
        if codes:
            cells = ["" if cell.lower() in codes else cell for cell in cells]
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

    def pairs(self) -> dict[str, Array]:
        """The five coordinates of each source-site pair, checked against each other."""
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


def read_table(
    path: files.PathLike,
    mapping: Mapping[str, str] | None = None,
    encoding: str | None = None,
    headerless: Sequence[str] = (),
    missing: Sequence[str] = (),
) -> Table:
    """Read delimited text, gzipped or not, a workbook or HDF5.

    `mapping` gives the header for a name, or several with | between. `missing` is `Table`'s.
    """
    name, mapping = str(path), dict(mapping or {})
    for key in [*mapping, *(code.partition("=")[0] for code in missing if "=" in code)]:
        if key not in ALIASES:
            raise unknown("column name", key, ALIASES)
    content = files.read_bytes(path, "table", limits.TABLE_BYTES)
    known = KNOWN | {simplify(part) for header in mapping.values() for part in header.split("|")}
    columns: list[Any]
    if content.startswith(files.HDF5_SIGNATURE):
        header, columns = containers.hdf5_columns(content, name)
        lines, unit = list(range(1, len(columns[0]) + 1) if columns else ()), "row"
    elif content.startswith(containers.ZIP_SIGNATURE):
        (header, columns, lines), unit = containers.workbook_columns(content, name, known), "row"
    else:
        decoded = text.decode(content, name, encoding)
        (header, columns, lines), unit = text.parse(decoded, name, known, headerless), "line"
    if not lines:
        raise InputError(f"{name} has no rows of data")
    return Table(name, header, columns, np.array(lines), mapping, unit, missing=tuple(missing))
