"""Scores of predictions, from residuals r = ln(observed) - mean and the total sigma, in ln units.

    bias            the mean over events and frequencies of each event's mean r
    within          the standard deviation of r about its event's mean, frequency by frequency
    log_likelihood  the mean of ln N(r; 0, sigma^2): nats for each value, as if all were independent
    coverage        the share of values with |r| < 1.645 sigma, the 90% interval
    z               as `within`, but each r is divided by the GSIM's phi: over 1, phi is too small

Scatter about an event's mean hides a median that is wrong for the whole event. These show it:

    total_bias      the mean r of all values
    total_z         the root mean square of r / sigma
    over_84         how many records lie over the predicted 84th percentile; `over_97.5` likewise.
                    Where frequencies are pooled, it is the share of values times the records.

Intervals are 95% ranges from resampling whole earthquakes, the same ones for both models.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special, stats

from ..common.arrays import Array
from ..tables.spectra import PGA_HZ

MODELS = ("ergodic", "cgmfas")
MEASURES = ("bias", "within", "log_likelihood", "coverage", "z")
TAILS = {"over_84": 0.84, "over_97.5": 0.975}
LEVELS = ("total_bias", "total_z", *TAILS)
MAGNITUDES, DISTANCES = (4, 5, 5.5, 6.5), (10, 20, 40, 80, 160)  # edges of the groups; km
RESAMPLES, MIN_EVENTS = 2000, 3


@dataclass(frozen=True, eq=False)
class Predictions:
    """N records at F frequencies, by both MODELS."""

    event: Array  # (N,) integer codes
    mag: Array
    rrup: Array
    coverage: Array  # (N,) 0 where the terms have faded out
    seen: Array  # (N,) whether the model was trained on the event
    residual: Array  # (N, 2, F); NaN where there is no recorded value
    sigma: Array  # (N, 2, F)
    frequencies: Array  # Hz; infinite for PGA
    phi: Array | None = None  # (N, 2, F); 0 where the base gives only a total sigma

    def select(self, rows: Array) -> "Predictions":
        by_row = {k: x for k, x in vars(self).items() if k != "frequencies" and x is not None}
        return replace(self, **{name: values[rows] for name, values in by_row.items()})


class Estimate(NamedTuple):
    value: float
    low: float  # NaN with fewer than MIN_EVENTS earthquakes
    high: float


@dataclass(frozen=True)
class Score:
    """One group of values. `estimates` are named MODEL_MEASURE, "reduction" and "gain"."""

    by: str  # "all", "screening", "magnitude", "distance" or "frequency"
    group: str
    centre: float  # the group's mean magnitude or distance, or its frequency
    records: int
    events: int
    estimates: dict[str, Estimate]

    def expected(self, tail: str) -> float:
        """The count of records in one of the TAILS, if mean and sigma are right."""
        return self.records * (1 - TAILS[tail])


def pooled_columns(frequencies: Array, band: tuple[float, ...]) -> Array:
    """The frequencies that headline figures pool: those in `band`, or all if it has none."""
    low, high = band or (0, np.inf)
    inside = (frequencies >= low) & (frequencies <= high)
    return inside if inside.any() else ~inside


def sum_by_event(values: Array, event: Array) -> Array:
    total = np.zeros((event.max() + 1, *values.shape[1:]))
    np.add.at(total, event, np.nan_to_num(values))
    return total


def resampling_weights(events: int) -> Array:
    """(1 + RESAMPLES, E): how often each event counts in the sample, then in each resample."""
    resamples = np.random.RandomState(0).multinomial(events, np.ones(events) / events, RESAMPLES)
    return np.vstack([np.ones(events), resamples])


def _bins(values: Array, edges: tuple[float, ...], unit: str) -> Iterator[tuple[str, Array]]:
    inner = [f"{low:g}-{high:g}" for low, high in zip(edges, edges[1:])]
    index = np.digitize(values, edges)
    for number, name in enumerate([f"< {edges[0]:g}", *inner, f">= {edges[-1]:g}"]):
        yield unit.format(name), index == number


def score(predictions: Predictions, band: tuple[float, ...] = (2.0, 15.0)) -> list[Score]:
    """All records, then by magnitude and by distance, pooled over `band`; then by frequency."""
    residual, sigma, hz = predictions.residual, predictions.sigma, predictions.frequencies
    event, known = np.unique(predictions.event, return_inverse=True)[1], np.isfinite(residual)
    # An event's mean comes from all its records, also where a group holds only some of them.
    count = np.maximum(sum_by_event(known, event), 1)[event]
    about_event = residual - sum_by_event(residual, event)[event] / count
    phi = np.zeros_like(sigma) if predictions.phi is None else predictions.phi
    has_phi = known & (phi > 0)
    parts = {  # each measure's numerator and denominator
        "within": (np.square(about_event), known * (1 - 1 / count)),
        "log_likelihood": (stats.norm.logpdf(residual, scale=sigma), known),
        "coverage": (np.abs(residual) < special.ndtri(0.95) * sigma, known),
        "bias": (residual, known),
        "z": (np.square(about_event / np.where(has_phi, phi, np.nan)), has_phi * (1 - 1 / count)),
        "total_bias": (residual, known),
        "total_z": (np.square(residual / sigma), known),
    } | {name: (residual > special.ndtri(q) * sigma, known) for name, q in TAILS.items()}

    def of(by: str, group: str, centre: float, rows: Array, columns: Array) -> Iterator[Score]:
        rows = rows & known[:, 0, columns].any(axis=1)
        if rows.any():
            codes = np.unique(event[rows], return_inverse=True)[1]
            sums = {
                name: [sum_by_event(part[rows][..., columns], codes) for part in pair]
                for name, pair in parts.items()
            }
            total, values = sums["bias"]
            sums["bias"] = [total / np.maximum(values, 1), values > 0]
            records, events = int(rows.sum()), int(codes.max()) + 1
            for name in TAILS:
                sums[name][0] *= records
            yield Score(by, group, centre, records, events, _estimates(sums))

    everyone, pooled = np.ones(len(event), bool), pooled_columns(hz, band)
    out = list(of("all", "all", np.nan, everyone, pooled))
    for by, values, edges, unit in (
        ("magnitude", predictions.mag, MAGNITUDES, "M {}"),
        ("distance", predictions.rrup, DISTANCES, "{} km"),
    ):
        for name, rows in _bins(values, edges, unit):
            out += of(by, name, values[rows].mean(), rows, pooled) if rows.any() else ()
    for column, value in enumerate(hz):
        name, centre = ("PGA", PGA_HZ) if np.isinf(value) else (f"{value:.4g} Hz", value)
        out += of("frequency", name, centre, everyone, np.array([column]))
    return out


def _estimates(sums: dict[str, list[Array]]) -> dict[str, Estimate]:
    """From each measure's numerators and denominators, (E, 2, F) by event."""
    events = len(sums["bias"][0])
    weights = resampling_weights(events)
    with np.errstate(invalid="ignore", divide="ignore"):  # one record has no within-event scatter
        found = {
            name: (weights @ top.sum(axis=2)) / (weights @ bottom.sum(axis=2))
            for name, (top, bottom) in sums.items()
        }
        found |= {name: np.sqrt(found[name]) for name in ("within", "z", "total_z")}
        series = {
            f"{model}_{name}": found[name][:, k]
            for name in (*MEASURES, *LEVELS)
            for k, model in enumerate(MODELS)
        }
        series["reduction"] = 1 - series["cgmfas_within"] / series["ergodic_within"]
    series["gain"] = series["cgmfas_log_likelihood"] - series["ergodic_log_likelihood"]

    def estimate(values: Array) -> Estimate:
        enough = events >= MIN_EVENTS and np.isfinite(values[0])
        low, high = np.nanquantile(values[1:], [0.025, 0.975]) if enough else (np.nan, np.nan)
        return Estimate(float(values[0]), float(low), float(high))

    return {name: estimate(values) for name, values in series.items()}
