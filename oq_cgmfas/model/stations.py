"""What a model holds of its stations beside the site field: their records, and two gaps in them.

**No Vs30.** Such a station's residuals are of an assumed one, so its term holds the effect of its
true ground. When a user gives that ground, the base adds the effect again. So near the station the
field is read at the assumed Vs30, and the base's step from there to the user's is taken back out.
At any other station, the first tenth of a difference from its Vs30 does not count.

**Few measures.** Records of PGA and three periods do not show what lies between those. `Gaps`
says how much variance that leaves unknown.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy.spatial import KDTree

from ..common.arrays import Array
from .kriging import PointField
from .training_base import VS30_KNOTS, hats

_SAME_GROUND = 0.1  # in ln Vs30: two estimates at one station differ by so much
_REACH = 12  # lengths of a station's own term, beyond which nothing of it is left


@lru_cache(maxsize=8)
def _tree(field: PointField, count: int) -> KDTree:
    return KDTree(field.points[:count])


@dataclass(frozen=True, eq=False)
class Stations:
    """Of the site field's first P points; an update adds more."""

    records: Array  # (P,)
    #: (P,): 0 with a Vs30. Without, the share of the station's mean residual that its term took.
    assumed: Array
    coarse: Array  # (P,): the share of its records that have only a few measures
    ground: Array  # (V, F): how the model's base scales with Vs30, at VS30_KNOTS, in ln units

    def around(self, field: PointField, places: Array) -> tuple[Array, Array | None, Array | None]:
        """`FieldPart.located` of these `places` of the site field."""
        is_mixed = self.coarse.any() and not self.coarse.all()
        tree, length = _tree(field, len(self.records)), field.lengths[0]
        km, nearest = tree.query(places[:, :2], distance_upper_bound=_REACH * length)
        share, nearest = np.exp(-km / length), np.minimum(nearest, len(self.records) - 1)
        coarse = share * self.coarse[nearest] if is_mixed else None
        if field.ln_vs30 is None or places.shape[1] < 3 or not share.any():
            return places, None, coarse
        given, own, assumed = places[:, 2], field.ln_vs30[nearest], self.assumed[nearest]
        forgiven = np.where(assumed > 0, np.inf, _SAME_GROUND)
        towards = share * np.clip(own - given, -forgiven, forgiven)
        moved = np.column_stack([places[:, :2], given + towards])
        if not (taken := share * assumed).any():
            return moved, None, coarse
        step = (hats(own, VS30_KNOTS) - hats(given, VS30_KNOTS)) @ self.ground
        return moved, step.T * taken, coarse


@dataclass(frozen=True, eq=False)
class Gaps:
    """The share of a measure's variance that the few recorded measures do not tell."""

    periods: Array  # (P,) s, rising; the first stands for PGA
    shares: Array  # (2, P): of SA, and of the Fourier amplitude at 1 / period
    everywhere: Array  # scalar: 1 if all records are so; else only `Stations.coarse` counts

    def at(self, periods: Array, is_fourier: bool) -> Array:
        """(M, 1)."""
        logs = np.log(np.maximum(periods, self.periods[0]))
        return np.interp(logs, np.log(self.periods), self.shares[int(is_fourier)])[:, None]

    def reach(self, coarse: Array | None) -> Array | float:
        """How far they hold at each pair, from `Term.coarse`."""
        return float(self.everywhere) if coarse is None else coarse
