"""Interpolation in log frequency, and the fade beyond a model's band."""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array

LOW_END, HIGH_END = 0.5, 1.5  # terms reach zero at these multiples of the band's ends
SMOOTHING = 0.3  # of the path term, in ln frequency: path effects are broader than noise
_WIDEST_GAP = 3.0  # the ratio of two frequencies between which values are still interpolated
_SAME = 1e-3  # two frequencies that differ by less, in ln Hz, are one


@dataclass(frozen=True, eq=False)
class Outputs:
    """Frequencies to evaluate, and the faded interpolation to them."""

    frequencies: Array
    taper: Array  # (M,)
    from_frequencies: Array  # (M, F)
    from_bands: Array  # (M, B)
    from_basis: Array  # (M, K), of the path network


def interpolation(knots: Array, frequencies: Array) -> Array:
    """(M, K) weights: linear in log frequency between `knots`, constant beyond them."""
    position = np.interp(np.log(frequencies), np.log(knots), np.arange(len(knots)))
    rows, below = np.arange(len(position)), position.astype(int)
    weights = np.zeros((len(position), len(knots)))
    weights[rows, np.minimum(below + 1, len(knots) - 1)] = position - below
    weights[rows, below] = 1.0 - (position - below)
    return weights


def smoother(frequencies: Array, width: float = SMOOTHING) -> Array:
    """(F, F): a spectrum times this is its Gaussian average over `width` in ln frequency."""
    logs = np.log(frequencies)
    weights = np.exp(-0.5 * ((logs[:, None] - logs) / width) ** 2)
    return weights / weights.sum(axis=0)


def taper(band: Array, frequencies: Array) -> Array:
    """1 inside the band, falling linearly to 0 outside (Lavrentiadis & Abrahamson 2023)."""
    low, high = band[0], band[-1]
    return np.interp(frequencies, [LOW_END * low, low, high, HIGH_END * high], [0, 1, 1, 0])


def outside(band: Array, frequencies: Array) -> Array:
    """Which frequencies lie beyond the band by more than rounding."""
    return taper(band, frequencies) < 1.0 - 1e-6


def enclosing(given: Array, wanted: Array) -> Array:
    """(F, G) weights; a row of zeros for a frequency that the given ones do not enclose."""
    apart = np.abs(np.log(wanted[:, None] / given))
    wanted = np.where(apart.min(axis=1) < _SAME, given[apart.argmin(axis=1)], wanted)
    weights = interpolation(given, wanted).round(9)
    used = np.where(weights > 0, given, np.nan)
    low, high = np.nanmin(used, axis=1), np.nanmax(used, axis=1)
    return weights * ((low <= wanted) & (wanted <= high) & (high <= _WIDEST_GAP * low))[:, None]


def resampled(given: Array, values: Array, wanted: Array) -> Array:
    """(N, F), linear in log frequency between two usable `values` (N, G), and NaN elsewhere."""
    weights = enclosing(given, wanted)
    lacking = (np.isnan(values) @ (weights.T > 0)) | ~weights.any(axis=1)
    return np.where(lacking, np.nan, np.nan_to_num(values) @ weights.T)
