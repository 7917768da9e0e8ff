"""Recorded spectra from a flatfile: the one reader of training, scoring and updating."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from .. import files, limits
from ..arrays import Array
from ..errors import InputError
from ..model import COORDINATES
from .formats import AMPLITUDE_UNITS
from .spectra import Spectrum, outside_band, spectrum_of, usable_band
from .table import Table, distance, read_table

MIN_VALUES = 30  # a frequency with fewer cannot be fitted, nor judged to be wrong
_SAME_PLACE = 0.5  # km
_STRONGEST = 50.0  # g, or g s: no recorded amplitude is near it
_NOT_POSITIVE = "{} is not a positive amplitude; a code for no value is given with --missing"
logger = logging.getLogger("oq_cgmfas")


@dataclass(frozen=True)
class Reading:
    """How to read a flatfile. docs/training.md explains each setting."""

    values: str = "total"  # empty: amplitudes if none is negative, else total
    base: str = ""  # for amplitudes: an engine GSIM, or empty to fit a base
    amplitude_scale: float = 1.0  # turns amplitudes into the base's unit; 1: as the format says
    columns: dict[str, str] = field(default_factory=dict)
    encoding: str = ""
    spectrum: str = ""  # which family of spectral columns, where there are several
    axis: str = ""
    region: tuple[float, ...] = ()  # west, south, east, north
    band: tuple[float, ...] = ()  # Hz
    drop_incomplete: bool = False
    drop_duplicates: bool = field(default=False, kw_only=True)
    spectral_pattern: str = field(default="", kw_only=True)  # such as "Sa_{period}s"
    missing: tuple[str, ...] = field(default=(), kw_only=True)  # codes of a missing value
    split_stations: bool = field(default=False, kw_only=True)
    max_distance: float = field(default=0.0, kw_only=True)  # km from the rupture; 0: no limit
    residuals_of: str = field(default="", kw_only=True)  # the engine GSIM of a table of residuals


@dataclass
class Account:
    """What the reader made of a table."""

    rows: int
    spectrum: Spectrum | None = None
    scale: float = 1.0  # that amplitudes were multiplied by
    scale_is_given: bool = False  # then it leads to the base's unit, and not to g or g s
    rows_left_out: dict[str, int] = field(default_factory=dict)  # by reason
    values_left_out: dict[str, int] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)

    def leave_out(self, table: Table, rows: Array, reason: str, warn: bool = True) -> Table:
        if not rows.any():
            return table
        if rows.all():
            raise InputError(f"{table.name} has only rows {reason}")
        self.rows_left_out[reason] = count = int(rows.sum())
        if warn:
            logger.warning("left out %d rows %s", count, reason)
        return table.select(~rows)

    def caution(self, message: str) -> None:
        self.cautions.append(message)
        logger.warning("%s", message)


@dataclass(frozen=True, eq=False)
class Recordings:
    """The N selected rows of a table, at F frequencies."""

    table: Table
    event: Array  # integer codes, in order of appearance
    station: Array
    coordinates: Array  # (N, 5), as COORDINATES
    frequencies: Array  # Hz; for response spectra 1 / period, and infinite for PGA
    values: Array  # (N, F) residuals, or ln amplitudes; NaN where missing or not usable
    is_response: bool
    is_amplitude: bool
    account: Account

    def select(self, keep: Array) -> "Recordings":
        names = ("event", "station", "coordinates", "values")
        rows = {name: getattr(self, name)[keep] for name in names}
        return replace(self, table=self.table.select(keep), **rows)


def read_recordings(
    path: files.PathLike, settings: Reading, needs: Sequence[str] = (), with_pga: bool = False
) -> Recordings:
    """Every row must have its ids, coordinates and `needs`; amplitudes need a magnitude too.

    `with_pga` ends a response spectrum with PGA, if the table has it.
    """
    table = read_table(path, settings.columns, settings.encoding, missing=settings.missing)
    account = Account(len(table))
    for name in ("event_id", "station_id", *COORDINATES):
        table.index(name)
    table = _crustal(table, account)
    table = _complete(table, ["event_id", "station_id", *COORDINATES], settings, account)
    if settings.region:
        inside = in_region(np.column_stack([*map(table.coordinate, COORDINATES)]), settings.region)
        if not inside.any():
            raise InputError(
                f"{table.name}: no record has event and station in the region "
                f"{list(settings.region)} (west, south, east, north)"
            )
        table = account.leave_out(table, ~inside, "that lie outside the region", False)
    if settings.max_distance:
        far = _distances(table) > settings.max_distance
        table = account.leave_out(table, far, f"beyond {settings.max_distance:g} km", False)
    limits.check(f"{table.name}, records", len(table), limits.RECORDS)
    options = (settings.spectrum, settings.spectral_pattern, settings.axis, settings.band)
    account.spectrum = spectrum = spectrum_of(table, *options, with_pga)
    is_amplitude = _holds_amplitudes(table, spectrum, settings.values)
    if is_amplitude:
        needs = [*needs, "mag", *["vs30"] * bool(settings.base and table.has("vs30"))]
    table = _complete(table, list(dict.fromkeys(needs)), settings, account)
    table = _one_row_a_pair(table, spectrum, settings, account)
    coordinates = np.column_stack(list(table.pairs().values()))
    event, station = _identify(table, coordinates, settings.split_stations, account)
    values = _usable_values(table, spectrum, account)
    _check_values(table, spectrum.columns, values, is_amplitude)
    if is_amplitude:
        values = np.log(_scaled(table, values, settings.amplitude_scale, account))
        _check_pga(table, spectrum, values, account)
    if table.has("mag"):
        origin = table.merged("mag")[1]
        for index, column in table.sources("mag"):
            if column.caution and (count := (origin == index).sum()):
                account.caution(f"in {count} rows {column.caution}")
    return Recordings(
        table, event, station, coordinates, spectrum.frequencies, values, spectrum.is_response,
        is_amplitude, account,
    )  # fmt: skip


def in_region(coordinates: Array, box: Sequence[float]) -> Array:
    """(N,): whether both epicentre and station lie in [west, south, east, north]."""
    west, south, east, north = box
    lon, lat = coordinates[:, [0, 3]], coordinates[:, [1, 4]]
    inside = ((lon - west) % 360 <= (east - west) % 360) & (lat >= south) & (lat <= north)
    return np.asarray(inside.all(axis=1))


def _crustal(table: Table, account: Account) -> Table:
    if not table.format.crustal:
        return table
    header, crustal = table.format.crustal
    index = table.position(header)
    assert index is not None  # it is in the format's signature
    classes = np.array([str(cell).strip().capitalize() for cell in table.columns[index]])
    for name in sorted(set(classes.tolist()) - {crustal}):
        reason = f"whose {header} is {name or 'missing'}, not {crustal}"
        table, classes = account.leave_out(table, classes == name, reason), classes[classes != name]
    return table


def _distances(table: Table) -> Array:
    """km: each row's rrup, or else its rjb, or else its epicentral distance."""
    x0, y0, _, x1, y1 = table.pairs().values()
    out = distance(x0, y0, x1, y1)
    for given in (table.numbers(name) for name in ("rjb", "rrup") if table.has(name)):
        out = np.where(np.isnan(given), out, given)
    return out


def _complete(table: Table, names: list[str], settings: Reading, account: Account) -> Table:
    for name in names:
        is_id = name.endswith("_id")
        absent = np.array(table.ids(name)) == "" if is_id else np.isnan(table.numbers(name))
        if not settings.drop_incomplete:
            problem = f"the {'id' if is_id else 'value'} is missing"
            table.refuse(absent, name, f"{problem}; --drop-incomplete leaves such rows out")
        table = account.leave_out(table, absent, f"that lack {name}")
    return table


def _holds_amplitudes(table: Table, spectrum: Spectrum, stated: str) -> bool:
    """A published format holds amplitudes, unless residuals have been written into it."""
    if stated == "" or (stated == "total" and spectrum.unit):
        values = np.array([table.numbers(column) for column in spectrum.columns])
        negative, count = (values < 0).sum(), np.isfinite(values).sum()
        # A few negative ones among many are codes for no value, and are refused as such.
        return bool(negative <= 0.05 * count if spectrum.unit or count >= 100 else not negative)
    return stated == "amplitude"


def station_names(table: Table) -> Array:
    parts = [table.ids(name) for name in ("network", "station_id", "location") if table.has(name)]
    return np.array([".".join(each) for each in zip(*parts)])


def _one_row_a_pair(table: Table, spectrum: Spectrum, settings: Reading, account: Account) -> Table:
    """Of a station's channels, the one with the most usable frequencies is kept."""
    keys = pd.DataFrame({"event": table.ids("event_id"), "station": station_names(table)})
    keys["channel"] = table.ids("channel") if table.has("channel") else ""
    if (repeated := keys.duplicated().to_numpy()).any() and not settings.drop_duplicates:
        row = int(repeated.argmax())
        first = (keys == keys.iloc[row]).all(axis=1).argmax()
        raise table.error(
            row, "station_id",
            f"duplicate record: {table.unit} {table.lines[first]} has the same event and station; "
            "--drop-duplicates keeps the first of each",
        )  # fmt: skip
    table = account.leave_out(table, repeated, "that repeat an event and station")
    keys = keys[~repeated].drop(columns="channel").reset_index(drop=True)
    if not keys.duplicated().any():
        return table
    below, above = outside_band(table, spectrum)
    present = np.isfinite([table.numbers(column) for column in spectrum.columns]).T
    usable = present & ~below & ~above
    order = np.argsort(-usable.sum(axis=1), kind="stable")
    poorer = keys.iloc[order].duplicated().sort_index().to_numpy()
    return account.leave_out(table, poorer, "of a station's other channels")


def _identify(
    table: Table, coordinates: Array, split: bool, account: Account
) -> tuple[Array, Array]:
    """Event and station codes in order of appearance, whatever the ids look like."""
    codes = {}
    for kind, place in (("event", coordinates[:, :2]), ("station", coordinates[:, 3:])):
        column = f"{kind}_id"
        ids = station_names(table) if kind == "station" else np.array(table.ids(column))
        codes[kind] = code = pd.factorize(ids)[0]
        first = np.unique(code, return_index=True)[1][code]
        moved = distance(*place.T, *place[first].T)
        if kind == "event":
            moved = np.hypot(moved, coordinates[:, 2] - coordinates[first, 2])
        if kind == "station" and split and (moved > _SAME_PLACE).any():
            names = ", ".join(np.unique(ids[moved > _SAME_PLACE]))
            account.caution(f"these codes each name several stations, taken apart: {names}")
            codes[kind] = _apart(code, place)
        elif (moved > _SAME_PLACE).any():
            hint = "; --split-stations takes them for two" if kind == "station" else ""
            row = int((moved > _SAME_PLACE).argmax())
            raise table.error(
                row, column,
                f"{kind} {ids[row]} has two locations: {moved[row]:.1f} km from where "
                f"{table.unit} {table.lines[first[row]]} puts it{hint}",
            )  # fmt: skip
    return codes["event"], codes["station"]


def _apart(code: Array, place: Array) -> Array:
    """Codes of their own for the rows that lie elsewhere than their code's first."""
    while True:
        first = np.unique(code, return_index=True)[1][code]
        if not (moved := distance(*place.T, *place[first].T) > _SAME_PLACE).any():
            return code
        code = pd.factorize(2 * code + moved)[0]


def _usable_values(table: Table, spectrum: Spectrum, account: Account) -> Array:
    values = np.column_stack([table.numbers(column) for column in spectrum.columns])
    low, high = usable_band(table, spectrum.family)
    account.values_left_out["missing"] = int(np.isnan(values).sum())
    for side, beyond in zip(("below", "above"), outside_band(table, spectrum)):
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
    assert account.spectrum
    unit = account.spectrum.unit
    account.scale = AMPLITUDE_UNITS[unit] if unit and scale == 1 else scale
    values, account.scale_is_given = values * account.scale, scale != 1
    for column, cells in zip(account.spectrum.columns, values.T if unit and scale == 1 else ()):
        problem = (
            f"{{}} {unit} is no recorded amplitude; a code for no value is given with --missing"
        )
        table.refuse(cells > _STRONGEST, column, problem)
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
