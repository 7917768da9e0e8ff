"""Array helpers shared by the numerical modules."""

import math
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


def aligned(shape: int | tuple[int, ...]) -> Array:
    """float32 zeros from the start of a cache line, so that no vector of a loop straddles two."""
    size = math.prod(shape) if isinstance(shape, tuple) else shape
    spare = np.zeros(size + 16, np.float32)
    start = -spare.ctypes.data % 64 // 4
    return spare[start : start + size].reshape(shape)


def collapsed(values: Array) -> Array:
    """Only the first of `values` (N,) if all are the same, as a batch's magnitudes are."""
    return values[:1] if np.size(values) > 1 and values.min() == values.max() else values
