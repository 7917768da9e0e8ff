"""From a flatfile's recordings to what a model can be conditioned on."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ..common import limits
from ..common.arrays import Array
from ..common.errors import InputError
from ..model import Model, frequency
from ..tables import events
from ..tables.fitted_base import design_of
from ..tables.flatfile import Recordings
from ..tables.identity import folded
from ..tables.seen import listed, sureness, tell_of_doubts
from ..tables.spectra import PGA_HZ

logger = logging.getLogger("oq_cgmfas")


def trained_on(model: Model) -> dict:
    """A released name of `Model.trained_on`."""
    return model.trained_on


own_gsim = Model.own_gsim  # a released name


def vs30_of(model: Model, read: Recordings) -> Array | None:
    """(N,) m/s, NaN where the table has none, if the model's site term depends on it."""
    return read.table.optional("vs30") if model.knows_vs30 else None


def _unseen(model: Model, read: Recordings, skip_seen: bool, new: Sequence[str]) -> Recordings:
    ids = folded(read.table.ids("event_id"))
    if absent := [name for name in new if folded([name])[0] not in ids]:
        raise InputError(f"--new-events: {read.table.name} has no event {', '.join(absent)}")
    found = np.where(np.isin(ids, folded([*new])), events.OTHER, sureness(model, read))
    tell_of_doubts(read, found)
    if not (seen := found >= events.LIKELY).any():
        return read
    if seen.all() or not skip_seen:
        hint = "nothing else is in the table" if seen.all() else "--skip-seen leaves them out"
        raise InputError(
            f"{read.table.name}: these events are already in the model, by id, time or place, and "
            f"would count twice: {listed(read, seen)}; {hint}. If a match is wrong, give the event "
            "its own event_time, or name it in --new-events"
        )
    names = np.array(read.table.ids("event_id"))[seen].tolist()
    return read.leave_out(seen, "of events that are already in the model", names)


def suitable(
    model: Model, read: Recordings, within_site: bool, skip_seen: bool, new: Sequence[str] = ()
) -> Recordings:
    """The records and frequencies that can inform this model. `new` are ids of unseen events."""
    name = read.table.name
    if not (within_site or (model.site and model.source)):
        raise InputError("this model has only a path term, so it takes only --values within-site")
    read = _unseen(model, read, skip_seen, new)
    weights = model.domain.weights(model.domain.geometry(*read.coordinates.T))
    weight = weights["path" if within_site else "site"]
    if not weight.any():
        raise InputError(
            f"{name}: every record lies outside the model's domain, which an update cannot widen; "
            "choose another model with --model, or train one"
        )
    if faded := ((weight > 0) & (weight < 1)).sum():
        logger.warning("%d records lie at the domain's edge, where terms apply only in part", faded)
    if beyond := ((weight > 0) & (weights["path"] == 0)).sum():
        logger.warning("%d paths reach past the model's data, and inform no path term", beyond)
    read = read.leave_out(weight == 0, "outside the model's domain")
    if (vs30 := vs30_of(model, read)) is not None and (lacking := np.isnan(vs30).sum()):
        logger.warning("%d records have no Vs30: taken as that of the nearest stations", lacking)
    limits.check(f"{name}, records in one update", len(read.event), limits.UPDATE_RECORDS)
    if read.is_response:  # each oscillator tells of several frequencies
        needed = np.ones(len(read.frequencies), bool)
    else:
        needed = np.asarray(frequency.enclosing(read.frequencies, model.frequencies).any(axis=0))
    usable = np.asarray(np.isfinite(read.values[:, needed]).any(axis=1))
    if not usable.any():
        hz = ", ".join(f"{value:g}" for value in model.bands)
        raise InputError(f"{name} has no usable value at or around the model's frequencies: {hz}")
    narrow = replace(read, frequencies=read.frequencies[needed], values=read.values[:, needed])
    return narrow.leave_out(~usable, "with no value in the model's band")


def at_frequencies(model: Model, given: Array, residuals: Array) -> Array:
    """`frequency.resampled` at the model's frequencies."""
    return frequency.resampled(given, residuals, model.frequencies)


def fitted_median(model: Model, read: Recordings) -> Array:
    """(N, G): the ln median of the base that was fitted with the model."""
    data = model.trained_on
    if "coefficients" not in data.get("base", {}):
        raise InputError(
            "amplitudes need a base, and the model was trained on residuals; name the base of your "
            "jobs, as in --base BaylessAbrahamson2018"
        )
    if (data.get("quantity") == "response") != read.is_response:
        raise InputError(
            f"the model's fitted base is of {data.get('quantity')} spectra, and {read.table.name} "
            "is not; name a base with --base"
        )
    knots = np.array(data["base"].get("frequencies", model.frequencies), float)
    between = frequency.interpolation(knots, np.minimum(read.frequencies, PGA_HZ))
    return design_of(read.table) @ (between @ np.array(data["base"]["coefficients"], float)).T
