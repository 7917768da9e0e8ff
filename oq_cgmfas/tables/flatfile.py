"""Recorded spectra from a flatfile: the one reader of training and scoring."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .. import files, limits
from ..arrays import Array
from ..errors import InputError, unknown
from ..model import COORDINATES
from .names import Ordinate, ordinate
from .table import Table, distance, read_table

MIN_VALUES = 30  # a frequency with fewer cannot be fitted, nor judged to be wrong
_SAME_PLACE = 0.5  # km
logger = logging.getLogger("oq_cgmfas")


@dataclass(frozen=True)
class Reading:
    """How to read a flatfile. docs/training.md explains each setting."""

    values: str = "total"  # empty: amplitudes if none is negative, else total
    base: str = ""  # for amplitudes: an engine GSIM, or empty to fit a base
    amplitude_scale: float = 1.0  # turns amplitudes into the base GSIM's unit
    columns: dict[str, str] = field(default_factory=dict)
    encoding: str = ""
    spectrum: str = ""  # which family of spectral columns, where there are several
    axis: str = ""
    region: tuple[float, ...] = ()  # west, south, east, north
    band: tuple[float, ...] = ()  # Hz
    drop_incomplete: bool = False
    drop_duplicates: bool = field(default=False, kw_only=True)


@dataclass(frozen=True, eq=False)
class Recordings:
    """The N selected rows of a table, at F frequencies."""

    table: Table
    event: Array  # integer codes, in order of appearance
    station: Array
    coordinates: Array  # (N, 5), as COORDINATES
    frequencies: Array  # Hz; for response spectra, 1 / period
    values: Array  # (N, F) residuals, or ln amplitudes; NaN where missing or not usable
    is_response: bool
    is_amplitude: bool

    def select(self, keep: Array) -> "Recordings":
        names = ("event", "station", "coordinates", "values")
        rows = {name: getattr(self, name)[keep] for name in names}
        return replace(self, table=self.table.select(keep), **rows)


def read_recordings(path: files.PathLike, settings: Reading) -> Recordings:
    table = _select_rows(read_table(path, settings.columns, settings.encoding), settings)
    limits.check(f"{table.name}, records", len(table), limits.RECORDS)
    coordinates = np.column_stack(list(table.pairs().values()))
    event, station = _identify(table, coordinates)
    _, first, index = np.unique(
        event * len(table) + station, return_index=True, return_inverse=True
    )
    if (repeated := first[index] != np.arange(len(table))).any():
        if not settings.drop_duplicates:
            row = int(repeated.argmax())
            raise table.error(
                row, "station_id",
                f"duplicate record: {table.unit} {table.lines[first[index[row]]]} has the same "
                "event and station; --drop-duplicates keeps the first of each",
            )  # fmt: skip
        logger.warning("left out %d rows that repeat an event and station", repeated.sum())
        table = table.select(~repeated)
        event, station, coordinates = (each[~repeated] for each in (event, station, coordinates))
    columns, frequencies, is_response = _spectral_columns(table, settings)
    values = np.column_stack([table.numbers(column) for column in columns])
    is_amplitude = settings.values == "amplitude" or not (settings.values or (values < 0).any())
    _check_values(table, columns, values, is_amplitude)
    for name, beyond in (("min_usable_freq", np.less), ("max_usable_freq", np.greater)):
        if table.has(name):
            values[beyond(frequencies, table.numbers(name)[:, None])] = np.nan
    if is_amplitude:
        values = np.log(values * settings.amplitude_scale)
    return Recordings(
        table, event, station, coordinates, frequencies, values, is_response, is_amplitude
    )


def in_region(coordinates: Array, box: Sequence[float]) -> Array:
    """(N,): whether both epicentre and station lie in [west, south, east, north]."""
    west, south, east, north = box
    lon, lat = coordinates[:, [0, 3]], coordinates[:, [1, 4]]
    inside = ((lon - west) % 360 <= (east - west) % 360) & (lat >= south) & (lat <= north)
    return np.asarray(inside.all(axis=1))


def _select_rows(table: Table, settings: Reading) -> Table:
    if settings.drop_incomplete:
        complete = np.isfinite(np.sum([table.numbers(name) for name in COORDINATES], axis=0))
        for name in ("event_id", "station_id"):
            complete &= np.array(table.ids(name)) != ""
        logger.warning("left out %d rows that lack an id or a coordinate", (~complete).sum())
        if not complete.any():
            raise InputError(f"{table.name}: every row lacks an id or a coordinate")
        table = table.select(complete)
    else:
        for name in COORDINATES:
            problem = "the value is missing; --drop-incomplete leaves such rows out"
            table.refuse(np.isnan(table.numbers(name)), name, problem)
    if settings.region:
        inside = in_region(np.column_stack([*map(table.coordinate, COORDINATES)]), settings.region)
        if not inside.any():
            raise InputError(
                f"{table.name}: no record has event and station in the region "
                f"{list(settings.region)} (west, south, east, north)"
            )
        table = table.select(inside)
    return table


def _identify(table: Table, coordinates: Array) -> tuple[Array, Array]:
    """Event and station codes in order of appearance, whatever the ids look like."""
    codes = {}
    for kind, place in (("event", coordinates[:, :2]), ("station", coordinates[:, 3:])):
        column = f"{kind}_id"
        ids = np.array(table.ids(column))
        table.refuse(ids == "", column, "the id is missing")
        if kind == "station" and table.has("network"):
            ids = np.char.add(np.char.add(table.ids("network"), "."), ids)
        codes[kind] = code = pd.factorize(ids)[0]
        first = np.unique(code, return_index=True)[1][code]
        moved = distance(*place.T, *place[first].T)
        if kind == "event":
            moved = np.hypot(moved, coordinates[:, 2] - coordinates[first, 2])
        if (moved > _SAME_PLACE).any():
            row = int((moved > _SAME_PLACE).argmax())
            raise table.error(
                row, column,
                f"{kind} {ids[row]} has two locations: {moved[row]:.1f} km from where "
                f"{table.unit} {table.lines[first[row]]} puts it",
            )  # fmt: skip
    return codes["event"], codes["station"]


def _spectral_columns(table: Table, settings: Reading) -> tuple[list[int], Array, bool]:
    """Column indices in rising frequency, the frequencies, and whether these are SA columns."""
    families: dict[str, dict[int, Ordinate]] = {}
    for index, header in enumerate(table.header):
        if found := ordinate(header):
            families.setdefault(found.family, {})[index] = found
    if not families:
        raise InputError(f"{table.name} has no spectral columns, such as EAS(5) for 5 Hz")
    family = settings.spectrum.lower()
    if not family and len(families) > 1:
        raise InputError(
            f"{table.name} has several sets of spectral columns ({', '.join(families)}); "
            "choose one with --spectrum"
        )
    if family and family not in families:
        raise unknown("spectrum", family, families)
    chosen = families[family] if family else next(iter(families.values()))
    columns, first = list(chosen), next(iter(chosen.values()))
    labels = np.array([item.value for item in chosen.values()])
    if settings.axis not in ("", "frequency", "period"):
        raise unknown("axis", settings.axis, ("frequency", "period"))
    axis = settings.axis or first.axis or ("period" if first.is_response else "")
    # A Fourier spectrum reaches 10 Hz or more but hardly 0.05 Hz; periods do the opposite.
    if not axis and (labels.max() <= 2.5 or (labels.max() <= 20 and labels.min() < 0.09)):
        raise InputError(
            f"{table.name}, header, column {table.header[columns[0]]!r}: the labels run from "
            f"{labels.min():g} to {labels.max():g}, which may be periods in s, not frequencies in "
            "Hz; say which with --axis period or --axis frequency"
        )
    frequencies = 1 / labels if axis == "period" else labels
    order = np.argsort(frequencies)
    for a, b in zip(order, order[1:]):
        if frequencies[a] == frequencies[b]:
            names = f"{table.header[columns[a]]!r} and {table.header[columns[b]]!r}"
            raise InputError(f"{table.name}, header: columns {names} are the same frequency")
    if settings.band:
        low, high = settings.band
        order = order[(frequencies[order] >= low) & (frequencies[order] <= high)]
        if not len(order):
            raise InputError(f"{table.name} has no frequency in the band {low:g}-{high:g} Hz")
    limits.check(f"{table.name}, frequencies", len(order), limits.FREQUENCIES)
    return [columns[i] for i in order], frequencies[order], first.is_response


def _check_values(table: Table, columns: list[int], values: Array, is_amplitude: bool) -> None:
    hint = "for amplitudes use --values amplitude"
    for column, cells in zip(columns, values.T):
        if is_amplitude:
            table.refuse(cells <= 0, column, "{} is not a positive amplitude")
        else:
            table.refuse(np.abs(cells) > 15, column, "{} is no residual in ln units; " + hint)
        present = cells[np.isfinite(cells)]
        if len(present) >= MIN_VALUES and not np.ptp(present):
            raise table.error(0, column, "every value in the column is the same")
    present = values[np.isfinite(values)]
    if not is_amplitude and len(present) >= MIN_VALUES and present.min() > 0:
        raise table.error(0, columns[0], f"every value is positive, unlike residuals; {hint}")
