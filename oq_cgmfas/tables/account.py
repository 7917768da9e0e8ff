"""How a flatfile was understood, in words."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np

from .. import files
from ..arrays import Array
from .flatfile import Recordings
from .formats import USABLE_FACTOR
from .names import ALIASES, UNITS
from .spectra import band_columns
from .table import Table

_WORDS = ("event_id", "station_id", "network", "location", "channel")
_OPTIONAL = (
    "network",
    "location",
    "channel",
    "plane_is_known",
    "min_usable_freq",
    "max_usable_freq",
)
_SHOWN_FREQUENCIES = 40


def provenance(path: files.PathLike, read: Recordings) -> dict[str, Any]:
    """What a model's metadata says of its table."""
    with open(path, "rb") as stream:
        checksum = hashlib.file_digest(stream, "sha256").hexdigest()
    quantity = "response" if read.is_response else "Fourier"
    return {"file": Path(path).name, "sha256": checksum, "quantity": quantity}


def describe(read: Recordings) -> list[str]:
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
        f"{'usable band':16}{_band(table, spectrum.family)}",
        "",
        f"{kind} spectrum in {len(spectrum.columns)} columns, {first!r} to {last!r}: {held}",
        *(f"Left out {count:,} rows {why}" for why, count in account.rows_left_out.items()),
        *(f"Left out {n:,} values: {why}" for why, n in account.values_left_out.items() if n),
        *(f"Caution: {each}" for each in account.cautions),
        f"Kept {len(table):,} records of {events} events at {stations} stations",
        "",
        *_by_frequency(read.frequencies, np.isfinite(read.values).sum(axis=0)),
    ]


def _quantities(table: Table) -> list[str]:
    lines, absent = [f"{'quantity':16}column [its unit] and the rows that it gives"], []
    for name in (name for name in ALIASES if name not in ("site_id", "highpass", "lowpass")):
        if not (sources := table.sources(name)):
            absent += [name] * (name not in _OPTIONAL)
        elif name in _WORDS:
            lines.append(f"{name:16}" + "; ".join(repr(table.header[i]) for i, _ in sources))
        else:
            origin, parts = table.merged(name)[1], []
            for index, column in sources:
                unit = "codes" if column.codes is not None else table.unit_of(index, name)
                if column.codes is None and unit != UNITS[name]:
                    unit += f", to {UNITS[name]}"
                label = repr(table.header[index]) + (f" [{unit}]" if unit else "")
                parts.append(f"{label} {(origin == index).sum():,}")
            parts += [f"no value {(origin < 0).sum():,}"] * bool((origin < 0).any())
            lines.append(f"{name:16}" + "; ".join(parts))
    return lines + [f"{'no column for':16}{', '.join(absent)}"] * bool(absent)


def _band(table: Table, family: str) -> str:
    named = {
        name: " and ".join(repr(table.header[index]) for index in columns)
        for name, columns in band_columns(table, family).items()
    }
    factor = named["factor"] or USABLE_FACTOR
    ends = {
        "min_usable_freq": named["highpass"] and f"{named['highpass']} x {factor}",
        "max_usable_freq": named["lowpass"] and f"{named['lowpass']} / {factor}",
    }
    low, high = (
        ", or else ".join(filter(None, [name * table.has(name), corners])) or "no limit"
        for name, corners in ends.items()
    )
    return f"from {low}; to {high}" + (f", and {named['nyquist']}" if named["nyquist"] else "")


def _by_frequency(frequencies: Array, counts: Array) -> list[str]:
    shown = np.unique(np.linspace(0, len(counts) - 1, _SHOWN_FREQUENCIES).round().astype(int))
    some = f" ({len(shown)} of {len(counts)} frequencies)" * (len(shown) < len(counts))
    return [
        f"{'Hz':>9}  usable records{some}",
        *(f"{frequencies[k]:9.4g}  {counts[k]:,}" for k in shown),
    ]
