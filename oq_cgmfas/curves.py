"""The results of an engine calculation, as the plots need them."""

from dataclasses import dataclass, field

import numpy as np

from .arrays import Array
from .geometry.domain import Domain


@dataclass(frozen=True)
class Branches:
    values: Array  # (R, N, M, L) probabilities of exceedance; a scenario's medians, with L = 1
    weights: Array  # (R,), or (R, M) for each IMT; summing to 1
    stored: dict[float, Array] = field(
        default_factory=dict
    )  # fractiles, if only statistics are kept
    labels: tuple[str, ...] = ()  # of each realisation: its terms, and its model
    sources: dict[str, Array] = field(default_factory=dict)  # (N, M, L) mean annual rates of each

    def by_label(self) -> dict[str, "Branches"]:
        rows = {label: np.array(self.labels) == label for label in self.labels}
        return {
            label: Branches(self.values[own], self.weights[own] / self.weights[own].sum(axis=0))
            for label, own in rows.items()
        }

    @property
    def _weights(self) -> Array:
        """One for each of `values`."""
        return np.broadcast_to(self.weights.reshape(len(self.values), 1, -1, 1), self.values.shape)

    @property
    def mean(self) -> Array:
        return (self._weights * self.values).sum(axis=0)

    @property
    def geometric_mean(self) -> Array:
        return np.exp((self._weights * np.log(self.values)).sum(axis=0))

    def fractile(self, level: float) -> Array:
        """(N, M, L), as the engine gives it: each branch at the top of its cumulative weight."""
        if level in self.stored:
            return self.stored[level]
        flat, weights = (x.reshape(len(self.values), -1) for x in (self.values, self._weights))
        out = np.empty(flat.shape[1])
        for index, order in enumerate(flat.argsort(axis=0).T):
            out[index] = np.interp(level, weights[order, index].cumsum(), flat[order, index])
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
