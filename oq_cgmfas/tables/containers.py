"""Columns of a table that is not text: a workbook (.xlsx), or HDF5."""

import io
import itertools
import warnings
import zipfile
from collections.abc import Collection, Iterator
from typing import Any

import numpy as np

from ..common import files, limits
from ..common.arrays import Array
from ..common.errors import InputError
from . import text
from .names import simplify

ZIP_SIGNATURE = b"PK\x03\x04"


def workbook_columns(
    content: bytes, name: str, known: Collection[str]
) -> tuple[list[str], list[Any], list[int]]:
    """Header, columns and row numbers of the sheet whose header has the most `known` names."""
    try:
        import openpyxl
    except ImportError:
        raise InputError(f"{name} is a workbook, which needs openpyxl: install it") from None
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(item.file_size for item in archive.infolist())
            if "xl/workbook.xml" not in archive.namelist():
                raise InputError(f"{name} is a zip archive, but no .xlsx workbook; unpack it")
        limits.check(f"{name}, unpacked size in bytes", size, limits.TABLE_BYTES)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which we do not read
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            best, found = 1, None
            for sheet in book.worksheets:
                for number, cells in itertools.islice(_rows(sheet, name), text.TITLE_LINES):
                    if (score := len({*map(simplify, cells)} & {*known})) > best:
                        best, found = score, (sheet, number, cells)
            if found is None:
                raise text.no_header(name)
            sheet, start, header = found
            rows = [(number, cells) for number, cells in _rows(sheet, name) if number > start]
    except InputError:
        raise
    except Exception as error:  # the library passes on whatever its parsers raise
        raise InputError(f"{name} is a truncated or damaged workbook ({error!r})") from None
    width = len(header)
    limits.check(f"{name}, number of cells", width * len(rows), limits.TABLE_CELLS)
    padded = ((number, cells + [""] * (width - len(cells))) for number, cells in rows)
    return text.columns_under(header, padded, name, "row")


def _rows(sheet: Any, name: str) -> Iterator[tuple[int, list[str]]]:
    """Number and cells of each row that is not empty. Formulas give their stored values."""
    sheet.reset_dimensions()  # the size that a file states can be wrong
    count = 0
    for number, row in enumerate(sheet.iter_rows(values_only=True), 1):
        count += len(row) + 1
        limits.check(f"{name}, number of cells", count, limits.TABLE_CELLS)
        cells = ["" if cell is None else _as_text(cell) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            yield number, cells


def hdf5_columns(content: bytes, name: str) -> tuple[list[str], list[Any]]:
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
