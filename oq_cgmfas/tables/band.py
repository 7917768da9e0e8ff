"""The frequencies at which each record of a flatfile can be used."""

import re

import numpy as np

from ..common.arrays import Array
from .columns import LIMITS
from .formats import USABLE_FACTOR, Band
from .table import Table


def band_columns(table: Table, family: str) -> dict[str, list[int]]:
    """The columns that a row's usable band rests on, by LIMITS and by the fields of `Band`."""
    own = (band for each, band in table.format.band_of_family.items() if re.fullmatch(each, family))
    band: Band = next(own, table.format.band)
    out = {name: [index for index, _ in table.sources(name)] for name in LIMITS}
    for name, headers in vars(band).items():
        headers = [headers] if isinstance(headers, str) else headers
        found = [] if name in table.mapping else [table.position(x) for x in headers if x]
        out[name] = sorted({*out.get(name, ()), *(k for k in found if k is not None)})
    return out


def usable_band(table: Table, family: str) -> tuple[Array, Array]:
    """Each row's lowest and highest usable frequency in Hz; NaN for an end that is not stated.

    Filter corners are moved inwards. Of several limits, the narrowest holds.
    """
    columns, gaps = band_columns(table, family), np.full(len(table), np.nan)

    def stated(name: str) -> list[Array]:
        return [table.read(index, name if name in LIMITS else "lowpass") for index in columns[name]]

    def positive(name: str) -> list[Array]:  # a 0 stands for no limit
        return [np.where(values > 0, values, np.nan) for values in stated(name)]

    factor = np.nan_to_num([gaps, *positive("factor")][-1], nan=USABLE_FACTOR).clip(1)
    low = [corner * factor for corner in positive("highpass")] + stated("min_usable_freq")
    low += [1 / period for period in positive("longest_usable_period")]
    high = [corner / factor for corner in positive("lowpass")] + stated("max_usable_freq")
    high += [1 / period for period in positive("shortest_usable_period")] + positive("nyquist")
    return np.fmax.reduce([gaps, *low]), np.fmin.reduce([gaps, *high])


def outside_band(table: Table, family: str, hz: Array) -> tuple[Array, Array]:
    """(N, F): the values below, and above, each row's usable band. PGA needs only a band."""
    low, high = (end[:, None] for end in usable_band(table, family))
    return hz < low, np.where(np.isinf(hz), low >= high, hz > high)


def in_words(table: Table, family: str) -> str:
    named = {
        name: [repr(table.header[index]) for index in columns]
        for name, columns in band_columns(table, family).items()
    }
    factor = [USABLE_FACTOR, *named["factor"]][-1]
    low = [*named["min_usable_freq"], *(f"{each} x {factor}" for each in named["highpass"])]
    low += [f"1 / {each}" for each in named["longest_usable_period"]]
    high = [*named["max_usable_freq"], *(f"{each} / {factor}" for each in named["lowpass"])]
    high += [f"1 / {each}" for each in named["shortest_usable_period"]] + named["nyquist"]
    return "from {}; to {}".format(*(" and ".join(end) or "no limit" for end in (low, high)))
