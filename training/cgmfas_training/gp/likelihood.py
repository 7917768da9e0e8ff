"""The Gaussian likelihood of a block of records, and its gradient.

For the values y at one frequency and their covariance K (Rasmussen & Williams 2006, section 5.4),

    misfit = (y' K^-1 y + ln |K|) / 2,        d misfit / dK = (K^-1 - K^-1 y y' K^-1) / 2.

K is a sum of kernels, an event term, noise, and 1 for the unknown mean. All is float32, and a
symmetric matrix is kept as its upper triangle, row after row.
"""

import numba
import numpy as np
from scipy import linalg

from oq_cgmfas.common.arrays import Array, blocks, singles

FIELDS = 4  # source, station, site and the event's own
_PAIRS = 8192  # at a time, which stay in cache


@numba.njit(cache=True)
def _unpack(triangle: Array, count: int, seen: Array, noise: float, out: Array) -> None:
    """Fill the upper triangle of `out` with the covariance of the `seen` among `count` records."""
    for a, i in enumerate(seen):
        row = triangle[i * count - i * (i + 1) // 2 :]
        for b in range(a, len(seen)):
            out[a, b] = row[seen[b]] + np.float32(1)
        out[a, a] += noise


@numba.njit(cache=True)
def _pack_slopes(precision: Array, alpha: Array, count: int, seen: Array, triangle: Array) -> None:
    """The misfit's gradient in each value of `triangle`, which off the diagonal stands for two."""
    triangle[:] = 0
    for a, i in enumerate(seen):
        row = triangle[i * count - i * (i + 1) // 2 :]
        for b in range(a, len(seen)):
            row[seen[b]] = precision[a, b] - alpha[a] * alpha[b]
        row[i] /= 2


class Block:
    """Records with these `event` codes and `values` (N, F), which may have gaps.

    `squares` (S, N, N) are their squared separations of each kind. The first `fields` kernels are
    exp(-r) in every form, and the last of those is the event's own field.
    """

    def __init__(self, squares: Array, event: Array, values: Array, fields: int = FIELDS) -> None:
        self._fields = fields
        i, j = np.triu_indices(len(event))
        self.values, self._squares = singles(values), singles(squares[:, i, j])
        self._same_event, self._diagonal = singles(event[i] == event[j]), np.flatnonzero(i == j)

    def misfit(self, scales: Array, variances: Array, power: int) -> list[Array]:
        """Minus the log likelihood summed over frequencies, and its gradient in both arguments.

        `scales` is (kernels, S), of inverse squared lengths. `variances` has a row for each
        frequency, and a column for each kernel, then the event term's and the noise's.
        """
        scales, weights = singles(scales), singles(variances[:, :-1])
        parts = list(blocks(len(self._same_event), _PAIRS))
        kernels = [self._kernels(part, scales, power) for part in parts]
        triangles = np.empty((len(weights), len(self._same_event)), np.float32)
        for part, (correlations, _) in zip(parts, kernels):
            triangles[:, part] = weights @ correlations
        total = sum(map(self._to_slopes, triangles, variances[:, -1], self.values.T))
        in_scales, in_variances = np.zeros(scales.shape), np.zeros(variances.shape)
        for part, (correlations, steepness) in zip(parts, kernels):
            slopes = triangles[:, part]
            in_variances[:, :-1] += slopes @ correlations.T
            in_scales -= (weights[:, :-1].T @ slopes * steepness) @ self._squares[:, part].T / 2
        in_variances[:, -1] = triangles[:, self._diagonal].sum(axis=1)
        return [np.array(total), in_scales, in_variances]

    def _kernels(self, part: slice, scales: Array, power: int) -> tuple[Array, Array]:
        """Each kernel and then the event term; and each kernel's derivative in -r^2 / 2."""
        squares = np.clip(scales @ self._squares[:, part], 1e-8, 300)
        rough = len(scales) if power == 1 else self._fields
        distances = np.sqrt(squares[:rough])
        out = np.empty((len(scales) + 1, squares.shape[1]), np.float32)
        np.exp(-distances, out=out[:rough])
        np.exp(np.maximum(-0.5 * squares[rough:], -15), out=out[rough:-1])
        out[-1] = self._same_event[part]
        out[self._fields - 1] *= out[-1]
        steepness = out[:-1].copy()
        steepness[:rough] /= distances
        return out, steepness

    def _to_slopes(self, triangle: Array, noise: float, y: Array) -> float:
        """The misfit at one frequency. Its gradient replaces the covariance in `triangle`."""
        seen = np.flatnonzero(np.isfinite(y))
        if not len(seen):
            triangle[:] = 0
            return 0.0
        matrix = np.empty((len(seen), len(seen)), np.float32)
        _unpack(triangle, len(y), seen, float(noise), matrix)
        factor, _ = linalg.cho_factor(matrix.T, lower=True, overwrite_a=True, check_finite=False)
        alpha = linalg.cho_solve((factor, True), y[seen], check_finite=False)
        misfit = 0.5 * float(alpha @ y[seen]) + np.log(factor.diagonal()).sum(dtype=float)
        precision = linalg.lapack.spotri(factor, lower=True, overwrite_c=True)[0]
        _pack_slopes(precision.T, alpha, len(y), seen, triangle)
        return float(misfit)
