"""Fold models whose path term is the Gaussian process itself, in place of its decoder."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from cgmfas_training import training
from cgmfas_training.checkpoint import Checkpoint
from cgmfas_training.gp.joint import JointGP
from cgmfas_training.records import Records
from cgmfas_training.settings import Settings
from cgmfas_training.validation.folds import folds_of
from oq_cgmfas import Model
from oq_cgmfas.arrays import Array
from oq_cgmfas.model import Outputs


@dataclass(frozen=True, eq=False)
class Process:
    """Stands in for a model's network and generator. Only its mean is right: it explains no psi."""

    gp: JointGP

    @property
    def basis(self) -> Array:
        return np.eye(len(self.gp.frequencies))

    def evaluate(self, geometry: Array, rows: Array) -> tuple[Array, Array]:
        return self.gp.path_mean(geometry), np.zeros((len(self.gp.records.bands), len(geometry)))

    def mean_scores(self, _: Array, __: Array, scores: Array, outputs: Outputs) -> tuple:
        return scores, outputs.from_basis


def folds(records: Records, like: Records, settings: Settings, work: Path) -> list[Model]:
    """By event. The hyperparameters are those of the same folds of `like`, on the model's base."""
    fold, stages, out = folds_of(like, "event", settings), Checkpoint(work / "stages"), []
    for number in range(settings.folds):
        hyper = training.hyperparameters(like.select(fold != number), settings, stages)
        seen = records.select(~np.isin(records.event_ids, like.event_ids[fold == number]))
        gp = training.fit_process(seen, hyper, settings)
        out.append(training.assemble(gp, Process(gp), Process(gp), settings))
    return out
