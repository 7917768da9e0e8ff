"""The correlation between the terms of two paths."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy import special

from ..common.arrays import Array, blocks, singles
from ..common.compiled import compiled, inlined
from ..common.vector_math import single_exp

_GAUSSIANS = 6


@inlined
def _to_exponents(squares: Array, power: int) -> None:
    """Replace each r^2 with -r^power / power, but not under -30: subnormal numbers are slow."""
    half, most = squares.dtype.type(0.5), squares.dtype.type(30)
    if power == 1:
        for j in range(len(squares)):
            squares[j] = -min(math.sqrt(squares[j]), most)
    else:
        for j in range(len(squares)):
            squares[j] = -min(half * squares[j], most)


@partial(compiled, fastmath=True)
def _exponents(a: Array, columns: Array, power: int, out: Array) -> None:
    """Fill `out` (N, M) with the exponents between the rows of `a` and `columns` (D, M)."""
    # Differences are taken first: expanding the square would lose short distances to rounding.
    for i in range(len(a)):
        row = out[i]
        row[:] = 0
        for k in range(len(columns)):
            value, column = a[i, k], columns[k]
            for j in range(len(row)):
                step = value - column[j]
                row[j] += step * step
        _to_exponents(row, power)


@compiled
def _couples(rays: Array, shares: Array, scales: Array, power: int) -> Array:
    count, _, groups = rays.shape
    out, couple = np.zeros((count * (count - 1) // 2, groups), np.float32), 0
    exponents = np.empty(groups, np.float32)
    for i in range(count):
        for j in range(i):
            a, b, total = rays[i], rays[j], out[couple]
            for q in range(len(shares)):
                s, share = scales[q], shares[q]
                scale = s[0], s[1], s[2], s[5], s[6], s[7]
                for n in range(groups):
                    square = np.float32(0)
                    for k in range(6):
                        step = scale[k] * (a[k, n] - b[k, n])
                        square += step * step
                    exponents[n] = square
                _to_exponents(exponents, power)
                for n in range(groups):
                    total[n] += share * single_exp(exponents[n])
            couple += 1
    return out


@dataclass(frozen=True)
class Kernel:
    """rho(x, x') = sum_q share_q exp(-r_q^power / power),    r_q = |scales_q (x - x')|.

    Power 1 is the exponential kernel, and 2 the squared exponential (Rasmussen & Williams 2006,
    section 4.2).
    """

    shares: Array  # (Q,), summing to 1
    scales: Array  # (Q, D) inverse lengths; 0 ignores a feature
    power: int = 2

    def gaussians(self) -> "Kernel":
        """Nearly the same kernel, with power 2, whose parts are products over the features.

        exp(-r) is the mean of exp(-r^2 / 2 g^2) over a standard normal g.
        """
        if self.power == 2:
            return self
        stretch = special.ndtri(0.5 + (np.arange(_GAUSSIANS) + 0.5) / (2 * _GAUSSIANS))
        scales = (self.scales[:, None] / stretch[:, None]).reshape(-1, self.scales.shape[1])
        return Kernel(np.repeat(self.shares, _GAUSSIANS) / _GAUSSIANS, scales)

    def rows(self, a: Array, b: Array, size: int, dtype: type) -> Iterator[tuple[slice, Array]]:
        """The correlation of `a` with `b`, `size` rows at a time."""
        middle = b.mean(axis=0)

        def scaled(paths: Array, scales: Array) -> Array:
            return ((paths - middle) * scales)[:, scales != 0]

        columns: list[Array] = [scaled(b, each).T.astype(dtype, order="C") for each in self.scales]
        starts: list[Array] = [scaled(a, each).astype(dtype, order="C") for each in self.scales]
        scratch: Array = np.empty((size, len(b)), dtype)
        for part in blocks(len(a), size):
            total: Array = np.zeros((part.stop - part.start, len(b)), dtype)
            one = scratch[: len(total)]
            for share, left, right in zip(self.shares.tolist(), starts, columns):
                _exponents(left[part], right, self.power, one)
                np.exp(one, out=one)
                one *= share
                total += one
            yield part, total

    def to_one_site(self, rays: Array) -> Array:
        """(C, N) float32: rho of the C couples j < i in each of N groups of K paths to one site.

        `rays` (K, 6, N) are their features, without the site's.
        """
        return _couples(rays, singles(self.shares), singles(self.scales), self.power)

    def __call__(self, a: Array, b: Array, dtype: type = np.float64) -> Array:
        out: Array = np.empty((len(a), len(b)), dtype)
        for part, rows in self.rows(a, b, 32, dtype):
            out[part] = rows
        return out
