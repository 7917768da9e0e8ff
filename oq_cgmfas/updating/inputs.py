"""From a flatfile's recordings to what a model can be conditioned on."""

import logging
from dataclasses import replace

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError
from ..model import Model, frequency
from ..tables.fitted_base import design_of
from ..tables.flatfile import Recordings
from ..tables.seen import seen_by

_WIDEST_GAP = 3.0  # the ratio of two frequencies between which values are still interpolated
_SAME = 1e-3  # two frequencies that differ by less, in ln Hz, are one
_LISTED = 12
logger = logging.getLogger("oq_cgmfas")


def trained_on(model: Model) -> dict:
    data = model.metadata.get("data")
    return data if isinstance(data, dict) else {}


def suitable(model: Model, read: Recordings, within_site: bool, skip_seen: bool) -> Recordings:
    """The records and the frequencies that can inform this model."""
    name = read.table.name
    if (trained_on(model).get("quantity") == "response") != read.is_response:
        theirs, ours = ("response", "Fourier")[:: 1 if read.is_response else -1]
        raise InputError(f"{name} holds {theirs} spectra, but the model is of {ours} spectra")
    if not (within_site or (model.site and model.source)):
        raise InputError("this model has only a path term, so it takes only --values within-site")
    if (seen := seen_by(model, read)).any():
        ids = list(dict.fromkeys(np.array(read.table.ids("event_id"))[seen].tolist()))
        listed = ", ".join(ids[:_LISTED]) + f" and {len(ids) - _LISTED} more" * (len(ids) > _LISTED)
        if seen.all() or not skip_seen:
            hint = "nothing else is in the table" if seen.all() else "--skip-seen leaves them out"
            raise InputError(
                f"{name}: these events are already in the model, by id or epicentre, and would "
                f"count twice: {listed}; {hint}"
            )
        logger.warning("left out the events that are already in the model: %s", listed)
        read = read.select(~seen)
    weights = model.domain.weights(model.domain.geometry(*read.coordinates.T))
    weight = weights["path" if within_site else "site"]
    if not weight.any():
        raise InputError(
            f"{name}: every record lies outside the model's domain, which an update cannot widen; "
            "choose another model with --model, or train one"
        )
    if not weight.all():
        logger.warning("left out %d records outside the model's domain", (weight == 0).sum())
    if faded := ((weight > 0) & (weight < 1)).sum():
        logger.warning("%d records lie at the domain's edge, where terms apply only in part", faded)
    if beyond := ((weight > 0) & (weights["path"] == 0)).sum():
        logger.warning("%d paths reach past the model's data, and inform no path term", beyond)
    read = read.select(weight > 0)
    limits.check(f"{name}, records in one update", len(read.event), limits.UPDATE_RECORDS)
    needed = _interpolation(read.frequencies, model.frequencies).any(axis=0)
    usable = np.asarray(np.isfinite(read.values[:, needed]).any(axis=1))
    if not usable.any():
        hz = ", ".join(f"{value:g}" for value in model.bands)
        raise InputError(f"{name} has no usable value at or around the model's frequencies: {hz}")
    if not usable.all():
        logger.warning("left out %d records with no value in the model's band", (~usable).sum())
    narrow = replace(read, frequencies=read.frequencies[needed], values=read.values[:, needed])
    return narrow.select(usable)


def _interpolation(given: Array, wanted: Array) -> Array:
    """(F, G) weights; a row of zeros for a frequency that the given ones do not enclose."""
    apart = np.abs(np.log(wanted[:, None] / given))
    wanted = np.where(apart.min(axis=1) < _SAME, given[apart.argmin(axis=1)], wanted)
    weights = frequency.interpolation(given, wanted).round(9)
    used = np.where(weights > 0, given, np.nan)
    low, high = np.nanmin(used, axis=1), np.nanmax(used, axis=1)
    return weights * ((low <= wanted) & (wanted <= high) & (high <= _WIDEST_GAP * low))[:, None]


def at_frequencies(model: Model, given: Array, residuals: Array) -> Array:
    """(N, F), linear in log frequency between two usable values, and NaN elsewhere."""
    weights = _interpolation(given, model.frequencies)
    lacking = (np.isnan(residuals) @ (weights.T > 0)) | ~weights.any(axis=1)
    return np.where(lacking, np.nan, np.nan_to_num(residuals) @ weights.T)


def fitted_median(model: Model, read: Recordings) -> Array:
    """(N, G): the ln median of the base that was fitted with the model."""
    coefficients = np.array(trained_on(model)["base"]["coefficients"], float)
    between = frequency.interpolation(model.frequencies, read.frequencies)
    return design_of(read.table) @ (between @ coefficients).T
