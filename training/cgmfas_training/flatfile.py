"""From flatfiles to checked `Records`."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from oq_cgmfas.common import files, limits
from oq_cgmfas.common.arrays import Array
from oq_cgmfas.common.errors import InputError
from oq_cgmfas.tables import Table
from oq_cgmfas.tables.flatfile import MIN_VALUES, Recordings, station_names
from oq_cgmfas.tables.seen import times_by_id
from oq_cgmfas.tables.table import distance

from .records import Records
from .settings import Settings
from .tables import joining
from .tables.residuals import Residuals, read_residuals

MIN_LEVELS = 10  # events, and stations
MAX_RADIUS = 1500.0  # km from the centre: the projection's scale is then true to 1.4%
logger = logging.getLogger(__name__)


def read_flatfile(path: files.PathLike, settings: Settings | None = None) -> Records:
    """`read_flatfiles` of one table."""
    return read_flatfiles([path], settings)


def read_flatfiles(paths: Sequence[files.PathLike], settings: Settings | None = None) -> Records:
    """Residuals of the rows and frequencies that `settings` select, as Fourier amplitudes.

    A record that several tables have is taken from the first of them.
    """
    settings = settings or Settings()
    each = settings.of_tables(len(paths))
    records = _records(paths, each)
    if not settings.carry_over_elsewhere:
        return records
    whole = _records(paths, [one.replace(region=(), carry_over_elsewhere=False) for one in each])
    other = ~np.isin(whole.event_ids, records.event_ids)
    rest = whole.select(other).at(
        np.isin(whole.frequencies, records.frequencies[records.band_centres])
    )
    if min(rest.counts.values()) < MIN_LEVELS or not rest.planes:
        raise InputError(
            f"carry_over_elsewhere: outside the region, {Path(paths[0]).name} needs {MIN_LEVELS} "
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


def _records(paths: Sequence[files.PathLike], settings: Sequence[Settings]) -> Records:
    """The tables, joined. The first sets the frequencies and the base."""
    first, *others = tables = [read_residuals(*each) for each in zip(paths, settings)]
    if not others:
        _check_count(first.read.table, "event", first.read.event)
        _check_count(first.read.table, "station", first.read.station)
    if len({each.values == "within-site" for each in settings}) > 1:
        raise InputError("a table of within-site residuals can be joined only with others like it")
    records, rows = _of_table(first, first.frequencies, settings[0])
    named: list[tuple[Residuals, Any, Array]] = [(first, None, rows)] if first.base else []
    used_vs30, measured = [first.read.table.optional("vs30")[rows]], _measured(tables)
    described = [first.provenance | {"records": len(records)}]
    for number, table in enumerate(others, 1):
        table = table.without(each.read.account for each in tables[:number])
        exact = first.base and table.base and first.read.is_response == table.read.is_response
        table = table.against(first.base, first.bases) if exact else table
        later, rows = _of_table(table, records.frequencies, settings[0])
        later, trend = joining.with_codes_of(records, later), None
        if not exact:
            parameters = {name: values[rows] for name, values in table.parameters.items()}
            later, trend = joining.aligned(records, later, parameters)
        new = joining.twins(records, later) < 0
        logger.info(
            "%s: %d records are new, and %d are not", table.read.table.name, new.sum(), (~new).sum()
        )
        if new.any():  # a table that only ties two bases together has nothing new
            repeated = np.isin(np.arange(len(table.values)), rows[~new])
            table.read.leave_out(repeated, "that an earlier table has")
        if table.base and (exact or trend):
            named.append((table, trend, rows[new] if named else rows))
        records = joining.joined(records, later.select(new))
        used_vs30.append(table.read.table.optional("vs30")[rows[new]])
        described.append(table.provenance | {"records": int(new.sum())})

    source, enough = first.read.table, np.isfinite(records.values).sum(axis=0) >= MIN_VALUES
    if not enough.any():
        raise InputError(f"{source.name}: too few records; no frequency has {MIN_VALUES} values")
    records = _with_bases(records, named)
    records = joining.on_one_ground(records, np.concatenate(used_vs30))
    if not enough.all():
        sparse = ", ".join(f"{value:g}" for value in records.frequencies[~enough])
        logger.warning("left out %s Hz: fewer than %d values", sparse, MIN_VALUES)
        records = records.at(enough)
    _check_count(source, "event", records.event)
    _check_count(source, "station", records.station)
    provenance = first.provenance | ({"tables": described} if others else {})
    if np.isfinite(records.mag).any():
        provenance["magnitudes"] = [float(np.nanmin(records.mag)), float(np.nanmax(records.mag))]
    if gsims := {name: gsim for each in tables[::-1] for name, gsim in each.bases.items()}:
        provenance["classes"] = {name: {"base": {"gsim": gsim}} for name, gsim in gsims.items()}
    vs30 = _complete_vs30(records.vs30) if settings[0].site_vs30 else None
    records = replace(
        records, provenance=provenance, vs30=vs30, origins=_origins(records), measured=measured
    )
    for each in tables:
        _check_extent(each.read, records.domain.centre)
    return records


def _of_table(table: Residuals, frequencies: Array, settings: Settings) -> tuple[Records, Array]:
    """The records that have a value at one of the `frequencies`, and their rows."""
    read, values = table.read, table.fourier(frequencies)
    records = Records(
        read.event,
        read.station,
        read.coordinates,
        frequencies,
        values,
        within_site=settings.values == "within-site",
        provenance=table.provenance,
        event_ids=np.array(read.table.ids("event_id")),
        station_ids=station_names(read.table),
        mag=read.table.optional("mag"),
        planes=table.planes,
        region_gap=settings.region_gap,
        vs30=read.table.merged("vs30")[0]
        if read.table.has("vs30")
        else np.full(len(values), np.nan),
        classes=read.classes,
        rrup=read.table.optional("rrup"),
        coarse=np.full(len(values), table.is_coarse),
        from_response=np.full(len(values), read.is_response),
        dates=times_by_id(read),
    )
    rows = np.flatnonzero(np.isfinite(values).any(axis=1))
    if not len(rows):
        raise InputError(f"{read.table.name} has no usable value at the model's frequencies")
    read.leave_out(np.isfinite(values).sum(axis=1) == 0, "with no value in the band")
    return records.select(rows), rows


def _measured(tables: Sequence[Residuals]) -> Array | None:
    """`Records.measured`."""
    return next((1 / each.read.frequencies for each in tables if each.is_coarse), None)


def _with_bases(records: Records, named: Sequence[tuple[Residuals, Any, Array]]) -> Records:
    """From tables with an engine base, their trends and their rows. One of SA comes first."""
    if not named:
        return records
    from .tables.scenarios import ground_of, training_base  # imports the engine

    table, trend, _ = max(named, key=lambda each: each[0].read.is_response)
    classes = np.concatenate([each.read.classes[rows] for each, _, rows in named])
    parameters = {
        name: np.concatenate([each.parameters[name][rows] for each, _, rows in named])
        for name in table.parameters
    }
    gsims = {name: gsim for each, _, _ in named[::-1] for name, gsim in each.bases.items()}
    found, hz, response = {}, records.frequencies, table.read.is_response
    for name in records.class_names:
        gsim, own = (
            gsims.get(name, table.base),
            {k: x[classes == name] for k, x in parameters.items()},
        )
        found[name] = training_base(gsim, response, own, hz, trend) if name in classes else None
        if found[name] is None:
            logger.warning("the model cannot keep %s, so it will not allow for another base", gsim)
    base = found.pop(first := records.class_names[0])
    ground = ground_of(gsims.get(first, table.base), base, hz) if base else None
    return replace(records, base=base, bases=found, ground=ground)


def _complete_vs30(vs30: Array | None) -> Array | None:
    """None unless most records have one. The others get the median."""
    if vs30 is None or np.isfinite(vs30).mean() <= 0.5:
        return None
    if lacking := np.isnan(vs30).sum():
        logger.warning("%d records have no Vs30; their site terms take the median", lacking)
    return np.nan_to_num(vs30, nan=np.nanmedian(vs30))


def _origins(records: Records) -> Array | None:
    """The path from a finite rupture starts amid the points that stand for it at that station."""
    if not records.planes:
        return None
    out = records.coordinates[:, :3].copy()
    for event, fault in records.planes.items():
        rows = records.event == event
        points = fault.source_points(*records.coordinates[rows, 3:].T)
        if count := max(int(points.count[0]), 0):
            middles = records.domain.project_cartesian(points.xyz[:, :count].mean(axis=1))
            out[rows] = np.column_stack([*records.domain.unproject(middles), middles[:, 2]])
    return out


def _check_count(table: Table, kind: str, codes: Array) -> None:
    count = len(np.unique(codes))
    if count < MIN_LEVELS:
        raise InputError(
            f"{table.name}, column {table.header[table.index(f'{kind}_id')]!r}: too few {kind}s to "
            f"fit: {count}, and at least {MIN_LEVELS} are needed"
        )
    limits.check(f"{table.name}, {kind}s", count, limits.FIELD_POINTS)


def _check_extent(read: Recordings, centre: Array) -> None:
    centres = np.tile(centre, (len(read.event), 1))
    for column, place in (("hypo_lon", slice(0, 2)), ("lon", slice(3, 5))):
        read.table.refuse(
            distance(*centres.T, *read.coordinates[:, place].T) > MAX_RADIUS,
            column,
            f"the place is over {MAX_RADIUS:g} km from the centre of the data; check its sign, or "
            "choose one region with --region",
        )
