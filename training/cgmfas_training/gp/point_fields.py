"""From the joint posterior to the site and source fields that a model stores."""

import numpy as np
from scipy import linalg
from scipy.spatial.distance import cdist

from oq_cgmfas.arrays import Array
from oq_cgmfas.model.kriging import PointField

from ..records import levels
from .regression import Regression

_JITTER = 1e-6
_NUGGET = 0.1  # smooths the averages that a field takes over from the path term


class FieldFit:
    """Collects the posterior of a site or source field, band by band.

    It also takes over from the path term its `means`: (P, m) path features, averaged over the
    records of each point, which are interpolated with the field's longest kernel.
    """

    def __init__(
        self, places: Array, codes: Array, lengths: dict[str, float], means: Array, shape: tuple
    ) -> None:
        first, self.index = levels(codes)
        self.points, self.lengths = places[first], lengths
        self._scales = np.array(list(lengths.values()))
        self.between = np.exp(-cdist(self.points, self.points) / self._scales[:, None, None])
        self.weights = np.zeros((len(lengths), len(first), *shape))
        self.taken = linalg.solve(self.between[-1] + _NUGGET * np.eye(len(first)), means)
        self.taken_at_points = self.between[-1] @ self.taken
        self._variances: list[Array] = []
        self._precision: list[Array] = []

    def near(self, places: Array) -> Array:
        """(N, P): its product with `taken` is what the field took at these places."""
        return np.exp(-cdist(places, self.points) / self._scales[-1])

    def _prior(self, sd: dict[str, float]) -> Array:
        return np.array([sd[name] ** 2 for name in self.lengths])

    def factor(self, sd: dict[str, float]) -> Array:
        covariance = np.tensordot(self._prior(sd), self.between, 1)
        return linalg.cholesky(covariance + _JITTER * np.eye(len(covariance)), lower=True)

    def add(
        self, band: Array, sd: dict[str, float], fit: Regression, span: slice, means: Array
    ) -> None:
        factor, variances = self.factor(sd), self._prior(sd)
        alpha = linalg.solve_triangular(factor.T, means[span].reshape(len(factor), -1))
        self.weights[:, :, band] = np.multiply.outer(variances, alpha.reshape(means[span].shape))
        taken = sd["path"] * self.taken_at_points
        loadings = np.zeros((len(factor), len(fit.covariance)), fit.covariance.dtype)
        loadings[:, span], loadings[:, : taken.shape[1]] = factor, taken
        wanted = np.sum(loadings @ fit.covariance * loadings, axis=1)
        variances[-1] += np.square(taken).sum(axis=1).mean()
        precision = _matching_precision(np.tensordot(variances, self.between, 1), wanted)
        self._variances.append(variances * fit.scale**2)
        self._precision.append(precision / fit.scale**2)

    def result(self, path_weights: Array, case: int) -> PointField:
        weights = self.weights[..., case].copy()
        weights[-1] += self.taken @ path_weights
        variances, precision = np.array(self._variances), np.array(self._precision)
        return PointField(self.points, self._scales, variances, weights, precision)


def _matching_precision(prior: Array, wanted: Array) -> Array:
    """Precisions of independent observations that leave the `wanted` posterior variances."""
    precision = np.maximum(1 / wanted - 1 / prior.diagonal(), 1e-4) / 2
    for _ in range(10):
        factor = linalg.cholesky(prior + np.diag(1 / precision), lower=True)
        explained = np.square(linalg.solve_triangular(factor, prior, lower=True)).sum(axis=0)
        left = prior.diagonal() - explained
        # Multiplicative steps stay stable where close points share their information.
        precision = np.clip(precision * (left / wanted) ** 1.2, 1e-4, 1e5)
    return precision
