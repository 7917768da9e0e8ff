"""From a flatfile to checked `Records`."""

import hashlib
import logging
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from oq_cgmfas import files, limits
from oq_cgmfas.arrays import Array
from oq_cgmfas.errors import InputError, unknown
from oq_cgmfas.model import COORDINATES
from oq_cgmfas.tables import Table, read_table
from oq_cgmfas.tables.names import Ordinate, ordinate
from oq_cgmfas.tables.table import distance

from . import ergodic
from .records import MIN_VALUES, Records, levels
from .settings import Settings

MIN_LEVELS = 10  # events, and stations
MAX_RADIUS = 1500.0  # km from the centre: the projection's scale is then true to 1.4%
_SAME_PLACE = 0.5  # km
logger = logging.getLogger(__name__)


def read_flatfile(path: files.PathLike, settings: Settings | None = None) -> Records:
    """Residuals of the rows and frequencies that `settings` select."""
    settings = settings or Settings()
    table = _select_rows(read_table(path, settings.columns, settings.encoding), settings)
    limits.check(f"{table.name}, records", len(table), limits.RECORDS)
    coordinates = np.column_stack(list(table.pairs().values()))
    event, station = _identify(table, coordinates)
    columns, frequencies, is_response = _spectral_columns(table, settings)
    values = np.column_stack([table.numbers(column) for column in columns])
    _check_values(table, columns, values, settings)
    for name, beyond in (("min_usable_freq", np.less), ("max_usable_freq", np.greater)):
        if table.has(name):
            values[beyond(frequencies, table.numbers(name)[:, None])] = np.nan
    enough = np.isfinite(values).sum(axis=0) >= MIN_VALUES
    if not enough.any():
        raise InputError(f"{table.name}: too few records; no frequency has {MIN_VALUES} values")
    if not enough.all():
        sparse = ", ".join(f"{value:g}" for value in frequencies[~enough])
        logger.warning("left out %s Hz: fewer than %d values", sparse, MIN_VALUES)
    frequencies, values = frequencies[enough], values[:, enough]
    with open(path, "rb") as stream:
        checksum = hashlib.file_digest(stream, "sha256").hexdigest()
    provenance: dict[str, Any] = {
        "file": Path(path).name,
        "sha256": checksum,
        "quantity": "response" if is_response else "Fourier",
    }
    if settings.values == "amplitude":
        values = np.log(values * settings.amplitude_scale)
        base, provenance["base"] = ergodic.base_motion(
            table, event, station, frequencies, values, settings.base, is_response
        )
        values -= base
    if table.has("mag") and np.isfinite(mag := table.numbers("mag")).any():
        provenance["magnitudes"] = [float(np.nanmin(mag)), float(np.nanmax(mag))]
    within_site = settings.values == "within-site"
    records = Records(event, station, coordinates, frequencies, values, within_site, provenance)
    usable = np.isfinite(values).any(axis=1)
    if not usable.all():
        logger.warning("left out %d records with no value in the band", (~usable).sum())
    records = records.select(usable)
    _check_extent(table.select(usable) if not usable.all() else table, records)
    return records


def _select_rows(table: Table, settings: Settings) -> Table:
    if settings.drop_incomplete:
        complete = np.isfinite(np.sum([table.numbers(name) for name in COORDINATES], axis=0))
        for name in ("event_id", "station_id"):
            complete &= np.array(table.ids(name)) != ""
        logger.warning("left out %d rows that lack an id or a coordinate", (~complete).sum())
        if not complete.any():
            raise InputError(f"{table.name}: every row lacks an id or a coordinate")
        table = table.select(complete)
    if settings.region:
        west, south, east, north = settings.region
        inside = np.ones(len(table), bool)
        for prefix in ("hypo_", ""):
            lon, lat = table.coordinate(prefix + "lon"), table.coordinate(prefix + "lat")
            inside &= ((lon - west) % 360 <= (east - west) % 360) & (south <= lat) & (lat <= north)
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
        first = levels(code)[0][code]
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
    first, index = levels(codes["event"] * len(table) + codes["station"])
    repeated = first[index] != np.arange(len(table))
    if repeated.any():
        row = int(repeated.argmax())
        raise table.error(
            row, "station_id",
            f"duplicate record: {table.unit} {table.lines[first[index[row]]]} has the same event "
            "and station",
        )  # fmt: skip
    for kind, code in codes.items():
        _check_count(table, kind, code)
    return codes["event"], codes["station"]


def _check_count(table: Table, kind: str, codes: Array) -> None:
    count = len(np.unique(codes))
    if count < MIN_LEVELS:
        raise InputError(
            f"{table.name}, column {table.header[table.index(f'{kind}_id')]!r}: too few {kind}s to "
            f"fit: {count}, and at least {MIN_LEVELS} are needed"
        )
    limits.check(f"{table.name}, {kind}s", count, limits.FIELD_POINTS)


def _spectral_columns(table: Table, settings: Settings) -> tuple[list[int], Array, bool]:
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


def _check_values(table: Table, columns: list[int], values: Array, settings: Settings) -> None:
    hint = "for amplitudes use --values amplitude"
    for column, cells in zip(columns, values.T):
        if settings.values == "amplitude":
            table.refuse(cells <= 0, column, "{} is not a positive amplitude")
        else:
            table.refuse(np.abs(cells) > 15, column, "{} is no residual in ln units; " + hint)
        present = cells[np.isfinite(cells)]
        if len(present) >= MIN_VALUES and not np.ptp(present):
            raise table.error(0, column, "every value in the column is the same")
    if settings.values != "amplitude" and np.all(values[np.isfinite(values)] > 0):
        raise table.error(0, columns[0], f"every value is positive, unlike residuals; {hint}")


def _check_extent(table: Table, records: Records) -> None:
    _check_count(table, "event", records.event)
    _check_count(table, "station", records.station)
    centre = np.tile(records.domain.centre, (len(records), 1))
    for column, place in (("hypo_lon", slice(0, 2)), ("lon", slice(3, 5))):
        table.refuse(
            distance(*centre.T, *records.coordinates[:, place].T) > MAX_RADIUS,
            column,
            f"the place is over {MAX_RADIUS:g} km from the centre of the data; check its sign, or "
            "choose one region with --region",
        )
