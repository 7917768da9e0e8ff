"""The paths of source-site pairs, and averages over the several paths of a finite rupture.

For K equal points with fading weights f, terms p, epistemic deviations psi and the prior
correlation rho between their paths:

    mean  = sum_i f_i p_i / K
    psi^2 = sum_ij f_i f_j psi_i psi_j rho_ij / K^2

The prior variance follows the second rule too. Errors that remain after fitting are less
correlated than the prior is, so this psi errs on the wide side.
"""

import math
from typing import NamedTuple

import numba
import numpy as np

from ..arrays import Array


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


@numba.njit(cache=True, fastmath={"contract"})
def deviations_of_average(
    features: Array, weight: Array, starts: Array, explained: Array, shares: Array, scales: Array,
    power: int,
) -> Array:  # fmt: skip
    """(B + 1, N): psi in each band, then the prior's deviation, as fractions of a point's prior.

    `explained` is (B, P); `shares`, `scales` and `power` are the path kernel's.
    """
    bands = len(explained)
    out = np.zeros((bands + 1, len(starts) - 1))
    left, total = np.empty((np.diff(starts).max(), bands + 1)), np.empty(bands + 1)
    for n in range(len(starts) - 1):
        first, count = starts[n], starts[n + 1] - starts[n]
        total[:] = 0.0
        for i in range(count):
            w = weight[first + i]
            if w == 0.0:
                continue
            for b in range(bands):
                left[i, b] = w * math.sqrt(1.0 - explained[b, first + i])
            left[i, bands] = w
            for b in range(bands + 1):
                total[b] += left[i, b] ** 2
            for j in range(i):
                if weight[first + j] == 0.0:
                    continue
                rho = 0.0
                for q in range(len(shares)):
                    square = 0.0
                    for k in range(features.shape[1]):
                        step = features[first + i, k] - features[first + j, k]
                        square += (scales[q, k] * step) ** 2
                    exponent = math.sqrt(square) if power == 1 else 0.5 * square
                    if exponent < 30.0:
                        rho += shares[q] * math.exp(-exponent)
                for b in range(bands + 1):
                    total[b] += 2.0 * rho * left[i, b] * left[j, b]
        for b in range(bands + 1):
            out[b, n] = math.sqrt(total[b]) / count
    return out
