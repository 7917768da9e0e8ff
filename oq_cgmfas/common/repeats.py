"""Find the rows that repeat, as sites do in a context, so that each is worked out once."""

from collections.abc import Sequence

import numpy as np

from .arrays import Array, doubles
from .compiled import compiled

FEW = 300  # among so few rows it does not pay to look for repeats
_ODD, _HALF = np.uint64(0x9E3779B97F4A7C15), np.uint64(32)  # 2^64 over the golden ratio


@compiled
def _number(rows: Array, slots: Array, kept: Array, count: int, numbers: Array) -> int:
    """`slots` is a hash table of the first `count` rows of `kept`. Returns the new count."""
    last = np.uint64(len(slots) - 1)
    for n in range(len(rows)):
        key = np.uint64(0)
        for k in range(rows.shape[1]):
            key ^= rows[n, k]
            key = (key ^ (key >> _HALF)) * _ODD
        slot = (key >> _HALF) & last
        while slots[slot] >= 0:
            difference = np.uint64(0)
            for k in range(rows.shape[1]):
                difference |= rows[n, k] ^ kept[slots[slot], k]
            if not difference:
                break
            slot = (slot + np.uint64(1)) & last
        if slots[slot] < 0:
            for k in range(rows.shape[1]):
                kept[count, k] = rows[n, k]
            slots[slot], count = count, count + 1
        numbers[n] = slots[slot]
    return count


class Numbering:
    """Gives each distinct row of `width` floats a number, in the order in which they first come."""

    def __init__(self, width: int) -> None:
        self._kept, self._count = np.empty((0, width), np.uint64), 0
        self._slots = np.full(1, -1, np.int32)

    @property
    def rows(self) -> Array:
        """(K, width): the row of each number."""
        return self._kept[: self._count].view(float)

    def of(self, rows: Array) -> Array:
        """(N,): the numbers of `rows` (N, width). Two are the same if all their bits are."""
        if (most := self._count + len(rows)) > len(self._kept):
            earlier, size = self.rows, 1 << most.bit_length()
            self._kept, self._count = np.empty((size, rows.shape[1]), np.uint64), 0
            self._slots = np.full(2 * size, -1, np.int32)
            self.of(earlier)
        bits, numbers = doubles(rows).view(np.uint64), np.empty(len(rows), np.intp)
        with np.errstate(over="ignore"):  # the hash wraps around, and plain Python would warn
            self._count = _number(bits, self._slots, self._kept, self._count, numbers)
        return numbers


def distinct(columns: Sequence[Array]) -> tuple[Array, Array]:
    """One row of each kind in these `columns`, and the kind (N,) of every row."""
    numbering = Numbering(len(columns))
    kinds = numbering.of(np.column_stack(columns))
    rows = np.empty(len(numbering.rows), np.intp)
    rows[kinds] = np.arange(len(kinds))
    return rows, kinds
