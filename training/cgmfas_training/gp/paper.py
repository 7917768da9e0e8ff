"""The paper's Gaussian process on within-site residuals (its eqs. 4 to 7)."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg, optimize
from tqdm import tqdm

from oq_cgmfas.common.arrays import Array, blocks
from oq_cgmfas.geometry.domain import SITE, SOURCE, path_features

from ..records import Records
from .kernels import Basis, Kernel
from .random_effects import Partition, partition

INDUCING_POINTS = 6000
_PAIRS = 3_000_000
_BINS = 8


def kernel_features(geometry: Array) -> Array:
    """Site x and y, the azimuth's unit vector, and path length.

    The distance between unit vectors is the chord 2 sin(dAz / 2), which keeps the kernel positive
    definite where the angle itself would not.
    """
    offset = geometry[:, SITE] - geometry[:, SOURCE]
    azimuth = offset / np.maximum(np.hypot(*offset.T), 1e-9)[:, None]
    return np.column_stack([geometry[:, SITE], azimuth, path_features(geometry)[:, 7]])


def semivariogram_lengths(records: Records, residuals: Array) -> Array:
    """(B, 3): rho_S (km), rho_Az (rad) and rho_R (km) in each band.

    Pairs of records are binned by the three separations at once, and the kernel's semivariogram is
    fitted by least squares, with the usual weight of pairs over squared separation.
    """
    features, count = kernel_features(records.geometry), len(records)
    if count * (count - 1) // 2 <= _PAIRS:
        i, j = np.triu_indices(count, 1)
    else:
        i, j = np.random.default_rng(0).integers(count, size=(2, _PAIRS))
        i, j = i[i != j], j[i != j]
    step = features[i] - features[j]
    apart = np.array([np.hypot(*step.T[:2]), np.hypot(*step.T[2:4]), np.abs(step[:, 4])])
    max_lag = np.maximum(np.quantile(apart, [0.5], axis=1)[0] * [1, 1.5, 2], [1, 0.1, 1])
    index = np.minimum(np.sqrt(apart / max_lag[:, None]) * _BINS, _BINS).astype(int)
    cell = np.ravel_multi_index(tuple(index), (_BINS + 1,) * 3)
    out = []
    for column in residuals[:, records.band_centres].T:
        # The product of two residuals is the sill less their semivariance, without the noise that
        # the scatter of single records adds to sparse bins.
        column = (column - np.nanmean(column)) / np.nanstd(column)
        product = column[i] * column[j]
        seen = np.isfinite(product)
        counts = np.bincount(cell[seen])
        used = counts > 0
        means = [np.bincount(cell[seen], x[seen])[used] / counts[used] for x in (product, *apart)]
        out.append(_fit_lengths(1 - means[0], np.array(means[1:]), counts[used], max_lag))
    return np.array(out)


def _fit_lengths(semivariance: Array, apart: Array, counts: Array, max_lag: Array) -> Array:
    weights = counts / (np.square(apart.T / max_lag).sum(axis=1) + 0.01)

    def misfit(logs: Array) -> Array:
        shared = np.exp(logs[3] - 0.5 * np.square(apart.T / np.exp(logs[:3])).sum(axis=1))
        return np.sqrt(weights) * (1 - shared - semivariance)

    start = np.log([*(max_lag / 3), 0.2])
    bounds = np.log([*(max_lag / 40), 1e-3]), np.log([*(max_lag * 5), 1])
    return np.exp(optimize.least_squares(misfit, start, bounds=bounds).x[:3])


def _axes(features: Array) -> tuple[Array, Array]:
    eigenvalues, rotation = linalg.eigh(features.T @ features, driver="evd")
    return np.maximum(eigenvalues, 0), rotation


@dataclass(frozen=True)
class _Spectrum:
    """Some records' features, rotated so that their Gram matrix is diagonal."""

    features: Array
    eigenvalues: Array

    def solve(self, y: Array, gaps: Array, ratio: float) -> tuple[float, float, Array]:
        """Deviance, phi_SP squared and weights, for phi_P2P^2 / phi_SP^2 = `ratio`.

        `y` is (the features' product with the zero-filled residuals, their sum of squares). The
        rows in `gaps` are missing, and are integrated out exactly.
        """
        projected, squares = y[:-1], y[-1]
        gain = ratio / (1 + ratio * self.eigenvalues)
        log_det = np.log1p(ratio * self.eigenvalues).sum()
        weights = gain * projected
        if len(gaps):
            absent = self.features[gaps]
            scaled = absent * np.sqrt(gain)
            factor = linalg.cho_factor(np.eye(len(gaps)) - scaled @ scaled.T)
            weights = weights + gain * (absent.T @ linalg.cho_solve(factor, absent @ weights))
            log_det += 2 * np.log(factor[0].diagonal()).sum()
        count = len(self.features) - len(gaps)
        variance = max((squares - projected @ weights) / count, 1e-12)
        return count * np.log(variance) + log_det, variance, weights


class PaperGP:
    """Lengths from semivariograms, then variances by maximum likelihood at each frequency.

    One kernel, with the median lengths of all bands, serves every frequency: a single band's
    semivariogram is noisy, and one eigendecomposition then solves them all.
    """

    def __init__(
        self, records: Records, lengths: Array | None = None, *, split: Partition | None = None
    ) -> None:
        self.records, self.domain, self.frequencies = records, records.domain, records.frequencies
        self.partition = split or partition(records)
        residuals = self.partition.within_site
        if lengths is None:
            lengths = np.median(semivariogram_lengths(records, residuals), axis=0)
        self.lengths = lengths
        paths = kernel_features(records.geometry)
        kernel = Kernel(np.ones(1), 1 / lengths[None, [0, 0, 1, 1, 2]])
        self._basis = Basis(kernel, paths, INDUCING_POINTS, 1e-6)
        features = self._basis.features(paths)
        count = len(records.frequencies)
        self.phi_p2p, self.phi_sp = np.zeros(count), np.zeros(count)
        self._weights = np.zeros((features.shape[1], count))
        self._seen = np.isfinite(residuals)
        # A few missing records are cheaper to integrate out than to decompose anew without.
        for rows, band in self._alike(features.shape[1] // 4):
            self._fit(band, features[rows], residuals[rows][:, band])

    def _alike(self, tolerated: int = 0) -> Iterable[tuple[Array, Array]]:
        """Rows, and the frequencies of the bands that have just those.

        A band that lacks no more than `tolerated` records counts as having all.
        """
        sharing: dict[bytes, list[Array]] = {}
        for band in self.records.bands:
            rows = self._seen[:, band].any(axis=1)
            sharing.setdefault((rows | ((~rows).sum() <= tolerated)).tobytes(), []).append(band)
        groups = [(np.frombuffer(key, bool), np.concatenate(each)) for key, each in sharing.items()]
        return tqdm(groups, desc="paper's GP", leave=False, mininterval=1)

    def _fit(self, band: Array, features: Array, residuals: Array) -> None:
        eigenvalues, rotation = _axes(features)
        spectrum = _Spectrum(features @ rotation, eigenvalues)
        filled = np.nan_to_num(residuals)
        summaries = np.vstack([spectrum.features.T @ filled, np.square(filled).sum(axis=0)])
        for k, y, column in zip(band, summaries.T, residuals.T):
            gaps = np.flatnonzero(np.isnan(column))
            search = optimize.minimize_scalar(
                lambda log, y=y, gaps=gaps: spectrum.solve(y, gaps, np.exp(log))[0],
                bounds=(-9, 5),
                method="bounded",
                options={"xatol": 1e-3},
            )
            ratio = np.exp(search.x)
            _, variance, weights = spectrum.solve(y, gaps, ratio)
            self.phi_sp[k], self.phi_p2p[k] = np.sqrt(variance), np.sqrt(ratio * variance)
            self._weights[:, k] = rotation @ weights

    @cached_property
    def _bands(self) -> list[tuple[Array, Array, Array]]:
        """For psi: frequencies, their records' axes, and the share explained along each axis."""
        features, out = self._basis.features(kernel_features(self.records.geometry)), []
        for rows, band in self._alike():
            eigenvalues, rotation = _axes(features[rows])
            signal = np.outer(eigenvalues, np.square(self.phi_p2p / self.phi_sp)[band])
            out.append((band, rotation.astype(np.float32), signal / (1 + signal)))
        return out

    def path_mean(self, geometry: Array) -> Array:
        """(N, F)."""
        return self._basis.features(kernel_features(geometry)) @ self._weights

    def path(self, geometry: Array) -> tuple[Array, Array]:
        """Mean and psi of the path term, each (N, F)."""
        mean, explained = np.empty((2, len(geometry), len(self.frequencies)))
        for part in blocks(len(geometry), 2048):
            features = self._basis.features(kernel_features(geometry[part]))
            mean[part] = features @ self._weights
            for band, rotation, shares in self._bands:
                explained[part, band] = np.square(features.astype(np.float32) @ rotation) @ shares
        return mean, self.phi_p2p * np.sqrt(np.maximum(1 - explained, 0))
