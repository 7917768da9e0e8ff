"""What to add to another base, so that it scales with distance and Vs30 as the model's own does.

Terms also correct the faults of the base that they were learnt on. On another base those
corrections would be wrong, unless that base first takes over the own one's scaling. With
D = own base - other base, in natural-log units,

    with the path term       f(M, r) = D(M, r) - D(M, NEAR), and 0 within NEAR
    with the site term       g(Vs30), fitted to D - f at the model's scenarios
    with the regional term   the mean of D - f - g there

Near the rupture, where bases differ most and records are fewest, the other base so stands as it
is. Further out the result falls with distance as it does on the own base.

Subduction has no record so near, and bases that agree at the records differ twofold there. So its
f is zero on average over the records instead.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Array, collapsed
from .training_base import VS30_KNOTS, TrainingBase, along, between, hats

NEAR = 15.0  # km from the rupture
MAGNITUDES = np.arange(3.0, 9.6, 0.5)
DISTANCES = np.geomspace(NEAR, 1000.0, 44)
_DEPTH = 8.0  # km, of the hypocentres on the grid
_LIMIT = 0.14  # ln units: f, where no record speaks


def distance(rrup: Array, rjb: Array | None) -> Array:
    """km, at which f is read. Over a dipping rupture a base of `rjb` stays flat, and so must f."""
    return rrup if rjb is None else np.minimum(rrup, np.hypot(rjb, _DEPTH))


def grid(vs30: float) -> dict[str, Array]:
    """`training_base.PARAMETERS` of vertical strike-slip ruptures, for MAGNITUDES x DISTANCES."""
    mag, rrup = (x.ravel() for x in np.meshgrid(MAGNITUDES, DISTANCES, indexing="ij"))
    width = np.minimum(10 ** (0.32 * mag - 1.01), 2 * _DEPTH)  # Wells & Coppersmith (1994)
    ztor = _DEPTH - width / 2
    rjb = np.sqrt(rrup**2 - ztor**2)
    same = {"rake": 0, "dip": 90, "hypo_depth": _DEPTH, "ry0": 0, "vs30": vs30, "vs30measured": 0}
    same |= {"z1pt0": -999, "z2pt5": -999}
    source = {"mag": mag, "width": width, "ztor": ztor}
    distances = {"rrup": rrup, "rjb": rjb, "rx": -rjb, "repi": rjb, "rhypo": np.hypot(rjb, _DEPTH)}
    return source | distances | {name: np.full(len(mag), x, float) for name, x in same.items()}


def decay(own: Array, other: Array, usual: float, reach: float, level: Array) -> Array:
    """f (M, K, L), from both bases' ln medians on the `grid`; NaN where one gives none.

    Above the `usual` magnitude of the records, f is that magnitude's, for the terms' own trend was
    learnt there; but it never makes a base decay more slowly than both do. Beyond `reach` km, where
    the path term is gone, it returns to zero at half the rate at which the other base falls. So no
    step in distance rises more than it does on one of the two bases. `level` (L,) weighs the
    DISTANCES over which f has a mean of zero.
    """
    steps, above = np.nan_to_num(np.diff(own - other)), usual < MAGNITUDES
    recorded = np.minimum(hats(np.array([usual]), MAGNITUDES) @ steps, steps.clip(0))
    steps[:, above] = recorded[:, above]
    release, out = np.nan_to_num(-np.diff(other) / 2).clip(0), np.zeros_like(own)
    out[..., 0] = -np.cumsum(steps, axis=-1) @ level[1:]
    for k, km in enumerate(DISTANCES[:-1]):
        back = -out[..., k].clip(-release[..., k], release[..., k])
        out[..., k + 1] = out[..., k] + (steps[..., k] if km < reach else back)
    return out


def where_level(base: TrainingBase, is_subduction: bool) -> Array:
    """The `level` of `decay`: at NEAR, or else at the records."""
    km = base.columns["rrup"].clip(NEAR) if is_subduction else np.full(len(base.counts), NEAR)
    return np.average(hats(np.log(km), np.log(DISTANCES)), axis=0, weights=base.counts)


def from_nearest(f: Array, other: Array, nearest: float) -> Array:
    """f, zero at the `nearest` record, and growing at most half as fast as `other` falls."""
    fall = np.nan_to_num(-np.diff(other) / 2).clip(0) * (DISTANCES[:-1] >= nearest)
    most = np.concatenate([np.zeros_like(fall[..., :1]), fall.cumsum(axis=-1)], axis=-1)
    return f.clip(-most, most)


def limited(f: Array, beyond: Array | None) -> Array:
    """f (M, N), so far `beyond` (N,) the records."""
    return f if beyond is None else f + beyond * (f.clip(-_LIMIT, _LIMIT) - f)


@dataclass(frozen=True)
class Allowance:
    """For M measures and S kinds of site, which differ in a parameter such as `region`.

    Each method takes the `kind` (N,) of every pair, or one for all, and gives (M, N or 1).
    """

    by_distance: Array  # (M, S, K, L)
    by_vs30: Array  # (M, S, V)
    level: Array  # (M, S)

    @classmethod
    def fitted(cls, base: TrainingBase, f: Array, gaps: Array, knows_vs30: bool) -> "Allowance":
        """For one kind of site, from its `decay` and from D (Q, M) at the scenarios."""
        found, known = cls.none(len(f)), np.isfinite(gaps).all(axis=1)
        found.by_distance[:, 0], g, level = f, found.by_vs30, found.level
        if known.any():
            base = replace(base, scenarios=base.scenarios[known], counts=base.counts[known])
            mag, rrup, vs30 = (base.columns[name] for name in ("mag", "rrup", "vs30"))
            left = gaps[known].T - found.of_path(0, mag, rrup)
            g[:, 0] = base.difference(left.T).by_vs30 if knows_vs30 else 0.0
            level[:, 0] = np.average(left - found.of_site(0, vs30), axis=1, weights=base.counts)
        return found

    @classmethod
    def none(cls, measures: int) -> "Allowance":
        f = np.zeros((measures, 1, len(MAGNITUDES), len(DISTANCES)), np.float32)
        return cls(f, np.zeros((measures, 1, len(VS30_KNOTS))), np.zeros((measures, 1)))

    @classmethod
    def joined(cls, kinds: list["Allowance"]) -> "Allowance":
        parts = zip(*(vars(each).values() for each in kinds))
        return kinds[0] if len(kinds) == 1 else cls(*(np.concatenate(x, axis=1) for x in parts))

    def of_path(self, kind: Array | int, mag: Array, rrup: Array) -> Array:
        row, up = between(collapsed(mag), MAGNITUDES)
        column, out = between(np.log(np.maximum(rrup, NEAR)), np.log(DISTANCES))
        if len(row) == 1:  # as in a job: it is quicker to blend the table than the pairs
            low, high = (self.by_distance[:, :, row[0] + k] for k in (0, 1))
            return along(low + up * (high - low), kind * len(DISTANCES) + column, out)
        start = (kind * len(MAGNITUDES) + row) * len(DISTANCES) + column
        low = along(self.by_distance, start, out)
        return low + up * (along(self.by_distance, start + len(DISTANCES), out) - low)

    def of_site(self, kind: Array | int, vs30: Array) -> Array:
        index, share = between(np.log(collapsed(vs30)), VS30_KNOTS)
        return along(self.by_vs30, kind * len(VS30_KNOTS) + index, share)

    def of_region(self, kind: Array | int) -> Array:
        return self.level.take(np.atleast_1d(kind), axis=1)
