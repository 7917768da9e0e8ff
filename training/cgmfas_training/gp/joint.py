"""The joint Gaussian process: path, site and source terms fitted together with the nuisance terms.

It is solved in weight space. Path, site and source fields are linear in whitened features, and
what belongs to one event (its term, its own spatial field, noise) is a block-diagonal covariance.
"""

import copy
from collections.abc import Collection

import numpy as np
from scipy import linalg
from tqdm import tqdm

from oq_cgmfas.arrays import Array, blocks
from oq_cgmfas.model import Prior
from oq_cgmfas.model.frequency import interpolation
from oq_cgmfas.model.geometry import RAY, SITE, SOURCE, path_features

from ..records import Records, correlation, groups
from .hyperparameters import Hyperparameters
from .kernels import Basis, RayContrast
from .point_fields import FieldFit
from .random_effects import RandomEffects, partition
from .regression import Regression

INDUCING_POINTS = 3000  # twice as many for the exponential kernel, which has finer detail
_SINGLE_FROM = 1500  # records from which that kernel is solved in float32, in half the time
_PSI_BANDS = 5  # the explained fraction is smooth in frequency, and interpolated between so many
_SMOOTHING = 0.3  # of the path term, in ln frequency: path effects are broader than noise


class JointGP:
    """The posterior of every term, given records and hyperparameters.

    The path term is *centred*: its averages over a station's records and over an event's records
    belong to the site and source terms, and its mean in each region to that region's. It is then
    a term of within-site residuals, as in the paper, and can be added to others' station terms.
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
        rough = hyper.kernel.power == 1
        single = rough and len(records) >= _SINGLE_FROM
        dtype = np.float32 if single else np.float64
        self._basis = Basis(hyper.kernel, paths, INDUCING_POINTS * (1 + rough), 1e-3, dtype)
        features = self._basis.features(paths)
        self._site, self._source, self._offset = self._centring(features)

        self._constants = np.repeat(records.region_means[..., None], self._shape[1], axis=2)
        self._path_weights = np.zeros((features.shape[1], *self._shape))
        self._explained: dict[float, Array] = {}  # by Hz; lower triangles, with half the diagonal
        bands = list(zip(records.bands, self.frequencies[records.band_centres]))
        most = _PSI_BANDS if single else len(bands)
        for_psi = {bands[k][1] for k in np.linspace(0, len(bands) - 1, most).round().astype(int)}
        sds = [
            self._fit_band(band, centre, features, centre in for_psi)
            for band, centre in tqdm(bands, desc="Gaussian process", leave=False, mininterval=1)
        ]
        self._set_means(0)
        self._contrast = RayContrast(self._basis, RAY)
        at_records = self.path_mean(records.geometry)
        self.prior = self._prior(sds, at_records)

    def _set_means(self, case: int) -> None:
        logs = np.log(self.frequencies)
        smoother = np.exp(-0.5 * ((logs[:, None] - logs) / _SMOOTHING) ** 2)
        self._weights = self._path_weights[..., case] @ (smoother / smoother.sum(axis=0))
        self.region_means = self._constants[..., case] + self._offset @ self._weights
        self.constant = self.records.shares.mean(axis=0) @ self.region_means
        self.site, self.source = (
            fit.result(self._weights, case) for fit in (self._site, self._source)
        )

    def regional(self, places: Array) -> Array:
        """(N, F): the regional mean at sites (N, 2), unfaded."""
        return self.domain.shares(places) @ self.region_means

    def without(self, event: int) -> "JointGP":
        """A copy whose means have not seen this event. Hyperparameters and psi stay as they are."""
        other = copy.copy(self)
        other._set_means(self._cases[event])
        return other

    def _centring(self, features: Array) -> tuple[FieldFit, FieldFit, Array]:
        records, lengths = self.records, self.hyper.lengths
        if records.within_site:
            codes = (records.event, records.station)
            events, stations = (np.zeros((len(np.unique(c)), features.shape[1])) for c in codes)
        else:
            sd = np.median(self.partition.sd, axis=0)
            solver = RandomEffects(records.event, records.station, records.shares)
            events, stations = solver.terms(features, (sd[:2] / sd[2]) ** 2)
        geometry, shape = records.geometry, self._shape
        near_site = {name: lengths[name] for name in ("station", "site")}
        near_source = {"source": lengths["source"]}
        site = FieldFit(geometry[:, SITE], records.station, near_site, stations, shape)
        source = FieldFit(geometry[:, SOURCE], records.event, near_source, events, shape)
        averaging = np.linalg.pinv(records.shares)  # (R, N)
        offset = (averaging.astype(features.dtype) @ features).astype(float)
        for fit in (site, source):
            offset -= (
                np.array([np.bincount(fit.index, row) for row in averaging]) @ fit.taken_at_points
            )
        return site, source, offset

    def _taken(self, geometry: Array, weights: Array) -> Array:
        """What centring takes from the path field that has these `weights`."""
        taken = np.vstack([self._site.taken, self._source.taken, self._offset]) @ weights
        out = np.empty((len(geometry), taken.shape[1]))
        for part in blocks(len(geometry), 128):
            site = self._site.near(geometry[part, SITE])
            source = self._source.near(geometry[part, SOURCE])
            # The offset is tied to the stations, so that the term vanishes far from them.
            tie = np.minimum(site.sum(axis=1, keepdims=True), 1)
            shares = self.domain.shares(geometry[part, SITE])
            out[part] = np.hstack([site, source, tie * shares]) @ taken
        return out

    def _fit_band(self, band: Array, hz: float, features: Array, psi: bool) -> dict[str, float]:
        records, site, source, sd = self.records, self._site, self._source, self.hyper.sd(hz)
        values = records.values[:, band] - records.shares @ self._constants[:, band, 0]
        rows = np.flatnonzero(np.isfinite(values).any(axis=1))
        columns = [
            features[rows],
            site.factor(sd).astype(features.dtype)[site.index[rows]],
            source.factor(sd).astype(features.dtype)[source.index[rows]],
            records.shares[rows].astype(features.dtype),
        ]
        unrepresented = np.maximum(1 - np.einsum("ij,ij->i", columns[0], columns[0]), 0)
        nugget = sd["noise"] ** 2 + sd["path"] ** 2 * unrepresented
        columns[0] *= sd["path"]
        ends, design = np.cumsum([column.shape[1] for column in columns]), np.hstack(columns)
        del columns
        paths, noise = path_features(records.geometry[rows]), []
        for group in groups(records.event[rows]):
            own = self.hyper.event_kernel(paths[group], paths[group])
            covariance = sd["event"] ** 2 + sd["event_field"] ** 2 * own + np.diag(nugget[group])
            noise.append((group, covariance))
        fit = Regression(design, noise, values[rows])
        means = np.repeat(fit.weights[..., None].astype(float), self._shape[1], axis=2)
        for group, _ in noise:
            if case := self._cases.get(records.event[rows[group[0]]]):
                means[..., case] = fit.without(group)
        self._path_weights[:, band] = sd["path"] * means[: ends[0]]
        if psi:
            explained = -np.tril(fit.covariance[: ends[0], : ends[0]]).astype(np.float32)
            np.fill_diagonal(explained, (1 + explained.diagonal()) / 2)
            self._explained[hz] = explained
        site.add(band, sd, fit, slice(ends[0], ends[1]), means)
        source.add(band, sd, fit, slice(ends[1], ends[2]), means)
        self._constants[:, band] += means[ends[2] :]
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
            path_power=self.hyper.path_power,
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
            for b, triangle in enumerate(self._explained.values()):
                product = linalg.blas.strmm(2.0, triangle.T, features.T).T
                left[part, b] = prior - np.einsum("ij,ij->i", product, features)
        bands = self.frequencies[self.records.band_centres]
        left = left @ interpolation(np.array(list(self._explained)), bands).T
        return np.clip(1 - left / self._contrast.share, 0, 1)

    def path(self, geometry: Array) -> tuple[Array, Array]:
        """Mean and psi of the path term, each (N, F)."""
        bands = self.frequencies[self.records.band_centres]
        psi = self.prior.path * np.sqrt(1 - self.path_explained(geometry))
        return self.path_mean(geometry), psi @ interpolation(bands, self.frequencies).T
