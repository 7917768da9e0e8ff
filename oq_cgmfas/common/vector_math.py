"""Elementary functions for compiled loops, as series that run on the vector units.

Numba calls the C library for these, one value at a time, which takes five times as long.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import extending, types

from .arrays import singles
from .compiled import inlined

# Taylor coefficients, highest first.
_EXP = np.array([1 / math.factorial(k) for k in range(11, -1, -1)])
_SINGLE_EXP = singles(_EXP[-8:])
_ATANH = 2 / np.arange(15.0, 0, -2)
_SINGLE_ATANH = singles(_ATANH[-4:])
_COS, _SIN = (
    singles([(-1) ** k / math.factorial(2 * k + odd) for k in range(6, -1, -1)]) for odd in (0, 1)
)
_LN2, _FRACTION = math.log(2), np.uint64(52)  # bits of a float64, below those of its exponent
_WHOLE = 2.0**52  # a whole number added to this stands in the last bits
_WHOLE_BITS, _ONE_BITS, _ROOT_BITS = np.array([_WHOLE, 1, 0.5**0.5]).view(np.uint64)
_SINGLE_ROOT_BITS = np.float32(0.5**0.5).view(np.int32)


@inlined
def exp(x: float) -> float:
    """To a relative 2e-13. `x` is held within +-700."""
    x = min(max(x, -700.0), 700.0)
    doublings, total = np.rint(x * (1 / _LN2)), 0.0
    for coefficient in _EXP:
        total = total * (x - doublings * _LN2) + coefficient
    exponent = np.float64(doublings + (_WHOLE + 1023)).view(np.uint64)
    return total * np.uint64(exponent << _FRACTION).view(np.float64)


@inlined
def single_exp(x: np.float32) -> np.float32:
    """To a relative 1e-7 (1 + |x|), for `x` from -80 to 80."""
    doublings, total = np.rint(x * np.float32(1 / _LN2)), np.float32(0)
    for coefficient in _SINGLE_EXP:
        total = total * (x - doublings * np.float32(_LN2)) + coefficient
    exponent = np.float32(doublings + np.float32(2**23 + 127)).view(np.uint32)
    return total * np.uint32(exponent << np.uint32(23)).view(np.float32)


@inlined
def log(x: float) -> float:
    """To 2e-13, from 1e-300 to 1e300, and NaN elsewhere."""
    bits = np.float64(x).view(np.uint64)
    exponent = (bits + (_ONE_BITS - _ROOT_BITS)) >> _FRACTION
    near_one = np.uint64(bits + _ONE_BITS - (exponent << _FRACTION)).view(np.float64)
    doublings = np.uint64(exponent | _WHOLE_BITS).view(np.float64) - (_WHOLE + 1023)
    s, total = (near_one - 1) / (near_one + 1), 0.0
    for coefficient in _ATANH:
        total = total * (s * s) + coefficient
    return doublings * _LN2 + s * total if (x >= 1e-300) & (x <= 1e300) else np.nan


@inlined
def single_log(x: np.float32) -> np.float32:
    """To float32's precision, for a positive `x` that is not subnormal."""
    bits, one = np.float32(x).view(np.int32), np.float32(1)
    doublings = np.int32(np.int32(bits - _SINGLE_ROOT_BITS) >> np.int32(23))
    near_one = np.int32(bits - np.int32(doublings << np.int32(23))).view(np.float32)
    s, total = (near_one - one) / (near_one + one), np.float32(0)
    for coefficient in _SINGLE_ATANH:
        total = total * (s * s) + coefficient
    return np.float32(doublings) * np.float32(_LN2) + s * total


def _by_type(plain: Callable, of_double: Callable, of_single: Callable) -> Callable:
    """`plain` in Python, and in a compiled loop the series that suits the argument's type."""

    def either(x: Any) -> Any:
        return plain(x)

    @extending.overload(either, jit_options={"forceinline": True})
    def choose(x):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        chosen = of_single if x == types.float32 else of_double
        return lambda x: chosen(x)

    return either


any_exp, any_log = _by_type(np.exp, exp, single_exp), _by_type(np.log, log, single_log)


@inlined
def cos_sin(turns: float) -> tuple[np.float32, np.float32]:
    """Of the angle 2 pi `turns`, to 1e-6."""
    half = np.float32(np.pi * (turns - np.rint(turns)))
    cos = sin = np.float32(0)
    for k in range(len(_COS)):
        cos, sin = cos * (half * half) + _COS[k], sin * (half * half) + _SIN[k]
    sin *= half
    return cos * cos - sin * sin, (sin + sin) * cos
