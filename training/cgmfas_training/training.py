"""From records to a model, by either recipe."""

import dataclasses
import functools
import logging
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from oq_cgmfas import __version__
from oq_cgmfas.common.arrays import Array
from oq_cgmfas.model import Model
from oq_cgmfas.model.carry_over import PARTS, CarryOver
from oq_cgmfas.model.frequency import interpolation
from oq_cgmfas.model.generators import Generator, OddGenerator, PaperGenerator
from oq_cgmfas.model.network import PathNetwork
from oq_cgmfas.tables.dates import DAY

from . import carry_over, sigma
from .carry_over_prior import prior_at
from .checkpoint import Checkpoint
from .cvae import distilled, scatter
from .cvae import paper as paper_cvae
from .cvae.optimise import check_device
from .gp.hyperparameters import Hyperparameters, fit_hyperparameters
from .gp.joint import JointGP
from .records import Records, levels
from .settings import Settings

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trained:
    model: Model
    gp: JointGP


def _gp_key(records: Records, settings: Settings) -> tuple:
    return records.checksum, records.region_gap, settings.kernel, settings.seed, settings.iterations


def stage_key(records: Records, settings: Settings) -> tuple:
    """All that a trained network depends on, but for the paper's alpha."""
    return *_gp_key(records, settings), settings.steps, settings.width


def hyperparameters(
    records: Records, settings: Settings, checkpoint: Checkpoint
) -> Hyperparameters:
    options = (settings.iterations, settings.seed, settings.kernel)
    key = ("hyperparameters", *_gp_key(records, settings))
    return Hyperparameters(
        **checkpoint.cached(key, lambda: vars(fit_hyperparameters(records, *options)))
    )


def train(
    records: Records,
    settings: Settings | None = None,
    checkpoint: Checkpoint | None = None,
    *,
    elsewhere: list[carry_over.Evidence] | None = None,
    hyper: Hyperparameters | None = None,
) -> Trained:
    """Fit the joint Gaussian process and the decoder. Nothing is held out.

    A caller who has the results of `evidence_elsewhere` or `hyperparameters` may pass them.
    """
    settings, checkpoint = settings or Settings(), checkpoint or Checkpoint()
    check_device(settings.device)
    gp = fit_process(records, hyper or hyperparameters(records, settings, checkpoint), settings)
    key, geometry = stage_key(records, settings), records.geometry
    network = distilled.train_mean(gp, settings, checkpoint, key)
    bands = records.frequencies[records.band_centres]
    within_site = gp.partition.within_site
    calibration = {}
    generator: OddGenerator | PaperGenerator
    if settings.recipe == "paper":
        if settings.alpha:
            trial = paper_cvae.train_paper(
                geometry, within_site, settings.alpha, settings, checkpoint, key
            )
        else:
            trial = paper_cvae.calibrate(geometry, within_site, settings, checkpoint, key)
        generator = trial.generator
        calibration["calibration"] = {"alpha": trial.alpha, "phi_sp": trial.phi_sp}
    else:
        path = network.mean(geometry)
        learnt = scatter.train_scatter(geometry, within_site - path, settings, checkpoint, key)
        sd = interpolation(bands, records.frequencies) @ gp.prior.within_path
        generator = scatter.match_moments(learnt, geometry, path, within_site, sd)
    if elsewhere is None:
        elsewhere = evidence_elsewhere(records, settings, checkpoint)
    model = assemble(gp, network, generator, settings, elsewhere)
    model.metadata.update(calibration)
    return Trained(model, gp)


def fit_process(records: Records, hyper: Hyperparameters, settings: Settings) -> JointGP:
    """The Gaussian process, ready to leave out the events that `assemble` learns from."""
    whole_bands = len(records.bands) == len(records.frequencies)
    left_out = sigma.events_to_hold_out(records, settings.seed) if whole_bands else []
    return JointGP(records, hyper, left_out)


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
    events = sigma.events_to_hold_out(held_out.records, settings.seed)
    trend = carry_over.distance_trend(gp)
    evidence = dict(zip(events, carry_over.gather_evidence(held_out, events, trend)))
    finite = [evidence[event] for event in held_out.records.planes]
    metadata = _describe(records, settings, gp)
    carried, metadata["carry_over"] = _carry_over(records, finite, elsewhere, trend)
    model = Model(
        frequencies=records.frequencies,
        bands=records.frequencies[records.band_centres],
        constant=gp.constant,
        domain=records.domain,
        prior=gp.prior,
        network=network,
        generator=generator,
        site=None if records.within_site else gp.site,
        source=None if records.within_site else gp.source,
        metadata=metadata,
        carry_over=carried,
        region_means=None if records.domain.regions is None else gp.region_means,
        aleatory=gp.aleatory,
        base=records.base,
    )
    if records.within_site:  # such residuals do not show how sites and events scatter
        return model
    return dataclasses.replace(model, scatter=sigma.learn(model, gp.cancelled(), records, evidence))


def evidence_elsewhere(
    records: Records, settings: Settings, checkpoint: Checkpoint
) -> list[carry_over.Evidence]:
    """What the large earthquakes of other regions show. It is the same for every fold."""
    options = settings.kernel, settings.seed, settings.iterations, checkpoint
    return _evidence(records.elsewhere, *options) if records.elsewhere else []


@functools.lru_cache(maxsize=1)
def _evidence(
    records: Records, kernel: str, seed: int, iterations: int, checkpoint: Checkpoint
) -> list[carry_over.Evidence]:
    logger.info(
        "fitting the %s records outside the region, for the carry-over", f"{len(records):,}"
    )
    settings = Settings(kernel=kernel, seed=seed, iterations=iterations)
    hyper = hyperparameters(records, settings, checkpoint)
    return carry_over.gather_evidence(JointGP(records, hyper, records.planes, means_only=True))


def _carry_over(
    records: Records,
    here: Sequence[carry_over.Evidence],
    elsewhere: Sequence[carry_over.Evidence],
    trend: tuple[Array, Array],
) -> tuple[CarryOver, dict[str, Any]]:
    """The carry-over, and what the metadata says of it."""
    if len(here) + len(elsewhere) < carry_over.MIN_EVENTS:
        logger.warning(
            "fewer than %d earthquakes of M 5 or more have rrup or a strike, so the carry-over to "
            "large ones is not learnt: it is that of the regions that have such earthquakes",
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
    return {
        "name": settings.name or records.provenance.get("file", ""),
        "credit": settings.credit,
        "software": f"oq-cgmfas {__version__}",
        "recipe": settings.recipe,
        "seed": settings.seed,
        "settings": dataclasses.asdict(settings),
        "data": records.provenance | records.counts,
        "events_seen": _epicentres(records) | _epicentres(records.elsewhere),
        "magnitudes_seen": _magnitudes(records),
        "dates_seen": {name: time[:DAY] for name, time in times.items()},
        "times_seen": times,
        "random_effects": dict(zip(("tau", "phi_s2s", "phi_ss"), sd)),
        "correlation_lengths": gp.hyper.lengths,
    }
