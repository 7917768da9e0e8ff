"""The results of an engine calculation, as the plots need them."""

from dataclasses import dataclass, field, replace

import numpy as np
from openquake.hazardlib import map_array, stats

from ..common.arrays import Array
from ..geometry.domain import Domain


@dataclass(frozen=True)
class Branches:
    """R realisations at N sites, for M measures at L levels.

    :param values: (R, N, M, L) probabilities of exceedance; a scenario's medians, with L = 1
    :param weights: (R,), (R, M) or (R, N, M), summing to 1; NaN at a site that has another tree
    :param stored: the engine's fractiles, where it kept only statistics
    :param labels: of each realisation: its terms, and its model
    :param sources: each source's mean annual rates (N, M, L)
    """

    values: Array
    weights: Array
    stored: dict[float, Array] = field(default_factory=dict)
    labels: tuple[str, ...] = ()
    sources: dict[str, Array] = field(default_factory=dict)

    @property
    def _weights(self) -> Array:
        """(R, N, M)."""
        count = len(self.values)
        weights = self.weights if self.weights.ndim == 3 else self.weights.reshape(count, 1, -1)
        return np.broadcast_to(weights, self.values.shape[:3])

    def of_realisations(self, chosen: Array) -> "Branches":
        """Those where `chosen` (R,) is true, with weights that sum to 1 again."""
        weights = self._weights[chosen]
        total = np.nansum(weights, axis=0)
        labels = tuple(label for label, own in zip(self.labels, chosen) if own)
        sources = self.sources if chosen.all() else {}
        weights = weights / np.where(total, total, np.nan)
        return Branches(self.values[chosen], weights, self.stored, labels, sources)

    def of_sites(self, sites: slice) -> "Branches":
        stored = {level: curves[sites] for level, curves in self.stored.items()}
        return replace(
            self, values=self.values[:, sites], weights=self._weights[:, sites], stored=stored
        )

    def by_label(self) -> dict[str, "Branches"]:
        return {name: self.of_realisations(np.array(self.labels) == name) for name in self.labels}

    def count_at(self, site: int) -> int:
        return int(np.isfinite(self._weights[:, site]).any(axis=1).sum())

    def _average(self, values: Array) -> Array:
        weights = self._weights[..., None]
        total = np.where(np.isnan(weights), 0.0, weights * values).sum(axis=0)
        return np.where(np.isnan(weights).all(axis=0), np.nan, total)

    @property
    def mean(self) -> Array:
        """(N, M, L); NaN at a site that has none of these branches."""
        return self._average(self.values)

    @property
    def geometric_mean(self) -> Array:
        return np.exp(self._average(np.log(self.values)))

    def fractile(self, level: float) -> Array:
        """(N, M, L), as the engine gives it."""
        if level in self.stored:
            return self.stored[level]
        out = np.full(self.values.shape[1:], np.nan)
        for site, m in np.ndindex(out.shape[:2]):
            weights = self._weights[:, site, m]
            if (own := np.isfinite(weights)).any():
                out[site, m] = stats.quantile_curve(level, self.values[own, site, m], weights[own])
        return out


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
    job: str = ""  # in words, which calculation this is
    has_draws: bool = True  # whether the non-ergodic branches spread the terms too
    rupture: Array | None = None  # (K, 2): lon and lat around a scenario's; NaN parts its pieces


def motion_at(curves: Array, levels: Array, poe: float) -> Array:
    """(N, M) ground motion exceeded with probability `poe`; NaN where the curve misses it."""
    reached = (curves[..., 0] >= poe) & (poe >= curves[..., -1])
    out = np.full(curves.shape[:2], np.nan)
    for m, sites in enumerate(reached.T):
        out[sites, m] = map_array.compute_hazard_maps(curves[sites, m], levels[m], [poe])[:, 0]
    return out
