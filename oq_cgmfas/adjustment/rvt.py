"""The non-ergodic factor of a response spectrum, by random vibration theory.

For a Fourier spectrum of acceleration A(f), in g s at f Hz, and a duration D in s,

    m_k  = 2 integral of (2 pi f)^k |H(f) A(f)|^2 df
    peak = PF(D sqrt(m_2 / m_0) / pi, 1 - m_1^2 / (m_0 m_2)) sqrt(m_0 / D_rms)
    ln factor = ln peak(A exp(terms)) - ln peak(A)

H is an oscillator's transfer function, 1 for PGA, and 1 / (2 pi f) for PGV. PF is the peak factor
of Vanmarcke (1975), of the number of zero crossings and the bandwidth. Both sides have one duration
(Lavrentiadis & Abrahamson 2023, doi:10.1007/s10518-023-01689-9). D_rms (Boore & Thompson 2015)
depends only on D, the period, magnitude and distance, so it cancels and is not computed.
"""

from functools import cache

import numpy as np
from scipy import ndimage

from ..arrays import Array
from ..model import frequency

# The ergodic spectrum is evaluated at CORE, the span of Bayless-Abrahamson's coefficients.
CORE = 0.1 * 239.88321 ** np.linspace(0, 1, 80)
_LOW = np.geomspace(0.01, CORE[0], 11)[:-1]
_HIGH = np.geomspace(CORE[-1], 100.0, 13)[1:]
GRID = np.concatenate([_LOW, CORE, _HIGH])

_MIN_CROSSINGS = 1.33
_LN_CROSSINGS = np.linspace(np.log(_MIN_CROSSINGS), np.log(1e5), 96)
_LN_BANDWIDTH = np.linspace(np.log(1e-3), 0.0, 64)


def corner_frequency(mag: Array) -> Array:
    """Hz; a Brune source with the stress drop of Abrahamson & Silva (1996)."""
    ln_stress_drop, ln_moment = 5.204 + 0.851 * (mag - 6), np.log(10) * (1.5 * mag + 16.05)
    return 4.9e6 * 3.2 * np.exp((ln_stress_drop - ln_moment) / 3)


def duration(mag: Array, rrup: Array, vs30: Array) -> Array:
    """Seconds from 5 to 85% of Arias intensity (Abrahamson & Silva 1996); soil is under 360 m/s."""
    base = 1 / corner_frequency(mag) + 0.805 * (vs30 < 360) + 0.063 * np.maximum(rrup - 10, 0)
    ratio = np.log((0.85 - 0.05) / (1 - 0.85))
    return base * np.exp(-0.532 + 0.552 * ratio - 0.0262 * ratio**2)


def extend(core: Array, mag: Array, vs30: Array) -> Array:
    """ln amplitudes on GRID (G, N) from those on CORE: an omega-square and a kappa tail."""
    low = np.append(_LOW, CORE[0])[:, None]
    shape = np.log(low**2 / (1 + (low / corner_frequency(mag)) ** 2))
    kappa = np.exp(-0.4 * np.log(vs30 / 760) - 3.5)
    decay = -np.pi * kappa * (_HIGH[:, None] - CORE[-1])
    return np.concatenate([core[0] + shape[:-1] - shape[-1], core, core[-1] + decay])


@cache
def _ln_peak_factors() -> Array:
    """ln expected peak factor (Vanmarcke 1975) by ln zero crossings and ln effective bandwidth.

    The table comes first, then its derivative along each axis.
    """
    step = 0.05
    x = np.arange(step / 2, 8, step)
    rayleigh = np.exp(-(x**2) / 2)
    clumping = 1 - np.exp(-np.sqrt(np.pi / 2) * np.exp(_LN_BANDWIDTH)[:, None] * x)
    rate = np.exp(_LN_CROSSINGS)[:, None, None] * rayleigh * clumping / (1 - rayleigh)
    table = np.log(step * (1 - (1 - rayleigh) * np.exp(-rate)).sum(axis=-1))
    return np.array([table, *np.gradient(table, _LN_CROSSINGS, _LN_BANDWIDTH)])


def _look_up(table: Array, where: list[Array]) -> Array:
    return ndimage.map_coordinates(table, where, order=1, mode="nearest")


def _position(values: Array, axis: Array) -> Array:
    return (values - axis[0]) / (axis[1] - axis[0])


class Oscillators:
    """Damped oscillators at `periods` in s, where 0 stands for the ground itself.

    Where `velocity` is true the response is a velocity, as PGV is, and not an acceleration.

    Power is taken as linear in log frequency between the nodes of GRID. Each node's share of each
    spectral moment is then integrated once, finely, and a pair's moments are a matrix product.
    `from_bands` (G, B) spreads each of a model's bands over the grid.
    """

    def __init__(
        self, periods: Array, damping: Array, from_bands: Array, velocity: Array | None = None
    ) -> None:
        fine = np.geomspace(GRID[0], GRID[-1], 8000)
        ratio = fine * periods[:, None]
        gain = 1 / ((1 - ratio**2) ** 2 + (2 * damping[:, None] * ratio) ** 2)
        if velocity is not None:
            gain[velocity] /= (2 * np.pi * fine) ** 2
        powers = (2 * np.pi * fine) ** np.arange(3)[:, None, None]
        # (3, P, G), for moments 0, 1 and 2
        self._weights = (powers * gain * np.gradient(fine)) @ frequency.interpolation(GRID, fine)
        # A band touches only a few nodes; one that falls between two touches none.
        self._bands = []
        for column in from_bands.T:
            touched = np.flatnonzero(column)
            nodes = slice(touched[0], touched[-1] + 1) if len(touched) else slice(0, 0)
            self._bands.append((nodes, np.concatenate(self._weights * column)[:, nodes].copy()))

    def _ln_peak(self, moments: Array, seconds: Array) -> tuple[Array, list[Array]]:
        """(P, N) ln peak response, less a constant, and where it lies in the peak-factor table."""
        m0, m1, m2 = moments
        crossings = np.log(seconds / np.pi) + 0.5 * np.log(m2 / m0)
        bandwidth = 0.6 * np.log(np.maximum(1 - (m1 / m0) * (m1 / m2), 1e-12))
        where = [_position(crossings, _LN_CROSSINGS), _position(bandwidth, _LN_BANDWIDTH)]
        return 0.5 * np.log(m0) + _look_up(_ln_peak_factors()[0], where), where

    def adjust(self, ln_spectrum: Array, terms: Array, seconds: Array) -> tuple[Array, Array]:
        """The ln factor (P, N) for `terms` (G, N), and its derivative (P, B, N) by each band."""
        power = np.exp(2 * (ln_spectrum - ln_spectrum.max(axis=0)))
        adjusted = power * np.exp(2 * terms)
        moments = self._weights @ adjusted
        ln_peak, where = self._ln_peak(moments, seconds)
        factor = ln_peak - self._ln_peak(self._weights @ power, seconds)[0]

        # The derivative by each ln moment, times that of the ln moment by each band.
        by_crossings, by_bandwidth = (_look_up(table, where) for table in _ln_peak_factors()[1:])
        regularity = (moments[1] / moments[0]) * (moments[1] / moments[2])
        narrowing = by_bandwidth * 0.6 * regularity / np.maximum(1 - regularity, 1e-12)
        slopes = [(1 - by_crossings) / 2 + narrowing, -2 * narrowing, by_crossings / 2 + narrowing]
        by_moment = 2 * np.array(slopes) / moments
        derivative = np.empty((len(factor), len(self._bands), len(seconds)))
        for band, (nodes, weights) in enumerate(self._bands):
            part = (weights @ adjusted[nodes]).reshape(moments.shape)
            np.einsum("kpn,kpn->pn", by_moment, part, out=derivative[:, band])
        return factor, derivative
