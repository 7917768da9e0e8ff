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

from ..common.arrays import Array, collapsed, singles
from ..model import frequency
from . import peaks
from .bayless_abrahamson import Spectrum, kappa, published

# The ergodic spectrum is evaluated at CORE, the span of Bayless-Abrahamson's coefficients.
CORE = 0.1 * 239.88321 ** np.linspace(0, 1, 80)
_LOW = np.geomspace(0.01, CORE[0], 11)[:-1]
_HIGH = np.geomspace(CORE[-1], 100.0, 13)[1:]
GRID = np.concatenate([_LOW, CORE, _HIGH])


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
    base = 1 / corner_frequency(collapsed(mag)) + of_soil + of_path
    ratio = np.log((0.85 - 0.05) / (1 - 0.85))
    return base * np.exp(-0.532 + 0.552 * ratio - 0.0262 * ratio**2)


def extend(core: Array, mag: Array, vs30: Array) -> Array:
    """ln amplitudes on GRID (G, N) from those on CORE: an omega-square and a kappa tail."""
    out = np.empty((len(GRID), core.shape[1]), np.float32)
    low, own, high = np.split(out, [len(_LOW), -len(_HIGH)])
    own[:], hz = core, np.append(_LOW, CORE[0])[:, None]
    shape = -np.log(singles(hz**-2) + singles(corner_frequency(collapsed(mag)) ** -2))
    np.add(own[0], shape[:-1] - shape[-1], out=low)
    decay = np.float32(np.pi) * kappa(singles(collapsed(vs30))) * singles(CORE[-1] - _HIGH[:, None])
    np.add(own[-1], decay, out=high)
    return out


_PGV_LIKE = 0.5  # s: the SA that goes most with PGV


class Oscillators:
    """Damped oscillators at `periods` in s, where 0 stands for the ground itself.

    Where `velocity` is true the response is a velocity, as PGV is, and not an acceleration.

    Power is taken as linear in log frequency between the nodes of GRID. Each node's share of each
    spectral moment is then integrated once, finely, and a pair's moments are sums over the nodes.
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
        self.periods = periods if velocity is None else np.where(velocity, _PGV_LIKE, periods)
        self._sums = peaks.Sums(weights, from_bands)

    def adjust(
        self, ln_spectrum: Array, terms: Array, seconds: Array, to_grid: Array | None = None
    ) -> tuple[Array, Array]:
        """The ln factor (P, N) for `terms` (G, N), and its derivative (P, B, N) by each band.

        With `to_grid` (G, K) the terms are `to_grid @ terms`, which is quick where most of it is 0.
        """
        to_grid = np.eye(len(GRID)) if to_grid is None else to_grid
        return self._sums.factors(ln_spectrum, to_grid, terms, seconds)
