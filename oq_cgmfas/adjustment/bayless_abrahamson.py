"""The Fourier amplitude model of Bayless & Abrahamson (2019, BSSA 109, 2088-2105), compiled.

    ln EAS = f_M + f_P + f_S + f_Ztor + f_NM + f_Z1        in g s        (eq. 7)

Equation numbers are that paper's. `C` is a row of its coefficients, by their names. The loops run
in the precision of the coefficients, and over the pairs, so that they use the vector units.
"""

from dataclasses import dataclass
from functools import cache, cached_property
from importlib import resources
from typing import Any, NamedTuple

import numpy as np
from numpy.lib import recfunctions

from ..common.arrays import Array, collapsed
from ..common.compiled import compiled, inlined
from ..common.vector_math import any_exp, any_log
from ..model import frequency

#: What describes a pair: magnitude, rake in degrees, ztor and rrup in km, Vs30 in m/s, z1pt0 in m.
PARAMETERS = ("mag", "rake", "ztor", "rrup", "vs30", "z1pt0")
_LINEAR = "c1 c2 c3 cn cM c4 c5 c6 chm c7 c8 c9 c10 c11a c11b c11c c11d"
MEDIAN = [*_LINEAR.split(), "f3", "f4", "f5"]
SIGMA = ["c1a", "s1", "s2", "s3", "s4", "s5", "s6"]
LAST_FITTED = 23.988321  # Hz; above 24 Hz the spectrum decays from here with kappa
ROCK_FREQUENCY = 5.0118725  # Hz; its amplitude stands for the shaking of rock
_LINEAR_FROM = 760.0  # m/s
# Axes (start, step, nodes) of the table of where the nonlinear term has its minimum.
_VS30, _LN_ROCK = (50.0, 5.0, 143), (-12.0, 0.25, 65)


def usual_z1pt0(vs30: Any) -> Any:
    """m; the reference depth to 1 km/s at a Vs30 in m/s, at which f_Z1 is zero (eq. 13c)."""
    return ((vs30**4 + 610.0**4) / (1360.0**4 + 610.0**4)) ** (-7.67 / 4)


def kappa(vs30: Array) -> Array:
    """s; the decay of high frequencies at a Vs30 in m/s (eq. 17b)."""
    return np.exp(-0.4 * np.log(vs30 / 760) - 3.5)


def magnitude_scaling(C: Any, mag: Array) -> Array:
    """f_M (eq. 8)."""
    bend = np.log1p(np.exp(C["cn"] * (C["cM"] - mag)))
    return C["c1"] + C["c2"] * (mag - 6) + (C["c2"] - C["c3"]) / C["cn"] * bend


def saturation(C: Any, mag: Array) -> Array:
    """km; what is added to rrup in the near-source spreading of f_P (eq. 9)."""
    return C["c5"] * np.cosh(C["c6"] * np.maximum(mag - C["chm"], 0))


@inlined
def path_scaling(C: Any, rrup: float, saturation: float, ln_far: float) -> float:
    """f_P (eq. 9). `ln_far` is ln sqrt(rrup^2 + 50^2)."""
    half = np.float32(0.5)
    return C["c4"] * any_log(rrup + saturation) - (half + C["c4"]) * ln_far + C["c7"] * rrup


@inlined
def linear_site_response(C: Any, ln_stiffness: float) -> float:
    """f_SL (eq. 10b). `ln_stiffness` is ln(min(Vs30, 1000) / 1000)."""
    return C["c8"] * ln_stiffness


@inlined
def nonlinear_site_response(C: Any, vs30: float, rock: float, of_rock: float) -> float:
    """f_NL (eq. 10c and d), for a Vs30 up to 760 m/s and a PGA on `rock` in g.

    `of_rock` is exp(400 f5).
    """
    f2 = C["f4"] * (any_exp(C["f5"] * (vs30 - np.float32(360))) - of_rock)
    return f2 * any_log(np.float32(1) + rock / C["f3"])


@inlined
def source_depth_and_style(C: Any, ztor: float, is_normal: float) -> float:
    """f_Ztor + f_NM (eq. 11 and 12)."""
    return C["c9"] * min(ztor, np.float32(20)) + C["c10"] * is_normal


@inlined
def basin_scaling(C: Any, vs30: float, ln_depth_ratio: float) -> float:
    """f_Z1 (eq. 13a and b). The ratio is to the depth that is usual at this Vs30."""
    a, b, c, d = C["c11a"], C["c11b"], C["c11c"], C["c11d"]  # a choice of loads is slow
    soft, stiff = a if vs30 <= np.float32(200) else b, c if vs30 <= np.float32(500) else d
    return (soft if vs30 <= np.float32(300) else stiff) * ln_depth_ratio


class _Predictors(NamedTuple):
    """(N,) each: the arguments of the terms."""

    rrup: Array
    ln_far: Array
    ztor: Array
    is_normal: Array
    vs30: Array
    ln_stiffness: Array
    ln_depth_ratio: Array


def _predictors(pairs: tuple[Array, ...], dtype: Any) -> _Predictors:
    _, rake, ztor, rrup, vs30, z1pt0 = (np.asarray(values, dtype) for values in pairs)
    ln_depth_ratio = np.zeros_like(vs30)
    if (known := z1pt0 != -999).any():
        ratio = (np.minimum(z1pt0, 2000) + 10) / (usual_z1pt0(vs30) + 10)
        np.log(ratio, out=ln_depth_ratio, where=known)
    is_normal = ((rake > -150) & (rake < -30)).astype(dtype)
    ln_far, ln_stiffness = np.log(rrup * rrup + 2500) / 2, np.log(np.minimum(vs30, 1000) / 1000)
    found = rrup, ln_far, ztor, is_normal, vs30, ln_stiffness, ln_depth_ratio
    return _Predictors(*(np.require(values, dtype, ["C", "W"]) for values in found))


@compiled
def _linear(rows: Array, x: _Predictors, runs: Array, f_m: Array, near: Array, out: Array) -> None:
    """Fill `out` (M, N) with all but f_NL. `runs` start each stretch of one magnitude."""
    for m in range(len(rows)):
        C = rows[m]
        for run in range(len(runs) - 1):
            of_magnitude, saturation = f_m[m, run], near[m, run]
            for n in range(np.uintp(runs[run]), np.uintp(runs[run + 1])):
                out[m, n] = (
                    of_magnitude
                    + path_scaling(C, x.rrup[n], saturation, x.ln_far[n])
                    + linear_site_response(C, x.ln_stiffness[n])
                    + source_depth_and_style(C, x.ztor[n], x.is_normal[n])
                    + basin_scaling(C, x.vs30[n], x.ln_depth_ratio[n])
                )


@compiled
def _add_nonlinear(rows: Array, knots: Array, x: tuple, windows: Array, out: Array) -> None:
    """Add f_NL at these `knots` to `out` (K, N). Above its minimum it stays at that (p. 2093).

    `x` is Vs30, the PGA on rock and exp(400 f5); a pair's minimum lies in its `windows` (N, 2).
    """
    vs30, rock, of_rock = x
    least, turn = np.zeros(len(vs30), out.dtype), np.empty(len(vs30), np.int32)
    for n in range(len(vs30)):
        turn[n] = len(rows)
        for k in range(windows[n, 0], windows[n, 1]):
            term = nonlinear_site_response(rows[k], vs30[n], rock[n], of_rock[k])
            if term < least[n]:
                least[n], turn[n] = term, k
    for at in range(len(knots)):
        knot = np.int32(knots[at])
        C, constant = rows[knot], of_rock[knot]
        for n in range(len(vs30)):
            term = nonlinear_site_response(C, vs30[n], rock[n], constant)
            out[at, n] += least[n] if knot >= turn[n] else term


@dataclass(frozen=True, eq=False)
class Coefficients:
    """The model's table.

    :param hz: (K,) its frequencies
    :param rows: (K,) records with the fields MEDIAN, and perhaps SIGMA
    :param smoother: (K, K) that f_NL is multiplied by, as in the authors' own program
    """

    hz: Array
    rows: Array
    smoother: Array | None = None

    def at(self, hz: Array, dtype: type = np.float64) -> Array:
        """Rows for other frequencies, linear in ln frequency."""
        plain = recfunctions.structured_to_unstructured(self.rows, float)
        found = (frequency.interpolation(self.hz, hz) @ plain).astype(dtype)
        return recfunctions.unstructured_to_structured(found, names=self.rows.dtype.names or ())

    @cached_property
    def of_rock(self) -> Array:
        return np.exp(self.rows["f5"] * 400)

    @cached_property
    def _windows(self) -> Array:
        """For each cell of Vs30 and PGA on rock, the rows between which f_NL has its minimum."""
        f3, f4, f5 = (self.rows[name].astype(float) for name in ("f3", "f4", "f5"))
        vs30, ln_rock = (
            start + step * np.arange(nodes) for start, step, nodes in (_VS30, _LN_ROCK)
        )
        f2 = f4 * (np.exp(f5 * (np.minimum(vs30, 759.99)[:, None] - 360)) - np.exp(400 * f5))
        strength = np.log1p(np.exp(ln_rock)[:, None] / f3)
        at = np.array([(row * strength).argmin(axis=1) for row in f2])
        corners = np.array([at[:-1, :-1], at[1:, :-1], at[:-1, 1:], at[1:, 1:]])
        windows = np.dstack([corners.min(axis=0) - 1, corners.max(axis=0) + 2]).clip(0, len(f3))
        whole = np.broadcast_to([0, len(f3)], (len(windows) + 1, windows.shape[1] + 1, 2)).copy()
        whole[1:, :-1] = windows  # beyond the table, all rows are searched
        return whole

    def windows(self, vs30: Array, ln_rock: Array, highest: int) -> Array:
        """(N, 2). One is empty where the minimum cannot matter to the rows up to `highest`."""
        i = ((vs30 - _VS30[0]) / _VS30[1] + 1).clip(0, _VS30[2] - 1).astype(int)
        j = ((ln_rock - _LN_ROCK[0]) / _LN_ROCK[1]).clip(0, _LN_ROCK[2] - 1).astype(int)
        found = self._windows.reshape(-1, 2).take(i * _LN_ROCK[2] + j, axis=0)
        found[:, 1] = np.where((vs30 < _LINEAR_FROM) & (found[:, 0] <= highest), found[:, 1], 0)
        return found


class Spectrum:
    """The model at fixed frequencies. `pairs` are arrays (N,) in the order of PARAMETERS.

    :param hz: (M,) within those of the `table`
    :param rough: work in float32, and find f_NL from the coefficients at `hz` alone
    """

    def __init__(self, table: Coefficients, hz: Array, rough: bool = False) -> None:
        self.dtype: type[np.floating] = np.float32 if rough else np.float64
        fitted = np.where(hz >= 24, LAST_FITTED, hz)
        # Above LAST_FITTED the table has no linear terms; its blanks must not be interpolated.
        self._rows = table.at(
            np.append(np.minimum(fitted, LAST_FITTED), ROCK_FREQUENCY), self.dtype
        )
        for name in ("c8", "c11a", "c11b", "c11c", "c11d"):
            self._rows[name][-1] = 0  # the last row is for rock
        self._beyond, self._of_sigma = (hz - fitted)[:, None], table.at(hz)[:, None]
        self._from_knots = None
        if rough:
            above = table.hz[table.hz > hz[-1]][2::3]
            self._table = Coefficients(
                np.append(hz, above), table.at(np.append(hz, above), self.dtype)
            )
            self._knots = np.arange(len(hz))
            return
        weights = np.array([np.interp(hz, table.hz, row) for row in np.eye(len(table.hz))]).T
        weights = weights if table.smoother is None else weights @ table.smoother
        self._table, self._knots = table, np.flatnonzero(weights.any(axis=0))
        self._from_knots = weights[:, self._knots]

    def ln_eas(self, pairs: tuple[Array, ...]) -> Array:
        """(M, N) in g s."""
        mag, x, rows = pairs[0], _predictors(pairs, self.dtype), self._rows[:, None]
        runs = np.flatnonzero(np.diff(mag, prepend=np.inf, append=np.inf))
        by_run = (
            term(rows, mag[runs[:-1]]).astype(self.dtype)
            for term in (magnitude_scaling, saturation)
        )
        out = np.empty((len(rows), len(mag)), self.dtype)
        _linear(self._rows, x, runs, *by_run, out)
        out, ln_rock = out[:-1], 1.238 + 0.846 * out[-1]  # eq. 10e
        if self._beyond.any():
            out -= np.pi * self._beyond * kappa(x.vs30)  # eq. 17a
        if (x.vs30 < _LINEAR_FROM).any():
            table, vs30 = self._table, np.minimum(x.vs30, _LINEAR_FROM)
            windows = table.windows(vs30, ln_rock, self._knots[-1])
            given = table.rows, self._knots, (vs30, np.exp(ln_rock), table.of_rock), windows
            if self._from_knots is None:
                _add_nonlinear(*given, out)
            else:
                _add_nonlinear(*given, at_knots := np.zeros((len(self._knots), len(mag))))
                out += self._from_knots @ at_knots
        return out

    def sigmas(self, mag: Array) -> Array:
        """(4, M, N): total, tau, phi and phi_S2S, in ln units (eq. 18 and 19)."""
        C, large = self._of_sigma, ((collapsed(mag) - 4) / 2).clip(0, 1)
        tau, site, single_station = (
            C[at_4] + large * (C[at_6] - C[at_4])
            for at_4, at_6 in (("s1", "s2"), ("s3", "s4"), ("s5", "s6"))
        )
        phi2 = site**2 + single_station**2
        found = np.array([np.sqrt(tau**2 + phi2 + C["c1a"] ** 2), tau, np.sqrt(phi2), site])
        return np.broadcast_to(found, (4, len(C), len(mag)))


@cache
def published() -> Coefficients:
    """The paper's coefficients of the median, from our own copy."""
    with (resources.files("oq_cgmfas") / "data" / "bayless_abrahamson_2019.csv").open() as stream:
        table = np.genfromtxt(stream, delimiter=",", names=True, skip_header=1, filling_values=0)
    return Coefficients(table["hz"].copy(), recfunctions.repack_fields(table[MEDIAN]))
