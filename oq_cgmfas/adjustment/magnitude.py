"""A term at the size that it has for an earthquake's magnitude; see `model.carry_over`."""

from dataclasses import dataclass
from functools import lru_cache, reduce

import numpy as np

from ..common.arrays import Array, collapsed
from ..geometry.paths import Paths
from ..model import Model, Outputs, frequency
from ..model.carry_over import trend_of

_Part = tuple[Array | None, Array]  # of a mean: weights (M, K), if any, and values (K, N)


@dataclass(frozen=True)
class SizedTerm:
    """A band that no output depends on has zeros."""

    weight: Array  # (N,) the share that has not faded out
    mean: Array  # (M, N)
    mean_by_band: Array  # (B, N); empty where all earthquakes are small
    psi: Array  # (B, N)
    prior: Array  # (B, N)
    gain: Array | float = 1.0  # (B, N or 1): what the carry-over multiplies its variances by
    to_outputs: Array | None = None  # (M, K); with it, `mean` is (K, N) and is to be multiplied
    coarse: Array | None = None  # `Term.coarse`

    def at(self, pairs: Array) -> "SizedTerm":
        """At those of its pairs that are indexed."""
        own = self.weight, self.mean, self.mean_by_band, self.psi, self.prior
        weight, mean, by_band, psi, prior = (x.take(pairs, -1) if x.size else x for x in own)
        varies = np.shape(self.gain)[1:] > (1,)
        gain = np.take(self.gain, pairs, -1) if varies else self.gain
        coarse = None if self.coarse is None else self.coarse[pairs]
        return SizedTerm(weight, mean, by_band, psi, prior, gain, self.to_outputs, coarse)


@dataclass(frozen=True)
class _Plan:
    """How M outputs follow from a term that is evaluated at as few frequencies as will do."""

    bands: Array  # those in use
    evaluated: Outputs  # K frequencies, and then those of the `bands` that are not among them
    of_bands: Array  # the row of each of the `bands` among those
    to_outputs: Array | None  # (M, K); None where the K are the outputs themselves
    unfaded: Array  # (M, bands in use): weights that interpolate without fading

    def at_outputs(self, values: Array, factor: Array) -> _Part:
        """`values` at the frequencies that are `evaluated`, times `factor` (M, N or 1)."""
        dtype = values.dtype
        if self.to_outputs is None:
            return None, (values[: len(self.unfaded)] * factor).astype(dtype, copy=False)
        own = values[: self.to_outputs.shape[1]]
        if factor.shape[1] == 1:
            return self.to_outputs * factor, own
        return None, (self.to_outputs.astype(dtype) @ own) * factor.astype(dtype)


def _joined(parts: list[_Part], factored: bool) -> tuple[Array, Array | None]:
    """`SizedTerm.mean` and `SizedTerm.to_outputs` of their sum."""
    if factored:
        weights = [np.eye(len(values)) if each is None else each for each, values in parts]
        return np.vstack([values for _, values in parts]), np.hstack(weights)
    means = (x if each is None else each.astype(x.dtype) @ x for each, x in parts)
    return reduce(np.add, means), None


@lru_cache(maxsize=64)
def _plan(model: Model, outputs: Outputs) -> _Plan:
    weights = frequency.interpolation(model.bands, outputs.frequencies)
    bands, own = np.flatnonzero(weights.any(axis=0)), outputs.from_frequencies.any(axis=0)
    hz, to_outputs = outputs.frequencies, None
    if 0 < own.sum() < len(hz):
        hz, to_outputs = model.frequencies[own], outputs.from_frequencies[:, own]
    hz = np.append(hz, np.setdiff1d(model.bands[bands], hz))
    of_bands = (hz == model.bands[bands, None]).argmax(axis=1)
    return _Plan(bands, model.outputs(hz), of_bands, to_outputs, weights[:, bands])


def sized_term(
    model: Model,
    name: str,
    paths: Paths,
    outputs: Outputs,
    largeness: Array | None,
    vs30: Array | None = None,
    dtype: type[np.floating] = np.float64,
    factored: bool = False,
    beyond: Array | None = None,
) -> SizedTerm:
    """`largeness` (N,) is `CarryOver.largeness`, or None to leave the term as it is.

    With it, `beyond` (N,) is `Extent.beyond`.

    `vs30` (N,) is in m/s, and `dtype` is that of the results. A `factored` term has
    `to_outputs`, which spares the product where there are many outputs.
    """
    plan = _plan(model, outputs)
    bands, carry_over = plan.bands, model.carry_over

    def in_all_bands(values: Array) -> Array:
        if len(bands) == len(model.bands):
            return values
        out = np.zeros((len(model.bands), values.shape[1]), dtype)
        out[bands] = values
        return out

    term = model.quick_term(name, paths, plan.evaluated, bands, vs30)
    assert term.prior is not None
    values, psi, prior = (x.astype(dtype, copy=False) for x in (term.mean, term.psi, term.prior))
    if largeness is None or carry_over is None:
        mean, to_outputs = _joined([plan.at_outputs(values, np.ones((1, 1)))], factored)
        psi, prior = map(in_all_bands, (psi, prior))
        return SizedTerm(term.weight, mean, np.empty(0), psi, prior, 1.0, to_outputs, term.coarse)

    def scaling(part: str) -> Array:
        found = carry_over.scaling(part, collapsed(largeness), bands)
        if beyond is not None and model.extent:
            found = model.extent.doubted(part, *found, collapsed(beyond))
        return np.array(found, dtype)

    factor, doubt = scaling(name)
    parts, by_band = [plan.at_outputs(values, plan.unfaded @ factor)], values[plan.of_bands]
    if name == "path":
        trend = trend_of(paths, carry_over.lengths, carry_over.trend[:, bands]).astype(dtype)
        trend_factor, trend_doubt = scaling("trend")
        unknown = np.square(doubt * (by_band - trend)) + np.square(trend_doubt * trend)
        change = (trend_factor - factor) * trend
        parts.append((outputs.from_bands[:, bands], change))
        by_band = factor * by_band + change
        if beyond is not None:  # nothing shows that the paths of such a rupture average out
            lost = np.square(model.prior.path[bands, None] * term.weight) - np.square(prior)
            lost = (beyond * lost.clip(0)).astype(dtype)
            psi, prior = np.sqrt(np.square(psi) + lost), np.sqrt(np.square(prior) + lost)
    else:
        unknown, by_band = np.square(doubt * by_band), factor * by_band
    gain = np.square(factor) + np.square(doubt)
    psi, prior = np.sqrt(gain * np.square(psi) + unknown), np.sqrt(gain) * prior
    mean, to_outputs = _joined(parts, factored)
    by_band, psi, prior, gain = map(in_all_bands, (by_band, psi, prior, gain))
    return SizedTerm(term.weight, mean, by_band, psi, prior, gain, to_outputs, term.coarse)
