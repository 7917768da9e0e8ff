"""A trained model: non-ergodic terms, their uncertainty, and generated spectra."""

import logging
import math
import numbers
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..common import limits
from ..common.arrays import Array, blocks
from ..common.errors import InputError, unknown
from ..common.quantities import PARAMETERS, PLACES
from ..geometry.domain import Domain
from ..geometry.paths import Paths
from . import frequency
from .aleatory import Aleatory
from .carry_over import CarryOver
from .classes import OWN, ClassTrend, Extent
from .correction import Correction
from .frequency import Outputs as Outputs
from .generators import Generator
from .kernel import Kernel
from .kriging import PointField
from .network import PathNetwork
from .parts import PARTS, Part, RegionalPart
from .parts import Term as Term
from .scatter import Budget, Scatter
from .stations import Gaps, Stations
from .training_base import TrainingBase

TERMS = ("path", "site", "source")  # those that vary from place to place
ALL_TERMS = (*TERMS, "regional")
COORDINATES = {name: (each.low, each.high) for name, each in PLACES.items()}
_CORRELATION_DRAWS = 20_000  # leave an error under 0.01
logger = logging.getLogger("oq_cgmfas")


@dataclass(frozen=True, eq=False)
class Prior:
    """Variance components as standard deviations in each band, and how the terms correlate."""

    path: Array
    site: Array
    source: Array
    event: Array  # between events, after the source term
    within_path: Array  # within events, after site and path terms
    correlation: Array  # (3, B, B) between bands, in the order of TERMS
    path_shares: Array  # (Q,) of the path variance, one for each part of its kernel
    path_scales: Array  # (Q, 8) inverse lengths on the path features
    path_power: Array | None = None  # scalar; see `Kernel`. A file of format 1 has none: 2

    @cached_property
    def kernel(self) -> Kernel:
        """The correlation between two paths' terms."""
        power = 2 if self.path_power is None else int(self.path_power)
        return Kernel(self.path_shares / self.path_shares.sum(), self.path_scales, power)


@dataclass(frozen=True, eq=False)
class Prediction:
    """The sum of some terms, in natural-log units."""

    frequencies: Array  # (M,) Hz
    mean: Array  # (N, M)
    psi: Array  # (N, M) epistemic standard deviation; the prior's away from data
    coverage: Array  # (N,) 1 within the data, 0 where a term has faded out


@dataclass(frozen=True, eq=False, repr=False)  # the engine writes a GSIM's arguments out as TOML
class Model:
    """What a model file holds. Means are given at `frequencies`, uncertainties at `bands`."""

    frequencies: Array
    bands: Array
    constant: Array  # the mean residual
    domain: Domain
    prior: Prior
    network: PathNetwork
    generator: Generator
    site: PointField | None
    source: PointField | None
    metadata: dict[str, Any]
    carry_over: CarryOver | None = None  # a file of format 1 has none
    region_means: Array | None = None  # (R, F), where the domain has several regions
    aleatory: Aleatory | None = None  # from format 3
    corrections: tuple[Correction, ...] = ()  # one for each update, in their order
    scatter: Scatter | None = None  # these two from format 4
    base: TrainingBase | None = None
    extent: Extent | None = None  # the rest from format 5
    class_trend: ClassTrend | None = None
    stations: Stations | None = None
    gaps: Gaps | None = None
    #: The fields above are of its first tectonic class. For each further one, its `classes.OWN`.
    further: dict[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def classes(self) -> tuple[str, ...]:
        """The tectonic classes that it has learnt. A file before format 5 does not say."""
        return (self.extent.name, *self.further) if self.extent else ()

    @property
    def first_class(self) -> str | None:
        return self.extent.name if self.extent else None

    @property
    def further_class(self) -> str | None:
        """Its class, if it is `of_class` of a model that has another first."""
        return self.metadata.get("further_class")

    def of_class(self, name: str) -> "Model":
        """The model of that class alone; or itself, if that is not one of its `further` ones."""
        return self._of_classes.get(name, self)

    @cached_property
    def _of_classes(self) -> dict[str, "Model"]:
        def described(name: str) -> dict[str, Any]:
            shared = {key: x for key, x in self.trained_on.items() if key not in ("tables", "base")}
            data = shared | shared.get("classes", {}).get(name, {})
            return self.metadata | {"data": data, "further_class": name}

        each = self.further.items()
        return {k: replace(self, **own, metadata=described(k), further={}) for k, own in each}

    def with_class(self, name: str, changed: "Model") -> "Model":
        """All its classes, after a change to `of_class(name)`."""
        if name not in self.further:
            return changed
        further = self.further | {name: {key: getattr(changed, key) for key in OWN}}
        first = {key: getattr(self, key) for key in (*OWN, "metadata")}
        return replace(changed, **first, further=further)

    @cached_property
    def parts(self) -> dict[str, Part]:
        """Each of ALL_TERMS that it has."""
        names = [*self.terms, *["regional"] * bool(self.site and self.source)]
        return {name: PARTS[name](self) for name in names}

    @cached_property
    def sigma_rule(self) -> Scatter | Budget:
        """A model that holds no held-out scatter takes its terms' variance out of the base's."""
        return self.scatter or Budget(self.aleatory.recorded if self.aleatory else None)

    @property
    def knows_vs30(self) -> bool:
        """Whether the site term depends on a site's Vs30."""
        return self.site is not None and self.site.ln_vs30 is not None

    @property
    def regional(self) -> Array:
        """(R, F): each region's mean residual, the term "regional"."""
        return self.constant[None] if self.region_means is None else self.region_means

    @property
    def terms(self) -> tuple[str, ...]:
        """Which of TERMS this model has. One with a site term also has "regional"."""
        return tuple(name for name in TERMS if name == "path" or getattr(self, name))

    @property
    def trained_on(self) -> dict[str, Any]:
        """What the metadata say of the training data."""
        data = self.metadata.get("data")
        return data if isinstance(data, dict) else {}

    def own_gsim(self, response: bool | None = None) -> str:
        """The first engine GSIM that one of its tables was measured by; empty for none.

        With `response`, only tables of that kind of spectrum count.
        """
        for table in self.trained_on.get("tables", [self.trained_on]):
            name = table.get("base", {}).get("gsim")
            if name and response in (None, table.get("quantity") == "response"):
                return name
        return ""

    def check_terms(self, terms: str | Iterable[str]) -> tuple[str, ...]:
        """The given names in a fixed order, or an error for one that the model lacks."""
        names = list(terms) if isinstance(terms, list | tuple | set) else [terms]
        for name in names:
            if name not in ALL_TERMS:
                raise unknown("term", name, ALL_TERMS)
            if name not in self.parts:
                raise InputError(f"this model has no {name} term: its data were within-site")
        return tuple(name for name in ALL_TERMS if name in names)

    def prior_sd(self, name: str) -> Array:
        """(B,): a term's standard deviation where there are no data."""
        return self.parts.get(name, PARTS[name](self)).prior_sd

    def correlation(self, name: str) -> Array:
        """(B, B) between bands."""
        return PARTS[name](self).correlation

    @property
    def regional_part(self) -> RegionalPart:
        part = self.parts["regional"]
        assert isinstance(part, RegionalPart)
        return part

    @property
    def regional_psi(self) -> Array:
        """(B, R): the standard error of each region's mean."""
        return self.regional_part.psi

    @cached_property
    def cautions(self) -> list[str]:
        """What a user of this model's file should be told of it."""
        releases = (str(each.get("software")) for each in self.metadata.get("updates", ()))
        if not any(release.startswith("oq-cgmfas 0.2.") for release in releases):
            return []
        return [
            "this model was updated with release 0.2, which moved the path term too little, and "
            "lowered its psi too much, where records lacked some frequencies; if any did, run "
            "`oq-cgmfas update` again from its parent"
        ]

    def outputs(self, frequencies: ArrayLike) -> Outputs:
        wanted = np.atleast_1d(np.asarray(frequencies, float))
        if wanted.ndim != 1 or not len(wanted) or not np.all(np.isfinite(wanted) & (wanted > 0)):
            raise InputError(f"frequencies must be positive numbers in Hz, not {frequencies!r}")
        limits.check("frequencies", len(wanted), limits.FREQUENCIES)
        taper = frequency.taper(self.frequencies, wanted)
        spectra, bands = (
            taper[:, None] * frequency.interpolation(knots, wanted)
            for knots in (self.frequencies, self.bands)
        )
        return Outputs(wanted, taper, spectra, bands, spectra @ self.network.basis)

    def term(
        self,
        name: str,
        geometry: Array,
        weight: Array,
        outputs: Outputs,
        starts: Array | None = None,
        vs30: Array | None = None,
    ) -> Term:
        """One term of small earthquakes, averaged over each pair's `Paths`.

        A site without a `vs30` (m/s) is taken to be on the ground of the stations around it.
        """
        return self.parts[name].evaluate(Paths(geometry, weight, starts), outputs, vs30)

    def quick_term(
        self, name: str, paths: Paths, outputs: Outputs, bands: Array, vs30: Array | None = None
    ) -> Term:
        """`term` in only these `bands`, and perhaps in integers."""
        return self.parts[name].quickly(paths, outputs, bands, vs30)

    def predict(
        self,
        hypo_lon: ArrayLike,
        hypo_lat: ArrayLike,
        hypo_depth: ArrayLike,
        lon: ArrayLike,
        lat: ArrayLike,
        frequencies: ArrayLike | None = None,
        terms: str | Iterable[str] = ("path",),
        progress: Callable[[int, int], None] | None = None,
        *,
        vs30: ArrayLike | None = None,
    ) -> Prediction:
        """Terms and their uncertainty for small earthquakes; `scenario_terms` takes a magnitude.

        :param hypo_lon: the hypocentre's longitude in degrees; the five coordinates broadcast
        :param hypo_lat: its latitude in degrees
        :param hypo_depth: its depth in km
        :param lon: the site's longitude in degrees
        :param lat: its latitude in degrees
        :param frequencies: in Hz; by default the model's own
        :param terms: any of "path", "site", "source" and "regional"
        :param progress: called with the pairs that are done, and the pairs in all
        :param vs30: the site's, in m/s; by default that of the stations around it
        """
        names = self.check_terms(terms)
        outputs = self.outputs(self.frequencies if frequencies is None else frequencies)
        beyond = frequency.outside(self.frequencies, outputs.frequencies)
        if beyond.any():
            logger.warning(self.band_notice(f"{hz:g} Hz" for hz in outputs.frequencies[beyond]))
        pairs = checked_pairs(hypo_lon, hypo_lat, hypo_depth, lon, lat)
        count, width = len(pairs[0]), len(outputs.frequencies)
        limits.check("pairs x frequencies", count * width, limits.RESULT_VALUES)
        ground = None if vs30 is None else _checked_vs30(vs30, count)
        mean, psi = np.zeros((count, width)), np.empty((count, width))
        coverage = np.ones(count)
        prior = sum((self.prior_sd(name) ** 2 for name in names), np.zeros(len(self.bands)))
        # What has faded out in frequency is known no better than the prior.
        past_band = frequency.interpolation(self.bands, outputs.frequencies[beyond]) @ prior
        past_band *= 1 - outputs.taper[beyond] ** 2
        for part in blocks(count, min(4096, 100_000 // width)):
            geometry = self.domain.geometry(*(values[part] for values in pairs))
            found = self.predict_projected(
                geometry, names, outputs, None if ground is None else ground[part]
            )
            mean[part], psi[part], coverage[part] = found.mean, found.psi, found.coverage
            psi[part, beyond] = np.sqrt(psi[part, beyond] ** 2 + past_band)
            if progress:
                progress(part.stop, count)
        return Prediction(outputs.frequencies, mean, psi, coverage)

    def predict_projected(
        self, geometry: Array, names: Iterable[str], outputs: Outputs, vs30: Array | None = None
    ) -> Prediction:
        """`predict`, within the band, for a `Domain.geometry`. A faded term has its prior psi."""
        weights, coverage = self.domain.weights(geometry), np.ones(len(geometry))
        mean = np.zeros((len(geometry), len(outputs.frequencies)))
        variance = np.zeros((len(self.bands), len(geometry)))
        unseen = np.zeros_like(variance)
        for name in names:
            term = self.term(name, geometry, weights[name], outputs, vs30=vs30)
            if self.gaps and term.prior is not None:
                unseen += self.gaps.reach(term.coarse) * term.prior**2
            mean += term.mean.T
            variance += term.psi**2 + self.prior_sd(name)[:, None] ** 2 * (1 - term.weight**2)
            coverage = np.minimum(coverage, term.weight)
        psi = np.sqrt(variance.T) @ outputs.from_bands.T
        if self.gaps:
            share = self.gaps.at(1 / outputs.frequencies, is_fourier=True)
            psi = np.sqrt(psi**2 + (share * (outputs.from_bands @ np.sqrt(unseen)) ** 2).T)
        return Prediction(outputs.frequencies, mean, psi, coverage)

    def sample(
        self,
        hypo_lon: ArrayLike,
        hypo_lat: ArrayLike,
        hypo_depth: ArrayLike,
        lon: ArrayLike,
        lat: ArrayLike,
        draws: int = 1,
        seed: int = 0,
        terms: str | Iterable[str] = ("path",),
    ) -> Array:
        """(draws, N, F) spectra of residuals at the model's frequencies, in natural-log units.

        Each is the mean of `terms` plus the decoder's within-path scatter, which is correlated
        between frequencies and independent between pairs.

        :param hypo_lon: the hypocentre's longitude in degrees; the five coordinates broadcast
        :param hypo_lat: its latitude in degrees
        :param hypo_depth: its depth in km
        :param lon: the site's longitude in degrees
        :param lat: its latitude in degrees
        :param draws: how many spectra each pair gets
        :param seed: a whole number; the same one gives the same spectra
        :param terms: any of "path", "site", "source" and "regional"
        """
        check_integer("draws", draws, 1)
        check_integer("seed", seed, 0)
        pairs = checked_pairs(hypo_lon, hypo_lat, hypo_depth, lon, lat)
        count, width = len(pairs[0]), len(self.frequencies)
        limits.check("draws x pairs x frequencies", draws * count * width, limits.RESULT_VALUES)
        prediction = self.predict(hypo_lon, hypo_lat, hypo_depth, lon, lat, terms=terms)
        out = np.empty((draws, count, width))
        random = np.random.RandomState(seed)  # its stream is frozen across NumPy versions
        for part in blocks(count, 20_000 // draws):
            geometry = self.domain.geometry(*(values[part] for values in pairs))
            # Beyond the data the decoder is not extrapolated: a central path stands in.
            geometry[self.domain.weights(geometry)["path"] == 0] = self.generator.offset[:5]
            out[:, part] = prediction.mean[part] + self.generator.scatter(geometry, draws, random)
        return out

    def interfrequency_correlation(self, frequencies: ArrayLike) -> Array:
        """(M, M), of the scatter in `sample`. Beyond the band it fades to none, as the terms do."""
        outputs = self.outputs(frequencies)
        centre = np.array(self.generator.offset[None, :5], float)
        draws = self.generator.scatter(centre, _CORRELATION_DRAWS, np.random.RandomState(0))[:, 0]
        spectra = draws @ frequency.interpolation(self.frequencies, outputs.frequencies).T
        out = np.atleast_2d(np.corrcoef(spectra.T)) * np.outer(outputs.taper, outputs.taper)
        np.fill_diagonal(out, 1.0)
        return out

    def band_notice(self, names: Iterable[str]) -> str:
        low, high = self.frequencies[[0, -1]]
        shown = list(names)
        if len(shown) > 12:
            shown[6:-1] = [f"{len(shown) - 7} more"]
        return (
            f"{', '.join(shown)}: outside the model's band, {low:g}-{high:g} Hz; its terms fade "
            f"to zero at {frequency.LOW_END * low:g} and {frequency.HIGH_END * high:g} Hz"
        )


def check_integer(name: str, value: object, lowest: int) -> None:
    whole = isinstance(value, numbers.Integral) and not isinstance(value, bool)
    if not (whole and lowest <= int(value) < 2**32):  # type: ignore[call-overload]
        raise InputError(f"{name} must be a whole number from {lowest} up, not {value!r}")


def _checked_vs30(vs30: ArrayLike, count: int) -> Array:
    values = np.asarray(vs30, float).ravel()
    if len(values) not in (1, count) or not np.all(np.isfinite(values) & (values > 0)):
        raise InputError(f"vs30 must be one positive number, or one for each of {count} pairs")
    PARAMETERS["vs30"].check("vs30", values)
    return np.broadcast_to(values, count)


def checked_pairs(*coordinates: ArrayLike) -> list[Array]:
    arrays = [np.atleast_1d(np.asarray(values, float)) for values in coordinates]
    for values, (name, (low, high)) in zip(arrays, COORDINATES.items()):
        if values.size and not low <= values.min() <= values.max() <= high:
            bad = values[~((values >= low) & (values <= high))][0]
            hint = {"hypo_depth": "km, not metres"}.get(name, "degrees, longitude first")
            raise InputError(f"{name} = {bad:g} is not between {low:g} and {high:g} ({hint})")
    try:
        shape = np.broadcast_shapes(*(values.shape for values in arrays))
    except ValueError:
        shapes = ", ".join(f"{name} {values.shape}" for name, values in zip(COORDINATES, arrays))
        raise InputError(f"the coordinates differ in shape: {shapes}") from None
    limits.check("pairs", math.prod(shape), limits.RESULT_VALUES)
    return [np.broadcast_to(values, shape).reshape(-1) for values in arrays]
