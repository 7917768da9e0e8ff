"""A term at the size that it has for an earthquake's magnitude; see `model.carry_over`."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from ..arrays import Array, doubles
from ..model import Model, Outputs, frequency
from ..model.carry_over import trend_of
from ..model.paths import Paths


@dataclass(frozen=True)
class SizedTerm:
    weight: Array  # (N,) the share that has not faded out
    mean: Array  # (M, N)
    mean_by_band: Array  # (B, N); empty where all earthquakes are small
    psi: Array  # (B, N)
    prior: Array  # (B, N)


@lru_cache(maxsize=64)
def _with_bands(model: Model, outputs: Outputs) -> tuple[Outputs, Array]:
    """The outputs followed by the bands; and (M, B) weights that interpolate without fading."""
    both = model.outputs(np.concatenate([outputs.frequencies, model.bands]))
    return both, frequency.interpolation(model.bands, outputs.frequencies)


def sized_term(
    model: Model, name: str, paths: Paths, outputs: Outputs, largeness: Array | None
) -> SizedTerm:
    """`largeness` (N,) is `CarryOver.largeness`, or None to leave the term as it is."""
    both, to_outputs = _with_bands(model, outputs)
    term = model.term(name, *paths[:2], outputs if largeness is None else both, paths.starts)
    assert term.prior is not None
    if largeness is None or model.carry_over is None:
        return SizedTerm(term.weight, term.mean, np.empty(0), term.psi, term.prior)
    carry_over = model.carry_over
    mean, by_band = np.split(term.mean, [len(to_outputs)])
    factor, doubt = carry_over.scaling(name, largeness)
    mean *= to_outputs @ factor  # in place: `term` is this call's own
    if name == "path":
        trend = doubles(trend_of(paths, carry_over.lengths, carry_over.trend))
        trend_factor, trend_doubt = carry_over.scaling("trend", largeness)
        unknown = np.square(doubt * (by_band - trend)) + np.square(trend_doubt * trend)
        change = (trend_factor - factor) * trend
        mean += outputs.from_bands @ change
        by_band = factor * by_band + change
    else:
        unknown, by_band = np.square(doubt * by_band), factor * by_band
    gain = np.square(factor) + np.square(doubt)
    psi = np.sqrt(gain * np.square(term.psi) + unknown)
    return SizedTerm(term.weight, mean, by_band, psi, np.sqrt(gain) * term.prior)
