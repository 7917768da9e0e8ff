"""The decoder's grids in a model file of format 5.

A grid is smooth but for the nodes near stations and epicentres. So it is kept as every sixth node,
and what the others differ from the interpolation of those, in whole steps: mostly zeros.
"""

import numpy as np

from ..common.arrays import Array

COARSE = 6
STEP = 2.0**-7
_MOST = np.iinfo(np.int16).max


def _refined(coarse: Array) -> Array:
    """Bilinear, and times COARSE^2. In integers, it is the same on every machine."""
    for axis in (0, 1):
        coarse = np.moveaxis(coarse, axis, 0)
        cell, part = np.divmod(np.arange(COARSE * (len(coarse) - 1) + 1, dtype=np.int32), COARSE)
        after, part = np.minimum(cell + 1, len(coarse) - 1), part[:, None, None]
        coarse = np.moveaxis(coarse[cell] * (COARSE - part) + coarse[after] * part, 0, axis)
    return coarse


def fits(shape: tuple[int, ...]) -> bool:
    return len(shape) == 3 and all(size > 1 and (size - 1) % COARSE == 0 for size in shape[:2])


def pack(grid: Array) -> Array:
    """(Y, X, C) whole steps: the coarse nodes' own values, and the others' differences."""
    coarse = np.rint(grid[::COARSE, ::COARSE] / STEP).clip(-_MOST, _MOST).astype(np.int32)
    steps = np.rint(grid / STEP - _refined(coarse) / COARSE**2)
    steps[::COARSE, ::COARSE] = coarse
    return steps.clip(-_MOST, _MOST).astype(np.int16)


def unpack(steps: Array) -> Array:
    coarse, fine = steps[::COARSE, ::COARSE].astype(np.int32), steps.astype(np.int32)
    fine[::COARSE, ::COARSE] = 0
    return (fine * COARSE**2 + _refined(coarse)).astype(np.float32) * np.float32(STEP / COARSE**2)


def losslessly(grid: Array) -> Array | None:
    """`pack`, if that keeps this very grid; as it does one that came from `unpack`."""
    steps = pack(grid) if fits(grid.shape) else None
    return steps if steps is not None and np.array_equal(unpack(steps), grid) else None
