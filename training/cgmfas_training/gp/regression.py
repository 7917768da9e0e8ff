"""Bayesian linear regression with noise that is correlated within each event.

    y = X w + e,    w ~ N(0, I),    e ~ N(0, C),    C block-diagonal
    cov(w | y) = (I + X' C^-1 X)^-1,    mean(w | y) = cov(w | y) X' C^-1 y

(Rasmussen & Williams 2006, section 2.1). Arithmetic is in the number type of X.
"""

import numpy as np
from scipy import linalg

from oq_cgmfas.common.arrays import Array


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
        potrf = linalg.get_lapack_funcs("potrf", [design])
        precision = syrk(1.0, design.T, lower=True)
        precision[np.diag_indices_from(precision)] += 1
        self._factor, failed = potrf(precision, lower=True, overwrite_a=True)
        if failed:
            raise linalg.LinAlgError("the posterior's precision is not positive definite")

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

    def spread(self, loadings: Array) -> Array:
        """S (M, K), with S' S the posterior covariance of `loadings` (K, M) times w."""
        return linalg.solve_triangular(self._factor, loadings.T, lower=True, check_finite=False)

    def last_spread(self, count: int) -> Array:
        """The lower triangle S, with S' S the posterior covariance of the last `count` weights."""
        block = self._factor[-count:, -count:]
        return linalg.get_lapack_funcs("trtri", [block])(block, lower=True)[0]

    def _times_covariance(self, matrix: Array) -> Array:
        return linalg.cho_solve((self._factor, True), matrix, check_finite=False)

    def _solve(self, whitened: Array) -> Array:
        """The weights, refined once, which undoes most of the rounding of single precision."""
        design = self._design
        weights = self._times_covariance(design.T @ whitened)
        return weights + self._times_covariance(design.T @ (whitened - design @ weights) - weights)

    def _complete(self, y: Array, missing: Array) -> Array:
        partial = np.flatnonzero(missing.any(axis=1))
        if not len(partial):
            return y
        # Blocks of the inverse of the records' whole covariance, by Woodbury's identity.
        spread = self.spread(self._whiten(self._design, True)[partial])
        among = -spread.T @ spread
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

    def without(self, blocks: list[Array]) -> Array:
        """(M, K, E): the weights, had each of these blocks of the noise not been seen."""
        design = self._design[np.concatenate(blocks)]
        spreads = np.split(self.spread(design), np.cumsum([len(rows) for rows in blocks])[:-1], 1)
        pulls = []
        for rows, spread in zip(blocks, spreads):
            surprise = self._y[rows] - self._design[rows] @ self.weights
            left = np.eye(len(rows)) - spread.T @ spread
            pulls.append(self._design[rows].T @ linalg.solve(left, surprise, assume_a="sym"))
        stacked = np.stack(pulls, axis=2).astype(design.dtype)
        change = self._times_covariance(stacked.reshape(len(stacked), -1))
        return self.weights[..., None] - change.reshape(stacked.shape)
