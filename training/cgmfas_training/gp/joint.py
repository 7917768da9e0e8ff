"""The joint Gaussian process: path, site and source terms fitted together with the nuisance terms.

At each frequency the total residual of earthquake e at station s, in natural-log units, is

    y = c(region) + dL2L(x_e) + dS2S(x_s) + dP2P(x_e, x_s) + dB_e + dD_e(x_s, ray) + dW

c is a region's mean. The source, site and path terms dL2L, dS2S and dP2P repeat from one earthquake
to the next (the notation of Lavrentiadis et al. 2023). The event term dB, the event's own field dD
and the noise dW do not. All are independent Gaussian fields; `hyperparameters` has their sizes.

With several tectonic classes, each also has a level and a trend with the path's length
(`ClassEffects`). All else they share.

It is solved in weight space (Rasmussen & Williams 2006, section 2.1): the terms that repeat are
X w in whitened features X, and the rest is a covariance with one block for each event.
"""

import copy
from collections.abc import Collection
from functools import cached_property

import numpy as np
from scipy import linalg
from tqdm import tqdm

from oq_cgmfas.common.arrays import Array, blocks
from oq_cgmfas.geometry.domain import RAY, SITE, SOURCE, path_features
from oq_cgmfas.geometry.paths import Paths
from oq_cgmfas.model import Prior
from oq_cgmfas.model.aleatory import Aleatory
from oq_cgmfas.model.carry_over import trend_of
from oq_cgmfas.model.classes import ClassTrend
from oq_cgmfas.model.frequency import SMOOTHING as _SMOOTHING
from oq_cgmfas.model.frequency import interpolation, smoother
from oq_cgmfas.model.training_base import VS30_KNOTS

from ..records import DEEP, DEEP_SHIFT, Records, correlation, groups
from .class_effects import ClassEffects
from .hyperparameters import Hyperparameters
from .kernels import Basis, RayContrast
from .point_fields import FieldFit
from .random_effects import RandomEffects, partition
from .regression import Regression

INDUCING_POINTS = 3000  # twice as many for the exponential kernel, which has finer detail
_SINGLE_FROM = 1500  # records from which the process is solved in float32, in half the time
_PSI_BANDS = 5  # the explained fraction is smooth in frequency, and interpolated between so many
_SAMPLED_RECORDS = 500  # the sample at which the path and site terms' joint error is found
GROUND_SD = 0.5  # of ln Vs30, at a station that has none
#: The noise variance with which the path term's event means are kriged out. Events at one place
#: have other stations, so their means differ by chance.
_SOURCE_NUGGET = 0.1


def unknown_ground(records: Records) -> Array | None:
    """(N, F): the variance that a record's station gains by having no Vs30."""
    if records.assumed is None or records.ground is None:
        return None
    slope = np.polyfit(VS30_KNOTS, records.ground, 1)[0]
    return records.assumed[:, None] * np.square(GROUND_SD * slope)


class JointGP:
    """The posterior of every term, given records and hyperparameters.

    The path term is *centred*: its averages over a station's records and over an event's records
    belong to the site and source terms, and its mean in each region to that region's. It is then
    a term of within-site residuals, as in the paper, and can be added to others' station terms.
    Its prior and psi are likewise those of the part that depends on the ray (`RayContrast`).

    For each event in `left_out`, `without` gives the means that the other events alone lead to.
    With `means_only` there is no psi and no prior, which saves half the time.
    """

    def __init__(
        self,
        records: Records,
        hyper: Hyperparameters,
        left_out: Collection[int] = (),
        means_only: bool = False,
    ) -> None:
        # Means are kept for several cases, on a last axis: all records, then each event left out.
        self._cases = {event: case for case, event in enumerate(left_out, 1)}
        self._shape = (len(records.frequencies), len(self._cases) + 1)
        self.records, self.hyper, self.domain = records, hyper, records.domain
        self.frequencies = records.frequencies
        self.partition, self._means_only = partition(records), means_only
        paths = path_features(records.geometry)
        rough = hyper.kernel.power == 1
        single = len(records) >= _SINGLE_FROM
        self._dtype = dtype = np.float32 if single else np.float64
        self._basis = Basis(hyper.kernel, paths, INDUCING_POINTS * (1 + rough), 1e-3, dtype)
        features = self._basis.features(paths)
        self._site, self._source, self._offset = self._centring(features)

        self._classes = ClassEffects(records, self._shape)
        self._class: int | None = None
        self._class_means = self._centred_means(features)
        self._constants = np.repeat(records.region_means[..., None], self._shape[1], axis=2)
        self._path_weights = np.zeros((features.shape[1], *self._shape))
        self._spreads: dict[float, Array] = {}  # by Hz: `Regression.last_spread` of the path
        self._errors: dict[float, Array] = {}  # by Hz: `_errors_within_events`
        bands = list(zip(records.bands, self.frequencies[records.band_centres]))
        most = _PSI_BANDS if single else len(bands)
        for_psi = {bands[k][1] for k in np.linspace(0, len(bands) - 1, most).round().astype(int)}
        sds = [
            self._fit_band(band, centre, features, centre in for_psi)
            for band, centre in tqdm(bands, desc="Gaussian process", leave=False, mininterval=1)
        ]
        self._set_means(0)
        if not means_only:
            self._contrast = RayContrast(self._basis, RAY)
            sd = {name: np.array([band[name] for band in sds]) for name in sds[0]}
            self.aleatory = Aleatory(
                np.column_stack([sd["event"], sd["event_field"], sd["noise"]]),
                hyper.event_kernel.scales[0],
                None if records.within_site else records.small_event_scatter,
            )
            self.prior = self._prior(sd)

    def _set_means(self, case: int) -> None:
        self._weights = self._path_weights[..., case] @ smoother(self.frequencies, _SMOOTHING)
        self.region_means = self._constants[..., case] + self._offset @ self._weights
        self.class_trend: ClassTrend | None = None
        if self._class is not None and len(self.records.class_names) > 1:
            shared = self._class_means[self._class] @ self._weights
            level, self.class_trend = self._classes.of(self._class, case, shared)
            self.region_means = self.region_means + level
        self.constant = self.records.shares.mean(axis=0) @ self.region_means
        self.site, self.source = (
            fit.result(self._weights, case) for fit in (self._site, self._source)
        )

    def regional(self, places: Array) -> Array:
        """(N, F): the regional mean at sites (N, 2), unfaded."""
        return self.domain.shares(places) @ self.region_means

    def of_class(self, number: int) -> "JointGP":
        """A copy whose means, and whose domain, are those of one of `Records.class_names`."""
        other = copy.copy(self)
        other._class, other.domain = number, self.records.domain_of_class(number)
        other._set_means(0)
        return other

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
        shape = self._shape
        near_site: dict[str, float] = {
            name: lengths[name] for name in ("station", "soil", "site") if name in lengths
        }
        near_source = {"source": lengths["source"]}
        nugget = float(self.hyper.centring_nugget)
        site = FieldFit(
            records.sites,
            records.station,
            near_site,
            stations,
            shape,
            nugget,
            self.hyper.vs30_lengths,
            unknown_ground(records),
        )
        source = FieldFit(
            records.sources, records.event, near_source, events, shape, _SOURCE_NUGGET
        )
        averaging = np.linalg.pinv(records.shares)  # (R, N)
        offset = (averaging.astype(features.dtype) @ features).astype(float)
        for fit in (site, source):
            by_point = np.array([np.bincount(fit.index, row) for row in averaging])
            offset -= by_point @ fit.centring_at_points
        return site, source, offset

    def _centred_means(self, features: Array) -> Array:
        """(K, m): the mean of the centred path term's features, over each class's records."""
        records = self.records
        averaging = np.eye(len(records.class_names))[records.tectonic].T
        averaging /= averaging.sum(axis=1, keepdims=True)
        out = (
            averaging.astype(features.dtype) @ features - averaging @ records.shares @ self._offset
        )
        for fit in (self._site, self._source):
            out -= np.array([np.bincount(fit.index, x) for x in averaging]) @ fit.centring_at_points
        return out

    def _centre(self, geometry: Array, weights: Array) -> Array:
        """What centring takes from the path field that has these `weights`."""
        of_site, of_source = (
            (fit.centring @ weights).astype(self._dtype) for fit in (self._site, self._source)
        )
        offset, out = self._offset @ weights, np.empty((len(geometry), weights.shape[1]))
        for part in blocks(len(geometry), 512):
            site = self._site.near(geometry[part, SITE], self._dtype)
            source = self._source.near(geometry[part, SOURCE], self._dtype)
            if self.records.has_deep_field:
                deep = self._source.near(geometry[part, SOURCE] + DEEP_SHIFT, self._dtype)
                source += np.interp(geometry[part, 2:3], DEEP, [0, 1]) * (deep - source)
            # The offset is tied to the stations, so that the term vanishes far from them.
            tie = np.minimum(site.sum(axis=1, keepdims=True), 1)
            shares = tie * self.domain.shares(geometry[part, SITE])
            out[part] = site @ of_site + source @ of_source + shares @ offset
        return out

    def _fit_band(self, band: Array, hz: float, features: Array, psi: bool) -> dict[str, float]:
        records, fields, sd = self.records, (self._site, self._source), self.hyper.sd(hz)
        values = records.values[:, band] - records.shares @ self._constants[:, band, 0]
        rows = np.flatnonzero(np.isfinite(values).any(axis=1))
        factors = [field.factor(sd, band) for field in fields]
        columns: list[Array] = [
            *(each.astype(self._dtype)[field.index[rows]] for each, field in zip(factors, fields)),
            records.shares[rows].astype(self._dtype),
            self._classes.design[rows].astype(self._dtype),
            features[rows],
        ]
        unrepresented = np.maximum(1 - np.einsum("ij,ij->i", columns[-1], columns[-1]), 0)
        nugget = sd["noise"] ** 2 + sd["path"] ** 2 * unrepresented
        columns[-1] *= sd["path"]
        ends = np.cumsum([0, *(column.shape[1] for column in columns)])
        *spans, regional, classes, path = map(slice, ends, ends[1:])
        design = np.hstack(columns)
        del columns
        paths, noise, left_out = path_features(records.geometry[rows]), [], {}
        for group in groups(records.event[rows]):
            own = self.hyper.event_kernel(paths[group], paths[group])
            covariance = sd["event"] ** 2 + sd["event_field"] ** 2 * own + np.diag(nugget[group])
            noise.append((group, covariance))
            if case := self._cases.get(records.event[rows[group[0]]]):
                left_out[case] = group
        fit = Regression(design, noise, values[rows])
        means = np.repeat(fit.weights[..., None].astype(float), self._shape[1], axis=2)
        if left_out:
            means[..., list(left_out)] = fit.without(list(left_out.values()))
        self._path_weights[:, band] = sd["path"] * means[path]
        self._constants[:, band] += means[regional]
        self._classes.weights[:, band] = means[classes]
        for field, factor, span in zip(fields, factors, spans):
            field.add_means(band, sd, factor, means[span])
            if not self._means_only:
                field.add_variances(sd, factor, fit, span)
        if psi and not self._means_only:
            self._spreads[hz] = fit.last_spread(features.shape[1]).astype(np.float32, order="F")
            self._errors[hz] = self._errors_within_events(fit, sd, factors[0], spans[0], features)
        return {name: value * fit.scale for name, value in sd.items()}

    def _errors_within_events(
        self, fit: Regression, sd: dict[str, float], factor: Array, span: slice, features: Array
    ) -> Array:
        """The error variances of the path term, the site term and their sum, at `_sample`.

        Each is taken about its mean over an earthquake's stations, as phi is.
        """
        rows = self._sample
        station, events = self._site.index[rows], groups(self.records.event[rows])
        of_site = sd["path"] * self._site.centring_at_points[station]
        path, site = np.zeros((2, len(rows), len(fit.weights)), fit.weights.dtype)
        path[:, -features.shape[1] :] = sd["path"] * features[rows] - of_site
        site[:, span], site[:, -features.shape[1] :] = factor[station], of_site
        for group in events:
            path[group] -= path[group].mean(axis=0)
            site[group] -= site[group].mean(axis=0)
        path, site = fit.spread(path), fit.spread(site)
        squares = np.array([np.square(each).sum(dtype=float) for each in (path, site, path + site)])
        return squares * fit.scale**2 / max(len(rows) - len(events), 1)

    @cached_property
    def _sample(self) -> Array:
        """The rows of some whole earthquakes."""
        events = groups(self.records.event)
        return np.concatenate(events[:: max(len(self.records) // _SAMPLED_RECORDS, 1)])

    def cancelled(self) -> Array:
        """(3, B): `Scatter.cancelled`, by which the terms' psi exceed their exact joint error."""
        records, rows = self.records, self._sample
        bands = self.frequencies[records.band_centres]
        exact = interpolation(np.array(list(self._errors)), bands) @ list(self._errors.values())
        none = np.empty((0, len(self.frequencies)))
        site = self.site.evaluate(records.sites[rows], np.arange(len(rows)), none)[1].T
        path = self.path_explained(records.geometry[rows])
        own = np.array([self.prior.path**2 * (1 - path), self.prior.site**2 * (1 - site)])
        levels = own.mean(axis=1) - exact.T[:2]
        return np.vstack([levels, exact[:, 0] + exact[:, 1] - exact[:, 2]]).clip(0)

    def _common_share(self) -> float:
        """The share of an event's own field that its records have in common, like an event term."""
        paths, total, pairs = path_features(self.records.geometry), 0.0, 1e-9
        for group in groups(self.records.event):
            total += self.hyper.event_kernel(paths[group], paths[group]).sum() - len(group)
            pairs += len(group) * (len(group) - 1)
        return total / pairs

    def _prior(self, sd: dict[str, Array]) -> Prior:
        fields, at_records = (self.site, self.source), self.path_mean(self.records.geometry)
        common = self._common_share()
        terms = [at_records, *(f.mean(f.places) for f in fields)]
        # The errors of a term are taken to correlate between frequencies as its estimates do.
        between = [correlation(term[:, self.records.band_centres]) for term in terms]
        return Prior(
            path=sd["path"] * np.sqrt(self._contrast.share),
            site=np.sqrt(self.site.variances.sum(axis=1)),
            source=np.sqrt(self.source.variances.sum(axis=1)),
            event=np.hypot(sd["event"], sd["event_field"] * np.sqrt(common)),
            within_path=np.hypot(sd["event_field"] * np.sqrt(1 - common), sd["noise"]),
            correlation=0.98 * np.array(between) + 0.02 * np.eye(len(sd["path"])),
            path_shares=self.hyper.path_shares,
            path_scales=self.hyper.path_scales,
            path_power=self.hyper.path_power,
        )

    def path_mean(self, geometry: Array, to_outputs: Array | None = None) -> Array:
        """(N, F), or its product with `to_outputs` (F, K)."""
        weights = self._weights if to_outputs is None else self._weights @ to_outputs
        whole = self._basis.combine(path_features(geometry), weights)
        out = whole - self._centre(geometry, weights)
        if trend := self.class_trend:
            values = trend.values if to_outputs is None else trend.values @ to_outputs
            out += trend_of(Paths(geometry, np.ones(len(geometry))), trend.lengths, values).T
        return out

    def path_explained(self, geometry: Array, rough: bool = False) -> Array:
        """(N, B): the fraction of the path term's prior variance that the data explain.

        If `rough`, it is interpolated between half as many bands.
        """
        hz = list(self._spreads)
        hz = sorted({*hz[::2], hz[-1]}) if rough else hz
        left = np.empty((len(geometry), len(hz)))
        for part in blocks(len(geometry), 2048):
            features, prior = self._contrast.evaluate(path_features(geometry[part]))
            features = features.astype(np.float32)
            unrepresented = prior - np.einsum("ij,ij->i", features, features)
            for b, triangle in enumerate(map(self._spreads.__getitem__, hz)):
                spread = linalg.blas.strmm(1.0, triangle, features.T, lower=True)
                left[part, b] = unrepresented + np.einsum("ij,ij->j", spread, spread)
        bands = self.frequencies[self.records.band_centres]
        left = left @ interpolation(np.array(hz), bands).T
        return np.clip(1 - left / self._contrast.share, 0, 1)

    def path(self, geometry: Array) -> tuple[Array, Array]:
        """Mean and psi of the path term, each (N, F)."""
        bands = self.frequencies[self.records.band_centres]
        psi = self.prior.path * np.sqrt(1 - self.path_explained(geometry))
        return self.path_mean(geometry), psi @ interpolation(bands, self.frequencies).T
