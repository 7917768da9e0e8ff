"""What each tectonic class of a model has of its own. All share the decoder and the site field."""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array, collapsed
from .tectonics import CLASSES, SUBDUCTION

#: The fields of a `Model` in which its classes differ.
OWN = (
    "constant",
    "region_means",
    "domain",
    "source",
    "carry_over",
    "scatter",
    "base",
    "extent",
    "class_trend",
)
#: From the largest recorded magnitude: where doubt sets in, and where it is complete.
_PAST_CRUSTAL, _PAST_SUBDUCTION = np.array([0.0, 0.5]), np.array([-0.2, 0.1])
_NEARER = np.array([0.0, 10.0])  # km from the nearest record's distance, the other way round
_AT_THE_FAULT = 5.0  # km: records so near leave no gap
_DOUBT = 0.3  # the standard deviation of a factor on a term, where no record speaks


@dataclass(frozen=True, eq=False)
class ClassTrend:
    """What a class adds to the shared path term, by a path's length."""

    lengths: Array  # (L,) km
    values: Array  # (L, F)


@dataclass(frozen=True, eq=False)
class Extent:
    """What a class's records span. Beyond that no record speaks, and the user's base stands."""

    number: Array  # scalar: its place in `tectonics.CLASSES`
    magnitudes: Array  # (2,): the least and the greatest
    depths: Array  # (2,) km, of hypocentres
    nearest: Array  # scalar: km from a rupture

    @property
    def name(self) -> str:
        return CLASSES[int(self.number)]

    @property
    def is_subduction(self) -> bool:
        return self.name in SUBDUCTION

    def beyond(self, mag: Array, rrup: Array | None) -> Array | None:
        """(N,): 0 within the records, rising to 1 beyond them; None if it is 0 for all."""
        past = self.magnitudes[1] + (_PAST_SUBDUCTION if self.is_subduction else _PAST_CRUSTAL)
        found = np.interp(collapsed(mag), past, [0, 1])
        if rrup is not None and self.nearest > _AT_THE_FAULT:
            found = np.maximum(found, np.interp(rrup, self.nearest + _NEARER, [1, 0]))
        return np.broadcast_to(found, mag.shape) if found.any() else None

    def doubted(self, part: str, factor: Array, sd: Array, beyond: Array) -> tuple[Array, Array]:
        """A carry-over's `factor` and its `sd` (B, N), so far `beyond` the records.

        The path term's trend with distance goes there, and in subduction all but the site term.
        What goes from the mean stays in psi, which so can only grow.
        """
        goes = part == "trend" or (self.is_subduction and part != "site")
        kept = factor * (1 - goes * beyond)
        return kept, np.sqrt(sd**2 + factor**2 - kept**2 + (_DOUBT * beyond) ** 2)
