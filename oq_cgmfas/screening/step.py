"""Leave out the rows that cannot be right, and name them. No rule looks at a model's terms."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.errors import InputError, quiet
from ..model import tectonics
from ..tables import fitted_base
from ..tables.dates import times_of
from ..tables.flatfile import MIN_VALUES, Reading, Recordings
from ..tables.planes import planes_of
from . import amplitudes, distances

#: (N, F) ln medians of the base. None of it is needed for a table of residuals.
Median = Callable[[Recordings], Array]
Settings = TypeVar("Settings", bound=Reading)
_MOST_FAILING, _JUDGED_FROM = 0.2, 50  # a share of the rows; rows
_TRENDS_FROM = 200  # rows: in a smaller table, trends would hide errors
_MOST_FREQUENCIES = 40
_LEFT_OUT = {
    "record": "that are far from their earthquake's and their station's, at all frequencies",
    "span": "from a span of dates at which a station seems to have a wrong gain",
    "station": "of stations that seem to have a wrong gain",
    "event": "of earthquakes that are far from the base as a whole",
}
_KEPT = {
    "record": "that are high, but by too little to be taken for an error",
    "station": "of stations that are high, but by too little to be taken for a wrong gain",
}


def of_class(settings: Settings, base: str) -> Settings:
    """Unless they name their `classes`, with that of the GSIM `base` and those of `bases`."""
    if settings.classes or not base:
        return settings
    from ..engine.gsim import relatives, traits  # imports the engine

    gsim = relatives.own_base(base)
    declared = "" if gsim is None else traits.tectonic_class(gsim)
    first = declared if declared in tectonics.SUBDUCTION else tectonics.CRUSTAL
    return replace(settings, classes=tuple(dict.fromkeys([first, *settings.bases])))


def screen(read: Recordings, settings: Reading, base: str | Median = "") -> Recordings:
    """The recordings that pass. `read.account` gets the others.

    Amplitudes are held against the `base`, which may be a GSIM's name. Without one, they are held
    only against each other.
    """

    def settle(some: Recordings, rows: Array, reason: str, evidence: list[str]) -> Recordings:
        if not settings.keep_all:
            return some.leave_out(rows, reason, evidence)
        read.account.name(some.table, rows, reason, evidence)
        return some

    rows, evidence = distances.contradictions(read.table)
    read = settle(read, rows, distances.REASON, evidence)
    for name, deepest in tectonics.DEEPEST.items():
        depth, ids = read.coordinates[:, 2], np.array(read.table.ids("event_id"))
        rows = (read.classes == name) & (depth > deepest)
        evidence = [f"event {x}: {km:g} km" for x, km in zip(ids[rows], depth[rows])]
        reason = f"of earthquakes too deep to be {name}, which is to {deepest:g} km"
        read = settle(read, rows, reason, evidence)

    if read.is_amplitude and not base and len(read.event) < MIN_VALUES:
        read.account.caution("with so few rows and no base, the amplitudes are not screened")
        return read
    from_base, residuals = _residuals(read, base, settings.bases)
    event, station = (pd.factorize(code)[0] for code in (read.event, read.station))
    found = amplitudes.judge(residuals, from_base, event, station, times_of(read.table))
    if not settings.keep_all:
        _check_share(read, ~found.good, from_base)
    for rule, rows in found.high.items():
        read.account.name(read.table, rows, _KEPT[rule], _evidence(read, rule, rows, found.size))
    passed = read
    for rule, rows in found.bad.items():
        left = np.isin(passed.table.lines, read.table.lines[rows])
        passed = settle(passed, left, _LEFT_OUT[rule], _evidence(read, rule, rows, found.size))
    return passed


def _residuals(
    read: Recordings, base: str | Median, bases: dict[str, str]
) -> tuple[Array | None, Array]:
    """(N, F) against the base, if there is one; and the same less the table's own trends."""
    count = len(read.frequencies)
    columns = np.unique(np.linspace(0, count - 1, _MOST_FREQUENCIES).round().astype(int))
    read = replace(read, frequencies=read.frequencies[columns], values=read.values[:, columns])
    from_base = None if read.is_amplitude else read.values
    if read.is_amplitude and base:
        with quiet():  # whoever uses the records says what the base had to assume
            from_base = read.values - (
                base(read) if callable(base) else _median_of(base, bases, read)
            )
    values = read.values if from_base is None else from_base
    left = values.copy()
    for rows in read.classes == np.unique(read.classes)[:, None]:
        if from_base is None or rows.sum() >= _TRENDS_FROM:
            left[rows] -= fitted_base.robust_trend(read.table.select(rows), values[rows])
    return from_base, left


def _median_of(gsim: str, bases: dict[str, str], read: Recordings) -> Array:
    from ..engine.offline import residuals  # imports the engine

    planes = planes_of(read.table, read.event, read.table.numbers("mag"))
    return residuals.median_by_class(gsim, bases, read, planes)


def _check_share(read: Recordings, bad: Array, from_base: Array | None) -> None:
    if bad.all() or (len(bad) >= _JUDGED_FROM and bad.mean() > _MOST_FAILING):
        typical = ""
        if from_base is not None:
            typical = f", typically {np.exp(np.nanmedian(from_base[bad])):.2g} times the base's"
        raise InputError(
            f"{read.table.name}: {bad.sum():,} of {len(bad):,} rows fail on amplitude{typical}, so "
            "its unit or its base is probably wrong. Check --values and --base, and give the "
            "factor to g, or g s, with --amplitude-scale; --keep-all takes the rows as they are"
        )


def _evidence(read: Recordings, rule: str, rows: Array, size: Array) -> list[str]:
    table = read.table.select(rows)
    if rule == "record":
        names = read.table.record_names(rows)
    elif rule == "event":
        names = [f"event {name}" for name in table.ids("event_id")]
    else:
        names = [f"station {name}" for name in table.station_names()]
    if rule == "span" and rows.any():
        days = pd.Series(pd.to_datetime(times_of(table), unit="s").strftime("%Y-%m-%d"))
        ends = (days.groupby([names, size[rows]]).transform(end) for end in ("min", "max"))
        names = [f"{name} from {first} to {last}" for name, first, last in zip(names, *ends)]
    sides = (f"{np.exp(abs(x)):,.1f} times too {'high' if x > 0 else 'low'}" for x in size[rows])
    return [f"{name}: {side}" for name, side in zip(names, sides)]
