"""Site and source terms: Gaussian fields on the map, kriged from stations or epicentres."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.linalg import lapack
from scipy.spatial.distance import cdist, pdist

from ..common.arrays import Array, blocks
from ..common.repeats import Numbering

_CACHED_VALUES = 4_000_000
#: The least correlation. Products of smaller ones would be subnormal in float32, which is slow.
_LEAST = 1e-15
#: float32 gives psi to 1e-4 while a field's variance is at most so many times a point's noise.
_FINEST = 1000.0


@dataclass(frozen=True, eq=False)
class PointField:
    """A sum of C fields with correlation exp(-r), known at P points, where

        r^2 = (distance / length)^2 + (vs30_scale x the difference in ln Vs30)^2

    *Places* are (N, 2) in km, or (N, 3) with ln Vs30 last. A field without `ln_vs30` ignores that.

    The mean is the Gaussian process's own. Its uncertainty is that of independent observations
    at the points, whose `precision` was set to give the process's variance there.
    """

    points: Array  # (P, 2) km
    lengths: Array  # (C,) km
    variances: Array  # (B, C)
    weights: Array  # (C, P, F)
    precision: Array  # (B, P)
    ln_vs30: Array | None = None  # (P,)
    vs30_scales: Array | None = None  # (C,)
    _known: dict[int, "_Known"] = field(default_factory=dict, init=False, repr=False)

    @property
    def places(self) -> Array:
        """Of the points."""
        return self.points if self.ln_vs30 is None else np.column_stack([self.points, self.ln_vs30])

    def of_first(self, count: int) -> "PointField":
        """The field as only its first `count` points tell it. Only its uncertainty is right."""
        ln_vs30 = None if self.ln_vs30 is None else self.ln_vs30[:count]
        points, weights, precision = (
            self.points[:count],
            self.weights[:, :count],
            self.precision[:, :count],
        )
        return replace(self, points=points, weights=weights, precision=precision, ln_vs30=ln_vs30)

    def completed(self, places: Array) -> Array:
        """With Vs30 if the field knows it. A place without one gets that of the nearest points."""
        if self.ln_vs30 is None:
            return places[:, :2]
        if places.shape[1] == 3:
            return places
        nearness = (cdist(places, self.points, "sqeuclidean") + 1e-4) ** -2
        return np.column_stack([places, nearness @ self.ln_vs30 / nearness.sum(axis=1)])

    def correlations(self, places: Array, others: Array | None = None) -> Array:
        """(C, N, P) between `places` and the points, or `others`."""
        others = self.places if others is None else self.completed(others)
        return field_correlations(self.completed(places), others, self.lengths, self.vs30_scales)

    def _factorised(self, dtype: type) -> Array:
        """For each band, L of the observations' covariance K = L L'.

        They are in LAPACK's rectangular full packed form, which takes half of the memory.
        """
        count = len(self.points)
        pack, factorise = lapack.get_lapack_funcs(("tpttf", "pftrf"), dtype=dtype)
        lengths = np.arange(count)[::-1]  # of the columns, below the diagonal

        def packed(below: Array, diagonal: Array | float) -> Array:
            columns = np.insert(below, np.cumsum(lengths) - lengths, diagonal)
            return pack(count, columns, uplo="L")[0]

        between = [
            packed(_decayed(pdist(self.places * each), dtype), 1)
            for each in _scales(self.lengths, self.vs30_scales)
        ]
        numbers = packed(np.zeros(lengths.sum(), dtype), np.arange(1, count + 1))
        diagonal = np.flatnonzero(numbers)
        out: Array = self.variances.astype(dtype) @ between
        out[:, diagonal] += 1 / self.precision[:, numbers[diagonal].astype(int) - 1]
        for row in out:
            row[:], failed = factorise(count, row, uplo="L", overwrite_a=True)
            if failed:
                raise linalg.LinAlgError("a field's covariance is not positive definite")
        return out

    @cached_property
    def _factors(self) -> Array:
        return self._factorised(np.float64)

    @cached_property
    def _quick_factors(self) -> Array:
        """In float32, unless the field is known so well that it would show."""
        is_coarse = (self.variances.sum(axis=1)[:, None] * self.precision).max() < _FINEST
        return self._factorised(np.float32) if is_coarse else self._factors

    def _solve(self, band: int, values: Array, transposed: bool = False) -> Array:
        """L^-1 `values` (P, N), or the same with L'."""
        return _solved(self._factors[band], values, transposed)

    def variance_of_levels(self, shares: Array) -> Array:
        """(B, R): the error variances of regional means estimated from the points.

        They are the diagonal of (X' K^-1 X)^-1, where X is the points' `shares` (P, R) in regions.
        """
        whitened = np.array([self._solve(band, shares) for band in range(len(self.variances))])
        gram = whitened.transpose(0, 2, 1) @ whitened + 1e-9 * np.eye(shares.shape[1])
        return np.linalg.inv(gram).diagonal(0, 1, 2)

    def mean(self, places: Array) -> Array:
        """(N, F)."""
        return (self.correlations(places) @ self.weights).sum(axis=0)

    def _whitened(self, band: int, correlations: Array) -> Array:
        return self._solve(band, np.tensordot(self.variances[band], correlations, 1).T).T

    def covariance(self, band: int, places: Array) -> Array:
        """(N, N): of the field's error at these places."""
        between = self.correlations(places, places)
        whitened = self._whitened(band, self.correlations(places))
        return np.tensordot(self.variances[band], between, 1) - whitened @ whitened.T

    def conditioned(
        self, places: Array, alpha: Array, band_of: Array, variances: Array
    ) -> "PointField":
        """The field whose mean has gained cov(., places) `alpha`, with these error `variances`.

        `alpha` is (N, F), `variances` (B, N), and `band_of` gives each frequency's band.
        """
        weights = np.concatenate(
            [self.weights, np.zeros((len(self.lengths), *alpha.shape))], axis=1
        )
        correlations, precision = self.correlations(places), []
        for band, wanted in enumerate(variances):
            own = alpha[:, band_of == band]
            screened = -self._solve(band, self._whitened(band, correlations).T @ own, True)
            change = np.multiply.outer(self.variances[band], np.vstack([screened, own]))
            weights[..., band_of == band] += change
            precision.append(matching_precision(self.covariance(band, places), wanted))
        both = np.vstack([self.places, self.completed(places)])
        return replace(
            self,
            points=both[:, :2],
            weights=weights,
            precision=np.hstack([self.precision, precision]),
            ln_vs30=None if self.ln_vs30 is None else both[:, 2],
        )

    def _krige(self, places: Array) -> Array:
        """(N, F + B): the mean at each frequency, then the explained fraction in each band."""
        correlations, factors = self.correlations(places), self._quick_factors
        columns = [(correlations @ self.weights).sum(axis=0)]
        correlations = np.maximum(correlations, _LEAST, dtype=factors.dtype)
        for factor, variances in zip(factors, self.variances.astype(factors.dtype)):
            whitened = _solved(factor, np.tensordot(variances, correlations, 1).T)
            columns.append(np.einsum("pn,pn->n", whitened, whitened) / variances.sum())
        return np.column_stack(columns)

    def evaluate(self, places: Array, rows: Array, to_outputs: Array) -> tuple[Array, Array]:
        """Mean (M, N) at the frequencies of `to_outputs` (M, F), and explained fraction (B, N).

        Only the `places` indexed by `rows` are evaluated. They recur, so they are kept.
        """
        count, places = self.weights.shape[2], places[:, : 2 if self.ln_vs30 is None else 3]
        if places.shape[1] not in self._known:
            self._known[places.shape[1]] = _Known(places.shape[1], count + len(self.variances))
        known, index = self._known[places.shape[1]], np.full(len(places), -1)
        index[rows] = known.columns_of(places[rows], self._krige)
        table = known.table.take(index, axis=1)
        return to_outputs @ table[:count], np.minimum(table[count:], 1.0)


class _Known:
    """The places that were kriged so far. The last column of `table` holds zeros."""

    def __init__(self, coordinates: int, width: int) -> None:
        self.table, self._places = np.zeros((width, 1)), Numbering(coordinates)

    def columns_of(self, places: Array, krige: Callable[[Array], Array]) -> Array:
        found = self._places.of(places)
        if not len(new := self._places.rows[self.table.shape[1] - 1 :]):
            return found
        if self.table.size > _CACHED_VALUES:
            self.table, self._places = self.table[:, -1:], Numbering(places.shape[1])
            found, new = self._places.of(places), self._places.rows
        columns = [krige(new[part]).T for part in blocks(len(new), 512)]
        self.table = np.hstack([self.table[:, :-1], *columns, self.table[:, -1:]])
        return found


def _decayed(distances: Array, dtype: type) -> Array:
    return np.exp(np.maximum(np.negative(distances, dtype=dtype), dtype(np.log(_LEAST))))


def _solved(factor: Array, values: Array, transposed: bool = False) -> Array:
    solve = lapack.get_lapack_funcs("tfsm", [factor])
    return solve(1.0, factor, values, uplo="L", trans="NT"[transposed]) if values.size else values


def _scales(lengths: Array, vs30_scales: Array | None) -> Array:
    """(C, 2 or 3): what each field multiplies a place by."""
    return np.column_stack(
        [1 / lengths, 1 / lengths, *([] if vs30_scales is None else [vs30_scales])]
    )


def field_correlations(a: Array, b: Array, lengths: Array, vs30_scales: Array | None) -> Array:
    """(C, N, M): those of `PointField` between the places `a` and `b`."""
    out = np.empty((len(lengths), len(a), len(b)))
    for c, scale in enumerate(_scales(lengths, vs30_scales)):
        cdist(a[:, : len(scale)] * scale, b[:, : len(scale)] * scale, out=out[c])
    return np.exp(np.negative(out, out=out), out=out)


def places_of(positions: Array, vs30: Array | None) -> Array:
    """A field's places, from positions (N, 2) in km and Vs30 in m/s."""
    return positions if vs30 is None else np.column_stack([positions, np.log(vs30)])


def matching_precision(prior: Array, wanted: Array) -> Array:
    """Precisions of independent observations that leave the `wanted` posterior variances."""
    precision = np.maximum(1 / wanted - 1 / prior.diagonal(), 1e-4) / 2
    for _ in range(10):
        factor = linalg.cholesky(prior + np.diag(1 / precision), lower=True)
        inverse = lapack.dtrtri(factor, lower=True, overwrite_c=True)[0]
        left = (1 - np.einsum("ij,ij->j", inverse, inverse) / precision) / precision
        # Multiplicative steps stay stable where close points share their information.
        precision = np.clip(precision * (left / wanted) ** 1.2, 1e-4, 1e5)
    return precision
