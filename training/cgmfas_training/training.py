"""From records to a model, by either recipe."""

import functools
import logging
from dataclasses import dataclass, replace

from oq_cgmfas.model import Model
from oq_cgmfas.model.frequency import interpolation
from oq_cgmfas.model.generators import OddGenerator, PaperGenerator

from . import carry_over, sigma
from .assembly import assemble as assemble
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
        generator = scatter.train_scatter(geometry, within_site - path, settings, checkpoint, key)
    if elsewhere is None:
        elsewhere = evidence_elsewhere(records, settings, checkpoint)
    model = assemble(gp, network, generator, settings, elsewhere)
    if isinstance(generator, OddGenerator):
        # Classes share the generator. It is matched to the first, with that one's trend.
        first = records.tectonic == 0
        if model.further:
            path = model.predict(**records.select(first).pairs).mean
        sd = interpolation(bands, records.frequencies) @ gp.prior.within_path
        matched = scatter.match_moments(generator, geometry[first], path, within_site[first], sd)
        model = replace(model, generator=matched)
    model.metadata.update(calibration)
    return Trained(model, gp)


def fit_process(records: Records, hyper: Hyperparameters, settings: Settings) -> JointGP:
    """The Gaussian process, ready to leave out the events that `assemble` learns from."""
    whole_bands = len(records.bands) == len(records.frequencies)
    left_out = sigma.events_to_hold_out(records, settings.seed) if whole_bands else []
    return JointGP(records, hyper, left_out)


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
