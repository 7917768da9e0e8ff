"""The paper's two experiments that train again: the alpha sweep and station thinning."""

import logging
import warnings
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy.cluster.vq import kmeans2
from scipy.spatial.distance import cdist

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import SITE

from ...checkpoint import Arrays, Checkpoint
from ...cvae.distilled import train_mean
from ...cvae.paper import train_paper
from ...gp.joint import JointGP
from ...gp.paper import PaperGP
from ...gp.random_effects import partition
from ...records import Records, levels
from ...settings import Settings
from ...training import Trained, stage_key
from ..held_out import assign_folds, within_event_squares

logger = logging.getLogger(__name__)


def alpha_sweep(records: Records, settings: Settings, checkpoint: Checkpoint) -> dict[str, Any]:
    """The paper's CVAE at each alpha: scatter of seen records, and of one fold of unseen events."""
    fold = assign_folds(records.event, settings.folds, settings.seed)
    seen, unseen = records.select(fold != 0), records.select(fold == 0)
    split, geometry = partition(seen), seen.domain.geometry(*unseen.coordinates.T)
    residuals = unseen.values - split.station_term(unseen.station)

    def scatter(path: Array | float) -> float:
        squares, freedom = within_event_squares(residuals - path, unseen.event)
        return float(np.sqrt(squares.sum() / max(freedom.sum(), 1)))

    key, fade = stage_key(seen, settings), seen.domain.weights(geometry)["path"][:, None]
    trials = [
        train_paper(seen.geometry, split.within_site, alpha, settings, checkpoint, key)
        for alpha in settings.alphas
    ]
    reference = PaperGP(seen)
    return {
        "alphas": settings.alphas,
        "seen": [trial.phi_sp for trial in trials],
        "unseen": [scatter(fade * trial.generator.mean(geometry)) for trial in trials],
        "none": {"seen": np.nanstd(split.within_site), "unseen": scatter(0.0)},
        "paper_gp": {
            "seen": np.nanstd(split.within_site - reference.path_mean(seen.geometry)),
            "unseen": scatter(reference.path_mean(geometry)),
        },
    }


def thin(places: Array, spacing: float, random: np.random.Generator) -> Array:
    """Indices of places nearest to k-means centres, at least `spacing` km from each other."""
    apart = cdist(places, places)

    def spread(order: Array) -> Array:
        kept: list[int] = []
        for index in order:
            if not kept or apart[index, kept].min() >= spacing:
                kept.append(index)
        return np.array(kept)

    starts = places[spread(random.permutation(len(places)))]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a cluster that empties keeps its centre, which is fine
        centres = kmeans2(places, starts, minit="matrix")[0]
    return spread(random.permutation(cdist(centres, places).argmin(axis=1)))


def _thinned_errors(
    seen: Records, unseen: Records, focus: int, trained: Trained, lengths: Array, settings: Settings
) -> Arrays:
    """Mean squared error of each method at the focus frequency."""
    enough = np.isfinite(seen.values).sum(axis=0) >= 5
    seen = replace(seen, frequencies=seen.frequencies[enough], values=seen.values[:, enough])
    column, geometry = int(enough[:focus].sum()), seen.domain.geometry(*unseen.coordinates.T)
    gp, nothing = JointGP(seen, trained.gp.hyper), Checkpoint()
    if calibration := trained.model.metadata.get("calibration"):
        trial = train_paper(seen.geometry, seen.values, calibration["alpha"], settings, nothing, ())
        decoded = trial.generator.mean(geometry)
    else:
        decoded = train_mean(gp, settings, nothing, ()).mean(geometry)
    terms = {
        "none": 0 * decoded,
        "paper_gp": PaperGP(seen, lengths).path_mean(geometry),
        "joint_gp": gp.path_mean(geometry),
        "decoder": decoded * seen.domain.weights(geometry)["path"][:, None],
    }
    observed = unseen.values[:, focus]
    return {name: np.nanmean((observed - term[:, column]) ** 2) for name, term in terms.items()}


def thinning(
    trained: Trained, paper: PaperGP, focus: int, settings: Settings, checkpoint: Checkpoint
) -> dict[str, Any]:
    """Train on thinned stations, and predict the within-site residuals of the others.

    As in the paper, residuals and settings are those of the whole data set: this shows the effect
    of station density, and is no measure of skill. The small subsets train for a fifth as long.
    """
    records = replace(paper.records, values=paper.partition.within_site, within_site=True)
    first, station = levels(records.station)
    places, random = records.geometry[first, SITE], np.random.default_rng(settings.seed)
    brief = settings.replace(steps=max(settings.steps // 5, 1))
    rows, subsets = [], {}
    for spacing in settings.thinning:
        logger.info("thinning stations to %g km", spacing)
        picks = [thin(places, spacing, random) for _ in range(settings.thinning_repeats)]
        subsets[spacing], errors = [places[pick] for pick in picks], []
        for pick in picks:
            kept = np.isin(station, pick)
            seen, unseen = records.select(kept), records.select(~kept)
            if min(np.isfinite(part.values[:, focus]).sum() for part in (seen, unseen)) < 10:
                continue
            recipe = (settings.recipe, settings.alpha, settings.phi_sp)
            key = ("thinning", seen.checksum, *stage_key(records, settings), *recipe)
            run = partial(_thinned_errors, seen, unseen, focus, trained, paper.lengths, brief)
            errors.append(checkpoint.cached(key, run))
        if errors:
            rows.append(
                {
                    "spacing": spacing,
                    "stations": np.mean([len(pick) for pick in picks]),
                    "subsets": len(errors),
                    "mse": {name: np.mean([error[name] for error in errors]) for name in errors[0]},
                }
            )
    shown = min(subsets, key=lambda spacing: abs(spacing - 20), default=0.0)
    return {"rows": rows, "example_spacing": shown, "example_subsets": subsets.get(shown, [])}
