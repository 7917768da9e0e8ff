"""Crossed random effects: residual = constant + event term + station term + within-site."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, optimize, sparse

from oq_cgmfas.common.arrays import Array

from ..records import Records, levels


@dataclass(frozen=True)
class Effects:
    fixed: Array
    event: Array  # one for each row
    station: Array
    sd: Array  # tau, phi_S2S, phi_SS
    deviance: float

    @property
    def ratios(self) -> Array:
        return (self.sd[:2] / self.sd[2]) ** 2


class RandomEffects:
    """Henderson's equations for one frequency, with variances by restricted maximum likelihood.

    The factor with more levels has a diagonal block, which is eliminated first.
    """

    def __init__(self, event: Array, station: Array, design: Array | None = None) -> None:
        self._design = design = np.ones((len(event), 1)) if design is None else design
        self._factors = factors = [_indicators(codes) for codes in (event, station)]
        self._big = int(factors[1].shape[1] > factors[0].shape[1])
        self._large, self._small = factors[self._big], factors[1 - self._big]
        self._rest = sparse.hstack([self._small, sparse.csr_array(design)], format="csr")
        self._counts = self._large.sum(axis=0)
        self._cross = (self._large.T @ self._rest).toarray()
        self._gram = (self._rest.T @ self._rest).toarray()

    def _solve(self, y: Array, ratios: Array) -> tuple[Array, Array, Array, float]:
        """Event terms, station terms and fixed effects for `y` (N, K), and a log determinant."""
        size = self._small.shape[1]
        large_ratio, small_ratio = ratios[self._big], ratios[1 - self._big]
        diagonal = (self._counts + 1 / large_ratio)[:, None]
        ridge = np.full(len(self._gram), 1e-8)  # keeps collinear fixed effects solvable
        ridge[:size] = 1 / small_ratio
        scaled = self._cross / diagonal
        factor = linalg.cho_factor(self._gram + np.diag(ridge) - self._cross.T @ scaled)
        y_large = self._large.T @ y
        rest = linalg.cho_solve(factor, self._rest.T @ y - scaled.T @ y_large)
        terms = [rest[:size], y_large / diagonal - scaled @ rest]
        log_det = np.log(diagonal * large_ratio).sum() + size * np.log(small_ratio)
        log_det += 2 * np.log(factor[0].diagonal()).sum()
        return terms[1 - self._big], terms[self._big], rest[size:], log_det

    def terms(self, values: Array, ratios: Array) -> tuple[Array, Array]:
        """Event terms (E, K) and station terms (S, K) of each column of `values`."""
        return self._solve(values, ratios)[:2]

    def _split(self, y: Array, ratios: Array) -> Effects:
        events, stations, fixed, log_det = self._solve(y[:, None], ratios)
        event, station = self._factors[0] @ events[:, 0], self._factors[1] @ stations[:, 0]
        freedom = max(len(y) - len(fixed), 1)
        variance = max(y @ (y - event - station - self._design @ fixed[:, 0]) / freedom, 1e-12)
        sd = np.sqrt(variance * np.append(ratios, 1))
        return Effects(fixed[:, 0], event, station, sd, freedom * np.log(variance) + log_det)

    def fit(self, y: Array, ratios: Array | None = None) -> Effects:
        """Split `y`. The ratios of event and station to within-site variance may be given."""
        if ratios is None:
            search = optimize.minimize(
                lambda logs: self._split(y, np.exp(logs)).deviance,
                np.zeros(2),
                method="L-BFGS-B",
                bounds=[(-9, 7)] * 2,
                options={"eps": 1e-5},
            )
            ratios = np.exp(search.x)
        return self._split(y, ratios)


def _indicators(codes: Array) -> sparse.csr_array:
    return sparse.csr_array((np.ones(len(codes)), (np.arange(len(codes)), levels(codes)[1])))


@dataclass(frozen=True)
class Partition:
    """Records split at every frequency. A station without a value has a term of zero."""

    constant: Array  # (F,)
    stations: Array  # (S,) codes
    station_terms: Array  # (S, F)
    within_site: Array  # (N, F)
    sd: Array  # (F, 3): tau, phi_S2S, phi_SS

    def station_term(self, codes: Array) -> Array:
        """(N, F) for any station codes; zero for one that was not fitted."""
        index = np.minimum(np.searchsorted(self.stations, codes), len(self.stations) - 1)
        return self.station_terms[index] * (self.stations[index] == codes)[:, None]


def partition(records: Records) -> Partition:
    """Split the residuals. The frequencies of a band share the variance ratios of its middle."""
    values = records.values
    first, station = levels(records.station)
    count = len(records.frequencies)
    out = Partition(
        np.zeros(count),
        records.station[first],
        np.zeros((len(first), count)),
        values.copy(),
        np.zeros((count, 3)),
    )
    if records.within_site:
        out.sd[:, 2] = np.nanstd(values, axis=0)
        return out
    for band, centre in zip(records.bands, records.band_centres):
        ratios = None
        for k in [centre, *band[band != centre]]:
            rows = np.isfinite(values[:, k])
            solver = RandomEffects(records.event[rows], records.station[rows])
            effects = solver.fit(values[rows, k], ratios)
            ratios = effects.ratios
            out.constant[k], out.sd[k] = effects.fixed[0], effects.sd
            out.station_terms[station[rows], k] = effects.station
            out.within_site[rows, k] -= effects.fixed[0] + effects.event + effects.station
    return out
