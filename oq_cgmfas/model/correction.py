"""What further recordings add to the path term; `oq_cgmfas.updating` computes it.

The error of the path term p is taken as a Gaussian field with the covariance
psi(x) psi(x') rho(x, x') between the paths x and x'. Conditioned on recorded paths x_i,

    p(x)     + psi(x) / prior  sum_i rho(x, x_i) weight_i
    psi(x)^2 (1 - |W' rho(x, .)|^2)

in natural-log units (Rasmussen & Williams 2006, section 2.2). rho is the prior's correlation,
tapered so that it ends where either end of two paths is TAPER_RANGE km from the other's.
"""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from ..common.arrays import Array, blocks, doubles
from ..geometry.domain import SITE, SOURCE, path_features
from .kernel import Kernel
from .network import MAX_EXPLAINED

TAPER_RANGE = 100.0  # km


def path_correlation(kernel: Kernel, a: Array, b: Array) -> Array:
    """(N, M): rho between two geometries. The taper is Wendland's, which keeps it valid."""
    out = kernel(path_features(a), path_features(b))
    for end in (SOURCE, SITE):
        apart = np.minimum(cdist(a[:, end], b[:, end]) / TAPER_RANGE, 1)
        out *= np.square(np.square(1 - apart)) * (1 + 4 * apart)
    return out


@dataclass(frozen=True, eq=False)
class Correction:
    paths: Array  # (P, 5) geometry of the recordings
    weights: Array  # (P, F)
    whiteners: Array  # (P, B, K): W in each band

    def __post_init__(self) -> None:
        object.__setattr__(self, "paths", doubles(self.paths))

    def apply(
        self, kernel: Kernel, geometry: Array, rows: Array, explained: Array, from_bands: Array
    ) -> Array:
        """The change (N, F) in the mean. The `explained` fraction (B, N) is raised in place.

        Only the paths indexed by `rows` are evaluated. `from_bands` (F, B) interpolates.
        """
        for end in (SOURCE, SITE):
            low, high = self.paths[:, end].min(axis=0), self.paths[:, end].max(axis=0)
            positions = geometry[rows, end]
            rows = rows[
                ((positions > low - TAPER_RANGE) & (positions < high + TAPER_RANGE)).all(axis=1)
            ]
        out = np.zeros((len(geometry), self.weights.shape[1]))
        whiteners = self.whiteners.reshape(len(self.paths), -1)
        for part in blocks(len(rows), 256):
            some = rows[part]
            rho, left = path_correlation(kernel, geometry[some], self.paths), 1 - explained[:, some]
            out[some] = rho @ self.weights * (from_bands @ np.sqrt(left)).T
            whitened = (rho @ whiteners).reshape(len(some), len(left), -1)
            gained = left * np.einsum("nbk,nbk->bn", whitened, whitened)
            explained[:, some] = np.minimum(explained[:, some] + gained, MAX_EXPLAINED)
        return out
