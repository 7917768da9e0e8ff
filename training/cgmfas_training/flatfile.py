"""From a flatfile to checked `Records`."""

import logging
from dataclasses import replace
from pathlib import Path

import numpy as np

from oq_cgmfas import files, limits
from oq_cgmfas.arrays import Array
from oq_cgmfas.errors import InputError
from oq_cgmfas.tables import Table, account
from oq_cgmfas.tables.flatfile import MIN_VALUES, Recordings, read_recordings
from oq_cgmfas.tables.planes import planes_of
from oq_cgmfas.tables.table import distance

from . import ergodic
from .records import Records
from .settings import Settings

MIN_LEVELS = 10  # events, and stations
MAX_RADIUS = 1500.0  # km from the centre: the projection's scale is then true to 1.4%
logger = logging.getLogger(__name__)


def read_flatfile(path: files.PathLike, settings: Settings | None = None) -> Records:
    """Residuals of the rows and frequencies that `settings` select."""
    settings = settings or Settings()
    read = read_recordings(path, settings)
    logger.info("%s\n", "\n".join(account.describe(read)))
    records = _records(read, path, settings)
    if not settings.carry_over_elsewhere:
        return records
    everywhere = settings.replace(region=(), carry_over_elsewhere=False)
    whole = _records(read_recordings(path, everywhere), path, everywhere)
    other = ~np.isin(whole.event_ids, records.event_ids)
    rest = whole.select(other).at(
        np.isin(whole.frequencies, records.frequencies[records.band_centres])
    )
    if min(rest.counts.values()) < MIN_LEVELS or not rest.planes:
        raise InputError(
            f"carry_over_elsewhere: outside the region, {Path(path).name} needs {MIN_LEVELS} "
            "events and stations, and an event of M 5 or more with rrup or a strike"
        )
    return replace(records, elsewhere=rest)


def obstacles(read: Recordings) -> list[str]:
    """Why `read_flatfile` would stop at these recordings, as far as their numbers tell."""
    counts = {"events": len(np.unique(read.event)), "stations": len(np.unique(read.station))}
    few = [f"{n} {kind}, and needs {MIN_LEVELS}" for kind, n in counts.items() if n < MIN_LEVELS]
    if np.isfinite(read.values).sum(axis=0).max() < MIN_VALUES:
        few.append(f"no frequency with {MIN_VALUES} values")
    return few


def _records(read: Recordings, path: files.PathLike, settings: Settings) -> Records:
    table, event, station = read.table, read.event, read.station
    _check_count(table, "event", event)
    _check_count(table, "station", station)
    enough = np.isfinite(read.values).sum(axis=0) >= MIN_VALUES
    if not enough.any():
        raise InputError(f"{table.name}: too few records; no frequency has {MIN_VALUES} values")
    if not enough.all():
        sparse = ", ".join(f"{value:g}" for value in read.frequencies[~enough])
        logger.warning("left out %s Hz: fewer than %d values", sparse, MIN_VALUES)
    frequencies, values = read.frequencies[enough], read.values[:, enough]
    provenance = account.provenance(path, read)
    if read.is_amplitude:
        base, provenance["base"] = ergodic.base_motion(
            table, event, station, frequencies, values, settings.base, read.is_response
        )
        values -= base
    mag = table.numbers("mag") if table.has("mag") else np.full(len(table), np.nan)
    if np.isfinite(mag).any():
        provenance["magnitudes"] = [float(np.nanmin(mag)), float(np.nanmax(mag))]
    records = Records(
        event, station, read.coordinates, frequencies, values, settings.values == "within-site",
        provenance, np.array(table.ids("event_id")), mag, planes_of(table, event, mag),
        region_gap=settings.region_gap,
    )  # fmt: skip
    usable = np.asarray(np.isfinite(values).any(axis=1))
    if not usable.all():
        logger.warning("left out %d records with no value in the band", (~usable).sum())
    records = records.select(usable)
    _check_extent(table.select(usable) if not usable.all() else table, records)
    return records


def _check_count(table: Table, kind: str, codes: Array) -> None:
    count = len(np.unique(codes))
    if count < MIN_LEVELS:
        raise InputError(
            f"{table.name}, column {table.header[table.index(f'{kind}_id')]!r}: too few {kind}s to "
            f"fit: {count}, and at least {MIN_LEVELS} are needed"
        )
    limits.check(f"{table.name}, {kind}s", count, limits.FIELD_POINTS)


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
