"""The loops of `rvt`: from spectra to their moments, and from those to the change in the peak.

They take a tile of pairs through all steps, in float32, so no spectrum leaves the cache. A row of
scratch holds several quantities end to end: at fixed offsets the compiler sees that they are apart.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..common.arrays import Array, aligned, singles
from ..common.compiled import ENABLED, called, compiled, inlined
from ..common.vector_math import any_exp, any_log

TILE = 128 if ENABLED else 2  # pairs; in plain Python the spare ones would cost time
_GROUP = 4  # nodes that are added at once
#: The least ln power, relative to a spectrum's peak. Products of less would underflow float32.
_LN_NO_POWER = np.float32(-45)
_MIN_CROSSINGS = 1.33
_LN_CROSSINGS = np.linspace(np.log(_MIN_CROSSINGS), np.log(1e5), 96)
_LN_BANDWIDTH = np.linspace(np.log(1e-3), 0.0, 64)
_ROW = len(_LN_BANDWIDTH)
_CROSSINGS, _BANDWIDTH = (
    tuple(singles([axis[0], 1 / (axis[1] - axis[0]), len(axis) - 1.0001]))
    for axis in (_LN_CROSSINGS, _LN_BANDWIDTH)
)
_ZERO, _HALF, _ONE, _TWO, _EXPONENT, _MOST_REGULAR = singles([0, 0.5, 1, 2, 0.6, 1 - 1e-6])


@cache
def _ln_peak_factors() -> Array:
    """ln expected peak factor (Vanmarcke 1975), and its derivative along each axis.

    There is a row for each ln number of zero crossings and, within it, ln effective bandwidth.
    """
    step = 0.05
    x = np.arange(step / 2, 8, step)
    rayleigh = np.exp(-(x**2) / 2)
    clumping = 1 - np.exp(-np.sqrt(np.pi / 2) * np.exp(_LN_BANDWIDTH)[:, None] * x)
    rate = np.exp(_LN_CROSSINGS)[:, None, None] * rayleigh * clumping / (1 - rayleigh)
    table = np.log(step * (1 - (1 - rayleigh) * np.exp(-rate)).sum(axis=-1))
    return singles(np.dstack([table, *np.gradient(table, _LN_CROSSINGS, _LN_BANDWIDTH)])).ravel()


class _Sparse(NamedTuple):
    """Row r of a matrix has the `entries` from starts[r] to starts[r + 1], in these `columns`."""

    starts: Array
    columns: Array
    entries: Array


def _sparse(matrix: Array, rows: int) -> _Sparse:
    """Its entries may be arrays themselves."""
    row, column = np.nonzero(matrix.reshape(*matrix.shape[:2], -1).any(axis=2))
    starts = row.searchsorted(np.arange(rows + 1))
    return _Sparse(starts, column.astype(np.uintp), singles(matrix[row, column]))


class _Scratch(NamedTuple):
    peak: Array  # of the ln spectrum
    term: Array
    power: Array  # (2, 4 T): at a group of nodes, without the terms and with them
    moments: Array  # (B + 3, P, 3 T): without them; their parts by band, and the rest; the sum
    found: Array  # (2, 4 T): ln peak, the peak factor's two derivatives, and the regularity
    places: Array  # (2 T) in the table of peak factors


@inlined
def _power_at(at: int, ln_spectrum: Array, count: int, scratch: _Scratch) -> None:
    peak, term, before, after = scratch.peak, scratch.term, scratch.power[0], scratch.power[1]
    for n in range(count):
        ln_power = max(_TWO * (ln_spectrum[n] - peak[n]), _LN_NO_POWER)
        before[np.uintp(at + n)] = any_exp(ln_power)
        after[np.uintp(at + n)] = any_exp(ln_power + _TWO * term[n])
        term[n] = 0


@inlined
def _add_group(weights: Array, power: Array, moments: Array) -> None:
    """`weights` is (3, 4)."""
    a0, a1, a2, a3 = weights[0, 0], weights[0, 1], weights[0, 2], weights[0, 3]
    b0, b1, b2, b3 = weights[1, 0], weights[1, 1], weights[1, 2], weights[1, 3]
    c0, c1, c2, c3 = weights[2, 0], weights[2, 1], weights[2, 2], weights[2, 3]
    for n in range(TILE):
        w, x, y, z = power[n], power[TILE + n], power[2 * TILE + n], power[3 * TILE + n]
        moments[n] = moments[n] + a0 * w + a1 * x + a2 * y + a3 * z
        moments[TILE + n] = moments[TILE + n] + b0 * w + b1 * x + b2 * y + b3 * z
        moments[2 * TILE + n] = moments[2 * TILE + n] + c0 * w + c1 * x + c2 * y + c3 * z


@inlined
def _position(value: float, axis: tuple) -> float:
    """In nodes along an even `axis`. Its ends hold beyond it, and NaN stays inside."""
    position = (value - axis[0]) * axis[1]
    position = position if position > _ZERO else _ZERO
    return position if position < axis[2] else axis[2]


@called
def _peak(
    moments: Array, ln_cycles: Array, table: Array, rows: int, places: Array, found: Array
) -> None:
    """Fill the first so many `rows` of `found` from the `table`, and its last."""
    for n in range(len(ln_cycles)):
        m0, m1, m2 = moments[n], moments[TILE + n], moments[2 * TILE + n]
        found[3 * TILE + n] = regularity = min((m1 / m0) * (m1 / m2), _MOST_REGULAR)
        places[n] = _position(ln_cycles[n] + _HALF * any_log(m2 / m0), _CROSSINGS)
        places[TILE + n] = _position(_EXPONENT * any_log(_ONE - regularity), _BANDWIDTH)
    for n in range(len(ln_cycles)):
        i, j = np.int32(places[n]), np.int32(places[TILE + n])
        u, v = places[n] - np.float32(i), places[TILE + n] - np.float32(j)
        for t in range(rows):
            low = 3 * (i * _ROW + j) + t
            a, b = table[np.uintp(low)], table[np.uintp(low + 3)]
            c, d = table[np.uintp(low + 3 * _ROW)], table[np.uintp(low + 3 * _ROW + 3)]
            a, c = a + v * (b - a), c + v * (d - c)
            found[np.uintp(t * TILE + n)] = a + u * (c - a)


@compiled
def _factors(
    given: tuple, to_grid: _Sparse, sums: _Sparse, table: Array, scratch: _Scratch, results: tuple
) -> None:
    (ln_spectrum, terms, ln_cycles), (factor, slopes) = given, results
    peak, term, power, moments, found, places = scratch
    before, after, every = found[0], found[1], moments.reshape(-1)
    for start in range(0, len(ln_cycles), TILE):
        cycles = ln_cycles[start : start + TILE]
        count = len(cycles)
        for n in range(len(every)):
            every[n] = 0
        for n in range(TILE):
            peak[n] = -np.inf
        for g in range(len(ln_spectrum)):
            row = ln_spectrum[g, start:]
            for n in range(count):
                peak[n] = max(peak[n], row[n])
        for group in range(len(sums.starts) - 1):
            for g in range(_GROUP * group, min(_GROUP * (group + 1), len(ln_spectrum))):
                for k in range(to_grid.starts[g], to_grid.starts[g + 1]):
                    share, row = to_grid.entries[k], terms[to_grid.columns[k], start:]
                    for n in range(count):
                        term[n] += share * row[n]
                _power_at(g % _GROUP * TILE, ln_spectrum[g, start:], count, scratch)
            for k in range(sums.starts[group], sums.starts[group + 1]):
                part = sums.columns[k]
                for p in range(len(factor)):
                    _add_group(sums.entries[k, p], power[1 if part else 0], moments[part, p])

        for p in range(len(factor)):
            ergodic, total, out = moments[0, p], moments[-1, p], factor[p, start:]
            for part in range(1, len(moments) - 1):
                row = moments[part, p]
                for n in range(3 * TILE):
                    total[n] += row[n]
            for side in range(2):
                _peak(total if side else ergodic, cycles, table, 1 + 2 * side, places, found[side])
            for n in range(count):
                m0, m1, m2 = total[n], total[TILE + n], total[2 * TILE + n]
                ratio = m0 / ergodic[n]
                out[n] = _HALF * any_log(ratio) + (after[n] - before[n]) + _ZERO * ratio
                # Twice the derivative by each moment, as the terms act on amplitudes.
                by_crossings, regularity = after[TILE + n], after[3 * TILE + n]
                narrowing = (
                    _TWO * _EXPONENT * after[2 * TILE + n] * regularity / (_ONE - regularity)
                )
                total[n] = (_ONE - by_crossings + narrowing) / m0
                total[TILE + n] = -_TWO * narrowing / m1
                total[2 * TILE + n] = (by_crossings + narrowing) / m2
            for b in range(slopes.shape[1]):
                row, out = moments[1 + b, p], slopes[p, b, start:]
                for n in range(count):
                    out[n] = (
                        total[n] * row[n]
                        + total[TILE + n] * row[TILE + n]
                        + total[2 * TILE + n] * row[2 * TILE + n]
                    )


class Sums:
    """`weights` (3, P, G) give the moments 0 to 2 of P oscillators from the power at G nodes.

    The moments with the terms are summed band by band, which gives their derivatives too.
    """

    def __init__(self, weights: Array, from_bands: Array) -> None:
        (nodes, self._bands), self._periods = from_bands.shape, weights.shape[1]
        rest = (1 - from_bands.sum(axis=1)).round(9)
        shares = np.column_stack([np.ones(nodes), from_bands, rest])
        both = np.einsum("kpg,gb->gbpk", singles(weights), singles(shares))
        both = np.pad(both, [(0, -nodes % _GROUP), (0, 0), (0, 0), (0, 0)])
        groups = np.moveaxis(both.reshape(-1, _GROUP, *both.shape[1:]), 1, -1)
        self._sums = _sparse(groups, len(groups))

    def factors(
        self, ln_spectrum: Array, to_grid: Array, terms: Array, seconds: Array
    ) -> tuple[Array, Array]:
        """As `rvt.Oscillators.adjust`."""
        pairs, periods, bands = len(seconds), self._periods, self._bands
        given = [
            np.broadcast_to(x, (rows, pairs))
            for x, rows in zip((ln_spectrum, terms), to_grid.shape)
        ]
        shapes = [
            (TILE,),
            (TILE,),
            (2, _GROUP * TILE),
            (bands + 3, periods, 3 * TILE),
            (2, 4 * TILE),
            (2 * TILE,),
        ]
        scratch = _Scratch(*map(aligned, shapes))
        factor, slopes = (
            np.empty((periods, pairs), np.float32),
            np.empty((periods, bands, pairs), np.float32),
        )
        arrays = *map(singles, given), np.log(singles(seconds) / np.float32(np.pi))
        _factors(
            arrays,
            _sparse(to_grid, len(to_grid)),
            self._sums,
            _ln_peak_factors(),
            scratch,
            (factor, slopes),
        )
        return factor.astype(float), slopes
