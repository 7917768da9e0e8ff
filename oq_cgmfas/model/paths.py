"""The paths of source-site pairs, and averages over the several paths of a finite rupture.

For K equal points with fading weights f, terms p, epistemic deviations psi and the prior
correlation rho between their paths:

    mean  = sum_i f_i p_i / K
    psi^2 = sum_ij f_i f_j psi_i psi_j rho_ij / K^2

The prior variance follows the second rule too. Errors that remain after fitting are less
correlated than the prior is, so this psi errs on the wide side.
"""

from typing import NamedTuple

import numba
import numpy as np

from ..arrays import Array, blocks
from .geometry import path_features
from .kernel import Kernel

_COUPLES = 20_000  # of paths at a time, which stay in cache


class Paths(NamedTuple):
    """P paths of N pairs. Without `starts`, each pair has one."""

    geometry: Array  # (P, 5)
    weight: Array  # (P,) the share of the term that applies, from 0 to 1
    starts: Array | None = None  # (N + 1,): pair n has the paths starts[n] to starts[n + 1]

    def average(self, values: Array) -> Array:
        """(N, K): each pair's mean of `values` (P, K) times the weights."""
        if self.starts is None:
            return values * self.weight[:, None].astype(values.dtype)
        return _average(values, self.weight, self.starts)

    def of_pairs(self, chosen: Array) -> "Paths":
        """Those of the pairs where `chosen` (N,) is true."""
        if self.starts is None:
            return Paths(self.geometry[chosen], self.weight[chosen])
        counts = np.diff(self.starts)
        kept, starts = np.repeat(chosen, counts), np.append(0, np.cumsum(counts[chosen]))
        return Paths(self.geometry[kept], self.weight[kept], starts)

    @property
    def coverage(self) -> Array:
        """(N,): each pair's mean weight."""
        return self.average(np.ones((len(self.weight), 1)))[:, 0]


@numba.njit(cache=True)
def _average(values: Array, weight: Array, starts: Array) -> Array:
    out = np.zeros((len(starts) - 1, values.shape[1]))
    for n in range(len(out)):
        for i in range(starts[n], starts[n + 1]):
            share = weight[i] / (starts[n + 1] - starts[n])
            for k in range(values.shape[1]):
                out[n, k] += share * values[i, k]
    return out


@numba.njit(cache=True)
def _side_by_side(values: Array, starts: Array, pairs: Array, count: int) -> Array:
    """(count, K, N) float32, from `values` (P, K), for `pairs` that all have so many paths."""
    out = np.empty((count, values.shape[1], len(pairs)), np.float32)
    for n, pair in enumerate(pairs):
        for i in range(count):
            for k in range(values.shape[1]):
                out[i, k, n] = values[starts[pair] + i, k]
    return out


@numba.njit(cache=True, fastmath={"contract"})
def _deviations(weight: Array, explained: Array, rho: Array) -> Array:
    """(B + 1, N), from `weight` (K, N), `explained` (K, B, N) and each couple's `rho` (C, N)."""
    count, bands, pairs = explained.shape
    out, one = np.zeros((bands + 1, pairs), np.float32), np.float32(1)
    left, others = weight.copy(), np.empty(pairs, np.float32)
    for b in range(bands, -1, -1):
        couple = 0
        for i in range(count):
            if b < bands:
                for n in range(pairs):
                    left[i, n] = weight[i, n] * np.sqrt(one - explained[i, b, n])
            others[:] = 0
            for j in range(i):
                for n in range(pairs):
                    others[n] += rho[couple, n] * left[j, n]
                couple += 1
            for n in range(pairs):
                out[b, n] += left[i, n] * (left[i, n] + others[n] + others[n])
    return np.sqrt(out) / np.float32(count)


def deviations_of_average(paths: Paths, explained: Array, kernel: Kernel) -> Array:
    """(B + 1, N): psi in each band, then the prior's deviation, as fractions of a point's prior.

    `explained` is (B, P). Pairs with equally many paths are taken together, on the last axis.
    """
    assert paths.starts is not None
    counts, features = np.diff(paths.starts), path_features(paths.geometry)
    out = np.empty((len(explained) + 1, len(counts)))
    for count in np.flatnonzero(np.bincount(counts)).tolist():
        alike = np.flatnonzero(counts == count)
        for part in blocks(len(alike), _COUPLES // count**2):
            at = paths.starts, alike[part], count
            rho = kernel.within_groups(_side_by_side(features, *at))
            weight = _side_by_side(paths.weight[:, None], *at).reshape(count, -1)
            out[:, alike[part]] = _deviations(weight, _side_by_side(explained.T, *at), rho)
    return out
