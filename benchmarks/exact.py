"""Fold models whose path term is the Gaussian process itself, in place of its decoder."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cgmfas_training import carry_over, training
from cgmfas_training.checkpoint import Checkpoint
from cgmfas_training.gp.joint import JointGP
from cgmfas_training.records import Records
from cgmfas_training.settings import Settings
from cgmfas_training.tables.joining import twins
from cgmfas_training.validation.folds import folds_of
from oq_cgmfas import Model
from oq_cgmfas.common.arrays import Array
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


def on_base_of(other: Records, records: Records) -> Records:
    """The `records` with the residuals of `other`, at those frequencies that it has."""
    twin, values = twins(other, records), records.values.copy()
    found = np.where(twin[:, None] >= 0, other.values[twin], np.nan)
    values[:, np.isin(records.frequencies, other.frequencies)] = found
    return replace(records, values=values)


def folds(
    models: list[Model], records: Records, other: Records, settings: Settings, work: Path
) -> list[Model]:
    """The folds by event of `records`, with their terms fitted again to the residuals of `other`.

    Each keeps its hyperparameters and its carry-over.
    """
    fold, stages, out = folds_of(records, "event", settings), Checkpoint(work / "stages"), []
    for number, model in enumerate(models):
        seen = records.select(fold != number)
        hyper = training.hyperparameters(seen, settings, stages)
        gp = JointGP(on_base_of(other, seen), hyper, means_only=True)
        changes = {
            "network": Process(gp),
            "generator": Process(gp),
            "site": replace(model.site, weights=gp.site.weights),
            "carry_over": replace(model.carry_over, trend=carry_over.distance_trend(gp)[1]),
        }
        out.append(replace(model, base=None, **changes))
    return out
