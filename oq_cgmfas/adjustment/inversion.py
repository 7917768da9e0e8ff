"""From a record's residuals in SA and PGA to its residuals in Fourier amplitude.

This undoes what `rvt` does in a job. We look for the change t of the record's ergodic Fourier
spectrum whose RVT factor g(t) equals the residuals r, all in natural-log units:

    r = g(t) + e,        t ~ N(0, C),        e ~ N(0, MISFIT^2 I)

by Gauss-Newton steps from the mean of r, with S the derivative of g (Tarantola 2005, eq. 3.51):

    t <- C S' (S C S' + MISFIT^2 I)^-1 (r - g(t) + S t)

C has a free level, a part that is smooth in ln frequency, and a rough part. An oscillator far above
or below the spectrum's peak follows other frequencies than its own, so some of t stay unknown.
"""

import numpy as np

from ..common.arrays import Array
from .rvt import Oscillators

#: The standard deviation of e: a response spectrum's fine detail, which a coarse t cannot follow.
MISFIT = 0.15
_LEVEL, _SMOOTH, _ROUGH = 2.0, 0.6, 0.25  # standard deviations
_SMOOTH_LENGTH = 1.0  # in ln frequency
_MOST_DOUBT = 0.45  # a value whose posterior standard deviation is greater counts as missing
_STEPS, _LONGEST_STEP = 5, 1.0  # a longer step, in ln units, could overshoot


def fourier_residuals(
    oscillators: Oscillators,
    to_grid: Array,
    frequencies: Array,
    ln_spectrum: Array,
    seconds: Array,
    residuals: Array,
    fill: bool = False,
) -> Array:
    """(N, F) residuals in Fourier amplitude; NaN where the oscillators do not resolve one.

    :param oscillators: P of them, whose bands are the `frequencies`
    :param to_grid: (G, F) weights from the `frequencies` (Hz) to `rvt.GRID`
    :param ln_spectrum: (G, N) each record's ergodic spectrum; only its shape matters
    :param seconds: (N,) each record's duration
    :param residuals: (N, P) in ln units; NaN where missing
    :param fill: give the likeliest value also where it is not resolved
    """
    apart = np.log(frequencies[:, None] / frequencies) / _SMOOTH_LENGTH
    prior = _LEVEL**2 + _SMOOTH**2 * np.exp(-0.5 * apart**2) + _ROUGH**2 * np.eye(len(apart))
    usable, noise = np.isfinite(residuals), MISFIT**2 * np.eye(residuals.shape[1])
    level = np.nansum(residuals, axis=1) / np.maximum(usable.sum(axis=1), 1)
    change = np.outer(level, np.ones(len(frequencies)))
    for _ in range(_STEPS):
        factor, slopes = oscillators.adjust(ln_spectrum, to_grid @ change.T, seconds)
        slopes = slopes.transpose(2, 0, 1) * usable[..., None]  # (N, P, F)
        wanted = np.nan_to_num(residuals - factor.T) + np.einsum("npf,nf->np", slopes, change)
        cross = slopes @ prior
        gain = np.linalg.solve(cross @ slopes.transpose(0, 2, 1) + noise, cross)
        step = np.einsum("npf,np->nf", gain, wanted) - change
        change += step.clip(-_LONGEST_STEP, _LONGEST_STEP)
    doubt = prior.diagonal() - np.einsum("npf,npf->nf", gain, cross)
    return np.where(fill | (doubt < _MOST_DOUBT**2), change, np.nan)
