"""A table whose columns are found by meaning, and whose errors give file, line and column."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .. import files, limits
from ..arrays import Array
from ..errors import InputError, unknown
from ..model import COORDINATES
from ..model.geometry import SPHERE
from . import text
from .names import ALIASES, KNOWN, simplify

_MISSING_WORDS = {"", "-", "--", "na", "n/a", "#n/a", "nan", "null", "none"}
_MISSING_NUMBERS = (-999.0, -9999.0)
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

    def __len__(self) -> int:
        return len(self.lines)

    def find(self, name: str) -> int | None:
        simple = [simplify(header) for header in self.header]
        wanted = self.mapping.get(name)
        if wanted in self.header:
            return self.header.index(wanted)
        for alias in [simplify(wanted)] if wanted else ALIASES.get(name, [simplify(name)]):
            found = [index for index, header in enumerate(simple) if header == alias]
            if len(found) > 1:
                which = " and ".join(f"{i + 1} ({self.header[i]!r})" for i in found)
                raise InputError(f"{self.name}: columns {which} could each be {name}")
            if found:
                return found[0]
        if wanted:
            raise InputError(f"{self.name} has no column {wanted!r}, which was given for {name}")
        return None

    def has(self, name: str) -> bool:
        return self.find(name) is not None

    def index(self, column: str | int) -> int:
        index = column if isinstance(column, int) else self.find(column)
        if index is None:
            raise InputError(
                f"{self.name} has no column for {column}; add one, or name yours with "
                f"--column {column}=HEADER"
            )
        return index

    def where(self, row: int, column: str | int) -> str:
        return f"{self.unit} {self.lines[row]}, column {self.header[self.index(column)]!r}"

    def error(self, row: int, column: str | int, problem: str) -> InputError:
        return InputError(f"{self.name}, {self.where(row, column)}: {problem}")

    def refuse(self, bad: Array, column: str | int, problem: str) -> None:
        """Raise for the first `bad` row; {} in `problem` stands for its cell."""
        if bad.any():
            row = int(bad.argmax())
            raise self.error(row, column, problem.format(self.columns[self.index(column)][row]))

    def select(self, keep: Array) -> "Table":
        rows = np.flatnonzero(keep)
        columns = [
            column[rows] if isinstance(column, np.ndarray) else [column[row] for row in rows]
            for column in self.columns
        ]
        return Table(self.name, self.header, columns, self.lines[rows], self.mapping, self.unit)

    def ids(self, column: str) -> list[str]:
        """Text as it stands, except that 12.0 is 12 and a missing value is empty."""
        cells = (str(cell) for cell in self.columns[self.index(column)])
        ids = (re.sub(r"^(-?\d+)[.,]0+$", r"\1", cell) for cell in cells)
        return ["" if cell.lower() in ("nan", "-999", "-9999", "#n/a") else cell for cell in ids]

    def numbers(self, column: str | int, required: bool = False) -> Array:
        """Floats, with NaN where a value is missing."""
        cells = self.columns[self.index(column)]
        values = cells.astype(float) if isinstance(cells, np.ndarray) else self._parse(column)
        self.refuse(np.isinf(values), column, "{} is not a finite number")
        values[np.isin(values, _MISSING_NUMBERS)] = np.nan
        if required:
            self.refuse(np.isnan(values), column, "the value is missing")
        return values

    def _parse(self, column: str | int) -> Array:
        cells = self.columns[self.index(column)]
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
            if re.search(r"[(\[]\s*m\s*[)\]]", self.header[self.index(name)]):
                raise self.error(0, name, "the header says metres; depths must be in km")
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
) -> Table:
    """Read delimited text, gzipped or not, or HDF5. `mapping` gives the header for a name."""
    name, mapping = str(path), dict(mapping or {})
    for key in mapping:
        if key not in ALIASES:
            raise unknown("column name", key, ALIASES)
    content = files.read_bytes(path, "table", limits.TABLE_BYTES)
    if content.startswith(files.HDF5_SIGNATURE):
        header, columns = _hdf5_columns(content, name)
        rows = len(columns[0]) if columns else 0
        table = Table(name, header, columns, np.arange(1, rows + 1), mapping, "row")
    else:
        known = KNOWN | {simplify(header) for header in mapping.values()}
        decoded = text.decode(content, name, encoding)
        header, cells, lines = text.parse(decoded, name, known, headerless)
        table = Table(name, header, list(cells), np.array(lines), mapping)
    if not len(table):
        raise InputError(f"{name} has no rows of data")
    return table


def _hdf5_columns(content: bytes, name: str) -> tuple[list[str], list[Any]]:
    """A dataset a column, or one compound dataset; a 2-D dataset is a column a frequency."""
    datasets = files.read_hdf5(content, name, limits.TABLE_BYTES)[1]
    datasets = {path.rpartition("/")[2]: data for path, data in datasets.items()}
    frequencies = datasets.pop("frequencies", np.empty(0))
    columns: dict[str, Array] = {}
    for key, data in datasets.items():
        if data.ndim == 1:
            columns |= {part: data[part] for part in data.dtype.names or ()} or {key: data}
        elif data.ndim == 2 and data.shape[1:] == frequencies.shape:
            family = key if key.lower().endswith(("eas", "fas")) else f"{key}_f"
            columns |= {f"{family}({f}Hz)": data[:, i] for i, f in enumerate(frequencies)}
        elif data.ndim:
            raise InputError(f"{name}: {key} is not 1-D and does not match a `frequencies` dataset")
    if len({len(column) for column in columns.values()}) > 1:
        sizes = {len(column): key for key, column in columns.items()}
        raise InputError(f"{name}: its datasets differ in length ({sizes})")
    return list(columns), [
        column if column.dtype.kind in "fiub" else [_as_text(cell) for cell in column]
        for column in columns.values()
    ]


def _as_text(cell: object) -> str:
    return (cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell)).strip()
