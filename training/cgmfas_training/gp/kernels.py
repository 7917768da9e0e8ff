"""Squared-exponential path kernels, and their finite basis."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from oq_cgmfas.arrays import Array, blocks


@dataclass(frozen=True)
class Kernel:
    """A correlation: the sum over q of share[q] exp(-|scales[q] (x - x')|^2 / 2)."""

    shares: Array  # (Q,), summing to 1
    scales: Array  # (Q, D) inverse lengths; 0 ignores a feature

    def _lift(self, paths: Array) -> tuple[Array, Array]:
        """Two (Q, N, D + 2) arrays whose dot products are each part's exponent."""
        scaled = paths * self.scales[:, None]
        half = -0.5 * np.square(scaled).sum(axis=2, keepdims=True)
        ones, logs = np.ones_like(half), np.log(self.shares)[:, None, None]
        return np.dstack([scaled, half, ones]), np.dstack([scaled, ones, half + logs])

    def rows(self, a: Array, b: Array, size: int, dtype: type) -> Iterator[tuple[slice, Array]]:
        """The correlation of `a` with `b`, `size` rows at a time."""
        right: Array = self._lift(b)[1].transpose(0, 2, 1).astype(dtype, order="C")
        for part in blocks(len(a), size):
            exponents: Array = self._lift(a[part])[0].astype(dtype) @ right
            np.maximum(exponents, -30, out=exponents)  # subnormal numbers would slow what follows
            yield part, np.exp(exponents, out=exponents).sum(axis=0)

    def __call__(self, a: Array, b: Array) -> Array:
        return np.concatenate([rows for _, rows in self.rows(a, b, 256, np.float64)])


class Basis:
    """Features whose dot product is the kernel (Nystrom's method).

    With no more than `limit` paths all are inducing points, and the process is exact. With more,
    a seeded subset is. Directions with under `tolerance` of the prior variance are dropped.
    """

    def __init__(self, kernel: Kernel, paths: Array, limit: int, tolerance: float) -> None:
        self.kernel = kernel
        chosen = np.random.default_rng(0).permutation(len(paths))[:limit]
        self.points = paths[np.sort(chosen)]
        variances, axes = linalg.eigh(kernel(self.points, self.points), driver="evd")
        keep = variances > tolerance
        self.transform = axes[:, keep] / np.sqrt(variances[keep])

    def features(self, paths: Array) -> Array:
        out = np.empty((len(paths), self.transform.shape[1]))
        for part in blocks(len(paths), 1024):
            out[part] = self.kernel(paths[part], self.points) @ self.transform
        return out

    def combine(self, paths: Array, weights: Array) -> Array:
        """``features(paths) @ weights``, without forming the features."""
        at_points = (self.transform @ weights).astype(np.float32)
        out = np.empty((len(paths), weights.shape[1]), np.float32)
        for part, rows in self.kernel.rows(paths, self.points, 32, np.float32):
            out[part] = rows @ at_points
        return out


class RayContrast:
    """The part of a path field that depends on the ray.

    At a given source and site position, the field's average over the directions and lengths of
    the recorded rays acts as a source or site effect. This is the field less that average.
    """

    def __init__(self, basis: Basis, ray: slice) -> None:
        self._basis, kernel = basis, basis.kernel
        is_ray = np.zeros(kernel.scales.shape[1], bool)
        is_ray[ray] = True
        parts = list(zip(kernel.shares[:, None], kernel.scales[:, None]))
        self._places = [Kernel(share, scales * ~is_ray) for share, scales in parts]
        self._rays = [Kernel(np.ones(1), scales * is_ray) for _, scales in parts]
        self._averages = self._average(basis.points)
        #: The share of the kernel's variance that is left, on recorded paths.
        self.share = float(1 - kernel.shares @ self._averages.mean(axis=1))

    def _average(self, paths: Array) -> Array:
        return np.array([kernel(paths, self._basis.points).mean(axis=1) for kernel in self._rays])

    def evaluate(self, paths: Array) -> tuple[Array, Array]:
        """Its features in the basis, and its prior variance, at some paths."""
        basis = self._basis
        cross = basis.kernel(paths, basis.points)
        for kernel, averages in zip(self._places, self._averages):
            cross -= kernel(paths, basis.points) * averages
        variance = 2 - self.share - 2 * basis.kernel.shares @ self._average(paths)
        return cross @ basis.transform, variance
