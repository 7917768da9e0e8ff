"""The non-ergodic factor of a response spectrum, by random vibration theory.

For a Fourier spectrum of acceleration A(f), in g s at f Hz, and a duration D in s,

    m_k  = 2 integral of (2 pi f)^k |H(f) A(f)|^2 df
    peak = PF(D sqrt(m_2 / m_0) / pi, 1 - m_1^2 / (m_0 m_2)) sqrt(m_0 / D_rms)
    ln factor = ln peak(A exp(terms)) - ln peak(A)

H is an oscillator's transfer function, 1 for PGA, and 1 / (2 pi f) for PGV. PF is the peak factor
of Vanmarcke (1975), of the number of zero crossings and the bandwidth. Both sides have one duration
(Lavrentiadis & Abrahamson 2023, doi:10.1007/s10518-023-01689-9). D_rms (Boore & Thompson 2015)
depends only on D, the period, magnitude and distance, so it cancels and is not computed.

Spectra and moments are float32, which moves a factor by 1e-5 at most.
"""

from functools import cache

import numpy as np

from ..arrays import Array, singles
from ..compiled import compiled, inlined
from ..model import frequency
from ..vector_math import any_exp
from .bayless_abrahamson import Spectrum, kappa, published

# The ergodic spectrum is evaluated at CORE, the span of Bayless-Abrahamson's coefficients.
CORE = 0.1 * 239.88321 ** np.linspace(0, 1, 80)
_LOW = np.geomspace(0.01, CORE[0], 11)[:-1]
_HIGH = np.geomspace(CORE[-1], 100.0, 13)[1:]
GRID = np.concatenate([_LOW, CORE, _HIGH])

_LN_NO_POWER = -45.0  # below the peak; products of less would underflow float32
_MIN_CROSSINGS = 1.33
_LN_CROSSINGS = np.linspace(np.log(_MIN_CROSSINGS), np.log(1e5), 96)
_LN_BANDWIDTH = np.linspace(np.log(1e-3), 0.0, 64)


@cache
def core_spectrum() -> Spectrum:
    """The ergodic spectrum at CORE. Only its shape matters, and it is the same on every engine."""
    return Spectrum(published(), CORE, rough=True)


def corner_frequency(mag: Array) -> Array:
    """Hz; a Brune source with the stress drop of Abrahamson & Silva (1996)."""
    ln_stress_drop, ln_moment = 5.204 + 0.851 * (mag - 6), np.log(10) * (1.5 * mag + 16.05)
    return 4.9e6 * 3.2 * np.exp((ln_stress_drop - ln_moment) / 3)


def duration(mag: Array, rrup: Array, vs30: Array) -> Array:
    """Seconds from 5 to 85% of Arias intensity (Abrahamson & Silva 1996); soil is under 360 m/s."""
    of_path, of_soil = 0.063 * np.maximum(rrup - 10, 0), np.where(vs30 < 360, 0.805, 0.0)
    base = 1 / corner_frequency(mag) + of_soil + of_path
    ratio = np.log((0.85 - 0.05) / (1 - 0.85))
    return base * np.exp(-0.532 + 0.552 * ratio - 0.0262 * ratio**2)


def extend(core: Array, mag: Array, vs30: Array) -> Array:
    """ln amplitudes on GRID (G, N) from those on CORE: an omega-square and a kappa tail."""
    low = np.append(_LOW, CORE[0])[:, None]
    shape = -np.log(singles(low**-2) + singles(corner_frequency(mag) ** -2))
    decay, core = (
        np.float32(np.pi) * kappa(singles(vs30)) * singles(CORE[-1] - _HIGH[:, None]),
        singles(core),
    )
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


@inlined
def _cell(value: float, axis: Array) -> tuple[int, float]:
    """The node of an even `axis` under `value`, and how far on that lies; the ends hold beyond."""
    position = min(max((value - axis[0]) / (axis[1] - axis[0]), 0.0), len(axis) - 1.0)
    node = max(min(int(position), len(axis) - 2), 0)
    return node, position - node


@compiled
def _look_up(tables: Array, crossings: Array, bandwidth: Array) -> Array:
    """(T, P, N): each of `_ln_peak_factors`, bilinear in the two logarithms (P, N)."""
    out = np.empty((len(tables), *crossings.shape))
    for p in range(crossings.shape[0]):
        for n in range(crossings.shape[1]):
            i, u = _cell(crossings[p, n], _LN_CROSSINGS)
            j, v = _cell(bandwidth[p, n], _LN_BANDWIDTH)
            for t in range(len(tables)):
                low = tables[t, i, j] + v * (tables[t, i, j + 1] - tables[t, i, j])
                high = tables[t, i + 1, j] + v * (tables[t, i + 1, j + 1] - tables[t, i + 1, j])
                out[t, p, n] = low + u * (high - low)
    return out


@compiled
def _powers(ln_spectrum: Array, terms: Array) -> Array:
    """(2, G, N): the power, relative to its peak, without the `terms` and with them."""
    nodes, pairs = ln_spectrum.shape
    out, peak = np.empty((2, nodes, pairs), np.float32), np.full(pairs, -np.inf, np.float32)
    two, least = np.float32(2), np.float32(_LN_NO_POWER)
    for g in range(nodes):
        for n in range(pairs):
            peak[n] = max(peak[n], ln_spectrum[g, n])
    for g in range(nodes):
        for n in range(pairs):
            ln_power = max(two * (ln_spectrum[g, n] - peak[n]), least)
            out[0, g, n] = any_exp(ln_power)
            out[1, g, n] = any_exp(ln_power + two * terms[g, n])
    return out


@compiled
def _by_band(weights: Array, from_bands: Array, power: Array, by_moment: Array) -> Array:
    """(P, B, N): over nodes g and moments k, the sum of the four arguments' product."""
    out = np.zeros((weights.shape[1], from_bands.shape[1], power.shape[1]), np.float32)
    for p in range(weights.shape[1]):
        first, second, third = by_moment[0, p], by_moment[1, p], by_moment[2, p]
        for g in range(len(power)):
            for b in range(from_bands.shape[1]):
                share = from_bands[g, b]
                if share != 0:  # a node belongs to two bands at most
                    w0, w1, w2 = weights[0, p, g], weights[1, p, g], weights[2, p, g]
                    target, row = out[p, b], power[g]
                    for n in range(len(row)):
                        slope = w0 * first[n] + w1 * second[n] + w2 * third[n]
                        target[n] += share * slope * row[n]
    return out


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
        weights = (powers * gain * np.gradient(fine)) @ frequency.interpolation(GRID, fine)
        self._weights = singles(weights)  # (3, P, G), for moments 0, 1 and 2
        self._from_bands = singles(from_bands)

    def _peak(self, power: Array, seconds: Array, tables: Array) -> tuple[Array, Array, Array]:
        """The moments (3, P, N) of `power`, m_1^2 / (m_0 m_2), and what `tables` give for them."""
        moments = self._weights.reshape(-1, len(GRID)) @ power
        m0, m1, m2 = moments = moments.reshape(3, -1, len(seconds))
        regularity = np.minimum((m1 / m0) * (m1 / m2), 1 - 1e-6)
        crossings = np.log(singles(seconds) / np.pi) + 0.5 * np.log(m2 / m0)
        return moments, regularity, _look_up(tables, crossings, 0.6 * np.log(1 - regularity))

    def adjust(self, ln_spectrum: Array, terms: Array, seconds: Array) -> tuple[Array, Array]:
        """The ln factor (P, N) for `terms` (G, N), and its derivative (P, B, N) by each band."""
        tables = _ln_peak_factors()
        ergodic, power = _powers(*map(singles, np.broadcast_arrays(ln_spectrum, terms)))
        before, _, [ln_before] = self._peak(ergodic, seconds, tables[:1])
        moments, regularity, found = self._peak(power, seconds, tables)
        ln_after, by_crossings, by_bandwidth = found
        factor = 0.5 * np.log(moments[0] / before[0]) + (ln_after - ln_before)

        # The derivative by each ln moment, times that of the ln moment by each band.
        narrowing = by_bandwidth * 0.6 * regularity / (1 - regularity)
        slopes = [(1 - by_crossings) / 2 + narrowing, -2 * narrowing, by_crossings / 2 + narrowing]
        by_moment = 2 * np.array(slopes, np.float32) / moments
        return factor, _by_band(self._weights, self._from_bands, power, by_moment)
