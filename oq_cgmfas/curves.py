"""The results of an engine calculation, as the plots need them."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .model.geometry import Domain


@dataclass(frozen=True)
class Branches:
    values: Array  # (R, N, M, L) probabilities of exceedance; a scenario's medians, with L = 1
    weights: Array  # (R,), summing to 1

    @property
    def mean(self) -> Array:
        return np.tensordot(self.weights, self.values, 1)

    def fractile(self, level: float) -> Array:
        """(N, M, L), between branches placed at the middle of their cumulative weight."""
        flat = self.values.reshape(len(self.weights), -1)
        out = np.empty(flat.shape[1])
        for index, order in enumerate(flat.argsort(axis=0).T):
            weights = self.weights[order]
            out[index] = np.interp(level, weights.cumsum() - weights / 2, flat[order, index])
        return out.reshape(self.values.shape[1:])


@dataclass(frozen=True)
class Results:
    lon: Array
    lat: Array
    names: list[str] | None
    imts: list[str]
    periods: Array
    levels: Array | None  # (M, L); None for a scenario
    years: float | None
    poes: list[float]
    epicentre: Array | None
    ergodic: Branches | None
    non_ergodic: Branches | None
    domain: Domain | None


def motion_at(curves: Array, levels: Array, poe: float) -> Array:
    """(N, M) ground motion exceeded with probability `poe`; NaN where the curve misses it."""
    out = np.full(curves.shape[:2], np.nan)
    for (site, m), _ in np.ndenumerate(out):
        curve = curves[site, m]
        if curve[0] >= poe >= curve[-1]:
            logs = -np.log(np.maximum(curve, 1e-30))
            out[site, m] = np.exp(np.interp(-np.log(poe), logs, np.log(levels[m])))
    return out
