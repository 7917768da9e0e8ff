"""How intensity measures respond to a change in the Fourier spectrum."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array, doubles, singles
from ..compiled import compiled
from ..model import Outputs
from . import rvt
from .magnitude import SizedTerm


class Measures(Protocol):
    """How M intensity measures at N pairs respond to changes in the Fourier spectrum."""

    outputs: Outputs  # where they need the terms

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

    def shift(self, terms: Array, to_outputs: Array | None = None) -> Array:
        """With `to_outputs` (G, K), `terms` are (K, N)."""
        given = self.ln_spectrum, terms, self.seconds, to_outputs
        factor, self._sensitivity = self.oscillators.adjust(*given)
        return factor

    def shares(self, shift: Array, terms: list[SizedTerm]) -> list[Array]:
        if len(terms) == 1:
            return [shift]
        parts = np.array([self.linear(term.mean_by_band) for term in terms])
        # What is not of first order goes to the terms by their sizes.
        sizes = np.array([np.square(term.mean_by_band).sum(axis=0) for term in terms]) + 1e-300
        return list(parts + (shift - parts.sum(axis=0)) * (sizes / sizes.sum(axis=0))[:, None])

    def linear(self, by_band: Array) -> Array:
        return doubles(np.einsum("mbn,...bn->...mn", self._sensitivity, singles(by_band)))

    def variance(self, sd: Array, correlation: Array) -> Array:
        slopes = self._sensitivity
        sd = np.require(np.broadcast_to(sd, slopes.shape[1:]), np.float32, ["C", "W"])
        return _quadratic_form(slopes, sd, singles(correlation))


@compiled
def _quadratic_form(slopes: Array, sd: Array, correlation: Array) -> Array:
    """(M, N): x' `correlation` x over the bands, where x = `slopes` (M, B, N) times `sd` (B, N)."""
    measures, bands, pairs = slopes.shape
    out, size = np.zeros((measures, pairs)), 256  # so many pairs stay in cache
    x, earlier = np.empty((bands, size), np.float32), np.empty(size, np.float32)
    for start in range(0, pairs, size):
        count = min(size, pairs - start)
        for m in range(measures):
            total = out[m, start:]
            for b in range(bands):
                slope, deviation, own = slopes[m, b, start:], sd[b, start:], x[b]
                for n in range(count):
                    own[n] = earlier[n] = slope[n] * deviation[n]
                for c in range(b):
                    twice, other = correlation[b, c] + correlation[c, b], x[c]
                    for n in range(count):
                        earlier[n] += twice * other[n]
                for n in range(count):
                    total[n] += earlier[n] * own[n]
    return out
