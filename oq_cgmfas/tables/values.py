"""The spectra of a flatfile's rows: checked, cut to their usable bands, and in our units."""

from dataclasses import replace

import numpy as np

from ..common.arrays import Array
from ..common.errors import InputError
from . import units
from .band import outside_band, usable_band
from .reading import Account
from .spectra import Spectrum, stated_units
from .table import Table

MIN_VALUES = 30  # a frequency with fewer cannot be fitted, nor judged to be wrong
_STRONGEST = 50.0  # g, or g s: no recorded amplitude is near it
_NOT_POSITIVE = "{} is not a positive amplitude; a code for no value is given with --missing"


def holds_amplitudes(table: Table, spectrum: Spectrum, stated: str) -> bool:
    """A published format holds amplitudes, unless residuals have been written into it."""
    of_spectrum = np.array(stated_units(table, spectrum))[np.isfinite(spectrum.frequencies)]
    has_unit = spectrum.unit or any(of_spectrum)
    if stated == "" or (stated == "total" and has_unit):
        values = np.array([table.numbers(column) for column in spectrum.columns])
        negative, count = (values < 0).sum(), np.isfinite(values).sum()
        # A few negative ones among many are codes for no value, and are refused as such.
        return bool(negative <= 0.05 * count if has_unit or count >= 100 else not negative)
    return stated == "amplitude"


def values_of(
    table: Table, spectrum: Spectrum, is_amplitude: bool, scale: float, account: Account
) -> Array:
    """(N, F) residuals, or ln amplitudes; NaN where a value is missing or not usable."""
    values = _usable_values(table, spectrum, account)
    _check_values(table, spectrum.columns, values, is_amplitude)
    if is_amplitude:
        values = np.log(_scaled(table, values, scale, account))
        _check_pga(table, spectrum, values, account)
    return values


def _usable_values(table: Table, spectrum: Spectrum, account: Account) -> Array:
    values = np.column_stack([table.numbers(column) for column in spectrum.columns])
    low, high = usable_band(table, spectrum.family)
    account.values_left_out["missing"] = int(np.isnan(values).sum())
    for side, beyond in zip(
        ("below", "above"), outside_band(table, spectrum.family, spectrum.frequencies)
    ):
        account.values_left_out[f"{side} the usable band"] = int(np.isfinite(values[beyond]).sum())
        values[beyond] = np.nan
    if (unstated := np.isnan(low) & np.isnan(high)).all():
        account.caution(
            "the table states no usable band, so every value is used; give min_usable_freq and "
            "max_usable_freq, or highpass and lowpass, if some lie outside the filter corners"
        )
    elif unstated.any():
        account.caution(f"{unstated.sum()} rows state no usable band; all their values are used")
    return values


def _scaled(table: Table, values: Array, scale: float, account: Account) -> Array:
    """In g, or g s. A `scale` other than 1 takes the place of the format's unit."""
    spectrum, account.scale_is_given = account.spectrum, scale != 1
    assert spectrum
    ours, stated = "g" if spectrum.is_response else "g s", stated_units(table, spectrum)
    of_spectrum = {unit for unit, hz in zip(stated, spectrum.frequencies) if np.isfinite(hz)}
    if account.scale_is_given and any(of_spectrum):
        raise InputError(f"{table.name}: its headers state their unit; leave out --amplitude-scale")
    if any(of_spectrum) and not spectrum.unit and "" in of_spectrum:
        bare = table.header[spectrum.columns[stated.index("")]]
        raise InputError(f"{table.name}: the column {bare!r} states no unit, though others do")
    usual = "" if account.scale_is_given else spectrum.unit
    factors = [units.factor(unit or usual, ours) or scale for unit in stated]
    account.scale, account.spectrum = factors[0], replace(spectrum, unit=stated[0] or spectrum.unit)
    values *= factors
    for column, cells, unit in zip(spectrum.columns, values.T, stated):
        if unit or usual:
            problem = "is no recorded amplitude; a code for no value is given with --missing"
            table.refuse(cells > _STRONGEST, column, f"{{}} {unit or usual} {problem}")
    return values


def _check_pga(table: Table, spectrum: Spectrum, ln_values: Array, account: Account) -> None:
    """A spectrum's peak is a few times its PGA. A PGA that is far from that has another unit."""
    hz = spectrum.frequencies
    short = (hz >= 2) & np.isfinite(hz)
    if not (np.isinf(hz[-1]) and short.any()):
        return
    ratios = np.fmax.reduce(ln_values[:, short], axis=1) - ln_values[:, -1]
    if np.isfinite(ratios).any() and abs(np.nanmedian(ratios)) > np.log(10):
        header = table.header[spectrum.columns[-1]]
        account.caution(f"{header!r} is not in the unit of the spectrum, and is not used")
        ln_values[:, -1] = np.nan


def _check_values(table: Table, columns: list[int], values: Array, is_amplitude: bool) -> None:
    hint = "for amplitudes use --values amplitude"
    for column, cells in zip(columns, values.T):
        if is_amplitude:
            table.refuse(cells <= 0, column, _NOT_POSITIVE)
        else:
            table.refuse(np.abs(cells) > 15, column, "{} is no residual in ln units; " + hint)
        present = cells[np.isfinite(cells)]
        if len(present) >= MIN_VALUES and not np.ptp(present):
            raise table.error(0, column, "every value in the column is the same")
    present = values[np.isfinite(values)]
    if not is_amplitude and len(present) >= MIN_VALUES and present.min() > 0:
        raise table.error(0, columns[0], f"every value is positive, unlike residuals; {hint}")
