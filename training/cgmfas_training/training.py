"""From records to a model, by either recipe."""

import dataclasses
import functools
import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from oq_cgmfas import __version__
from oq_cgmfas.model import Model
from oq_cgmfas.model.carry_over import PARTS, CarryOver
from oq_cgmfas.model.frequency import interpolation
from oq_cgmfas.model.generators import OddGenerator, PaperGenerator

from . import carry_over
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
    records: Records, settings: Settings | None = None, checkpoint: Checkpoint | None = None,
    *, elsewhere: list[carry_over.Evidence] | None = None, hyper: Hyperparameters | None = None,
) -> Trained:  # fmt: skip
    """Fit the joint Gaussian process and the decoder. Nothing is held out.

    A caller who has the results of `evidence_elsewhere` or `hyperparameters` may pass them.
    """
    settings, checkpoint = settings or Settings(), checkpoint or Checkpoint()
    check_device(settings.device)
    left_out = records.planes if len(records.bands) == len(records.frequencies) else {}
    gp = JointGP(records, hyper or hyperparameters(records, settings, checkpoint), left_out)
    key, geometry = stage_key(records, settings), records.geometry
    network = distilled.train_mean(gp, settings, checkpoint, key)
    bands = records.frequencies[records.band_centres]
    within_site = gp.partition.within_site
    metadata = _describe(records, settings, gp)
    if elsewhere is None:
        elsewhere = evidence_elsewhere(records, settings, checkpoint)
    carried, metadata["carry_over"] = _carry_over(gp, elsewhere)
    generator: OddGenerator | PaperGenerator
    if settings.recipe == "paper":
        if settings.alpha:
            trial = paper_cvae.train_paper(
                geometry, within_site, settings.alpha, settings, checkpoint, key
            )
        else:
            trial = paper_cvae.calibrate(geometry, within_site, settings, checkpoint, key)
        generator = trial.generator
        metadata["calibration"] = {"alpha": trial.alpha, "phi_sp": trial.phi_sp}
    else:
        path = network.mean(geometry)
        learnt = scatter.train_scatter(geometry, within_site - path, settings, checkpoint, key)
        sd = interpolation(bands, records.frequencies) @ gp.prior.within_path
        generator = scatter.match_moments(learnt, geometry, path, within_site, sd)
    model = Model(
        frequencies=records.frequencies,
        bands=bands,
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
    )
    return Trained(model, gp)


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
    gp: JointGP, elsewhere: list[carry_over.Evidence]
) -> tuple[CarryOver, dict[str, Any]]:
    """The carry-over, and what the metadata says of it."""
    records, centres, here = gp.records, gp.records.band_centres, []
    if records.planes:
        blind = gp
        if len(centres) < len(records.frequencies):  # leaving out is exact for whole bands only
            narrow = records.at(centres)
            blind = JointGP(narrow, gp.hyper, narrow.planes, means_only=True)
        here = carry_over.gather_evidence(blind)
    if len(here) + len(elsewhere) < carry_over.MIN_EVENTS:
        logger.warning(
            "fewer than %d earthquakes of M 5 or more have rrup or a strike, so the carry-over to "
            "large ones is not learnt: each term applies by 0.50, give or take 0.29",
            carry_over.MIN_EVENTS,
        )
    learnt, fits = carry_over.learn(
        here, elsewhere, records.frequencies[centres], *carry_over.distance_trend(gp)
    )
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


def _describe(records: Records, settings: Settings, gp: JointGP) -> dict[str, Any]:
    sd = gp.partition.sd[records.band_centres].T.round(4).tolist()
    return {
        "name": settings.name or records.provenance.get("file", ""),
        "credit": settings.credit,
        "software": f"oq-cgmfas {__version__}",
        "recipe": settings.recipe,
        "seed": settings.seed,
        "settings": dataclasses.asdict(settings),
        "data": records.provenance | records.counts,
        "events_seen": _epicentres(records) | _epicentres(records.elsewhere),
        "random_effects": dict(zip(("tau", "phi_s2s", "phi_ss"), sd)),
        "correlation_lengths": gp.hyper.lengths,
    }
