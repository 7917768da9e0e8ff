"""A term at the size that it has for an earthquake's magnitude; see `model.carry_over`."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array
from ..geometry.paths import Paths
from ..model import Model, Outputs, frequency
from ..model.carry_over import trend_of


@dataclass(frozen=True)
class SizedTerm:
    """A band that no output depends on has zeros."""

    weight: Array  # (N,) the share that has not faded out
    mean: Array  # (M, N)
    mean_by_band: Array  # (B, N); empty where all earthquakes are small
    psi: Array  # (B, N)
    prior: Array  # (B, N)
    gain: Array | float = 1.0  # (B, N or 1): what the carry-over multiplies its variances by


@lru_cache(maxsize=64)
def _with_bands(model: Model, outputs: Outputs) -> tuple[Array, Outputs, Array]:
    """The bands in use; the outputs followed by those; weights that interpolate without fading."""
    weights = frequency.interpolation(model.bands, outputs.frequencies)
    bands = np.flatnonzero(weights.any(axis=0))
    both = model.outputs(np.concatenate([outputs.frequencies, model.bands[bands]]))
    return bands, both, weights[:, bands]


def sized_term(
    model: Model,
    name: str,
    paths: Paths,
    outputs: Outputs,
    largeness: Array | None,
    vs30: Array | None = None,
) -> SizedTerm:
    """`largeness` (N,) is `CarryOver.largeness`, or None to leave the term as it is."""
    bands, both, to_outputs = _with_bands(model, outputs)

    def in_all_bands(values: Array) -> Array:
        if len(bands) == len(model.bands):
            return values
        out = np.zeros((len(model.bands), values.shape[1]))
        out[bands] = values
        return out

    term = model.quick_term(name, paths, outputs if largeness is None else both, bands, vs30)
    assert term.prior is not None
    if largeness is None or model.carry_over is None:
        spreads = map(in_all_bands, (term.psi, term.prior))
        return SizedTerm(term.weight, term.mean, np.empty(0), *spreads)
    carry_over = model.carry_over
    if largeness.min() == largeness.max():  # as in a job's batches, which have one magnitude
        largeness = largeness[:1]
    mean, by_band = term.mean[: len(to_outputs)], term.mean[len(to_outputs) :]
    factor, doubt = carry_over.scaling(name, largeness, bands)
    mean *= to_outputs @ factor  # in place: `term` is this call's own
    if name == "path":
        trend = trend_of(paths, carry_over.lengths, carry_over.trend[:, bands])
        trend_factor, trend_doubt = carry_over.scaling("trend", largeness, bands)
        unknown = np.square(doubt * (by_band - trend)) + np.square(trend_doubt * trend)
        change = (trend_factor - factor) * trend
        mean += outputs.from_bands[:, bands] @ change
        by_band = factor * by_band + change
    else:
        unknown, by_band = np.square(doubt * by_band), factor * by_band
    gain = np.square(factor) + np.square(doubt)
    psi, prior = np.sqrt(gain * np.square(term.psi) + unknown), np.sqrt(gain) * term.prior
    return SizedTerm(term.weight, mean, *map(in_all_bands, (by_band, psi, prior, gain)))
