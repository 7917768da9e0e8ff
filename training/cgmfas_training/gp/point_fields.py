"""From the joint posterior to the site and source fields that a model stores."""

import numpy as np
from scipy import linalg

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.model.kernel import Kernel
from oq_cgmfas.model.kriging import PointField, field_correlations, matching_precision

from ..records import levels
from .regression import Regression

_JITTER = 1e-6


class FieldFit:
    """Collects the posterior of a site or source field, band by band.

    It also takes over from the path term its `means`: (P, m) path features, averaged over the
    records of each point. They are kriged with the field's last kernel and this `nugget`. The
    kernels in `vs30_lengths` depend on the ln Vs30 of the `places` too.
    """

    def __init__(
        self,
        places: Array,
        codes: Array,
        lengths: dict[str, float],
        means: Array,
        shape: tuple,
        nugget: float,
        vs30_lengths: dict[str, float] | None = None,
        own: Array | None = None,
    ) -> None:
        """`own` (N, F) is a variance that a record's point has beside the kernels', or None."""
        first, self.index = levels(codes)
        self.points, self.lengths = places[first, :2], lengths
        self._own = np.zeros((len(first), shape[0])) if own is None else own[first]
        self._scales = np.array(list(lengths.values()))
        self._ln_vs30 = self._vs30_scales = None
        if vs30_lengths and places.shape[1] == 3:
            self._ln_vs30 = places[first, 2]
            self._vs30_scales = 1 / np.array([vs30_lengths.get(name, np.inf) for name in lengths])
        at = places[first]
        self.between = field_correlations(at, at, self._scales, self._vs30_scales)
        self.weights = np.zeros((len(lengths), len(first), *shape))
        smoothing = linalg.cho_factor(self.between[-1] + nugget * np.eye(len(first)))
        self.centring = linalg.cho_solve(smoothing, means)  # (P, m) kriging weights of the means
        self.centring_at_points = means - nugget * self.centring
        self._variances: list[Array] = []
        self._precision: list[Array] = []

    def near(self, places: Array, dtype: type) -> Array:
        """(N, P): its product with `centring` is what the field took over at these places."""
        kernel = Kernel(np.ones(1), np.full((1, 2), 1 / self._scales[-1]), 1)
        return kernel(places, self.points, dtype)

    def _prior(self, sd: dict[str, float]) -> Array:
        return np.array([sd[name] ** 2 for name in self.lengths])

    def factor(self, sd: dict[str, float], band: Array | slice = slice(None)) -> Array:
        covariance = np.tensordot(self._prior(sd), self.between, 1)
        own = self._own[:, band].mean(axis=1)
        return linalg.cholesky(covariance + np.diag(own + _JITTER), lower=True)

    def add_means(self, band: Array, sd: dict[str, float], factor: Array, means: Array) -> None:
        """`means` are of the weights of `factor`'s columns."""
        alpha = linalg.solve_triangular(factor.T, means.reshape(len(factor), -1))
        alpha = alpha.reshape(means.shape)
        self.weights[:, :, band] = np.multiply.outer(self._prior(sd), alpha)
        self.weights[0][:, band] += self._own[:, band].mean(axis=1)[:, None, None] * alpha

    def add_variances(
        self, sd: dict[str, float], factor: Array, fit: Regression, at: slice
    ) -> None:
        """`at` is where `factor` lies among the columns of the design; the path's are its last."""
        variances, of_path = self._prior(sd), sd["path"] * self.centring_at_points
        loadings = np.zeros((len(factor), len(fit.weights)), fit.weights.dtype)
        loadings[:, at], loadings[:, -of_path.shape[1] :] = factor, of_path
        wanted = np.square(fit.spread(loadings)).sum(axis=0, dtype=float)
        variances[-1] += np.square(of_path).sum(axis=1).mean()
        prior = np.tensordot(variances, self.between, 1)
        precision = matching_precision(prior, wanted)
        self._variances.append(variances * fit.scale**2)
        self._precision.append(precision / fit.scale**2)

    def result(self, path_weights: Array, case: int) -> PointField:
        weights = self.weights[..., case].copy()
        weights[-1] += self.centring @ path_weights
        variances, precision = np.array(self._variances), np.array(self._precision)
        return PointField(
            self.points,
            self._scales,
            variances,
            weights,
            precision,
            self._ln_vs30,
            self._vs30_scales,
        )
