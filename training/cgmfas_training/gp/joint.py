"""The joint Gaussian process: path, site and source terms fitted together with the nuisance terms.

It is solved in weight space. Path, site and source fields are linear in whitened features, and
what belongs to one event (its term, its own spatial field, noise) is a block-diagonal covariance.
"""

import copy
from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist
from tqdm import tqdm

from oq_cgmfas.arrays import Array, blocks
from oq_cgmfas.model import Prior
from oq_cgmfas.model.frequency import interpolation
from oq_cgmfas.model.geometry import RAY, SITE, SOURCE, path_features
from oq_cgmfas.model.kriging import PointField

from ..records import Records, correlation, groups, levels
from .hyperparameters import Hyperparameters
from .kernels import Basis, RayContrast
from .random_effects import RandomEffects, partition

INDUCING_POINTS = 3000
_SMOOTHING = 0.3  # of the path term, in ln frequency: path effects are broader than noise
_JITTER = 1e-6


@dataclass(frozen=True)
class _Band:
    """The posterior in one band, for weights with unit prior variance."""

    weights: Array  # (p, frequencies)
    covariance: Array  # (p, p)
    scale: float  # the maximum-likelihood factor on all standard deviations


def _solve_band(design: Array, noise: list[tuple[Array, Array]], values: Array) -> _Band:
    """Regress `values` (N, K) on `design`; `noise` lists rows and their covariance.

    A value missing at some of the K frequencies is replaced by its conditional mean, which leaves
    the posterior mean exact. The covariance counts it as observed.
    """
    missing = np.isnan(values)
    y = np.nan_to_num(values)
    inverses = [(rows, linalg.inv(covariance)) for rows, covariance in noise]

    def weigh(matrix: Array) -> Array:
        out = np.empty_like(matrix)
        for rows, inverse in inverses:
            out[rows] = inverse @ matrix[rows]
        return out

    weighted = weigh(design)
    precision = design.T @ weighted
    precision[np.diag_indices_from(precision)] += 1
    lower = linalg.lapack.dpotri(linalg.cholesky(precision, lower=True), lower=True)[0]
    covariance = lower + np.tril(lower, -1).T

    def apply_inverse(matrix: Array) -> Array:  # of the records' whole covariance, by Woodbury
        return weigh(matrix) - weighted @ (covariance @ (weighted.T @ matrix))

    partial = np.flatnonzero(missing.any(axis=1))
    if len(partial):
        among = -weighted[partial] @ covariance @ weighted[partial].T
        for rows, inverse in inverses:
            _, here, there = np.intersect1d(rows, partial, return_indices=True)
            among[np.ix_(there, there)] += inverse[np.ix_(here, here)]
        slope = apply_inverse(y)[partial]
        for k, gaps in enumerate(missing[partial].T):
            if gaps.any():
                block = among[np.ix_(gaps, gaps)]
                y[partial[gaps], k] = -linalg.solve(block, slope[gaps, k], assume_a="pos")
    scale = np.sqrt(np.sum(y * apply_inverse(y)) / (~missing).sum())
    return _Band(covariance @ (weighted.T @ y), covariance, float(scale))


def _without(fit: _Band, design: Array, noise: Array, values: Array) -> Array:
    """The weights had these rows not been seen; their `noise` is independent of all others."""
    gain = fit.covariance @ design.T
    surprise = np.nan_to_num(values - design @ fit.weights)
    return fit.weights - gain @ linalg.solve(noise - design @ gain, surprise, assume_a="sym")


class _FieldFit:
    """Collects the posterior of a site or source field, band by band.

    It also takes over from the path term its `means`: (P, m) path features, averaged over the
    records of each point, which are interpolated with the field's longest kernel.
    """

    def __init__(
        self, places: Array, codes: Array, lengths: dict[str, float], means: Array, shape: tuple
    ) -> None:
        first, self.index = levels(codes)
        self.points, self.lengths = places[first], lengths
        self._scales = np.array(list(lengths.values()))
        self.between = np.exp(-cdist(self.points, self.points) / self._scales[:, None, None])
        self.weights = np.zeros((len(lengths), len(first), *shape))
        self.taken = linalg.solve(self.between[-1] + 0.1 * np.eye(len(first)), means)
        self.taken_at_points = self.between[-1] @ self.taken
        self._variances: list[Array] = []
        self._precision: list[Array] = []

    def near(self, places: Array) -> Array:
        """(N, P): its product with `taken` is what the field took at these places."""
        return np.exp(-cdist(places, self.points) / self._scales[-1])

    def _prior(self, sd: dict[str, float]) -> Array:
        return np.array([sd[name] ** 2 for name in self.lengths])

    def factor(self, sd: dict[str, float]) -> Array:
        covariance = np.tensordot(self._prior(sd), self.between, 1)
        return linalg.cholesky(covariance + _JITTER * np.eye(len(covariance)), lower=True)

    def add(self, band: Array, sd: dict[str, float], fit: _Band, span: slice, means: Array) -> None:
        factor, variances = self.factor(sd), self._prior(sd)
        alpha = linalg.solve_triangular(factor.T, means[span].reshape(len(factor), -1))
        self.weights[:, :, band] = np.multiply.outer(variances, alpha.reshape(means[span].shape))
        taken = sd["path"] * self.taken_at_points
        loadings = np.zeros((len(factor), len(fit.covariance)))
        loadings[:, span], loadings[:, : taken.shape[1]] = factor, taken
        wanted = np.sum(loadings @ fit.covariance * loadings, axis=1)
        variances[-1] += np.square(taken).sum(axis=1).mean()
        precision = _matching_precision(np.tensordot(variances, self.between, 1), wanted)
        self._variances.append(variances * fit.scale**2)
        self._precision.append(precision / fit.scale**2)

    def result(self, path_weights: Array, case: int) -> PointField:
        weights = self.weights[..., case].copy()
        weights[-1] += self.taken @ path_weights
        variances, precision = np.array(self._variances), np.array(self._precision)
        return PointField(self.points, self._scales, variances, weights, precision)


def _matching_precision(prior: Array, wanted: Array) -> Array:
    """Precisions of independent observations that leave the `wanted` posterior variances."""
    precision = np.maximum(1 / wanted - 1 / prior.diagonal(), 1e-4) / 2
    for _ in range(10):
        factor = linalg.cholesky(prior + np.diag(1 / precision), lower=True)
        explained = np.square(linalg.solve_triangular(factor, prior, lower=True)).sum(axis=0)
        left = prior.diagonal() - explained
        # Multiplicative steps stay stable where close points share their information.
        precision = np.clip(precision * (left / wanted) ** 1.2, 1e-4, 1e5)
    return precision


class JointGP:
    """The posterior of every term, given records and hyperparameters.

    The path term is *centred*: its averages over a station's records and over an event's records
    belong to the site and source terms, and its overall mean to the constant. It is then a term
    of within-site residuals, as in the paper, and can be added to station terms from elsewhere.
    Its prior and psi are likewise those of the part that depends on the ray (`RayContrast`).

    For each event in `left_out`, `without` gives the means that the other events alone lead to.
    """

    def __init__(
        self, records: Records, hyper: Hyperparameters, left_out: Collection[int] = ()
    ) -> None:
        # Means are kept for several cases, on a last axis: all records, then each event left out.
        self._cases = {event: case for case, event in enumerate(left_out, 1)}
        self._shape = (len(records.frequencies), len(self._cases) + 1)
        self.records, self.hyper, self.domain = records, hyper, records.domain
        self.frequencies = records.frequencies
        self.partition = partition(records)
        paths = path_features(records.geometry)
        self._basis = Basis(hyper.kernel, paths, INDUCING_POINTS, 1e-3)
        features = self._basis.features(paths)
        self._site, self._source, self._offset = self._centring(features)

        self._constants = np.outer(np.nanmean(records.values, axis=0), np.ones(self._shape[1]))
        self._path_weights = np.zeros((features.shape[1], *self._shape))
        self._explained: list[Array] = []
        bands = list(zip(records.bands, self.frequencies[records.band_centres]))
        sds = [
            self._fit_band(band, hyper.sd(centre), features)
            for band, centre in tqdm(bands, desc="Gaussian process", leave=False, mininterval=1)
        ]
        self._set_means(0)
        self._contrast = RayContrast(self._basis, RAY)
        at_records = features @ self._weights - self._taken(records.geometry, self._weights)
        self.prior = self._prior(sds, at_records)

    def _set_means(self, case: int) -> None:
        logs = np.log(self.frequencies)
        smoother = np.exp(-0.5 * ((logs[:, None] - logs) / _SMOOTHING) ** 2)
        self._weights = self._path_weights[..., case] @ (smoother / smoother.sum(axis=0))
        self.constant = self._constants[:, case] + self._offset @ self._weights
        self.site, self.source = (
            fit.result(self._weights, case) for fit in (self._site, self._source)
        )

    def without(self, event: int) -> "JointGP":
        """A copy whose means have not seen this event. Hyperparameters and psi stay as they are."""
        other = copy.copy(self)
        other._set_means(self._cases[event])
        return other

    def _centring(self, features: Array) -> tuple[_FieldFit, _FieldFit, Array]:
        records, lengths = self.records, self.hyper.lengths
        if records.within_site:
            codes = (records.event, records.station)
            events, stations = (np.zeros((len(np.unique(c)), features.shape[1])) for c in codes)
        else:
            sd = np.median(self.partition.sd, axis=0)
            solver = RandomEffects(records.event, records.station)
            events, stations = solver.terms(features, (sd[:2] / sd[2]) ** 2)
        geometry, shape = records.geometry, self._shape
        near_site = {name: lengths[name] for name in ("station", "site")}
        near_source = {"source": lengths["source"]}
        site = _FieldFit(geometry[:, SITE], records.station, near_site, stations, shape)
        source = _FieldFit(geometry[:, SOURCE], records.event, near_source, events, shape)
        offset = features.mean(axis=0)
        for fit in (site, source):
            offset -= np.bincount(fit.index) @ fit.taken_at_points / len(records)
        return site, source, offset

    def _taken(self, geometry: Array, weights: Array) -> Array:
        """What centring takes from the path field that has these `weights`."""
        taken = np.vstack([self._site.taken, self._source.taken, self._offset]) @ weights
        out = np.empty((len(geometry), taken.shape[1]))
        for part in blocks(len(geometry), 512):
            site = self._site.near(geometry[part, SITE])
            source = self._source.near(geometry[part, SOURCE])
            # The offset is tied to the stations, so that the term vanishes far from them.
            out[part] = np.column_stack([site, source, np.minimum(site.sum(axis=1), 1)]) @ taken
        return out

    def _fit_band(self, band: Array, sd: dict[str, float], features: Array) -> dict[str, float]:
        records, site, source = self.records, self._site, self._source
        values = records.values[:, band] - self._constants[band, 0]
        rows = np.flatnonzero(np.isfinite(values).any(axis=1))
        path = features[rows]
        unrepresented = np.maximum(1 - np.einsum("ij,ij->i", path, path), 0)
        nugget = sd["noise"] ** 2 + sd["path"] ** 2 * unrepresented
        path *= sd["path"]
        columns = [path, site.factor(sd)[site.index[rows]], source.factor(sd)[source.index[rows]]]
        ends = np.cumsum([column.shape[1] for column in columns])
        design = np.hstack([*columns, np.ones((len(rows), 1))])
        del path, columns
        noise = []
        for group in groups(records.event[rows]):
            places = records.geometry[rows[group], SITE]
            own = np.exp(-cdist(places, places) / self.hyper.lengths["event_field"])
            covariance = sd["event"] ** 2 + sd["event_field"] ** 2 * own + np.diag(nugget[group])
            noise.append((group, covariance))
        fit = _solve_band(design, noise, values[rows])
        means = np.repeat(fit.weights[..., None], self._shape[1], axis=2)
        for group, covariance in noise:
            if case := self._cases.get(records.event[rows[group[0]]]):
                means[..., case] = _without(fit, design[group], covariance, values[rows[group]])
        self._path_weights[:, band] = sd["path"] * means[: ends[0]]
        explained = np.eye(ends[0]) - fit.covariance[: ends[0], : ends[0]]
        self._explained.append(explained.astype(np.float32))
        site.add(band, sd, fit, slice(ends[0], ends[1]), means)
        source.add(band, sd, fit, slice(ends[1], ends[2]), means)
        self._constants[band] += means[-1]
        return {name: value * fit.scale for name, value in sd.items()}

    def _prior(self, sds: list[dict[str, float]], at_records: Array) -> Prior:
        sd = {name: np.array([band[name] for band in sds]) for name in sds[0]}
        fields = (self.site, self.source)
        terms = [at_records, *((f.correlations(f.points) @ f.weights).sum(axis=0) for f in fields)]
        # The errors of a term are taken to correlate between frequencies as its estimates do.
        between = [correlation(term[:, self.records.band_centres]) for term in terms]
        return Prior(
            path=sd["path"] * np.sqrt(self._contrast.share),
            site=np.sqrt(self.site.variances.sum(axis=1)),
            source=np.sqrt(self.source.variances.sum(axis=1)),
            event=sd["event"],
            within_path=np.hypot(sd["event_field"], sd["noise"]),
            correlation=0.98 * np.array(between) + 0.02 * np.eye(len(sds)),
            path_shares=self.hyper.path_shares,
            path_scales=self.hyper.path_scales,
        )

    def path_mean(self, geometry: Array, to_outputs: Array | None = None) -> Array:
        """(N, F), or its product with `to_outputs` (F, K)."""
        weights = self._weights if to_outputs is None else self._weights @ to_outputs
        whole = self._basis.combine(path_features(geometry), weights)
        return whole - self._taken(geometry, weights)

    def path_explained(self, geometry: Array) -> Array:
        """(N, B): the fraction of the path term's prior variance that the data explain."""
        left = np.empty((len(geometry), len(self._explained)))
        for part in blocks(len(geometry), 2048):
            features, prior = self._contrast.evaluate(path_features(geometry[part]))
            features = features.astype(np.float32)
            for b, explained in enumerate(self._explained):
                left[part, b] = prior - np.einsum("ij,ij->i", features @ explained, features)
        return np.clip(1 - left / self._contrast.share, 0, 1)

    def path(self, geometry: Array) -> tuple[Array, Array]:
        """Mean and psi of the path term, each (N, F)."""
        bands = self.frequencies[self.records.band_centres]
        psi = self.prior.path * np.sqrt(1 - self.path_explained(geometry))
        return self.path_mean(geometry), psi @ interpolation(bands, self.frequencies).T
