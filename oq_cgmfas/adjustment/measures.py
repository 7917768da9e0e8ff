"""How intensity measures respond to a change in the Fourier spectrum."""

from dataclasses import dataclass
from functools import cache
from typing import Protocol

import numpy as np

from ..common.arrays import Array, aligned, doubles, singles
from ..common.compiled import compiled
from ..model import Outputs
from . import rvt
from .magnitude import SizedTerm
from .peaks import TILE

_GROUP = 4  # bands that are added at once


class Measures(Protocol):
    """How M intensity measures at N pairs respond to changes in the Fourier spectrum."""

    outputs: Outputs  # where they need the terms

    @property
    def periods(self) -> Array:
        """(M,) s: 1 / frequency, or an oscillator's own."""

    def shift(self, terms: Array) -> Array:
        """(M, N) for the summed terms at `outputs`. It is called before the other methods."""

    def shares(self, shift: Array, terms: list[SizedTerm]) -> list[Array]:
        """Each term's part (M, N) of their joint `shift`."""

    def linear(self, by_band: Array) -> Array:
        """(..., M, N) for small changes (..., B, N)."""

    def variance(self, sd: Array, correlation: Array) -> Array:
        """(M, N), or (M, 1), for a random change with this `sd` (B, N), or (B, 1)."""


@dataclass
class FourierMeasures:
    outputs: Outputs

    @property
    def periods(self) -> Array:
        return 1 / self.outputs.frequencies

    def shift(self, terms: Array) -> Array:
        return terms

    def shares(self, shift: Array, terms: list[SizedTerm]) -> list[Array]:
        return [term.mean for term in terms]

    def linear(self, by_band: Array) -> Array:
        return self.outputs.from_bands @ by_band

    def variance(self, sd: Array, correlation: Array) -> Array:
        return np.square(self.linear(sd))


@dataclass
class ResponseMeasures:
    """Peak oscillator responses. The mean is adjusted exactly, and variances to first order."""

    outputs: Outputs  # on rvt.GRID
    oscillators: rvt.Oscillators
    ln_spectrum: Array  # (G, N), ergodic
    seconds: Array

    @property
    def periods(self) -> Array:
        return self.oscillators.periods

    def shift(self, terms: Array, to_outputs: Array | None = None) -> Array:
        """With `to_outputs` (G, K), `terms` are (K, N)."""
        given = self.ln_spectrum, terms, self.seconds, to_outputs
        factor, self._sensitivity = self.oscillators.adjust(*given)
        return factor

    def shares(self, shift: Array, terms: list[SizedTerm]) -> list[Array]:
        if len(terms) == 1:
            return [shift]
        parts = np.array([self.linear(term.mean_by_band) for term in terms])
        # RVT is not linear, so the terms' separate effects do not add up to their joint one.
        # The remainder is shared among them by their squared sizes.
        sizes = np.array([np.square(term.mean_by_band).sum(axis=0) for term in terms]) + 1e-300
        return list(parts + (shift - parts.sum(axis=0)) * (sizes / sizes.sum(axis=0))[:, None])

    def linear(self, by_band: Array) -> Array:
        if by_band.shape[1:] == (1,):  # the same at every pair
            return doubles(singles(by_band[:, 0]) @ self._sensitivity)
        return doubles(np.einsum("mbn,...bn->...mn", self._sensitivity, singles(by_band)))

    def variance(self, sd: Array, correlation: Array) -> Array:
        slopes, bands = self._sensitivity, len(sd)
        below = np.zeros((bands, bands + _GROUP), np.float32)
        below[:, :bands] = _counts(bands) * correlation
        steady = sd.shape[1] == 1
        sd = singles(sd.repeat(TILE, axis=1) if steady else sd)
        out = np.empty((len(slopes), slopes.shape[2]))
        x, sums = aligned((bands + _GROUP) * TILE), aligned(TILE)
        _quadratic_form(slopes, sd, steady, below, (x, sums), out)
        return out


@cache
def _counts(size: int) -> Array:
    """How often each entry of a symmetric matrix counts, if only its lower triangle is read."""
    return 2 * np.tri(size) - np.eye(size)


@compiled
def _quadratic_form(
    slopes: Array, sd: Array, steady: bool, below: Array, scratch: tuple, out: Array
) -> None:
    """Fill `out` (M, N) with x' `below` x over the bands, where x = `slopes` (M, B, N) times `sd`.

    `below` is lower triangular, with spare columns. A `steady` sd is the same in every tile.
    """
    x, sums = scratch
    for m in range(len(out)):
        for start in range(0, out.shape[1], TILE):
            count = min(TILE, out.shape[1] - start)
            for n in range(TILE):
                sums[n] = 0
            for b in range(len(sd)):
                slope, deviation, own = (
                    slopes[m, b, start:],
                    sd[b, 0 if steady else start :],
                    x[b * TILE :],
                )
                for n in range(count):
                    own[n] = slope[n] * deviation[n]
                for c in range(0, b + 1, _GROUP):
                    r0, r1, r2, r3 = below[b, c], below[b, c + 1], below[b, c + 2], below[b, c + 3]
                    y = x[c * TILE :]
                    for n in range(TILE):
                        near, far = (
                            r0 * y[n] + r1 * y[TILE + n],
                            r2 * y[2 * TILE + n] + r3 * y[3 * TILE + n],
                        )
                        sums[n] += own[n] * (near + far)
            total = out[m, start:]
            for n in range(count):
                total[n] = sums[n]
