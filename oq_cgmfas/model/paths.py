"""The uncertainty of a path term that is averaged over the several paths of a finite rupture.

For K equal points with fading weights f, terms p, epistemic deviations psi and the prior
correlation rho between their paths:

    mean  = sum_i f_i p_i / K
    psi^2 = sum_ij f_i f_j psi_i psi_j rho_ij / K^2

The prior variance follows the second rule too. Errors that remain after fitting are less
correlated than the prior is, so this psi errs on the wide side.
"""

import numpy as np

from ..arrays import Array, blocks, singles
from ..compiled import compiled
from ..geometry.domain import ray
from ..geometry.paths import Paths as Paths
from .kernel import Kernel

_COUPLES = 32_000  # of paths at a time, which stay in cache


@compiled
def _side_by_side(values: Array, starts: Array, count: int) -> Array:
    """(count, K, N) float32, from `values` (K, P), for pairs with so many paths from `starts`."""
    out = np.empty((count, len(values), len(starts)), np.float32)
    for k in range(len(values)):
        for i in range(count):
            for n in range(len(starts)):
                out[i, k, n] = values[k, np.uintp(starts[n] + i)]
    return out


@compiled
def _rays(geometry: Array, starts: Array, count: int) -> Array:
    """(count, 6, N) float32: `path_features` without the site's, and as seen from the site."""
    out = np.empty((count, 6, len(starts)), np.float32)
    for n in range(len(starts)):
        for i in range(count):
            p = np.uintp(starts[n] + i)
            out[i, 0, n] = geometry[p, 3] - geometry[p, 0]
            out[i, 1, n] = geometry[p, 4] - geometry[p, 1]
            out[i, 2, n] = geometry[p, 2]
    for i in range(count):
        x, y, depth = out[i, 0], out[i, 1], out[i, 2]
        east, north, length = out[i, 3], out[i, 4], out[i, 5]
        for n in range(len(starts)):
            east[n], north[n], length[n] = ray(x[n], y[n], depth[n])
    return out


@compiled
def _summed_covariances(weight: Array, explained: Array, rho: Array) -> Array:
    """(B + 1, N), from `weight` (K, N), `explained` (K, B, N) and each couple's `rho` (C, N)."""
    count, bands, pairs = explained.shape
    out, one = np.zeros((bands + 1, pairs), np.float32), np.float32(1)
    left, others = np.empty((count, pairs), np.float32), np.empty(pairs, np.float32)
    for b in range(bands + 1):
        couple = 0
        for i in range(count):
            if b < bands:
                for n in range(pairs):
                    left[i, n] = weight[i, n] * np.sqrt(one - explained[i, b, n])
            else:
                for n in range(pairs):
                    left[i, n] = weight[i, n]
            for n in range(pairs):
                others[n] = 0
            for j in range(i):
                for n in range(pairs):
                    others[n] += rho[couple, n] * left[j, n]
                couple += 1
            for n in range(pairs):
                out[b, n] += left[i, n] * (left[i, n] + others[n] + others[n])
    return out


def deviations_of_average(paths: Paths, explained: Array, kernel: Kernel) -> Array:
    """(B + 1, N): psi in each band, then the prior's deviation, as fractions of a point's prior.

    `explained` is (B, P). Pairs with equally many paths are taken together, on the last axis.
    """
    assert paths.starts is not None
    counts, explained, weights = np.diff(paths.starts), singles(explained), singles(paths.weight)
    out = np.empty((len(explained) + 1, len(counts)))
    for count in np.flatnonzero(np.bincount(counts)).tolist():
        alike = np.flatnonzero(counts == count)
        for part in blocks(len(alike), _COUPLES // count**2):
            at = paths.starts[alike[part]], count
            rho = kernel.to_one_site(_rays(paths.geometry, *at))
            weight = _side_by_side(weights[None], *at).reshape(count, -1)
            summed = _summed_covariances(weight, _side_by_side(explained, *at), rho)
            pairs = part if len(alike) == len(counts) else alike[part]  # a slice is faster
            out[:, pairs] = np.sqrt(summed) / np.float32(count)
    return out
