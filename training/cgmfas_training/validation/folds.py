"""Which records are held out together."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.common.errors import InputError
from oq_cgmfas.geometry.domain import SITE
from oq_cgmfas.tables import dates
from oq_cgmfas.tables.flatfile import in_region
from oq_cgmfas.tables.seen import LARGE_FROM, SAME_STATION

from ..records import Records, levels
from ..regions import linked
from ..settings import Settings

FEWEST_VALUES = 10  # at each frequency, in the records that a fold is fitted to
BOTH, NEIGHBOURS, TIME = "event and station", "neighbourhood", "time"
_MARGIN = 1.01  # a fold's own projection must find those events as far away


def assign_folds(codes: Array, folds: int, seed: int) -> Array:
    """Each record's fold; a whole event, cluster or station stays in one."""
    first, index = levels(codes)
    if folds > len(first):
        raise InputError(f"cannot make {folds} folds of {len(first)} events, clusters or stations")
    return np.random.default_rng(seed).permutation(len(first))[index] % folds


def in_box(records: Records, box: Sequence[float]) -> Array:
    """(N,): whether both epicentre and station lie in [west, south, east, north]."""
    return in_region(records.coordinates, box)


def clusters(records: Records, gap: float) -> Array:
    """(N,): the lowest event code among epicentres that steps of at most `gap` km link."""
    group = linked(records.epicentres, gap)
    lowest = np.full(group.max() + 1, records.event.max())
    np.minimum.at(lowest, group, records.event)
    return lowest[group]


def folds_of(records: Records, by: str, settings: Settings) -> Array:
    """Each record's fold, `by` "event", "cluster" or "station".

    Each of `skill_regions` is dealt out alone. It so gets the folds that a model of that region
    has, and the two models can be compared.
    """
    codes = clusters(records, settings.cluster_gap) if by == "cluster" else getattr(records, by)
    fold, dealt = assign_folds(codes, settings.folds, settings.seed), np.zeros(len(codes), bool)
    for box in settings.skill_regions.values():
        rows = np.isin(codes, codes[in_box(records, box)]) & ~dealt
        if len(np.unique(codes[rows])) >= settings.folds:
            fold[rows] = assign_folds(codes[rows], settings.folds, settings.seed)
            dealt |= rows
    return fold


def plan_of(records: Records, by: str, settings: Settings) -> tuple[Array, Array]:
    """The fold that tests each record, or -1; and (folds, N) the records that each may not see.

    `by` is one of `folds_of`'s, or BOTH, NEIGHBOURS or TIME.
    """
    numbers = np.arange(settings.folds)[:, None]
    if by == TIME:
        times = [records.dates.get(name, "") for name in records.event_ids]
        if not any(times):
            raise InputError("hold_out_from needs the earthquakes' dates, in a column event_time")
        before, after = dates.sides_of(times, settings.hold_out_from)
        return after - 1, ~before[None]
    if by == BOTH:
        places = linked(records.geometry[:, SITE], SAME_STATION)
        event, station = (
            folds_of(records, "event", settings),
            assign_folds(places, len(numbers), settings.seed),
        )
        return np.where(event == station, event, -1), (event == numbers) | (station == numbers)
    if by != NEIGHBOURS:
        fold = folds_of(records, by, settings)
        return fold, fold == numbers
    fold, large = folds_of(records, "event", settings), records.magnitudes >= LARGE_FROM
    if not large.any():
        raise InputError(f"hold_out_within needs earthquakes of M {LARGE_FROM:g} or more")
    # Only large events are linked: steps through the small ones would chain a whole range together.
    cluster = levels(linked(records.epicentres[large], settings.hold_out_within))[1]
    sizes, totals = np.bincount(cluster), np.zeros(len(numbers))
    dealt = np.empty(len(sizes), int)
    for each in np.argsort(-sizes, kind="stable"):
        dealt[each] = totals.argmin()
        totals[dealt[each]] += sizes[each]
    fold[large] = dealt[cluster]
    hidden = fold == numbers
    for rows in hidden:
        tested = np.unique(records.epicentres[rows & large], axis=0)
        rows |= (cdist(records.epicentres, tested) <= settings.hold_out_within * _MARGIN).any(
            axis=1
        )
    return fold, hidden


def chosen_test(settings: Settings) -> str:
    """The `by` of `plan_of` that the settings ask for."""
    if settings.hold_out_from:
        return TIME
    if settings.hold_out_within:
        return NEIGHBOURS
    return BOTH if settings.hold_out == "station" else settings.hold_out


def can_hold_out(records: Records, by: str, settings: Settings) -> bool:
    """Whether there are enough to deal out, and every fold leaves enough to fit."""
    codes = clusters(records, settings.cluster_gap) if by == "cluster" else getattr(records, by)
    if len(np.unique(codes)) < settings.folds:
        return False
    fold = folds_of(records, by, settings)
    left = [np.isfinite(records.values[fold != k]).sum(axis=0) for k in range(settings.folds)]
    return bool(np.min(left) >= FEWEST_VALUES)
