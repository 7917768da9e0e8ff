"""Which earthquakes of a flatfile a model has already learnt from."""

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


def _of_another_size(model: Model, places: Array, mag: Array) -> Array:
    """Whether every known event at each epicentre is known to have had another magnitude."""
    known = [
        (*epicentre, stage.get("magnitudes_seen", {}).get(name, np.nan))
        for stage in (model.metadata, *model.metadata.get("updates", ()))
        for name, epicentre in stage.get("events_seen", {}).items()
    ]
    lon, lat, theirs = np.reshape(known, (-1, 3)).T
    there = cdist(places, model.domain.project(lon, lat)) < _SAME_EPICENTRE
    differs = np.abs(mag[:, None] - theirs) > _SAME_MAGNITUDE
    return there.any(axis=1) & (differs | ~there).all(axis=1)


def seen_by(model: Model, recordings: Recordings) -> Array:
    """(N,): whether the model has seen each record's event, by id, epicentre and size."""
    _, first, index = np.unique(recordings.event, return_index=True, return_inverse=True)
    places = model.domain.project(*recordings.coordinates[first, :2].T)
    known = [correction.paths[:, :2] for correction in model.corrections]
    known.append(model.source.points if model.source else np.empty((0, 2)))
    seen = (cdist(places, np.vstack(known)) < _SAME_EPICENTRE).any(axis=1)
    if recordings.table.has("mag"):
        seen &= ~_of_another_size(model, places, recordings.table.numbers("mag")[first])
    names = np.array(recordings.table.ids("event_id"))[first]
    for stage in (model.metadata, *model.metadata.get("updates", ())):
        listed = stage.get("events_seen", {})
        for number, name in enumerate(names):
            if name in listed:
                there = model.domain.project(*np.array(listed[name])[:, None])[0]
                seen[number] |= np.hypot(*(places[number] - there)) < _SAME_NAMED_EPICENTRE
    return seen[index]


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
