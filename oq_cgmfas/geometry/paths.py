"""The paths of source-site pairs, and plain averages over the several paths of a rupture."""

from typing import NamedTuple

import numpy as np

from ..common.arrays import Array
from ..common.compiled import compiled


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
        return Paths(self.geometry.compress(kept, axis=0), self.weight[kept], starts)

    @property
    def coverage(self) -> Array:
        """(N,): each pair's mean weight."""
        if self.starts is None:
            return self.weight.copy()
        if self.weight.min(initial=1) == 1:
            return np.ones(len(self.starts) - 1)
        return np.add.reduceat(self.weight, self.starts[:-1]) / np.diff(self.starts)


@compiled
def _average(values: Array, weight: Array, starts: Array) -> Array:
    out = np.zeros((len(starts) - 1, values.shape[1]))
    for n in range(len(out)):
        for i in range(starts[n], starts[n + 1]):
            share = weight[i] / (starts[n + 1] - starts[n])
            for k in range(values.shape[1]):
                out[n, k] += share * values[i, k]
    return out
