"""Which earthquakes of a flatfile a model has already learnt from."""

import logging

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..common.arrays import Array
from ..model import Model
from . import dates, events
from .events import Events
from .flatfile import Recordings

_SAME_EPICENTRE = 0.01  # km
SAME_STATION = 0.05  # km
LARGE_FROM = 5.5  # the magnitude from which an earthquake counts as large
#: The older bundled models hold no dates. By its SHA-256, the last year of the table behind each.
_LAST_YEARS = {"e4c3497c1e663040": 2011, "b767aaa928a023b4": 2016, "1e3fae702a3e10d1": 2016}
_LISTED = 12
_DOUBTS = {
    events.REPEATING: "these events have the epicentre of one in the model, which does not hold "
    "its date; they are taken as repeating earthquakes, and count twice if they are not",
    events.NEAR: "these small events are near one in the model in place and magnitude, and no "
    "date tells them apart; they are taken as new, and count twice if they are not",
}
logger = logging.getLogger("oq_cgmfas")


def times_by_id(recordings: Recordings) -> dict[str, str]:
    """Each event's year, date or origin time, as `dates.stated` gives it."""
    table = recordings.table
    return {name: time for name, time in zip(table.ids("event_id"), dates.stated(table)) if time}


def dates_of(recordings: Recordings) -> dict[str, str]:
    """`times_by_id`, without the time of day."""
    return {name: time[: dates.DAY] for name, time in times_by_id(recordings).items()}


def on_other_days(a: str, b: str) -> bool:
    """Whether two of `dates_of`, or "", tell events apart. A day may be due to the time zone."""
    if min(len(a), len(b)) < dates.DAY:
        return bool(a and b) and a[:4] != b[:4]
    return bool(np.ptp(dates.seconds([a, b])) > 86400)


def _known_events(model: Model) -> Events:
    rows = []
    for stage in (model.metadata, *model.metadata.get("updates", ())):
        last_year = _LAST_YEARS.get(str(stage.get("data", {}).get("sha256"))[:16], np.inf)
        if len(stage.get("data", {}).get("tables", ())) > 1 and "dates_seen" in stage:
            last_year = np.inf  # the checksum is only the first table's
        times = stage.get("dates_seen", {}) | stage.get("times_seen", {})
        for name, epicentre in stage.get("events_seen", {}).items():
            mag = stage.get("magnitudes_seen", {}).get(name, np.nan)
            rows.append((name, epicentre, mag, times.get(name, ""), last_year))
        if stage is model.metadata:
            of_training = last_year
    if model.source:  # release 0.1 listed no events
        places = model.domain.project(*np.reshape([row[1] for row in rows], (-1, 2)).T)
        listed = (cdist(model.source.points, places) < _SAME_EPICENTRE).any(axis=1)
        unlisted = np.column_stack(model.domain.unproject(model.source.points[~listed]))
        rows += [("", epicentre, np.nan, "", of_training) for epicentre in unlisted]
    return Events(*(np.array([row[k] for row in rows]) for k in range(5)))


def largest_magnitude(model: Model) -> float:
    """Of the earthquakes of its class; infinite if the model does not say."""
    if model.extent:
        return float(model.extent.magnitudes[1])
    return max(model.metadata.get("magnitudes_seen", {}).values(), default=np.inf)


def sureness(model: Model, recordings: Recordings) -> Array:
    """(N,): how sure it is that the model has seen each record's event; see `events`."""
    table = recordings.table
    _, first, index = np.unique(recordings.event, return_index=True, return_inverse=True)
    ids, times = (np.array(each)[first] for each in (table.ids("event_id"), dates.stated(table)))
    new = Events(ids, recordings.coordinates[first, :2], table.optional("mag")[first], times)
    found = events.match(new, _known_events(model))[0]
    held_out = np.isin(ids, model.metadata.get("fold", {}).get("events", ()))
    return np.where(held_out & (found < events.CERTAIN), events.OTHER, found)[index]


def listed(read: Recordings, rows: Array) -> str:
    """The first ids of the events in these `rows`."""
    ids = list(dict.fromkeys(np.array(read.table.ids("event_id"))[rows].tolist()))
    more = f" and {len(ids) - _LISTED} more" if len(ids) > _LISTED else ""
    return ", ".join(ids[:_LISTED]) + more


def tell_of_doubts(read: Recordings, found: Array) -> None:
    """Of the matches that are `found` by `sureness`, and are too weak to act on."""
    for level, message in _DOUBTS.items():
        if (found == level).any():
            logger.warning("%s: %s", message, listed(read, found == level))


def matches(model: Model, recordings: Recordings) -> tuple[Array, Array]:
    """(N,) twice: the records whose event the model has seen, and those that may repeat one."""
    found = sureness(model, recordings)
    return found >= events.LIKELY, found == events.REPEATING


def seen_by(model: Model, recordings: Recordings) -> Array:
    """(N,): whether the model has seen each record's event, or may have; see `matches`."""
    return np.logical_or(*matches(model, recordings))


def fold_test(model: Model) -> tuple[bool, float]:
    """Of a fold's model: whether it tests unseen stations, and the km cleared of neighbours."""
    test = model.metadata.get("fold")
    return (bool(test["stations"]), float(test["within"])) if test else (False, 0.0)


def spoilt_for(model: Model, recordings: Recordings) -> Array:
    """(N,): the records that are no test of the model: `seen_by` it, or by its `fold_test`."""
    out, (stations, within) = seen_by(model, recordings), fold_test(model)
    epicentres, sites = (
        model.domain.project(*recordings.coordinates[:, k : k + 2].T) for k in (0, 3)
    )
    if stations and model.site:
        out |= KDTree(model.site.points).query(sites)[0] < SAME_STATION
    if within and model.source:
        known = model.domain.project(*_known_events(model).epicentres.T)
        near = KDTree(known).query(epicentres)[0] < within
        out |= near & (recordings.table.numbers("mag") >= LARGE_FROM)
    if date := model.metadata.get("fold", {}).get("from"):
        out |= ~dates.sides_of(dates.stated(recordings.table), date)[1]
    return out
