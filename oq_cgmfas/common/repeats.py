"""Find the rows that repeat, as sites do in a context, so that each is worked out once."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from .arrays import Array, doubles

FEW = 300  # among so few rows it does not pay to look for repeats


def distinct(columns: Sequence[Array]) -> tuple[Array, Array]:
    """One row of each kind in these `columns`, and the kind (N,) of every row.

    Rows are the same if all their bits are. pandas hashes them; `np.unique` would sort, at over
    ten times the cost.
    """
    kinds, *others = (pd.factorize(doubles(column).view(np.int64))[0] for column in columns)
    for codes in others:
        kinds = pd.factorize(kinds * len(codes) + codes)[0]
    rows = np.empty(kinds.max(initial=-1) + 1, np.intp)
    rows[kinds] = np.arange(len(kinds))
    return rows, kinds


class Numbering:
    """Gives each distinct row of `width` floats a number, in the order in which they first come."""

    def __init__(self, width: int) -> None:
        self.rows = np.empty((0, width))  #: (K, width): the row of each number
        self._numbers: dict[bytes, int] = {}

    def of(self, rows: Array) -> Array:
        """(N,): the numbers of `rows` (N, width)."""
        rows, known = doubles(rows), self._numbers
        keys = rows.view(f"V{rows.itemsize * rows.shape[1]}").ravel().tolist()
        numbers = np.array([known.setdefault(key, len(known)) for key in keys], np.intp)
        if len(known) > len(self.rows):
            self.rows = np.frombuffer(b"".join(known)).reshape(len(known), -1).copy()
        return numbers
