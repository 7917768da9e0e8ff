"""A path kernel's finite basis, and the part of its field that depends on the ray."""

import numpy as np
from scipy import linalg

from oq_cgmfas.common.arrays import Array, blocks
from oq_cgmfas.model.kernel import Kernel as Kernel


class Basis:
    """Features whose dot product is the kernel (Nystrom's method).

    With no more than `limit` paths all are inducing points, and the process is exact. With more,
    a seeded subset is. Directions with under `tolerance` of the prior variance are dropped.
    """

    def __init__(
        self, kernel: Kernel, paths: Array, limit: int, tolerance: float, dtype: type = np.float64
    ) -> None:
        self.kernel, self._dtype = kernel, dtype
        chosen = np.random.default_rng(0).permutation(len(paths))[:limit]
        self.points = paths[np.sort(chosen)]
        between = kernel(self.points, self.points)
        if kernel.power == 2:  # a smooth kernel has few directions that matter
            variances, axes = linalg.eigh(between, driver="evd")
            keep = variances > tolerance
            transform = axes[:, keep] / np.sqrt(variances[keep])
        else:  # a rough one keeps nearly all, and pivoted Cholesky finds them ten times faster
            factor, order, rank, _ = linalg.lapack.dpstrf(between.T, tolerance, overwrite_a=True)
            self.points = self.points[order[:rank] - 1]
            transform = linalg.lapack.dtrtri(np.triu(factor[:rank, :rank]))[0]
        self.transform: Array = transform.astype(dtype)

    def features(self, paths: Array) -> Array:
        out: Array = np.empty((len(paths), self.transform.shape[1]), self._dtype)
        for part in blocks(len(paths), 1024):
            out[part] = self.kernel(paths[part], self.points, self._dtype) @ self.transform
        return out

    def combine(self, paths: Array, weights: Array) -> Array:
        """``features(paths) @ weights``, without forming the features."""
        at_points = (self.transform @ weights.astype(self._dtype)).astype(np.float32)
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
        self._basis, kernel = basis, basis.kernel.gaussians()
        is_ray = np.zeros(kernel.scales.shape[1], bool)
        is_ray[ray] = True
        parts = list(zip(kernel.shares[:, None], kernel.scales[:, None]))
        self._shares, self._dtype = kernel.shares, basis.transform.dtype.type
        self._places = [Kernel(share, scales * ~is_ray) for share, scales in parts]
        self._rays = [Kernel(np.ones(1), scales * is_ray) for _, scales in parts]
        self._averages = self._average(basis.points)
        #: The share of the kernel's variance that is left, on recorded paths.
        self.share = float(1 - kernel.shares @ self._averages.mean(axis=1))

    def _average(self, paths: Array) -> Array:
        points = self._basis.points
        return np.array([kernel(paths, points, self._dtype).mean(axis=1) for kernel in self._rays])

    def evaluate(self, paths: Array) -> tuple[Array, Array]:
        """Its features in the basis, and its prior variance, at some paths."""
        basis = self._basis
        cross = basis.kernel(paths, basis.points, self._dtype)
        for kernel, averages in zip(self._places, self._averages):
            for part, rows in kernel.rows(paths, basis.points, 32, self._dtype):
                cross[part] -= rows * averages
        variance = 2 - self.share - 2 * self._shares @ self._average(paths)
        return cross @ basis.transform, variance
