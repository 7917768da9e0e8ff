"""From records to a model, by either recipe."""

import dataclasses
import logging
from dataclasses import dataclass
from typing import Any

from oq_cgmfas import __version__
from oq_cgmfas.model import Model
from oq_cgmfas.model.frequency import interpolation
from oq_cgmfas.model.generators import OddGenerator, PaperGenerator

from .checkpoint import Checkpoint
from .cvae import distilled, scatter
from .cvae import paper as paper_cvae
from .cvae.optimise import check_device
from .gp.hyperparameters import Hyperparameters, fit_hyperparameters
from .gp.joint import JointGP
from .records import Records
from .settings import Settings

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Trained:
    model: Model
    gp: JointGP


def stage_key(records: Records, settings: Settings) -> tuple:
    """All that a trained network depends on, but for the paper's alpha."""
    return records.checksum, settings.seed, settings.steps, settings.width, settings.iterations


def hyperparameters(
    records: Records, settings: Settings, checkpoint: Checkpoint
) -> Hyperparameters:
    key = ("hyperparameters", records.checksum, settings.seed, settings.iterations)
    found = checkpoint.cached(
        key, lambda: vars(fit_hyperparameters(records, settings.iterations, settings.seed))
    )
    return Hyperparameters(**found)


def train(
    records: Records, settings: Settings | None = None, checkpoint: Checkpoint | None = None
) -> Trained:
    """Fit the joint Gaussian process and the decoder. Nothing is held out."""
    settings, checkpoint = settings or Settings(), checkpoint or Checkpoint()
    check_device(settings.device)
    gp = JointGP(records, hyperparameters(records, settings, checkpoint))
    key, geometry = stage_key(records, settings), records.geometry
    network = distilled.train_mean(gp, settings, checkpoint, key)
    bands = records.frequencies[records.band_centres]
    within_site = gp.partition.within_site
    metadata = _describe(records, settings, gp)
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
    )
    return Trained(model, gp)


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
        "random_effects": dict(zip(("tau", "phi_s2s", "phi_ss"), sd)),
        "correlation_lengths": gp.hyper.lengths,
    }
