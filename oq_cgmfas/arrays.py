"""Array helpers shared by the numerical modules."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def blocks(count: int, size: int) -> Iterator[slice]:
    """Slices that cover ``range(count)``, each at most `size` long."""
    size = max(size, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def doubles(values: Any) -> Array:
    """A contiguous, writable float64 array: the one type that the compiled kernels take."""
    array = np.asarray(values, np.float64)
    return array if array.flags.carray else array.copy()


def singles(values: Any) -> Array:
    """A contiguous float32 array."""
    return np.ascontiguousarray(values, np.float32)
