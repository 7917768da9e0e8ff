"""From a fitted process and its decoder to a model: each class's parts, and the metadata."""

import dataclasses
import logging
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from oq_cgmfas import __version__
from oq_cgmfas.common.arrays import Array
from oq_cgmfas.model import Model
from oq_cgmfas.model.carry_over import PARTS, CarryOver
from oq_cgmfas.model.classes import OWN, Extent
from oq_cgmfas.model.generators import Generator
from oq_cgmfas.model.kriging import PointField
from oq_cgmfas.model.network import PathNetwork
from oq_cgmfas.model.tectonics import CLASSES, SLAB
from oq_cgmfas.tables.dates import DAY
from oq_cgmfas.tables.planes import FINITE_FROM

from . import carry_over, sigma, stations
from .carry_over_prior import prior_at
from .gp.joint import JointGP
from .records import DEEP_SHIFT, Records, levels
from .settings import Settings

_POINT = 6.0  # under this magnitude, an earthquake without a plane can do as a point
FEWEST_EVENTS = 5  # of a further class
logger = logging.getLogger(__name__)


def assemble(
    gp: JointGP,
    network: PathNetwork,
    generator: Generator,
    settings: Settings,
    elsewhere: Sequence[carry_over.Evidence] = (),
) -> Model:
    """The model of a process and its decoder, with the carry-over and the scatter that is left."""
    records, held_out = gp.records, gp
    if len(records.bands) < len(records.frequencies):  # leaving out is exact for whole bands only
        narrow = records.at(records.band_centres)
        left_out = sigma.events_to_hold_out(narrow, settings.seed)
        held_out = JointGP(narrow, gp.hyper, left_out, means_only=True)
    shared = Model(
        frequencies=records.frequencies,
        bands=records.frequencies[records.band_centres],
        constant=gp.constant,
        domain=records.domain,
        prior=gp.prior,
        network=network,
        generator=generator,
        site=None if records.within_site else gp.site,
        source=None,
        metadata=_describe(records, settings, gp),
        aleatory=gp.aleatory,
        stations=None if records.within_site else stations.of_process(gp),
    )
    models, cancelled = {}, None if records.within_site else gp.cancelled()
    for number, name in enumerate(records.class_names):
        counts = records.select(records.tectonic == number).counts
        if number and counts["events"] < FEWEST_EVENTS:
            logger.warning(
                "the model has no %s class, as that needs %d events", name, FEWEST_EVENTS
            )
            continue
        given = shared, gp.of_class(number), held_out.of_class(number), number, settings.seed
        models[name], facts = _of_class(*given, () if number else elsewhere, cancelled)
        source = models[name].source
        counts |= {"epicentres": len(source.points) if source else 0}
        shared.metadata["classes"][name] = counts | {"carry_over": facts}
    first, *further = models
    shared.metadata["carry_over"] = shared.metadata["classes"][first].pop("carry_over")
    own = {name: {key: getattr(models[name], key) for key in OWN} for name in further}
    return replace(models[first], further=own, gaps=stations.gaps_of(records))


def _of_class(
    shared: Model,
    gp: JointGP,
    held_out: JointGP,
    number: int,
    seed: int,
    elsewhere: Sequence[carry_over.Evidence],
    cancelled: Array | None,
) -> tuple[Model, dict[str, Any]]:
    """The model of one class, and what the metadata say of its carry-over."""
    records, name = gp.records, gp.records.class_names[number]
    own, extent = records.event[records.tectonic == number], _extent(records, number)
    events = [each for each in sigma.events_to_hold_out(held_out.records, seed) if each in own]
    trend = carry_over.distance_trend(gp, extent.depths[0] if extent.is_subduction else 0.0)
    evidence = dict(zip(events, carry_over.gather_evidence(held_out, events, trend)))
    planes = held_out.records.planes
    finite = [
        x for event, x in evidence.items() if event in planes or FINITE_FROM <= x.mag < _POINT
    ]
    carried, facts = _carry_over(records, finite, elsewhere, trend)
    model = replace(
        shared,
        constant=gp.constant,
        region_means=None if records.domain.regions is None else gp.region_means,
        domain=gp.domain,
        source=None if records.within_site else _source(gp.source, name),
        carry_over=carried,
        base=records.bases.get(name) if number else records.base,
        extent=extent,
        class_trend=gp.class_trend,
    )
    if cancelled is None:  # within-site residuals do not show how sites and events scatter
        return model, facts
    return replace(model, scatter=sigma.learn(model, cancelled, records, evidence)), facts


def _extent(records: Records, number: int) -> Extent:
    rows = records.tectonic == number
    rrup = np.empty(len(records))
    for event in np.unique(records.event[rows]):
        own = np.flatnonzero(records.event == event)
        rrup[own] = sigma.rrup_of(records, event, own)
    rrup = rrup if records.rrup is None else np.where(np.isnan(records.rrup), rrup, records.rrup)
    mag, depth = records.magnitudes[rows], records.coordinates[rows, 2]
    mag = mag[mag > 0] if mag.any() else np.array([0.0, FINITE_FROM])  # unstated ones are small
    spans = (np.array([values.min(), values.max()]) for values in (mag, depth))
    code = np.array(float(CLASSES.index(records.class_names[number])))
    return Extent(code, next(spans), next(spans), np.array(rrup[rows].min()))


def _source(field: PointField, name: str) -> PointField:
    """Of the shallow and the deep field, which lie far apart, the one that serves this class."""
    is_deep = field.points[:, 0] > DEEP_SHIFT[0] / 2
    rows = is_deep if is_deep.all() or (name == SLAB and is_deep.any()) else ~is_deep
    points = (field.points - is_deep[:, None] * DEEP_SHIFT)[rows]
    return replace(
        field, points=points, weights=field.weights[:, rows], precision=field.precision[:, rows]
    )


def _carry_over(
    records: Records,
    here: Sequence[carry_over.Evidence],
    elsewhere: Sequence[carry_over.Evidence],
    trend: tuple[Array, Array],
) -> tuple[CarryOver, dict[str, Any]]:
    """The carry-over, and what the metadata says of it."""
    if len(here) + len(elsewhere) < carry_over.MIN_EVENTS:
        logger.warning(
            "fewer than %d earthquakes of M 5 or more are usable (from M 6 they need rrup or a "
            "strike), so the carry-over to large ones is not learnt: it is that of other regions",
            carry_over.MIN_EVENTS,
        )
    bands, priors = records.frequencies[records.band_centres], prior_at(records.domain.centre)
    learnt, fits = carry_over.learn(here, elsewhere, bands, *trend, priors)
    slopes, errors = (
        np.hstack([getattr(fit, name) for fit in fits.values()]).T.round(3).tolist()
        for name in ("value", "error")
    )
    return learnt, {
        "events": len(here) + len(elsewhere),
        "events_elsewhere": len(elsewhere),
        "slopes": dict(zip(PARTS, slopes)),
        "standard_errors": dict(zip(PARTS, errors)),
    }


def _epicentres(records: Records | None) -> dict[str, list[float]]:
    if not records or not len(records.event_ids):
        return {}
    first = levels(records.event)[0]
    return dict(zip(records.event_ids[first].tolist(), records.coordinates[first, :2].tolist()))


def _magnitudes(records: Records) -> dict[str, float]:
    return {
        str(name): float(mag)
        for name, mag in zip(records.event_ids, records.mag)
        if np.isfinite(mag)
    }


def _describe(records: Records, settings: Settings, gp: JointGP) -> dict[str, Any]:
    sd = gp.partition.sd[records.band_centres].T.round(4).tolist()
    times = {name: records.dates[name] for name in _epicentres(records) if name in records.dates}
    if at_bounds := gp.hyper.at_bounds(settings.kernel):
        listed = "; ".join(f"{name}: {value:g}" for name, value in at_bounds.items())
        logger.info("these correlation lengths ended at a bound of the search: %s", listed)
    return {
        "name": settings.name or records.provenance.get("file", ""),
        "credit": settings.credit,
        "software": f"oq-cgmfas {__version__}",
        "recipe": settings.recipe,
        "seed": settings.seed,
        "settings": dataclasses.asdict(settings),
        "data": records.provenance | records.counts,
        "classes": {},
        "events_seen": _epicentres(records) | _epicentres(records.elsewhere),
        "magnitudes_seen": _magnitudes(records),
        "dates_seen": {name: time[:DAY] for name, time in times.items()},
        "times_seen": times,
        "random_effects": dict(zip(("tau", "phi_s2s", "phi_ss"), sd)),
        "correlation_lengths": gp.hyper.lengths,
        "lengths_at_bounds": at_bounds,
        "station_ids": records.station_ids[levels(records.station)[0]].tolist()
        if len(records.station_ids)
        else [],
    }
