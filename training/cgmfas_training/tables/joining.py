"""Join the records of several tables: know shared events and stations, and even out the bases.

The first table's base is the model's. A later table is put on it exactly where both bases are
engine GSIMs of one kind of spectrum. Otherwise the records that it shares with the earlier tables
show how the two differ, as trends with distance, Vs30 and magnitude.
"""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import cartesian
from oq_cgmfas.model.training_base import VS30_KNOTS, hats, trend_columns
from oq_cgmfas.tables import events
from oq_cgmfas.tables.flatfile import MIN_VALUES
from oq_cgmfas.tables.identity import folded

from ..records import Records, levels

#: km, within which two stations are one: whatever their ids, and with one id.
_SAME_SPOT, _SAME_STATION_ID = 0.01, 0.5
_NAMED = 5
_MAGNITUDES, _LARGE = np.arange(3.0, 8.0), (4.5, 6.0)
logger = logging.getLogger(__name__)


def _apart(a: Array, b: Array) -> Array:
    """(N, M) km between longitudes and latitudes."""
    return cdist(cartesian(a[:, 0], a[:, 1], 0.0), cartesian(b[:, 0], b[:, 1], 0.0))


def _codes(cost: Array, known: Array, index: Array) -> Array:
    """Each row's code: that of the known level of least finite `cost`, or else a new one."""
    fresh = known.max() + 1 + np.arange(len(cost))
    return np.where(np.isfinite(cost).any(axis=1), known[cost.argmin(axis=1)], fresh)[index]


def _events(records: Records) -> events.Events:
    first = levels(records.event)[0]
    ids = records.event_ids[first]
    times = np.array([records.dates.get(name, "") for name in ids])
    return events.Events(ids, records.coordinates[first, :2], records.mag[first], times)


def _codes_of(stations: Array) -> Array:
    """Of names such as IT.ACER, which another table may give without the network."""
    return folded([max(name.split("."), key=len) for name in stations])


def with_codes_of(earlier: Records, later: Records) -> Records:
    """`later`, with the codes of the events and stations that `earlier` has too."""
    (old, _), (new, index) = levels(earlier.event), levels(later.event)
    sure, which = events.match(_events(later), _events(earlier))
    cost = np.full((len(new), len(old)), np.inf)
    cost[sure >= events.LIKELY, which[sure >= events.LIKELY]] = -sure[sure >= events.LIKELY]
    cost[cost.argmin(axis=0) != np.arange(len(new))[:, None]] = np.inf  # one to one
    event, same = _codes(cost, earlier.event[old], index), np.isfinite(cost).any(axis=1)
    for rows, message in (
        (same & (sure == events.LIKELY), "are taken for the same by place and magnitude"),
        (~same & (sure > events.OTHER), "count as others; if they are the same, give them one id"),
    ):
        if rows.any():
            pairs = zip(later.event_ids[new[rows]], earlier.event_ids[old[which[rows]]])
            logger.warning(
                "%d events of %s lie near one of an earlier table, as %s; they %s",
                rows.sum(),
                later.provenance["file"],
                ", ".join(
                    [f"{a} does of {b}" for a, b in pairs][: _NAMED if (rows & same).any() else 1]
                ),
                message,
            )
    planes = {int(event[later.event == code][0]): each for code, each in later.planes.items()}

    (old, _), (new, index) = levels(earlier.station), levels(later.station)
    apart = _apart(later.coordinates[new, 3:], earlier.coordinates[old, 3:])
    named = _codes_of(later.station_ids[new])[:, None] == _codes_of(earlier.station_ids[old])
    same = (named & (apart < _SAME_STATION_ID)) | (apart < _SAME_SPOT)
    station = _codes(np.where(same, apart - named, np.inf), earlier.station[old], index)
    return replace(later, event=event, station=station, planes=planes)


def twins(earlier: Records, later: Records) -> Array:
    """For each row of `later`, the row of `earlier` with its event and station; -1 for none."""
    rows = {pair: row for row, pair in enumerate(zip(earlier.event, earlier.station))}
    return np.array([rows.get(pair, -1) for pair in zip(later.event, later.station)])


@dataclass(frozen=True)
class Trend:
    """The model's residuals less a table's, for the same record. It is flat beyond the records."""

    spans: dict[str, tuple[float, float]]  # of rrup, Vs30 and magnitude
    coefficients: Array  # (K, F)

    def design(self, parameters: dict[str, Array]) -> Array:
        rrup, vs30, mag = (parameters[name].clip(*span) for name, span in self.spans.items())
        distance, site = trend_columns(rrup, vs30)
        large = np.interp(mag, _LARGE, [0, 1])[:, None]
        level = np.full((len(mag), 1), 10.0)  # large, so that the ridge hardly holds it
        return np.hstack([distance, large * distance, site, 3 * hats(mag, _MAGNITUDES), level])

    def __call__(self, parameters: dict[str, Array]) -> Array:
        """(N, F) in ln units."""
        return self.design(parameters) @ self.coefficients


def fit_trend(gaps: Array, parameters: dict[str, Array], event: Array) -> tuple[Trend, Array]:
    """The trend of `gaps` (N, F), NaN for a row without a twin, and each row's whole shift.

    That shift includes its event's own level, as bases differ in more than magnitude.
    """
    shared = np.isfinite(gaps).any(axis=1)
    spans = {
        name: (parameters[name][shared].min(), parameters[name][shared].max())
        for name in ("rrup", "vs30", "mag")
    }
    trend = Trend(spans, np.empty(0))
    smooth, index = trend.design(parameters), levels(event)[1]
    design = np.hstack([smooth, np.eye(index.max() + 1)[index]])
    fitted = np.empty((design.shape[1], gaps.shape[1]))
    for k, column in enumerate(gaps.T):
        seen = design[np.isfinite(column)]
        gram = seen.T @ seen + 3 * np.eye(design.shape[1])
        fitted[:, k] = np.linalg.solve(gram, seen.T @ column[np.isfinite(column)])
    return replace(trend, coefficients=fitted[: smooth.shape[1]]), design @ fitted


def aligned(
    earlier: Records, later: Records, parameters: dict[str, Array]
) -> tuple[Records, Trend | None]:
    """`later` on the base of `earlier`, by their shared records, if there are enough."""
    twin = twins(earlier, later)
    gaps = np.where(twin[:, None] >= 0, earlier.values[twin] - later.values, np.nan)
    if np.isfinite(gaps).any(axis=1).sum() < MIN_VALUES:
        logger.warning(
            "%s shares fewer than %d records with the tables before it, so nothing shows how its "
            "base differs from theirs; the two are taken to be alike",
            later.provenance["file"],
            MIN_VALUES,
        )
        return later, None
    trend, shift = fit_trend(gaps, parameters, later.event)
    return replace(later, values=later.values + shift), trend


def joined(earlier: Records, later: Records) -> Records:
    """Both, one after the other. An event or a station keeps its first id and place."""
    names = "event station coordinates values event_ids station_ids mag vs30 from_response"
    names += " classes rrup coarse"
    both: dict[str, Any] = {
        k: np.concatenate([getattr(earlier, k), getattr(later, k)]) for k in names.split()
    }
    for kind, place, value in (("event", slice(0, 3), "mag"), ("station", slice(3, 5), "vs30")):
        first, index = levels(both[kind])
        shared = np.isin(both[kind], getattr(earlier, kind)) & (
            np.arange(len(index)) >= len(earlier)
        )
        both["coordinates"][shared, place] = both["coordinates"][first[index[shared]], place]
        both[f"{kind}_ids"] = both[f"{kind}_ids"][first[index]]
        if kind == "event":
            both["classes"] = both["classes"][first[index]]
        known = np.full(len(first), np.nan)
        stated = np.flatnonzero(np.isfinite(both[value]))[::-1]  # the earliest is written last
        known[index[stated]] = both[value][stated]
        both[value] = known[index]
    planes, dates = later.planes | earlier.planes, later.dates | earlier.dates
    return replace(earlier, **both, planes=planes, dates=dates)


def on_one_ground(records: Records, used: Array) -> Records:
    """Each row's residuals, which are of the Vs30 that it `used`, put on its station's own.

    A station that no row gives one for keeps the first that was assumed.
    """
    if records.vs30 is None or records.ground is None or np.isnan(used).any():
        return records
    stated, first = (
        pd.Series(x).groupby(records.station).transform("first") for x in (records.vs30, used)
    )
    vs30 = stated.fillna(first).to_numpy()
    step = (hats(np.log(used), VS30_KNOTS) - hats(np.log(vs30), VS30_KNOTS)) @ records.ground
    return replace(
        records, values=records.values + step, vs30=vs30, assumed=stated.isna().to_numpy()
    )
