"""How a flatfile was understood, in words."""

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..common import files
from ..common.arrays import Array
from . import band, write
from .columns import LIMITS
from .flatfile import Recordings
from .names import ALIASES, UNITS, WORDS
from .reading import LOGGED, Account, Finding, in_words, opened
from .table import Table

_OPTIONAL = (*WORDS, "repi", "rhypo", "plane_is_known", "sensor_depth", "free_field")
_SHOWN_FREQUENCIES = 40


def provenance(path: files.PathLike, read: Recordings) -> dict[str, Any]:
    """What a model's metadata says of its table."""
    with open(path, "rb") as stream:
        checksum = hashlib.file_digest(stream, "sha256").hexdigest()
    quantity = "response" if read.is_response else "Fourier"
    return {"file": Path(path).name, "sha256": checksum, "quantity": quantity}


@contextlib.contextmanager
def findings_to(path: files.PathLike | None, *inputs: files.PathLike) -> Iterator[None]:
    """Write a row for each row that is left out or named, of the tables that are read meanwhile.

    The file is written after an error too, which it may explain.
    """
    if path is None:
        yield
        return
    write.suffix(path)
    files.check_output(path, *inputs)
    accounts: dict[str, Account] = {}
    token = opened.set(accounts)
    try:
        yield
    finally:
        opened.reset(token)
        rows = [(name, *each) for name, x in accounts.items() for each in sorted(x.findings)]
        frame = pd.DataFrame(rows, columns=["table", *Finding._fields]).astype({"kept": int})
        columns = {k: x.to_numpy(str if x.dtype == object else None) for k, x in frame.items()}
        write.write_table(path, columns, np.empty(0), {})


def _findings(account: Account, unit: str, shown: int | None) -> Iterator[str]:
    """Those that are left out, then those that are kept; each with its first `shown` cases."""
    groups: dict[tuple[bool, str], list[Finding]] = {}
    for each in account.findings:
        groups.setdefault((each.kept, each.reason), []).append(each)
    for (kept, reason), found in sorted(groups.items(), key=lambda item: item[0][0]):
        yield f"{'Named and kept' if kept else 'Left out'} {len(found):,} rows {reason}"
        phrases = in_words(found, unit) if found[0].evidence else []
        yield from (f"    {phrase}" for phrase in phrases[:shown])
        if shown and len(phrases) > shown:
            yield f"    and {len(phrases) - shown} more"


def describe(read: Recordings, in_full: bool = False) -> list[str]:
    """`in_full` lists all that the screening found."""
    table, account, spectrum = read.table, read.account, read.account.spectrum
    assert spectrum
    events, stations = (len(np.unique(codes)) for codes in (read.event, read.station))
    first, last = (table.header[spectrum.columns[end]] for end in (0, -1))
    held = "residuals in ln units"
    if read.is_amplitude:
        unit = f" in {spectrum.unit}" if spectrum.unit else ""
        held = f"amplitudes{unit}, multiplied by {account.scale:.4g}"
    kind = "A response" if read.is_response else "A Fourier"
    return [
        f"{table.name}: {account.rows:,} rows; format: {table.format.name}",
        "",
        *_quantities(table),
        f"{'usable band':16}{band.in_words(table, spectrum.family)}",
        "",
        f"{kind} spectrum in {len(spectrum.columns)} columns, {first!r} to {last!r}: {held}",
        *_findings(account, table.unit, None if in_full else LOGGED),
        *(f"Left out {n:,} values: {why}" for why, n in account.values_left_out.items() if n),
        *(f"Caution: {each}" for each in account.cautions),
        f"Kept {len(table):,} records of {events} events at {stations} stations",
        "",
        *_by_frequency(read.frequencies, np.isfinite(read.values).sum(axis=0)),
    ]


def _quantities(table: Table) -> list[str]:
    lines, absent = [f"{'quantity':16}column [its unit] and the rows that it gives"], []
    for name in (name for name in ALIASES if name not in ("site_id", *LIMITS)):
        if not (sources := table.sources(name)):
            if name not in _OPTIONAL:
                absent.append(name)
        elif name in WORDS:
            lines.append(f"{name:16}" + "; ".join(repr(table.header[i]) for i, _ in sources))
        else:
            origin, parts = table.merged(name)[1], []
            for index, column in sources:
                coded = column.codes is not None or column.zero_if
                unit = "codes" if coded else table.unit_of(index, name)
                if not coded and unit != UNITS[name]:
                    unit += f", to {UNITS[name]}"
                label = repr(table.header[index]) + (f" [{unit}]" if unit else "")
                parts.append(f"{label} {(origin == index).sum():,}")
            if (origin < 0).any():
                parts.append(f"no value {(origin < 0).sum():,}")
            lines.append(f"{name:16}" + "; ".join(parts))
    if absent:
        lines.append(f"{'no column for':16}{', '.join(absent)}")
    return lines


def _by_frequency(frequencies: Array, counts: Array) -> list[str]:
    shown = np.unique(np.linspace(0, len(counts) - 1, _SHOWN_FREQUENCIES).round().astype(int))
    some = f" ({len(shown)} of {len(counts)} frequencies)" if len(shown) < len(counts) else ""
    return [
        f"{'Hz':>9}  usable records{some}",
        *(f"{frequencies[k]:9.4g}  {counts[k]:,}" for k in shown),
    ]
