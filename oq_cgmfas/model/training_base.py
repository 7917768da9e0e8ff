"""The ergodic base that a model's terms were learnt on, and a smooth fit of how another differs.

The model keeps that base's medians for *scenarios*, each the average of a group of similar records.
To D = own base - other base at those we fit

    D = level(magnitude, mechanism) + f(rrup) + g(Vs30)

The levels are what event terms would take, and are left out. f and g are linear between knots, and
shrink to zero where records are few. Each is zero on average over the records near their ruptures.

The fit holds only where the records are. A job takes its g, and follows `allowance` for the rest.
"""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array, collapsed

#: What a scenario states, by the engine's names and in its units.
PARAMETERS = (
    "mag",
    "rake",
    "dip",
    "ztor",
    "width",
    "hypo_depth",
    "rrup",
    "rjb",
    "rx",
    "ry0",
    "rhypo",
    "repi",
    "vs30",
    "vs30measured",
    "z1pt0",
    "z2pt5",
)
PGV_PERIOD = -1.0  # stands for PGV among the periods
_NEAR = 5.0  # km, added to rrup before its logarithm is taken
_DISTANCES = np.log(_NEAR + np.array([0, 5, 10, 20, 35, 50, 70, 100, 150, 200, 300]))
VS30_KNOTS = np.log([150, 250, 360, 500, 760, 1100, 1500])
#: A record's weight by its magnitude. Large earthquakes rule hazard, so the trends follow them.
_WEIGHTS = (4.5, 5.0, 5.5), (0.03, 0.3, 1.0)
_RULING = 20.0  # km: the level is kept at distances up to about this
#: A fitted curve's knots are pulled to zero, and to their neighbours, as by so many records.
_SHRINKING, _SMOOTHING = 0.3, 1.0


def trend_columns(rrup: Array, vs30: Array) -> tuple[Array, Array]:
    """(N, L) and (N, V): what each knot of distance, and of Vs30, counts for."""
    return hats(np.log(rrup + _NEAR), _DISTANCES), hats(np.log(vs30), VS30_KNOTS)


def between(values: Array, knots: Array) -> tuple[Array, Array]:
    """The interval of each value, and how far along it that lies. It is flat beyond the knots."""
    position = np.interp(values, knots, np.arange(len(knots)))
    index = np.minimum(position.astype(np.intp), len(knots) - 2)
    return index, (position - index).astype(np.float32)


def along(table: Array, start: Array, share: Array) -> Array:
    """(M, N): between the entries `start` and `start` + 1 of each of M flattened tables."""
    flat = table.reshape(len(table), -1)
    low = flat.take(start, axis=1)
    return low + share * (flat.take(start + 1, axis=1) - low)


def hats(values: Array, knots: Array) -> Array:
    """(N, K) weights of a linear interpolation that is constant beyond the `knots`."""
    return np.column_stack([np.interp(values, knots, row) for row in np.eye(len(knots))])


@dataclass(frozen=True)
class Difference:
    """What to add to another base with the terms, for M measures, in ln units."""

    by_distance: Array  # (M, L), with the path term
    by_vs30: Array  # (M, V), with the site term
    level: Array  # (M,), with the regional term
    nearest: float = 0.0  # km: `by_distance` is flat within it

    def beyond(self, km: float) -> "Difference":
        """With a path's part that is zero within `km`."""
        near = np.asarray(self.of_term("path", np.array([km]), None))
        return Difference(self.by_distance - near, self.by_vs30, self.level + near[:, 0], km)

    def of_term(self, name: str, rrup: Array, vs30: Array | None) -> Array | float:
        """(M, N), or what broadcasts to it; `rrup` is in km and `vs30` in m/s."""
        if name == "path":
            at = np.log(np.maximum(rrup, self.nearest) + _NEAR)
            return along(self.by_distance.astype(np.float32), *between(at, _DISTANCES))
        if name == "site" and vs30 is not None:
            at = np.log(collapsed(vs30))
            return np.array([np.interp(at, VS30_KNOTS, row) for row in self.by_vs30])
        return self.level[:, None] if name == "regional" else 0.0


@dataclass(frozen=True, eq=False)
class TrainingBase:
    """The base's ln medians for Q scenarios. It holds no amplitude of any recording."""

    scenarios: Array  # (Q, 16), as PARAMETERS
    counts: Array  # (Q,) the records that each stands for
    periods: Array  # (P,) s, rising; 0 is PGA. Of a Fourier base, 1 / frequency
    medians: Array  # (Q, P)
    is_fourier: Array  # scalar, 0 or 1

    @property
    def columns(self) -> dict[str, Array]:
        return dict(zip(PARAMETERS, self.scenarios.T))

    @property
    def _weights(self) -> Array:
        return self.counts * np.interp(self.columns["mag"], *_WEIGHTS)

    @property
    def usual_magnitude(self) -> float:
        """The mean of the records', in which the small ones count for little."""
        return float(np.average(self.columns["mag"], weights=self._weights))

    def median(self, period: float) -> Array | None:
        """(Q,), linear in ln period; None beyond the periods that are held."""
        if (same := np.isclose(self.periods, period, rtol=1e-6, atol=0)).any():
            return self.medians[:, same.argmax()]
        held = self.periods > 0
        if not (held.any() and self.periods[held][0] < period < self.periods[-1]):
            return None
        return self.medians[:, held] @ hats(np.log([period]), np.log(self.periods[held]))[0]

    def difference(self, own_less_other: Array) -> Difference:
        """From D (Q, M) at the scenarios."""
        columns, weight = self.columns, self._weights
        trends = trend_columns(columns["rrup"], columns["vs30"])
        source = np.column_stack([columns["mag"], columns["rake"]])
        group = np.unique(source, axis=0, return_inverse=True)[1].ravel()
        member = np.eye(group.max() + 1)[group]
        design = np.hstack(trends)
        design -= member @ ((member.T * weight) @ design / (member.T @ weight)[:, None])
        steps = np.delete(np.diff(np.eye(design.shape[1]), axis=0), len(_DISTANCES) - 1, axis=0)
        penalty = _SHRINKING * np.eye(design.shape[1]) + _SMOOTHING * steps.T @ steps
        weighted = design.T * weight
        fitted = np.linalg.solve(weighted @ design + penalty, weighted @ own_less_other)
        near = weight / (1 + (columns["rrup"] / _RULING) ** 4)
        f, g = (
            values - np.average(knots @ values, axis=0, weights=near)
            for knots, values in zip(trends, np.split(fitted, [len(_DISTANCES)]))
        )
        left = own_less_other - trends[0] @ f - trends[1] @ g
        return Difference(f.T, g.T, np.average(left, axis=0, weights=self.counts))
