"""Results as CSV or HDF5, written atomically."""

import csv
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TextIO

import h5py
import numpy as np

from ..common import files
from ..common.arrays import Array, blocks
from ..common.errors import InputError

SUFFIXES = (".csv", *files.HDF5_SUFFIXES)


def suffix(path: files.PathLike, allowed: tuple[str, ...] = SUFFIXES) -> str:
    found = Path(path).suffix.lower()
    if found not in allowed:
        raise InputError(f"cannot write {path}: the name must end in {', '.join(allowed)}")
    return found


def _as_text(cell: str) -> str:
    """Keep a spreadsheet from reading a user's text as a formula."""
    formula = cell.startswith(("=", "+", "-", "@", "\t", "\r"))
    return f"'{cell}" if formula and not re.fullmatch(r"[-+]\d+", cell) else cell


def write_table(
    path: files.PathLike,
    columns: Mapping[str, Any],
    frequencies: Array,
    spectra: Mapping[str, Array],
) -> None:
    """Write 1-D `columns` and (N, F) `spectra`. In CSV a spectrum's columns are ``name(Hz)``."""
    as_csv = suffix(path) == ".csv"
    arrays = {name: np.asarray(column) for name, column in columns.items()}
    if as_csv:
        with files.atomic(path) as scratch, open(scratch, "w", encoding="utf-8", newline="") as to:
            write_csv(to, arrays, frequencies, spectra)
        return
    with files.new_hdf5(path) as root:
        root["frequencies"] = frequencies
        for name, data in (arrays | dict(spectra)).items():
            root[name] = data.astype(h5py.string_dtype()) if data.dtype.kind == "U" else data


def write_csv(
    stream: TextIO,
    columns: dict[str, Array],
    frequencies: Iterable[float] = (),
    spectra: Mapping[str, Array] | None = None,
) -> None:
    spectra, writer = spectra or {}, csv.writer(stream)
    header = [*columns, *(f"{name}({f:.8g})" for name in spectra for f in frequencies)]
    writer.writerow(header)
    for part in blocks(len(next(iter(columns.values()))), 1_000_000 // len(header)):
        cells = [_cells(column[part], ".10g") for column in columns.values()]
        cells += [_cells(col, ".6g") for table in spectra.values() for col in table[part].T]
        writer.writerows(zip(*cells))


def _cells(column: Array, style: str) -> list[str]:
    if column.dtype.kind == "U":
        return [_as_text(cell) for cell in column.tolist()]
    return [format(value, style) if value == value else "" for value in column.tolist()]
