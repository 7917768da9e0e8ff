"""Which columns of a flatfile are a spectrum, and where each record's values can be used."""

import re
from dataclasses import dataclass, replace

import numpy as np

from .. import limits
from ..arrays import Array
from ..errors import InputError, unknown
from .formats import USABLE_FACTOR, Band
from .names import NUMBER, Ordinate, number_in, ordinate
from .table import Table

_AXES = ("frequency", "period")
PGA_HZ = 100.0  # where PGA counts as lying, when a band is chosen


@dataclass(frozen=True)
class Spectrum:
    family: str
    columns: list[int]  # in rising frequency
    frequencies: Array  # Hz; for a response spectrum 1 / period, and infinite for PGA
    is_response: bool
    unit: str  # of amplitudes, where the format says it


def _by_pattern(table: Table, pattern: str, family: str) -> dict[int, Ordinate]:
    parts = re.split(r"\{(frequency|period)\}", pattern)
    if len(parts) != 3:
        raise InputError(
            f"the pattern {pattern!r} needs one {{frequency}} or {{period}}, as in Sa_{{period}}s"
        )
    before, axis, after = parts
    expression = re.compile(re.escape(before) + NUMBER + re.escape(after), re.IGNORECASE)
    family = family or ("sa" if axis == "period" else "fas")
    if family not in ("eas", "fas", "sa", "psa"):
        raise unknown("kind of spectrum for a pattern,", family, ("eas", "fas", "sa", "psa"))
    matches = {index: expression.fullmatch(header) for index, header in enumerate(table.header)}
    found = {i: Ordinate(family, number_in(m["number"]), axis) for i, m in matches.items() if m}
    if not (found := {index: each for index, each in found.items() if each.value > 0}):
        raise InputError(f"{table.name}: no header fits the pattern {pattern!r}")
    return found


def _by_family(table: Table, family: str, with_pga: bool) -> dict[int, Ordinate]:
    families: dict[str, dict[int, Ordinate]] = {}
    for index, header in enumerate(table.header):
        if found := ordinate(header):
            families.setdefault(found.family, {})[index] = found
    for name in families.keys() & {"", "f", "t"} - {family or None}:
        # A lone F1, T2 or 2019 is more likely something else.
        headers = [table.header[index] for index in families[name]]
        if len(headers) == 1 and re.fullmatch(r"\w?\d+", headers[0]):
            del families[name]
    if not families and with_pga and table.position("pga") is not None:
        return {}
    if not families:
        raise InputError(
            f"{table.name} has no spectral columns, such as EAS(5) for 5 Hz; describe yours with "
            "--spectral-pattern"
        )
    if family:
        if family not in families:
            raise unknown("spectrum", family, families)
        return families[family]
    usual = (
        [name for name in families if re.fullmatch(each, name)] for each in table.format.spectra
    )
    names = next(filter(None, usual), list(families))
    if len(names) > 1:
        raise InputError(
            f"{table.name} has several sets of spectral columns ({', '.join(names)}); "
            "choose one with --spectrum"
        )
    return families[names[0]]


def spectrum_of(
    table: Table,
    family: str,
    pattern: str,
    axis: str,
    band: tuple[float, ...],
    with_pga: bool = False,
) -> Spectrum:
    """The arguments are the settings `spectrum`, `spectral_pattern`, `axis` and `band`.

    `with_pga` ends a response spectrum with the PGA of the same component, if the table has it.
    """
    family = family.lower()
    chosen = _by_pattern(table, pattern, family) if pattern else _by_family(table, family, with_pga)
    if not chosen:
        return _with_pga(table, Spectrum("sa", [], np.empty(0), True, ""))
    columns, first = list(chosen), next(iter(chosen.values()))
    labels = np.array([item.value for item in chosen.values()])
    if axis not in ("", *_AXES):
        raise unknown("axis", axis, _AXES)
    axis = axis or first.axis or ("period" if first.is_response else table.format.fourier_axis)
    # A Fourier spectrum reaches 10 Hz or more but hardly 0.05 Hz; periods do the opposite.
    if not axis and (labels.max() <= 2.5 or (labels.max() <= 20 and labels.min() < 0.09)):
        raise InputError(
            f"{table.name}, header, column {table.header[columns[0]]!r}: the labels run from "
            f"{labels.min():g} to {labels.max():g}, which may be periods in s, not frequencies in "
            "Hz; say which with --axis period or --axis frequency"
        )
    frequencies = 1 / labels if axis == "period" else labels
    order = np.argsort(frequencies)
    for a, b in zip(order, order[1:]):
        if frequencies[a] == frequencies[b]:
            names = f"{table.header[columns[a]]!r} and {table.header[columns[b]]!r}"
            raise InputError(f"{table.name}, header: columns {names} are the same frequency")
    if band:
        low, high = band
        order = order[(frequencies[order] >= low) & (frequencies[order] <= high)]
        if not len(order):
            raise InputError(f"{table.name} has no frequency in the band {low:g}-{high:g} Hz")
    limits.check(f"{table.name}, frequencies", len(order), limits.FREQUENCIES)
    units = (
        unit for each, unit in table.format.spectra.items() if re.fullmatch(each, first.family)
    )
    unit, columns = "" if pattern else next(units, ""), [columns[i] for i in order]
    spectrum = Spectrum(first.family, columns, frequencies[order], first.is_response, unit)
    if with_pga and first.is_response and (not band or band[1] >= PGA_HZ):
        return _with_pga(table, spectrum)
    return spectrum


def _with_pga(table: Table, spectrum: Spectrum) -> Spectrum:
    words = ["pga" if word in ("sa", "psa", "t") else word for word in spectrum.family.split("_")]
    if (index := table.position("_".join(words))) is None:
        return spectrum
    hz = np.append(spectrum.frequencies, np.inf)
    return replace(spectrum, columns=[*spectrum.columns, index], frequencies=hz)


def outside_band(table: Table, spectrum: Spectrum) -> tuple[Array, Array]:
    """(N, F): the values below, and above, each row's usable band. PGA needs only a band."""
    low, high = (end[:, None] for end in usable_band(table, spectrum.family))
    hz = spectrum.frequencies
    return hz < low, np.where(np.isinf(hz), low >= high, hz > high)


def band_columns(table: Table, family: str) -> dict[str, list[int]]:
    """The columns that a row's usable band rests on, by the fields of `Band`."""
    own = (band for each, band in table.format.band_of_family.items() if re.fullmatch(each, family))
    band: Band = next(own, table.format.band)
    out = {}
    for name, headers in vars(band).items():
        found = [
            table.position(each)
            for each in ([headers] if isinstance(headers, str) else headers)
            if each
        ]
        if name in table.mapping:
            found = [index for index, _ in table.sources(name)]
        out[name] = [index for index in found if index is not None]
    return out


def usable_band(table: Table, family: str) -> tuple[Array, Array]:
    """Each row's lowest and highest usable frequency in Hz; NaN for an end that is not stated.

    An end that the table gives outright comes first. Otherwise it lies inside the filter corners.
    """
    columns, gaps = band_columns(table, family), np.full(len(table), np.nan)

    def positive(name: str) -> list[Array]:  # a corner of 0 stands for no filter
        read = (table.read(index, "lowpass") for index in columns[name])
        return [gaps, *(np.where(values > 0, values, np.nan) for values in read)]

    factor = np.nan_to_num(positive("factor")[-1], nan=USABLE_FACTOR).clip(1)
    low = np.fmax.reduce(positive("highpass")) * factor
    high = np.fmin.reduce([np.fmin.reduce(positive("lowpass")) / factor, *positive("nyquist")])
    lowest, highest = (
        table.numbers(name) if table.has(name) else gaps
        for name in ("min_usable_freq", "max_usable_freq")
    )
    low = np.where(lowest > 0, lowest, np.fmax(low, lowest))
    return low, np.where(np.isnan(highest), high, highest)
