"""Seeded epistemic realisations: unit-variance fields, correlated in space and frequency.

Realisations come in blocks of 16. A block draws 8 Gaussian fields with the prior's correlation
(random Fourier features), scales them together so that their mean square is 1 at every pair and
frequency, and uses each with both signs. A whole block therefore has exactly the mean and the
variance that it samples, and a small logic tree gives the right mean hazard.
"""

from functools import lru_cache

import numpy as np

from .arrays import Array
from .geometry import SITE, SOURCE, path_features
from .model import TERMS, Model

FIELDS = 8
BLOCK = 2 * FIELDS
_WAVES = 128


@lru_cache(maxsize=64)
def _waves(model: Model, term: str, block: int) -> tuple[Array, Array]:
    """Wave vectors (D, J), and amplitudes (8 B, 2 J) of their cosines and sines."""
    index = TERMS.index(term)
    random = np.random.RandomState([block, index])  # its stream is frozen across NumPy versions
    if term == "path":
        shares, scales = model.prior.path_shares, model.prior.path_scales
    else:
        field = getattr(model, term)
        shares, scales = field.variances.mean(axis=0), np.outer(1 / field.lengths, [1, 1])
    edges = np.cumsum(shares) / shares.sum()
    component = np.searchsorted(edges, (np.arange(_WAVES) + 0.5) / _WAVES)
    vectors = scales[component] * random.randn(_WAVES, scales.shape[1])
    if term != "path":
        # An exponential kernel's wave numbers have the heavy tail P(k > K) = (1 + K^2)^(-1/2).
        # Evenly spaced quantiles cover it, without the odd wave a few metres long.
        for part in np.unique(component):
            rows = np.flatnonzero(component == part)
            radius = np.sqrt(((np.arange(len(rows)) + 0.5) / len(rows)) ** -2 - 1)
            vectors[rows] *= (radius * scales[part, 0] / np.hypot(*vectors[rows].T))[:, None]
    colour = np.linalg.cholesky(model.prior.correlation[index])
    amplitudes = colour @ random.randn(FIELDS, len(colour), 2 * _WAVES) / np.sqrt(_WAVES)
    return vectors.T, amplitudes.reshape(-1, 2 * _WAVES)


def gaussian_fields(model: Model, term: str, geometry: Array, realization: int) -> Array:
    """(8, B, N): the Gaussian fields of the block that `realization` belongs to."""
    vectors, amplitudes = _waves(model, term, realization // BLOCK)
    if term == "path":
        features = path_features(geometry)
    else:
        features = geometry[:, SITE if term == "site" else SOURCE]
    turns = features @ vectors / (2 * np.pi)
    phases = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)  # fast, and exact enough
    waves = np.concatenate([np.cos(phases), np.sin(phases)], axis=1, dtype=np.float64)
    return (amplitudes @ waves.T).reshape(FIELDS, -1, len(geometry))


def pick(fields: Array, realization: int) -> Array:
    """The unit-variance values (M, N) of one realisation, from its block's fields (8, M, N)."""
    member, negative = divmod(realization % BLOCK, 2)
    size = np.sqrt(np.mean(fields**2, axis=0))
    return (-1) ** negative * fields[member] / np.maximum(size, 1e-30)
