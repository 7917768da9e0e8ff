"""Seeded epistemic realisations: unit-variance fields, correlated in space and frequency.

A realisation adds psi(x, f) z(x, f) to a term at the path or place x and the frequency f, in
natural-log units. z is a Gaussian field, drawn by random Fourier features (Rahimi & Recht 2007):

    z(x, f) = J^(-1/2) sum_j [a_j(f) cos(k_j . x) + b_j(f) sin(k_j . x)]

The J wave vectors k, in 1 / km, follow the spectrum of the prior's kernel. a and b are standard
normal, and correlate between frequencies as the term does.

Realisations come in blocks of 16: eight such fields, each with both signs. At every pair and
frequency the eight values are stretched, keeping their order and signs, to a normal distribution's
variance and kurtosis. So even a small logic tree has the tails that decide the mean hazard.
"""

from functools import lru_cache

import numpy as np

from ..common.arrays import Array, blocks, doubles, singles
from ..common.compiled import compiled
from ..common.vector_math import cos_sin
from ..geometry.domain import FEATURES
from ..geometry.paths import Paths
from .terms import ALL_TERMS, Model

FIELDS = 8
BLOCK = 2 * FIELDS
_WAVES = 128
_NEWTON_STEPS = 3
_PAIRS, _VALUES = 384, 4096  # at a time, which stay in cache


@lru_cache(maxsize=64)
def _waves(model: Model, term: str, block: int) -> tuple[Array, Array]:
    """Wave vectors (8 J) in turns a km, and amplitudes (8 B, 2 J) of their cosines and sines."""
    index = ALL_TERMS.index(term)
    random = np.random.RandomState([block, index])  # its stream is frozen across NumPy versions
    vectors = model.parts[term].wave_vectors(random, _WAVES)
    colour = np.linalg.cholesky(model.correlation(term))
    amplitudes = colour @ random.randn(FIELDS, len(colour), 2 * _WAVES) / np.sqrt(_WAVES)
    return _widened(vectors / (2 * np.pi)).T.ravel(), amplitudes.reshape(-1, 2 * _WAVES)


def _widened(values: Array) -> Array:
    """With columns of zeros, to as many as a path has features."""
    spare = FEATURES - values.shape[1]
    return doubles(np.pad(values, [(0, 0), (0, spare)]) if spare else values)


@compiled
def _sum_waves(features: Array, vectors: Array, weight: Array, starts: Array) -> Array:
    """(N, 2 J): each pair's weighted sum of cosines, then of sines, to float32's precision.

    There are always eight `features`, and the rows of `vectors` lie end to end.
    """
    out = np.zeros((len(starts) - 1, 2 * _WAVES), np.float32)
    for n in range(len(out)):
        sums = out[n]
        for i in range(starts[n], starts[n + 1]):
            w = np.float32(weight[i])
            if w == 0:
                continue
            x = features[i]
            place = x[0], x[1], x[2], x[3], x[4], x[5], x[6], x[7]
            for j in range(_WAVES):
                turns = 0.0
                for k in range(FEATURES):
                    turns += place[k] * vectors[k * _WAVES + j]
                cos, sin = cos_sin(turns)
                sums[j] += w * cos
                sums[_WAVES + j] += w * sin
    return out


def gaussian_fields(
    model: Model,
    term: str,
    geometry: Array,
    realization: int,
    paths: Paths | None = None,
    vs30: Array | None = None,
    dtype: type[np.floating] = np.float64,
) -> Array:
    """(8, B, N): the Gaussian fields of the block that `realization` belongs to.

    Where `paths` gives a pair several, its value is their average, scaled to unit variance.
    """
    vectors, amplitudes = _waves(model, term, realization // BLOCK)
    features = model.parts[term].places(geometry, vs30)
    weight, starts = np.ones(len(geometry)), np.arange(len(geometry) + 1)
    if paths is not None and paths.starts is not None:
        weight, starts = paths.weight, paths.starts
    features, amplitudes = _widened(features), amplitudes.astype(dtype, copy=False)
    pairs = len(starts) - 1
    fields, squares = np.empty((len(amplitudes), pairs), dtype), np.empty(pairs, dtype)
    for part in blocks(pairs, _PAIRS):
        waves = _sum_waves(features, vectors, weight, starts[part.start : part.stop + 1])
        waves = waves.astype(dtype, copy=False)
        np.matmul(amplitudes, waves.T, out=fields[:, part])
        squares[part] = np.einsum("nj,nj->n", waves, waves)
    fields *= (squares / _WAVES + np.finfo(dtype).tiny) ** -0.5
    return fields.reshape(FIELDS, -1, pairs)


def stretched(fields: Array) -> Array:
    """A block's fields (8, M, N), with unit variance and a normal distribution's kurtosis."""
    flat = fields.reshape(FIELDS, -1)
    out = np.empty_like(flat)
    for part in blocks(flat.shape[1], _VALUES):
        out[:, part] = _stretched(flat[:, part])
    return out.reshape(fields.shape)


def _stretched(fields: Array) -> Array:
    def summed(a: Array, b: Array) -> Array:
        return np.einsum("fn,fn->n", a, b)

    squares = singles(np.square(fields) * (FIELDS / (summed(fields, fields) + 1e-300)) + 1e-12)
    logs = np.log(squares + 0.1)  # the offset keeps a cusp out of the field where it crosses zero
    # Newton's method for the stretch that gives a normal distribution's kurtosis.
    power, second = np.ones_like(logs[0]), squares
    for _ in range(_NEWTON_STEPS):
        fourth = second**2
        sum2, sum4 = second.sum(axis=0), fourth.sum(axis=0)
        slope = 2 * (summed(fourth, logs) / sum4 - summed(second, logs) / sum2)
        excess = np.log(FIELDS * sum4 / sum2**2 / 3)
        power = np.clip(power * np.exp(np.clip(-excess / (power * slope + 1e-3), -1, 1)), 0.1, 4)
        gain = np.exp((power - 1) * logs)
        second = squares * gain
    out = fields * np.sqrt(gain)
    return out / np.sqrt(summed(out, out) / FIELDS + 1e-300)


def member(unit_fields: Array, realization: int) -> Array:
    """(M, N): one realisation, from its block's `stretched` fields."""
    number, negative = divmod(realization % BLOCK, 2)
    return (-1) ** negative * unit_fields[number]


def pick(fields: Array, realization: int) -> Array:
    """The unit-variance values (M, N) of one realisation, from its block's fields (8, M, N)."""
    return member(stretched(fields), realization)
