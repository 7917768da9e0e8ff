"""Find the records whose amplitudes look like an error of gain or unit. All is in ln units.

Such an error moves all frequencies alike. So a deviation counts only as far as four fifths of the
frequencies *reach* it, which a resonance or a long-period pulse does not. The levels of earthquakes
and stations are medians of the *other* records, which one bad record cannot move.

High records are what makes sigma wide and a site dangerous. They must be further off than low ones
to be left out.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..common.arrays import Array

HIGH = np.log(10)
LOW = np.log(6)  # of a record, and of a span of dates beside its station's other records
LOW_STATION = np.log(5)
FAR_EVENT = np.log(20)  # either way, from the base
NAMED_RECORD, NAMED_STATION = np.log(4), np.log(3)  # high, and kept
#: One bad companion must not condemn a record: it has to be this far from each kind of company.
_EACH = np.log(3)
_SHORTEST_SPAN, _MOST_SPANS = 3, 4  # records; spans of one station
#: With fewer frequencies a resonance looks like a gain, so all limits are this much wider.
_FEW_FREQUENCIES, _NARROW = 3, np.log(2)
_SWEEPS = 3


@dataclass
class Verdicts:
    """By the name of each rule, the rows (N,) that it found. `size` (N,) is how far off each is."""

    size: Array
    bad: dict[str, Array] = field(default_factory=dict)
    high: dict[str, Array] = field(default_factory=dict)  # these are kept

    @property
    def good(self) -> Array:
        return ~np.any([np.zeros(len(self.size), bool), *self.bad.values()], axis=0)

    def add(self, to: dict[str, Array], rule: str, rows: Array, size: Array) -> None:
        rows = rows & self.good
        to[rule] = to.get(rule, False) | rows
        self.size[rows] = size[rows]


def _quantile(values: Array, share: float) -> Array:
    """Of each row's finite values; NaN for none. `np.nanquantile` takes a row at a time."""
    ordered, last = np.sort(values, axis=1), np.isfinite(values).sum(axis=1, keepdims=True) - 1
    at = share * last.clip(0)
    low, high = (np.take_along_axis(ordered, f(at).astype(int), 1) for f in (np.floor, np.ceil))
    return (low + at % 1 * (high - low))[:, 0]


def reach(deviations: Array) -> Array:
    """(N,): how far four fifths of the frequencies lie to one side of zero."""
    doubt = _NARROW * (np.isfinite(deviations).sum(axis=1) < _FEW_FREQUENCIES)
    above, below = _quantile(deviations, 0.2) - doubt, _quantile(deviations, 0.8) + doubt
    return np.nan_to_num(above.clip(0) + below.clip(None, 0))


def _medians(values: Array, code: Array) -> Array:
    """(N, F): the median of each row's group; NaN where it has no value."""
    return pd.DataFrame(values).groupby(code).transform("median").to_numpy()


def _of_others(values: Array, code: Array) -> Array:
    """(N, F): the median of the other rows of each row's group; 0 where there is none."""
    out, sizes = np.zeros_like(values), np.bincount(code)
    start = (np.cumsum(sizes) - sizes)[code]
    for column, found in zip(values.T, out.T):
        order, known = np.lexsort((column, code)), np.isfinite(column)
        rank = np.where(known, np.argsort(order) - start, len(code))
        others = np.bincount(code, known).astype(int)[code] - known
        some = others > 0
        for middle in ((others - 1) // 2, others // 2):
            found[some] += column[order][(start + middle + (middle >= rank))[some]] / 2
    return out


def _levels(residuals: Array, event: Array, station: Array) -> tuple[Array, Array]:
    """(N, F) twice: the level of each record's earthquake and station, by the other records.

    It is Tukey's median polish. Only so much of a station's level is taken out for its earthquakes'
    as real ground has; else a wrong gain would spread to the stations beside it.
    """
    of_event = _of_others(residuals, event)
    for _ in range(_SWEEPS):
        of_station = _of_others(residuals - of_event, station)
        of_event = _of_others(residuals - of_station.clip(-_EACH, _EACH), event)
    return of_event, _of_others(residuals - of_event, station)


def _is_far(size: Array, low: float) -> Array:
    return (size >= HIGH) | (size <= -low)


def _span(level: Array) -> Array:
    """Of one station's records in order of time: the run, or all but the run, that stands apart."""
    count, total = len(level), np.append(0, np.cumsum(level - level.mean()))
    length = np.arange(count + 1) - np.arange(count + 1)[:, None]
    allowed = (length >= _SHORTEST_SPAN) & (length <= count - _SHORTEST_SPAN)
    fit = np.square(total - total[:, None]) / np.where(allowed, length * (count - length), np.inf)
    start, stop = np.unravel_index(fit.argmax(), fit.shape)
    inside = (np.arange(count) >= start) & (np.arange(count) < stop)
    return max(inside, ~inside, key=lambda rows: abs(np.median(level[rows])))


def _spans(about_event: Array, station: Array, time: Array) -> Array:
    """(N,): how far each record's span lies from its station's others, where that is far; or 0."""
    out, level = np.zeros(len(station)), _quantile(about_event, 0.5)
    usable = np.flatnonzero(np.isfinite(level + time))
    for _, group in pd.Series(usable).groupby(station[usable]):
        rows = group.to_numpy()[np.argsort(time[group], kind="stable")]
        for _ in range(_MOST_SPANS):
            if len(rows) < 2 * _SHORTEST_SPAN or np.ptp(level[rows]) < LOW:
                break
            odd = _span(level[rows])
            sides = pd.DataFrame(about_event[rows]).groupby(odd).median().to_numpy()
            usual, other = _quantile(sides, 0.5)
            if not _is_far(reach(np.diff(sides, axis=0)), LOW)[0]:
                break
            odd &= np.abs(level[rows] - other) < np.abs(level[rows] - usual)
            out[rows[odd]], rows = other - usual, rows[~odd]
    return out


def judge(
    residuals: Array, from_base: Array | None, event: Array, station: Array, time: Array
) -> Verdicts:
    """`residuals` (N, F) have no trend left; `from_base` are the raw ones, if there is a base.

    `event` and `station` are codes from zero. `time` is in any unit, and NaN where unknown.
    """
    found = Verdicts(np.zeros(len(event)))

    def good(values: Array = residuals) -> Array:
        return np.where(found.good[:, None], values, np.nan)

    def records() -> tuple[Array, Array]:
        """Each record's deviation from both kinds of company, and from its earthquake alone."""
        of_event, of_station = _levels(good(), event, station)
        left = good() - of_event - of_station
        size = reach(left)
        each = [np.sign(size) * reach(good() - x) >= _EACH for x in (of_event, of_station)]
        found.add(found.bad, "record", _is_far(size, LOW) & each[0] & each[1], _quantile(left, 0.5))
        return left, good() - of_event

    span = _spans(residuals - _levels(residuals, event, station)[0], station, time)
    found.add(found.bad, "span", span != 0, span)
    records()
    left, about_event = records()
    of_station = _medians(about_event, station)
    several, typical = np.bincount(station, found.good)[station] > 1, _quantile(of_station, 0.5)
    found.add(found.bad, "station", several & _is_far(reach(of_station), LOW_STATION), typical)
    if from_base is not None:
        of_event = _medians(good(from_base), event)
        found.add(
            found.bad, "event", np.abs(reach(of_event)) >= FAR_EVENT, _quantile(of_event, 0.5)
        )
    found.add(found.high, "station", several & (typical >= NAMED_STATION), typical)
    own = _quantile(left, 0.5)
    found.add(found.high, "record", (own >= NAMED_RECORD) & ~found.high["station"], own)
    return found
