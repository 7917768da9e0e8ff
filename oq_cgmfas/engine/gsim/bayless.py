"""Bayless & Abrahamson (2019, BSSA 109, 2088-2105) compiled, with the engine's coefficients.

The engine's version loops over rows in Python. This one is checked against it once per process,
and gives way to it if they differ.
"""

import copy
import math
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Any

import numba
import numpy as np
from openquake.hazardlib.gsim import bayless_abrahamson_2018 as stock
from openquake.hazardlib.gsim.base import CoeffsTable
from openquake.hazardlib.imt import EAS

from ...arrays import Array, doubles
from ...errors import InputError
from ...model import frequency
from ...vector_math import exp, log

PARAMETERS = ("mag", "rake", "ztor", "rrup", "vs30", "z1pt0")
TOLERANCE = 1e-6
LAST_FITTED = 23.988321  # Hz; above 24 Hz the spectrum decays from here with kappa
_ROCK_FREQUENCY = 5.0118725  # Hz; its amplitude stands for the shaking of rock, eq. 10e
_LINEAR = "c1 c2 c3 cn cM c4 c5 c6 chm c7 c8 c9 c10 c11a c11b c11c c11d"
_SIGMA = "c1a s1 s2 s3 s4 s5 s6"
# Axes (start, step, nodes) of the table of where the nonlinear term has its minimum.
_VS30, _LN_ROCK = (50.0, 5.0, 143), (-12.0, 0.25, 65)


@cache
def _published() -> CoeffsTable:
    # The engine's own table gains a row for each frequency it is asked for, which moves its later
    # nonlinear terms by up to 2e-4. A private copy keeps ours independent of what came before.
    with open(stock.BA_COEFFS) as stream:
        return CoeffsTable(table=stream.read())


@cache
def _columns(names: str) -> tuple[Array, Array]:
    return _published().get_coeffs(names.split())


def _interpolate(names: str, frequencies: Array) -> Array:
    knots, table = _columns(names)
    return doubles(frequency.interpolation(knots, frequencies) @ table)


@cache
def _nonlinear_tables() -> tuple[Array, Array]:
    """1 / f3, f4, f5 and exp(400 f5) by frequency; for each cell, where the minimum may lie."""
    f3, f4, f5 = _columns("f3 f4 f5")[1].T
    vs30, ln_rock = (start + step * np.arange(nodes) for start, step, nodes in (_VS30, _LN_ROCK))
    softness = f4 * (np.exp(f5 * (np.minimum(vs30, 759.99)[:, None] - 360)) - np.exp(400 * f5))
    strength = np.log1p(np.exp(ln_rock)[:, None] / f3)
    at = np.array([(row * strength).argmin(axis=1) for row in softness])
    corners = np.array([at[:-1, :-1], at[1:, :-1], at[:-1, 1:], at[1:, 1:]])
    windows = np.dstack([corners.min(axis=0) - 1, corners.max(axis=0) + 2]).clip(0, len(f3))
    return np.array([1 / f3, f4, f5, np.exp(400 * f5)]), windows


def usual_z1pt0(vs30: Any) -> Any:
    """m; the reference depth to 1 km/s at a Vs30 in m/s, at which the basin term is zero."""
    return ((vs30**4 + 610.0**4) / (1360.0**4 + 610.0**4)) ** (-7.67 / 4)


_usual_z1pt0 = numba.njit(cache=True)(usual_z1pt0)


@numba.njit(cache=True, fastmath={"contract"}, error_model="numpy", forceinline=True)
def _nonlinear(table: Array, k: int, vs30: float, rock: float) -> float:
    softness = table[1, k] * (exp(table[2, k] * (vs30 - 360.0)) - table[3, k])
    return softness * log(1.0 + rock * table[0, k])


@numba.njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _ln_eas(
    pairs: tuple, linear: Array, beyond: Array, position: Array, table: Array, windows: Array
) -> Array:
    """(N, M). `linear` ends in a column for the rock frequency; `position` is along `table`."""
    mag, rake, ztor, rrup, vs30, z1pt0 = pairs
    count = len(position)
    out = np.empty((len(mag), count))
    source, saturation, value = np.empty(count + 1), np.empty(count + 1), np.empty(count + 1)
    highest, decays, node = position.max(), beyond.max() > 0.0, np.floor(position)
    lower = table[:, node.astype(np.int64)].copy()
    upper = table[:, np.ceil(position).astype(np.int64)].copy()
    for i in range(len(mag)):
        if i == 0 or mag[i] != mag[i - 1]:
            for m in range(count + 1):
                c1, c2, c3, cn, cm, _, c5, c6, chm = linear[:9, m]
                bend = math.log(1.0 + math.exp(cn * (cm - mag[i])))
                source[m] = c1 + c2 * (mag[i] - 6.0) + (c2 - c3) / cn * bend
                saturation[m] = c5 * math.cosh(c6 * max(mag[i] - chm, 0.0))
        r, v = rrup[i], vs30[i]
        far = 0.5 * log(r * r + 2500.0)
        top, normal = min(ztor[i], 20.0), 1.0 if -150.0 < rake[i] < -30.0 else 0.0
        for m in range(count + 1):
            c4 = linear[5, m]
            path = c4 * log(r + saturation[m]) - (0.5 + c4) * far + linear[9, m] * r
            value[m] = source[m] + path + linear[11, m] * top + linear[12, m] * normal

        stiffness, basin = log(min(v, 1000.0) / 1000.0), 0.0
        if z1pt0[i] != -999.0:  # eq. 13, in km
            usual = _usual_z1pt0(v) / 1000.0
            basin = log((min(z1pt0[i] / 1000.0, 2.0) + 0.01) / (usual + 0.01))
        c11 = np.uint64(13 + (v > 200.0) + (v > 300.0) + (v > 500.0))
        decay = math.pi * exp(-0.4 * log(v / 760.0) - 3.5) if decays else 0.0
        for m in range(count):
            value[m] += linear[10, m] * stiffness + linear[c11, m] * basin - beyond[m] * decay

        if v < 760.0:  # eq. 10; above the frequency of its minimum the term stays at that minimum
            ln_rock = 1.238 + 0.846 * value[count]
            rock = exp(ln_rock)
            a, b = (v - _VS30[0]) / _VS30[1], max(ln_rock - _LN_ROCK[0], 0.0) / _LN_ROCK[1]
            start, stop = 0, table.shape[1]
            if 0.0 <= a < windows.shape[0] and b < windows.shape[1]:
                start, stop = windows[int(a), int(b), 0], windows[int(a), int(b), 1]
            least, turn = 0.0, table.shape[1]
            if highest > start:
                for k in range(start, stop):
                    term = _nonlinear(table, k, v, rock)
                    if term < least:
                        least, turn = term, k
            for m in range(count):
                term = _nonlinear(lower, m, v, rock)
                term += (position[m] - node[m]) * (_nonlinear(upper, m, v, rock) - term)
                value[m] += least if node[m] >= turn else term
        for m in range(count):
            out[i, m] = value[m]
    return out


@numba.njit(cache=True)
def _sigmas(mag: Array, coefficients: Array) -> Array:
    """(4, M, N): total, tau, phi and phi_S2S."""
    out = np.empty((4, len(coefficients), len(mag)))
    for m in range(len(coefficients)):
        c1a, s1, s2, s3, s4, s5, s6 = coefficients[m]
        for i in range(len(mag)):
            t = min(max(0.5 * (mag[i] - 4.0), 0.0), 1.0)
            tau, site, single = s1 + t * (s2 - s1), s3 + t * (s4 - s3), s5 + t * (s6 - s5)
            phi2 = site * site + single * single
            out[0, m, i] = math.sqrt(tau * tau + phi2 + c1a * c1a)
            out[1, m, i], out[2, m, i], out[3, m, i] = tau, math.sqrt(phi2), site
    return out


@dataclass(frozen=True)
class Spectrum:
    """The model at fixed frequencies. `pairs` are float64 arrays in the order of PARAMETERS."""

    linear: Array
    beyond: Array
    position: Array
    sigma: Array

    def ln_eas(self, pairs: tuple[Array, ...]) -> Array:
        return _ln_eas(pairs, self.linear, self.beyond, self.position, *_nonlinear_tables()).T

    def sigmas(self, mag: Array) -> Array:
        return _sigmas(mag, self.sigma)


@lru_cache(maxsize=64)
def spectrum(frequencies: tuple[float, ...]) -> Spectrum:
    hz, knots = np.array(frequencies), _columns(_LINEAR)[0]
    if (outside := (hz < knots[0] * (1 - 1e-9)) | (hz > knots[-1] * (1 + 1e-9))).any():
        raise InputError(
            f"EAS({hz[outside][0]:g}) is outside the range of BaylessAbrahamson2018, "
            f"{knots[0]:g}-{knots[-1]:g} Hz"
        )
    fitted = np.where(hz >= 24, LAST_FITTED, hz)
    # Above LAST_FITTED the table holds placeholders, which must not leak into the interpolation.
    linear = _interpolate(_LINEAR, np.append(np.minimum(fitted, LAST_FITTED), _ROCK_FREQUENCY))
    position = np.interp(hz, knots, np.arange(len(knots)))
    return Spectrum(doubles(linear.T), hz - fitted, position, _interpolate(_SIGMA, hz))


def with_engine(pairs: tuple[Array, ...], frequencies: tuple[float, ...]) -> Array:
    """(4, M, N) from the engine's own code, as on its first call."""
    gsim = stock.BaylessAbrahamson2018()
    gsim.COEFFS = copy.copy(_published())
    gsim.COEFFS._coeffs = dict(gsim.COEFFS._coeffs)
    out = np.zeros((4, len(frequencies), len(pairs[0])))
    ctx = np.rec.fromarrays(pairs, [(name, float) for name in PARAMETERS])
    with np.errstate(invalid="ignore"):
        gsim.compute(ctx, [*map(EAS, frequencies)], *out)
    return out


@cache
def matches_engine() -> bool:
    """Whether this engine's version gives our numbers on rows that take every branch."""
    rows = [
        (3.2, 0, 8, 60, 1100, 5),
        (4.6, -90, 25, 140, 450, -999),
        (5.5, 90, 3, 12, 280, 400),
        (7.0, -100, 0, 1, 170, 2600),
        (8.0, 180, 1, 25, 620, 90),
    ]
    pairs, hz = tuple(doubles(column) for column in np.array(rows).T), (0.2, 1.7, 9.0, 23.0, 40.0)
    try:
        theirs, ours = with_engine(pairs, hz), spectrum(hz)
        both = np.array([ours.ln_eas(pairs), *ours.sigmas(pairs[0])[:3]])
    except (AttributeError, KeyError, OSError, TypeError, ValueError):
        return False  # its tables or its parameters have changed
    # Engine 3.23 has no meaning for a z1pt0 of -999, and gives NaN there.
    known = np.isfinite(theirs)
    return known.mean() > 0.9 and np.allclose(both[known], theirs[known], 0, TOLERANCE)
