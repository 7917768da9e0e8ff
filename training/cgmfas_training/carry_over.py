"""Learn how far each term holds for large earthquakes; `oq_cgmfas.model.carry_over` applies it.

Each earthquake of M 5 or more is left out of the joint Gaussian process in turn, and its terms are
predicted, the path term over its rupture. Its residuals y are then regressed on them:

    within the event    y = (1 - r) (site + path) + r (a_site site + a_path rest + a_trend trend)
    between events      y = (1 - r) (source + constant) + r (a_source source + a_regional constant)

r rises from 0 at M 5 to 1 at the magnitude that fits best. `rest` is the path term less its trend
with distance. `trend` is always that of the model being built, also for events of another region:
the question is whether large earthquakes show the rise near the source that it would apply.

Neighbouring frequencies share their evidence. Errors come from a jackknife over events. The prior
of each factor comes from other regions (`carry_over_prior`).
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import LENGTH_FADE, SITE
from oq_cgmfas.geometry.fault import Fault
from oq_cgmfas.geometry.paths import Paths
from oq_cgmfas.model.carry_over import PARTS, CarryOver, trend_of
from oq_cgmfas.tables.planes import FINITE_FROM

from .carry_over_prior import Belief, prior_at
from .gp.joint import JointGP
from .records import Records

FULL_MAGNITUDES = (6.0, 5.5, 6.5, 7.0)  # candidates for where r reaches 1; the first wins a tie
MIN_EVENTS = 3
_SHARING = 0.7  # in ln frequency
_TREND_LENGTHS, _TREND_PATHS = 16, 1000
_MOST_ERROR = 0.5
_FACTORS = np.linspace(0.001, 0.999, 500)


@dataclass(frozen=True)
class Evidence:
    """One earthquake's residuals, and the terms predicted without it; (N, B) each."""

    mag: float
    residuals: Array
    site: Array
    path: Array
    rest: Array  # the path term less the trend of the process that predicted it
    source: Array
    constant: Array
    paths: Paths


def distance_trend(gp: JointGP, shallowest: float = 0.0) -> tuple[Array, Array]:
    """Lengths (L,) in km, and the mean path term (L, B) of such paths all over the domain."""
    domain, random = gp.domain, np.random.default_rng(0)
    lengths = np.linspace(0, 1, _TREND_LENGTHS) ** 1.5 * domain.max_length * (1 + LENGTH_FADE)
    low, high = np.reshape(domain.outline.bounds, (2, 2))
    middles = random.uniform(low, high, (20 * _TREND_PATHS, 2))
    middles = middles[shapely.contains_xy(domain.covered, *middles.T)][:_TREND_PATHS]
    azimuth, dive = random.uniform(0, 2 * np.pi, len(middles)), random.random(len(middles))
    direction, trend = np.column_stack([np.sin(azimuth), np.cos(azimuth)]), []
    to_bands = np.eye(len(gp.frequencies))[:, gp.records.band_centres]
    for length in lengths:
        depth = np.minimum(shallowest + dive * (min(length, domain.max_depth) - shallowest), length)
        half = np.sqrt(length**2 - depth**2)[:, None] / 2 * direction
        geometry = np.column_stack([middles - half, depth, middles + half])
        trend.append(gp.path_mean(geometry, to_bands).mean(axis=0))
    return lengths, np.array(trend, float)


def gather_evidence(
    gp: JointGP, events: Iterable[int] | None = None, trend: tuple[Array, Array] | None = None
) -> list[Evidence]:
    """Of these `events`, by default all that have a plane. `gp` must be able to leave them out.

    A caller who has the result of `distance_trend` may pass it.
    """
    records, bands, out = gp.records, gp.records.band_centres, []
    trend = trend or distance_trend(gp)
    for event in records.planes if events is None else events:
        rows, without = np.flatnonzero(records.event == event), gp.without(event)
        paths = _paths(records, rows, records.planes.get(event))
        path = paths.average(without.path_mean(paths.geometry))[:, bands]
        site = without.site.mean(records.sites[rows])[:, bands]
        source = without.source.mean(records.sources[rows])[:, bands]
        if records.within_site:
            site[:] = source[:] = 0
        evidence = Evidence(
            mag=float(records.magnitudes[rows[0]]),
            residuals=records.values[rows][:, bands],
            site=site,
            path=path,
            rest=path - trend_of(paths, *trend).T,
            source=source,
            constant=without.regional(records.geometry[rows, SITE]).mean(axis=0)[bands],
            paths=paths,
        )
        out.append(evidence)
    return out


def _paths(records: Records, rows: Array, fault: Fault | None) -> Paths:
    """Of one earthquake's records, as a job has them."""
    geometry, count = records.geometry[rows], 1
    points = fault.source_points(*records.coordinates[rows, SITE].T) if fault else None
    if points and points.count[0] > 0:
        count = int(points.count[0])
        geometry = np.repeat(geometry, count, axis=0)
        geometry[:, :3] = records.domain.project_cartesian(points.xyz[:, :count].reshape(-1, 3))
    weight = records.domain.weights(geometry)["path"]
    return Paths(geometry, weight, np.arange(len(rows) + 1) * count)


@dataclass(frozen=True)
class Slopes:
    value: Array  # (B, K)
    error: Array  # (B, K) standard errors
    misfit: float  # the sum of squares that is left

    @property
    def posterior(self) -> tuple[Array, Array]:
        """`given` a uniform prior."""
        return self.given([(0.5, np.inf)] * self.value.shape[1])

    def given(self, priors: Sequence[Belief]) -> tuple[Array, Array]:
        """Each factor's mean and standard deviation, (K, B), from its prior and its slope."""
        centre, width = np.transpose(priors)[..., None, None]
        log_density = -0.5 * ((_FACTORS - self.value.T[..., None]) / self.error.T[..., None]) ** 2
        log_density -= 0.5 * ((_FACTORS - centre) / width) ** 2
        density = np.exp(log_density - log_density.max(axis=2, keepdims=True))
        density /= density.sum(axis=2, keepdims=True)
        mean = density @ _FACTORS
        sd = np.sqrt(np.maximum(density @ _FACTORS**2 - mean**2, 0))
        # The cut at 1 is caution, not knowledge: the error is then that about the uncut estimate.
        precision = self.error.T**-2 + width[..., 0] ** -2
        uncut = (self.value.T * self.error.T**-2 + (centre * width**-2)[..., 0]) / precision
        about_uncut = np.hypot(precision**-0.5, uncut - mean).clip(None, _MOST_ERROR)
        return mean, np.where(uncut > 1, np.maximum(sd, about_uncut), sd)


def regress(tables: Sequence[Array], sharing: Array, width: int, centre: bool) -> Slopes:
    """Least squares, band by band, of the first column of each event's (N, B, 1 + K) table.

    Row b of `sharing` weighs the bands that inform band b. `centre` removes each event's means.
    """
    if len(tables) < MIN_EVENTS:
        return Slopes(np.zeros((len(sharing), width)), np.full((len(sharing), width), 1e6), 0.0)
    grams, freedom = [], np.zeros(sharing.shape[1])
    for table in tables:
        seen = np.isfinite(table[..., :1])
        table, count = np.where(seen, table, 0), seen.sum(axis=0)
        if centre:
            table = (table - table.sum(axis=0) / np.maximum(count, 1)) * seen
        grams.append(np.einsum("nbi,nbj->bij", table, table))
        freedom += np.maximum(count[:, 0] - centre, 0)
    shared = np.einsum("ab,ebij->eaij", sharing, grams)
    total = shared.sum(axis=0)
    cases = np.concatenate([total[None], total - shared])  # all events, then each left out
    inverse = np.linalg.inv(cases[..., 1:, 1:] + 1e-9 * np.eye(width))
    slopes = (inverse @ cases[..., 1:, :1])[..., 0]
    left = total[:, 0, 0] - np.sum(slopes[0] * total[:, 0, 1:], axis=1)
    # The jackknife can be lucky with few events, so it never goes below the textbook error.
    noise = np.maximum(left, 1e-9) / np.maximum(sharing @ freedom - width, 1)
    variance = np.maximum(
        (len(tables) - 1) * slopes[1:].var(axis=0), noise[:, None] * inverse[0].diagonal(0, 1, 2)
    )
    return Slopes(slopes[0], np.sqrt(variance), float(left.sum()))


def learn(
    here: Sequence[Evidence],
    elsewhere: Sequence[Evidence],
    bands: Array,
    lengths: Array,
    trend: Array,
    priors: Sequence[Belief] = (),
) -> tuple[CarryOver, dict[str, Slopes]]:
    """The carry-over of a model with this `trend`, and the two regressions behind it.

    `priors` are those of PARTS; by default, what all known regions show.
    """
    priors = priors or prior_at(None)
    sharing = np.exp(-0.5 * (np.log(bands[:, None] / bands) / _SHARING) ** 2)
    sharing /= sharing.sum(axis=1, keepdims=True)
    events = [*here, *elsewhere]
    columns = [np.dstack([e.rest, trend_of(e.paths, lengths, trend).T, e.site]) for e in events]

    def largeness(full: float) -> Array:
        return np.interp([event.mag for event in events], [FINITE_FROM, full], [0, 1])

    def within_tables(full: float) -> list[Array]:
        return [
            np.dstack([event.residuals - (1 - r) * (event.site + event.path), r * terms])
            for event, terms, r in zip(events, columns, largeness(full))
        ]

    fits = {full: regress(within_tables(full), sharing, 3, True) for full in FULL_MAGNITUDES}
    full = min(fits, key=lambda magnitude: round(fits[magnitude].misfit, 6))
    factor, sd = fits[full].given(priors[:3])

    means = []
    for number, (event, table, r) in enumerate(zip(events, within_tables(full), largeness(full))):
        left = table[..., 0] - np.einsum("nbk,kb->nb", table[..., 1:], factor)
        count, source = np.isfinite(left).sum(axis=0), event.source[0]
        mean = np.nansum(left, axis=0) / np.where(count, count, np.nan)
        # Another region says nothing of this one's mean: its large events get a level of their own.
        own = number < len(here)
        mean -= (1 - r) * source + (1 - r * own) * event.constant
        row = np.column_stack(
            [mean, r * source, r * own * event.constant, 0 * source + r * (not own)]
        )
        means.append(
            (row * np.sqrt(count / (count + 2))[:, None])[None]
        )  # few records, less weight
    between = regress(means, sharing, 3, False)
    factor, sd = (
        np.vstack([a, b[:2]])
        for a, b in zip((factor, sd), between.given([*priors[3:], (0.5, np.inf)]))
    )
    assert len(factor) == len(PARTS)
    carry_over = CarryOver(np.array([FINITE_FROM, full]), factor, sd, lengths, trend)
    return carry_over, {"within": fits[full], "between": between}
