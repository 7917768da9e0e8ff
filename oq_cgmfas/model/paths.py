"""The uncertainty of a path term that is averaged over the several paths of a finite rupture.

For K equal points with fading weights f, terms p, epistemic deviations psi and the prior
correlation rho between their paths:

    mean  = sum_i f_i p_i / K
    psi^2 = sum_ij f_i f_j psi_i psi_j rho_ij / K^2

The prior variance follows the second rule too. Errors that remain after fitting are less
correlated than the prior is, so this psi errs on the wide side.
"""

import numpy as np

from ..common.arrays import Array, blocks, doubles, singles
from ..common.compiled import compiled
from ..geometry.domain import ray
from ..geometry.paths import Paths as Paths
from .kernel import Kernel

_COUPLES = 32_000  # of paths at a time, which stay in cache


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
def _variances(
    weight: Array, explained: Array, starts: Array, rho: Array, left: Array, out: Array
) -> None:
    """Fill `out` (B + 1, N), for pairs with K paths from `starts`, and each couple's `rho` (C, N).

    `left` (2 K + 1, N) is for scratch.
    """
    count, pairs = len(left) // 2, len(starts)
    others, one = left[-1], np.float32(1)
    for i in range(count):
        for n in range(pairs):
            left[count + i, n] = weight[np.uintp(starts[n] + i)] / count
    for b in range(len(out)):
        couple, total = 0, out[b]
        for n in range(pairs):
            total[n] = 0
        for i in range(count):
            own, share = left[i], left[count + i]
            if b < len(out) - 1:
                for n in range(pairs):
                    own[n] = explained[b, np.uintp(starts[n] + i)]
            for n in range(pairs):
                own[n] = share[n] * np.sqrt(one - own[n]) if b < len(out) - 1 else share[n]
                others[n] = 0
            for j in range(i):
                for n in range(pairs):
                    others[n] += rho[couple, n] * left[j, n]
                couple += 1
            for n in range(pairs):
                total[n] += own[n] * (own[n] + others[n] + others[n])


def deviations_of_average(
    paths: Paths, explained: Array, kernel: Kernel, dtype: type = np.float64
) -> Array:
    """(B + 1, N): psi in each band, then the prior's deviation, as fractions of a point's prior.

    `explained` is (B, P). Pairs with equally many paths are taken together, on the last axis.
    """
    assert paths.starts is not None
    counts, explained, weight = np.diff(paths.starts), singles(explained), doubles(paths.weight)
    out: Array = np.empty((len(explained) + 1, len(counts)), dtype)
    for count in np.flatnonzero(np.bincount(counts)).tolist():
        alike = np.flatnonzero(counts == count)
        for part in blocks(len(alike), _COUPLES // count**2):
            starts = paths.starts[alike[part]]
            rho = kernel.to_one_site(_rays(paths.geometry, starts, count))
            left = np.empty((2 * count + 1, len(starts)), np.float32)
            found = np.empty((len(out), len(starts)), np.float32)
            _variances(weight, explained, starts, rho, left, found)
            out[:, part if len(alike) == len(counts) else alike[part]] = found  # a slice is faster
    return np.sqrt(out, out=out)
