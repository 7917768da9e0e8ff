"""Know one earthquake in two catalogues, which give it another id, epicentre and magnitude."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from ..common.arrays import Array
from ..geometry.domain import cartesian
from . import dates
from .identity import folded

#: How sure a match is. NEAR is only told. A REPEATING earthquake has a known one's very epicentre
#: and magnitude, but a date, which the known one lacks. CERTAIN is by id, time or epicentre.
OTHER, NEAR, REPEATING, LIKELY, CERTAIN = range(5)
SEEN_FROM = 5.0  # the magnitude from which a near match without a date is LIKELY
_BY_TIME = 100.0, 1.0  # km and magnitude units by which catalogues may differ at one origin time
_BY_DATE = 25.0, 0.5
_UNDATED = 15.0, 0.45
_EXACT = 0.01, 0.05
_BY_ID = 10.0  # km
_SECONDS = 15.0  # between two origin times; a minute where one has no seconds
_ZONES, _ZONE_STEP = 14 * 3600.0, 1800.0  # s: a local time may be given for UTC


@dataclass(frozen=True)
class Events:
    """Arrays are (E,). An id or a time may be empty, and a magnitude NaN."""

    ids: Array
    epicentres: Array  # (E, 2): longitude and latitude
    mag: Array
    times: Array  # as from `dates.stated`
    last_year: Array | float = np.inf  # where it has no time, it was in this year or before


def _candidates(new: Events, old: Events) -> tuple[Array, Array, Array]:
    """The pairs that are near enough for any rule, and their distances in km."""
    a, b = (KDTree(cartesian(x[:, 0], x[:, 1], 0.0)) for x in (new.epicentres, old.epicentres))
    pairs = a.sparse_distance_matrix(b, _BY_TIME[0], output_type="ndarray")
    return pairs["i"], pairs["j"], pairs["v"]


def _sureness(new: Events, old: Events, i: Array, j: Array, km: Array) -> Array:
    def gap(least: int, cut: int | None = None) -> Array:
        a, b = (dates.seconds([x[:cut] for x in each.times], least) for each in (new, old))
        return np.abs(a[i] - b[j])

    def within(limits: tuple[float, float]) -> Array:
        return (km <= limits[0]) & ~(np.abs(new.mag[i] - old.mag[j]) > limits[1] + 1e-9)

    seconds, days = gap(dates.MINUTE), gap(dates.DAY, dates.DAY) / 86400
    slack = np.where(np.isnan(gap(dates.MINUTE + 1)), 60.0, _SECONDS)
    years = [np.array([float(x[:4] or "nan") for x in each.times]) for each in (new, old)]
    year, old_year = years[0][i], years[1][j]
    last_year = np.broadcast_to(old.last_year, len(old.ids))[j]
    # A day may be due to the time zone.
    possible = np.where(np.isnan(days), ~(np.abs(year - old_year) > 0), days <= 1)
    possible &= ~(year > last_year)
    in_another_zone = (seconds <= _ZONES + slack) & ((seconds + slack) % _ZONE_STEP <= 2 * slack)
    named = (folded(new.ids)[i] == folded(old.ids)[j]) & (old.ids[j] != "") & (km <= _BY_ID)
    exact = within(_EXACT) & np.isnan(seconds)
    near = np.isnan(days) & within(_UNDATED) & np.isfinite(new.mag[i] + old.mag[j])
    rules = [
        (named | ((seconds <= slack) & within(_BY_TIME)), CERTAIN),
        (near & ~exact & (np.fmax(new.mag[i], old.mag[j]) >= SEEN_FROM), LIKELY),
        (exact & ~(np.isfinite(year) & np.isnan(old_year) & np.isinf(last_year)), CERTAIN),
        (exact & (new.mag[i] >= SEEN_FROM), LIKELY),
        (exact, REPEATING),
        (within(_BY_DATE) & (in_another_zone | (np.isfinite(days) & np.isnan(seconds))), LIKELY),
        (near, NEAR),
    ]
    return possible * np.select([x for x, _ in rules], [level for _, level in rules], OTHER)


def match(new: Events, old: Events) -> tuple[Array, Array]:
    """(E,) twice: for each `new` event, how sure its best match is, and which of the `old` that is.

    An old event that is CERTAIN to be one of the new is no doubtful match for another.
    """
    sure, which = np.zeros(len(new.ids), int), np.zeros(len(new.ids), int)
    if len(old.ids):
        i, j, km = _candidates(new, old)
        found = _sureness(new, old, i, j, km)
        found[(found < CERTAIN) & np.isin(j, j[found == CERTAIN])] = OTHER
        differ = km / 10 + np.nan_to_num(np.abs(new.mag[i] - old.mag[j])) * 5
        order = np.lexsort((folded(new.ids)[i] == folded(old.ids)[j], -differ.round(2), found))
        best = order[::-1][np.unique(i[order[::-1]], return_index=True)[1]]
        sure[i[best]], which[i[best]] = found[best], j[best]
    return sure, which
