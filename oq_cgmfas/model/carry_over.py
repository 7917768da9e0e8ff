"""How far terms that were learnt mostly from small earthquakes hold for large ones.

A term t with epistemic deviation psi and prior deviation s becomes, at magnitude M,

    mean = a t,    psi^2 = (a^2 + u^2) psi^2 + u^2 t^2,    prior^2 = (a^2 + u^2) s^2,
    a = 1 - r (1 - factor),    u = r sd,

where r rises linearly from 0 to 1 between two magnitudes. These are the moments of the product of
an uncertain factor and an uncertain term. The path term is first split into its region-wide trend
with path length, and the rest; each has its own factor. All is in natural-log units.
"""

from dataclasses import dataclass

import numba
import numpy as np

from ..arrays import Array
from .paths import Paths

PARTS = ("path", "trend", "site", "source", "regional")


@numba.njit(cache=True)
def _at_lengths(geometry: Array, lengths: Array, trend: Array) -> Array:
    out = np.empty((len(geometry), trend.shape[1]))
    for i in range(len(geometry)):
        ex, ey, depth, sx, sy = geometry[i]
        length, k = np.sqrt((sx - ex) ** 2 + (sy - ey) ** 2 + depth * depth), 1
        while k < len(lengths) - 1 and lengths[k] < length:
            k += 1
        t = min(max((length - lengths[k - 1]) / (lengths[k] - lengths[k - 1]), 0.0), 1.0)
        for b in range(trend.shape[1]):
            out[i, b] = trend[k - 1, b] + t * (trend[k, b] - trend[k - 1, b])
    return out


def trend_of(paths: Paths, lengths: Array, trend: Array) -> Array:
    """(B, N): a `trend` (L, B) that is linear between `lengths` (L,), averaged over the paths."""
    return paths.average(_at_lengths(paths.geometry, lengths, trend)).T


@dataclass(frozen=True, eq=False)
class CarryOver:
    magnitudes: Array  # (2,): terms hold in full up to the first; `factor` from the second on
    factor: Array  # (5, B), in the order of PARTS
    sd: Array  # (5, B): the uncertainty of `factor`
    lengths: Array  # (L,) km
    trend: Array  # (L, B): the path term averaged over the region's paths of each length

    def largeness(self, mag: Array) -> Array:
        """r: 0 for a small earthquake, 1 for a large one."""
        return np.interp(mag, self.magnitudes, [0.0, 1.0])

    def scaling(self, part: str, largeness: Array) -> tuple[Array, Array]:
        """a and u, each (B, N)."""
        index = PARTS.index(part)
        return 1 - np.outer(1 - self.factor[index], largeness), np.outer(self.sd[index], largeness)
