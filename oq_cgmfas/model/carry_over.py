"""How far terms that were learnt mostly from small earthquakes hold for large ones.

A term t with epistemic deviation psi and prior deviation s becomes, at magnitude M,

    mean = a t,    psi^2 = (a^2 + u^2) psi^2 + u^2 t^2,    prior^2 = (a^2 + u^2) s^2,
    a = 1 - r (1 - factor),    u = r sd,

where r rises linearly from 0 to 1 between two magnitudes. These are the moments of the product of
an uncertain factor and an uncertain term. The path term is first split into its region-wide trend
with path length, and the rest; each has its own factor. All is in natural-log units.
"""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array
from ..common.compiled import compiled
from ..geometry.paths import Paths

PARTS = ("path", "trend", "site", "source", "regional")


@compiled
def _shares_of_lengths(
    geometry: Array, weight: Array, starts: Array, lengths: Array, per_km: Array
) -> Array:
    """(N, L): what each of `lengths` counts for, in a pair's average of a linear interpolation."""
    out = np.zeros((len(starts) - 1, len(lengths)))
    for n in range(len(out)):
        each = 1 / (starts[n + 1] - starts[n])
        for i in range(np.uintp(starts[n]), np.uintp(starts[n + 1])):
            dx, dy = geometry[i, 3] - geometry[i, 0], geometry[i, 4] - geometry[i, 1]
            length, k = np.sqrt(dx * dx + dy * dy + geometry[i, 2] ** 2), 0
            for knot in range(1, len(lengths) - 1):  # to count is faster than to search
                k += lengths[knot] < length
            t = min(max((length - lengths[k]) * per_km[k], 0.0), 1.0)
            out[n, k] += weight[i] * each * (1 - t)
            out[n, k + 1] += weight[i] * each * t
    return out


def trend_of(paths: Paths, lengths: Array, trend: Array) -> Array:
    """(B, N): a `trend` (L, B) that is linear between `lengths` (L,), averaged over the paths."""
    starts = np.arange(len(paths.weight) + 1) if paths.starts is None else paths.starts
    shares = _shares_of_lengths(paths.geometry, paths.weight, starts, lengths, 1 / np.diff(lengths))
    return trend.T @ shares.T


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

    def scaling(
        self, part: str, largeness: Array, bands: Array | slice = slice(None)
    ) -> tuple[Array, Array]:
        """a and u, each (B, N)."""
        at = PARTS.index(part), bands, None
        return 1 - (1 - self.factor[at]) * largeness, self.sd[at] * largeness
