"""The four terms of a model, behind one interface. `Model.parts` has them by name."""

import logging
import weakref
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from ..common.arrays import Array, singles
from ..geometry.domain import SITE, SOURCE, path_features
from ..geometry.paths import Paths
from . import frequency
from .carry_over import trend_of
from .frequency import Outputs
from .generators import OddGenerator
from .kriging import PointField, places_of
from .network import PathNetwork
from .paths import deviations_of_average

if TYPE_CHECKING:
    from .terms import Model

_WIDEST_REGIONAL = 1.0  # ln units; the means of well-recorded regions reach 0.7
_FAILED_IN_INTEGERS: weakref.WeakSet[PathNetwork] = weakref.WeakSet()
logger = logging.getLogger("oq_cgmfas")


@dataclass(frozen=True, eq=False)
class Term:
    """One term at N pairs, faded by `weight`."""

    weight: Array  # (N,)
    mean: Array  # (M, N)
    psi: Array  # (B, N)
    prior: Array | None = None  # (B, N): psi, were there no data
    coarse: Array | None = None  # (N,): `Stations.coarse`, as far as it holds at each site


class Part(ABC):
    """A term of small earthquakes. A `vs30` (N,) is in m/s, and may be None."""

    name: str
    follows_rupture = False  # it is averaged over a rupture's paths, and fades with their length
    is_of_the_source = False  # `magnitude_taper` takes it away
    end: slice | None = None  # the columns of a geometry that it alone depends on, if any
    _correlated_as: int  # its place in `Prior.correlation`

    def __init__(self, model: "Model") -> None:
        self.model = model

    @property
    def prior_sd(self) -> Array:
        """(B,): its standard deviation where there are no data."""
        return getattr(self.model.prior, self.name)

    @property
    def correlation(self) -> Array:
        """(B, B) between bands."""
        return self.model.prior.correlation[self._correlated_as]

    @abstractmethod
    def evaluate(self, paths: Paths, outputs: Outputs, vs30: Array | None) -> Term:
        """Its coverage, mean, psi and prior, averaged over each pair's paths."""

    def quickly(self, paths: Paths, outputs: Outputs, bands: Array, vs30: Array | None) -> Term:
        """`evaluate`, in only these `bands`."""
        term = self.evaluate(paths, outputs, vs30)
        assert term.prior is not None
        return Term(term.weight, term.mean, term.psi[bands], term.prior[bands], term.coarse)

    @abstractmethod
    def places(self, geometry: Array, vs30: Array | None) -> Array:
        """(N, D): what its kernel, and so a draw of it, is a function of."""

    @abstractmethod
    def wave_vectors(self, random: np.random.RandomState, count: int) -> Array:
        """(count, D), in radians for a unit of `places`: draws from its kernel's spectrum."""


def _gaussian_waves(
    shares: Array, scales: Array, random: np.random.RandomState, count: int
) -> tuple[Array, Array]:
    """Wave vectors of a sum of squared-exponential kernels, and the kernel that each is of."""
    component = np.searchsorted(np.cumsum(shares) / shares.sum(), (np.arange(count) + 0.5) / count)
    return scales[component] * random.randn(count, scales.shape[1]), component


class PathPart(Part):
    name, follows_rupture, is_of_the_source, _correlated_as = "path", True, True, 0

    def evaluate(self, paths: Paths, outputs: Outputs, vs30: Array | None) -> Term:
        model, rows = self.model, np.flatnonzero(paths.weight)
        scores, explained = model.network.evaluate(paths.geometry, rows)
        scores, from_scores = model.generator.mean_scores(paths.geometry, rows, scores, outputs)
        mean = self._completed(from_scores @ paths.average(scores).T, paths, explained, outputs)
        return self._term(paths, mean, explained, slice(None))

    def quickly(self, paths: Paths, outputs: Outputs, bands: Array, vs30: Array | None) -> Term:
        """Averages over several paths may be taken in integers."""
        model, found = self.model, None
        if paths.starts is not None and isinstance(model.generator, OddGenerator):
            every_band = np.arange(len(model.bands))  # which an update needs
            found = self._in_integers(paths, every_band if model.corrections else bands)
        if found is None:
            return super().quickly(paths, outputs, bands, vs30)
        scores, explained = found
        mean = self._completed(singles(outputs.from_basis) @ scores.T, paths, explained, outputs)
        return self._term(paths, mean, explained[bands] if model.corrections else explained, bands)

    def _in_integers(self, paths: Paths, bands: Array) -> tuple[Array, Array] | None:
        """`QuantisedNetwork.averaged`; None where the plain decoder must serve."""
        if self.model.network in _FAILED_IN_INTEGERS:
            return None
        try:
            from .integer import quantise  # late: nothing else needs it

            network = quantise(self.model.network, self.model.domain)
            return network.averaged(paths, bands) if network else None
        except Exception as error:  # it rests on the insides of numba and LLVM
            _FAILED_IN_INTEGERS.add(self.model.network)
            logger.warning("the integer decoder failed, so the slower one is used: %.200r", error)
            return None

    def _completed(self, mean: Array, paths: Paths, explained: Array, outputs: Outputs) -> Array:
        """The decoder's `mean`, with the class's trend and the updates. They raise `explained`."""
        model = self.model
        if trend := model.class_trend:
            mean += trend_of(paths, trend.lengths, trend.values @ outputs.from_frequencies.T)
        for correction in model.corrections:
            from_bands = frequency.interpolation(model.bands, model.frequencies)
            rows, kernel = np.flatnonzero(paths.weight), model.prior.kernel
            change = correction.apply(kernel, paths.geometry, rows, explained, from_bands)
            mean += outputs.from_frequencies @ paths.average(change).T
        return mean

    def _term(self, paths: Paths, mean: Array, explained: Array, bands: Array | slice) -> Term:
        coverage, prior = paths.coverage, self.prior_sd[bands, None].astype(mean.dtype)
        if paths.starts is None:
            psi, scale = np.sqrt(1.0 - explained) * coverage, coverage
        else:
            both = deviations_of_average(paths, explained, self.model.prior.kernel, mean.dtype.type)
            psi, scale = both[:-1], both[-1]
        return Term(coverage, mean, psi * prior, prior * scale)

    def places(self, geometry: Array, vs30: Array | None) -> Array:
        return path_features(geometry)

    def wave_vectors(self, random: np.random.RandomState, count: int) -> Array:
        kernel = self.model.prior.kernel.gaussians()
        return _gaussian_waves(kernel.shares, kernel.scales, random, count)[0]


class FieldPart(Part):
    """A term that is kriged from stations or epicentres."""

    end: slice

    @property
    def field(self) -> PointField:
        return getattr(self.model, self.name)

    def located(
        self, geometry: Array, vs30: Array | None
    ) -> tuple[Array, Array | None, Array | None]:
        """Where to read the field, what to add (F, N) to its mean there, and `Term.coarse`."""
        return geometry[:, self.end], None, None

    def evaluate(self, paths: Paths, outputs: Outputs, vs30: Array | None) -> Term:
        (places, offset, coarse), weight = self.located(paths.geometry, vs30), paths.weight
        to_outputs, prior = outputs.from_frequencies, self.prior_sd[:, None]
        mean, explained = self.field.evaluate(places, np.flatnonzero(weight), to_outputs)
        mean = mean if offset is None else mean + to_outputs @ offset
        psi = np.sqrt(1.0 - explained) * paths.coverage
        return Term(paths.coverage, mean * weight, psi * prior, prior * paths.coverage, coarse)

    def places(self, geometry: Array, vs30: Array | None) -> Array:
        return self.field.completed(self.located(geometry, vs30)[0])

    def wave_vectors(self, random: np.random.RandomState, count: int) -> Array:
        field = self.field
        scales = np.outer(1 / field.lengths, [1, 1])
        vectors, component = _gaussian_waves(field.variances.mean(axis=0), scales, random, count)
        # An exponential kernel's wave numbers have the heavy tail P(k > K) = (1 + K^2)^(-1/2).
        # Evenly spaced quantiles cover it, without the odd wave a few metres long.
        for each in np.unique(component):
            rows = np.flatnonzero(component == each)
            radius = np.sqrt(((np.arange(len(rows)) + 0.5) / len(rows)) ** -2 - 1)
            vectors[rows] *= (radius * scales[each, 0] / np.hypot(*vectors[rows].T))[:, None]
        if field.vs30_scales is None:
            return vectors
        # Given its part on the map, a wave number's part in ln Vs30 follows Student's t.
        on_map = np.hypot(*vectors.T) * field.lengths[component]
        in_vs30 = random.standard_t(3, count) * np.sqrt((1 + on_map**2) / 3)
        return np.column_stack([vectors, in_vs30 * field.vs30_scales[component]])


class SitePart(FieldPart):
    name, end, _correlated_as = "site", SITE, 1

    def located(
        self, geometry: Array, vs30: Array | None
    ) -> tuple[Array, Array | None, Array | None]:
        places, stations = places_of(geometry[:, SITE], vs30), self.model.stations
        return stations.around(self.field, places) if stations else (places, None, None)


class SourcePart(FieldPart):
    name, end, is_of_the_source, _correlated_as = "source", SOURCE, True, 2


class RegionalPart(Part):
    """Each region's mean. It rests on event terms, and so correlates as the source term does."""

    name, follows_rupture, _correlated_as = "regional", True, 2

    @property
    def prior_sd(self) -> Array:
        return self.psi.max(axis=1)

    @cached_property
    def _shrinkage(self) -> Array:
        """(B, R): under 1 where a region has next to no records, so that its mean says nothing.

        Files before format 5 keep the numbers that they were released with.
        """
        widest = _WIDEST_REGIONAL if self.model.extent else np.inf
        return np.minimum(1.0, widest / self._error)

    @property
    def psi(self) -> Array:
        """(B, R)."""
        return self._error * self._shrinkage

    @cached_property
    def means(self) -> Array:
        """(F, R)."""
        model = self.model
        kept = 1 - frequency.interpolation(model.bands, model.frequencies) @ (
            1 - self._shrinkage**2
        )
        return model.regional.T * kept

    @cached_property
    def _error(self) -> Array:
        """(B, R): the standard error of each region's mean, which both fields can pass for.

        An update leaves that mean as it is, so only the stations and events of training count.
        """
        model = self.model
        assert model.site and model.source
        counts = model.trained_on if model.corrections else {}
        own = model.metadata.get("classes", {}).get(model.extent.name, {}) if model.extent else {}
        trained = counts.get("stations"), own.get("epicentres", counts.get("events"))
        total = np.zeros((len(model.bands), len(model.domain.outlines)))
        for field, count in zip((model.site, model.source), trained):
            field = field if count is None else field.of_first(count)
            total += field.variance_of_levels(model.domain.shares(field.points))
        return np.sqrt(total)

    def evaluate(self, paths: Paths, outputs: Outputs, vs30: Array | None) -> Term:
        shares = paths.average(self.model.domain.shares(paths.geometry[:, SITE])).T
        mean, psi = outputs.from_frequencies @ self.means @ shares, self.psi @ shares
        return Term(paths.coverage, mean, psi, psi)

    def places(self, geometry: Array, vs30: Array | None) -> Array:
        return geometry[:, SOURCE]

    def wave_vectors(self, random: np.random.RandomState, count: int) -> Array:
        """One value serves all regions: the waves are infinitely long."""
        return _gaussian_waves(np.ones(1), np.zeros((1, 2)), random, count)[0]


PARTS: dict[str, type[Part]] = {x.name: x for x in (PathPart, SitePart, SourcePart, RegionalPart)}
