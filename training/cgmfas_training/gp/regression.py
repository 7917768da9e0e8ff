"""Bayesian linear regression with noise that is correlated within each event.

    y = X w + e,    w ~ N(0, I),    e ~ N(0, C),    C block-diagonal
    cov(w | y) = (I + X' C^-1 X)^-1,    mean(w | y) = cov(w | y) X' C^-1 y

(Rasmussen & Williams 2006, section 2.1). Arithmetic is in the number type of X.
"""

import numpy as np
from scipy import linalg

from oq_cgmfas.arrays import Array


class Regression:
    """The posterior of w for each column of `values` (N, K). It overwrites `design`, X.

    `noise` lists rows and their covariance. A value missing in some of the K columns is replaced
    by its conditional mean, which leaves the posterior mean exact. The covariance counts it as
    observed.
    """

    def __init__(self, design: Array, noise: list[tuple[Array, Array]], values: Array) -> None:
        self._whiteners = [
            (rows, linalg.inv(linalg.cholesky(covariance, lower=True)).astype(design.dtype))
            for rows, covariance in noise
        ]
        for rows, whitener in self._whiteners:
            design[rows] = whitener @ design[rows]
        self._design = design
        syrk = linalg.get_blas_funcs("syrk", [design])
        potrf, potri = linalg.get_lapack_funcs(("potrf", "potri"), [design])
        precision = syrk(1.0, design.T, lower=True)
        precision[np.diag_indices_from(precision)] += 1
        factor, failed = potrf(precision, lower=True, overwrite_a=True)
        if failed:
            raise linalg.LinAlgError("the posterior's precision is not positive definite")
        lower = potri(factor, lower=True, overwrite_c=True)[0]
        self.covariance: Array = lower + lower.T
        self.covariance[np.diag_indices_from(lower)] /= 2

        missing = np.isnan(values)
        self._y = self._whiten(self._complete(np.nan_to_num(values).astype(design.dtype), missing))
        self.weights = self._solve(self._y)
        squares = np.sum(self._y * (self._y - design @ self.weights), dtype=float)
        #: The maximum-likelihood factor on all standard deviations.
        self.scale = float(np.sqrt(squares / (~missing).sum()))

    def _whiten(self, matrix: Array, transposed: bool = False) -> Array:
        out = np.empty_like(matrix)
        for rows, whitener in self._whiteners:
            out[rows] = (whitener.T if transposed else whitener) @ matrix[rows]
        return out

    def _solve(self, whitened: Array) -> Array:
        """The weights, refined once, which undoes most of the rounding of single precision."""
        design = self._design
        weights = self.covariance @ (design.T @ whitened)
        return weights + self.covariance @ (design.T @ (whitened - design @ weights) - weights)

    def _complete(self, y: Array, missing: Array) -> Array:
        partial = np.flatnonzero(missing.any(axis=1))
        if not len(partial):
            return y
        # Blocks of the inverse of the records' whole covariance, by Woodbury's identity.
        weighted = self._whiten(self._design, True)[partial]
        among = -weighted @ self.covariance @ weighted.T
        for rows, whitener in self._whiteners:
            _, here, there = np.intersect1d(rows, partial, return_indices=True)
            among[np.ix_(there, there)] += whitener[:, here].T @ whitener[:, here]
        whitened = self._whiten(y)
        slope = self._whiten(whitened - self._design @ self._solve(whitened), True)[partial]
        for k, gaps in enumerate(missing[partial].T):
            if gaps.any():
                block = among[np.ix_(gaps, gaps)]
                y[partial[gaps], k] = -linalg.solve(block, slope[gaps, k], assume_a="pos")
        return y

    def without(self, rows: Array) -> Array:
        """The weights had these rows, one whole block of the noise, not been seen."""
        design = self._design[rows]
        gain = self.covariance @ design.T
        surprise = self._y[rows] - design @ self.weights
        left = np.eye(len(rows)) - design @ gain
        return self.weights - gain @ linalg.solve(left, surprise, assume_a="sym")
