"""Which columns of a flatfile are a spectrum, and in what unit."""

import re
from dataclasses import dataclass, replace

import numpy as np

from ..common import limits
from ..common.arrays import Array
from ..common.errors import InputError, unknown
from . import units
from .band import band_columns as band_columns
from .band import usable_band as usable_band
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
    of_format = (
        unit for each, unit in table.format.spectra.items() if re.fullmatch(each, first.family)
    )
    unit, columns = "" if pattern else next(of_format, ""), [columns[i] for i in order]
    spectrum = Spectrum(first.family, columns, frequencies[order], first.is_response, unit)
    if with_pga and first.is_response and (not band or band[1] >= PGA_HZ):
        return _with_pga(table, spectrum)
    return spectrum


def stated_units(table: Table, spectrum: Spectrum) -> list[str]:
    """The unit of amplitudes that each column's own header gives; empty where it gives none."""
    ours, out = "g" if spectrum.is_response else "g s", []
    for header in (table.header[index] for index in spectrum.columns):
        found = ordinate(header)
        unit = found.unit if found else ["", *units.in_brackets(header)][-1]
        is_label = re.search(r"(^|=)\s*\d", unit)  # of a column that a pattern found
        if is_label or units.plain(unit) in units.LOGARITHMIC:
            unit = ""
        if unit and not units.factor(unit, ours):
            raise InputError(
                f"{table.name}, column {header!r}: {unit!r} is no unit that can be converted to "
                f"{ours}; take it out of the header, and give the factor with --amplitude-scale"
            )
        out.append(unit)
    return out


def _with_pga(table: Table, spectrum: Spectrum) -> Spectrum:
    words = ["pga" if word in ("sa", "psa", "t") else word for word in spectrum.family.split("_")]
    if (index := table.position("_".join(words))) is None:
        return spectrum
    hz = np.append(spectrum.frequencies, np.inf)
    return replace(spectrum, columns=[*spectrum.columns, index], frequencies=hz)
