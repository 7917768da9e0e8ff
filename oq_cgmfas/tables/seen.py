"""Which earthquakes of a flatfile a model has already learnt from."""

import re
from typing import Any

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from ..arrays import Array
from ..model import Model
from .flatfile import Recordings

_SAME_EPICENTRE, _SAME_NAMED_EPICENTRE = 0.01, 10.0  # km
_SAME_MAGNITUDE = 0.05
SAME_STATION = 0.05  # km
LARGE_FROM = 5.5  # the magnitude from which an earthquake counts as large
#: The bundled models hold no dates. By its SHA-256, the last year of the table behind each.
_LAST_YEARS = {"e4c3497c1e663040": 2011, "b767aaa928a023b4": 2016, "1e3fae702a3e10d1": 2016}


def dates_of(recordings: Recordings) -> dict[str, str]:
    """By event id, the date as 2024-03-09. Of any other way to write one, only the year counts."""
    table, out = recordings.table, {}
    times = table.ids("event_time") if table.has("event_time") else ()
    for name, time in dict(zip(table.ids("event_id"), times)).items():
        day = re.match(r"\d{4}-(0[1-9]|1[0-2])-([0-2]\d|3[01])", time)
        if found := day or re.search(r"\b(1[89]|20)\d\d\b", time):
            out[name] = found[0]
    return out


def on_other_days(a: str, b: str) -> bool:
    """Whether two of `dates_of`, or "", tell events apart. A day may be due to the time zone."""
    if min(len(a), len(b)) < len("2024-03-09"):
        return bool(a and b) and a[:4] != b[:4]
    first, second = (np.datetime64(x[:7], "D") + int(x[8:]) for x in (a, b))
    return bool(abs(first - second) > np.timedelta64(1, "D"))


def _known_events(model: Model) -> tuple[Array, list[dict[str, Any]]]:
    """Their epicentres (K, 2) in km, and what else the model holds of each."""
    lon_lat, facts, last_years = [], [], []
    for stage in (model.metadata, *model.metadata.get("updates", ())):
        last_years.append(_LAST_YEARS.get(str(stage.get("data", {}).get("sha256"))[:16], np.inf))
        if len(stage.get("data", {}).get("tables", ())) > 1 and "dates_seen" in stage:
            last_years[-1] = np.inf  # the checksum is only the first table's
        for name, epicentre in stage.get("events_seen", {}).items():
            mag = stage.get("magnitudes_seen", {}).get(name, np.nan)
            date = stage.get("dates_seen", {}).get(name, "")
            lon_lat.append(epicentre)
            facts.append({"name": name, "mag": mag, "date": date, "last_year": last_years[-1]})
    places = model.domain.project(*np.reshape(lon_lat, (-1, 2)).T)
    if model.source:  # release 0.1 listed no events
        listed = (cdist(model.source.points, places) < _SAME_EPICENTRE).any(axis=1)
        places = np.vstack([places, model.source.points[~listed]])
        nameless = {"name": None, "mag": np.nan, "date": "", "last_year": last_years[0]}
        facts += [nameless] * int((~listed).sum())
    return places, facts


def matches(model: Model, recordings: Recordings) -> tuple[Array, Array]:
    """(N,) twice: the records whose event the model has seen, and those whose event it may have.

    An event is a known one if it has its id and lies near it, or has its epicentre and magnitude,
    unless their dates differ. One with an id and a date of its own stays in doubt where the model
    knows no date: it may be a repeating earthquake.
    """
    table, dates = recordings.table, dates_of(recordings)
    _, first, index = np.unique(recordings.event, return_index=True, return_inverse=True)
    names, mag = np.array(table.ids("event_id"))[first], table.optional("mag")[first]
    places, facts = _known_events(model)
    apart = cdist(model.domain.project(*recordings.coordinates[first, :2].T), places)
    seen, doubtful = np.zeros((2, len(first)), bool)
    for new, old in np.argwhere(apart < _SAME_NAMED_EPICENTRE):
        known, date = facts[old], dates.get(names[new], "")
        if on_other_days(date, known["date"]) or int(date[:4] or 0) > known["last_year"]:
            continue
        if names[new] == known["name"]:
            seen[new] = True
        elif apart[new, old] < _SAME_EPICENTRE:
            if abs(mag[new] - known["mag"]) > _SAME_MAGNITUDE:
                continue
            undated = not known["date"] and np.isinf(known["last_year"])
            (doubtful if date and undated else seen)[new] = True
    return seen[index], (doubtful & ~seen)[index]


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
        near = KDTree(model.source.points).query(epicentres)[0] < within
        out |= near & (recordings.table.numbers("mag") >= LARGE_FROM)
    return out
