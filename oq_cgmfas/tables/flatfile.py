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
from .spectra import Spectrum, spectrum_of, usable_band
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


@dataclass
class Account:
    """What the reader made of a table."""

    rows: int
    spectrum: Spectrum | None = None
    scale: float = 1.0  # that amplitudes were multiplied by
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
    frequencies: Array  # Hz; for response spectra, 1 / period
    values: Array  # (N, F) residuals, or ln amplitudes; NaN where missing or not usable
    is_response: bool
    is_amplitude: bool
    account: Account

    def select(self, keep: Array) -> "Recordings":
        names = ("event", "station", "coordinates", "values")
        rows = {name: getattr(self, name)[keep] for name in names}
        return replace(self, table=self.table.select(keep), **rows)


def read_recordings(
    path: files.PathLike, settings: Reading, needs: Sequence[str] = ()
) -> Recordings:
    """Every row must have its ids, coordinates and `needs`; amplitudes need a magnitude too."""
    table = read_table(path, settings.columns, settings.encoding, missing=settings.missing)
    account = Account(len(table))
    for name in ("event_id", "station_id", *COORDINATES):
        table.index(name)
    table = _complete(table, ["event_id", "station_id", *COORDINATES], settings, account)
    if settings.region:
        inside = in_region(np.column_stack([*map(table.coordinate, COORDINATES)]), settings.region)
        if not inside.any():
            raise InputError(
                f"{table.name}: no record has event and station in the region "
                f"{list(settings.region)} (west, south, east, north)"
            )
        table = account.leave_out(table, ~inside, "that lie outside the region", False)
    limits.check(f"{table.name}, records", len(table), limits.RECORDS)
    options = (settings.spectrum, settings.spectral_pattern, settings.axis, settings.band)
    account.spectrum = spectrum = spectrum_of(table, *options)
    is_amplitude = _holds_amplitudes(table, spectrum, settings.values)
    if is_amplitude:
        needs = [*needs, "mag", *["vs30"] * bool(settings.base and table.has("vs30"))]
    table = _complete(table, list(dict.fromkeys(needs)), settings, account)
    table = _one_row_a_pair(table, spectrum, settings, account)
    coordinates = np.column_stack(list(table.pairs().values()))
    event, station = _identify(table, coordinates)
    values = _usable_values(table, spectrum, account)
    _check_values(table, spectrum.columns, values, is_amplitude)
    if is_amplitude:
        values = np.log(_scaled(table, values, settings.amplitude_scale, account))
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
        negative = (values < 0).sum()
        return bool(negative <= 0.05 * np.isfinite(values).sum() if spectrum.unit else not negative)
    return stated == "amplitude"


def _station_names(table: Table) -> Array:
    parts = [table.ids(name) for name in ("network", "station_id", "location") if table.has(name)]
    return np.array([".".join(each) for each in zip(*parts)])


def _one_row_a_pair(table: Table, spectrum: Spectrum, settings: Reading, account: Account) -> Table:
    """Of a station's channels, the one with the most usable frequencies is kept."""
    keys = pd.DataFrame({"event": table.ids("event_id"), "station": _station_names(table)})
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
    low, high = (end[:, None] for end in usable_band(table, spectrum.family))
    present = np.isfinite([table.numbers(column) for column in spectrum.columns]).T
    usable = present & ~(spectrum.frequencies < low) & ~(spectrum.frequencies > high)
    order = np.argsort(-usable.sum(axis=1), kind="stable")
    poorer = keys.iloc[order].duplicated().sort_index().to_numpy()
    return account.leave_out(table, poorer, "of a station's other channels")


def _identify(table: Table, coordinates: Array) -> tuple[Array, Array]:
    """Event and station codes in order of appearance, whatever the ids look like."""
    codes = {}
    for kind, place in (("event", coordinates[:, :2]), ("station", coordinates[:, 3:])):
        column = f"{kind}_id"
        ids = _station_names(table) if kind == "station" else np.array(table.ids(column))
        codes[kind] = code = pd.factorize(ids)[0]
        first = np.unique(code, return_index=True)[1][code]
        moved = distance(*place.T, *place[first].T)
        if kind == "event":
            moved = np.hypot(moved, coordinates[:, 2] - coordinates[first, 2])
        if (moved > _SAME_PLACE).any():
            row = int((moved > _SAME_PLACE).argmax())
            raise table.error(
                row, column,
                f"{kind} {ids[row]} has two locations: {moved[row]:.1f} km from where "
                f"{table.unit} {table.lines[first[row]]} puts it",
            )  # fmt: skip
    return codes["event"], codes["station"]


def _usable_values(table: Table, spectrum: Spectrum, account: Account) -> Array:
    values = np.column_stack([table.numbers(column) for column in spectrum.columns])
    (low, high), hz = usable_band(table, spectrum.family), spectrum.frequencies
    account.values_left_out["missing"] = int(np.isnan(values).sum())
    for side, beyond in (("below", hz < low[:, None]), ("above", hz > high[:, None])):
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
    values = values * account.scale
    for column, cells in zip(account.spectrum.columns, values.T if unit and scale == 1 else ()):
        problem = (
            f"{{}} {unit} is no recorded amplitude; a code for no value is given with --missing"
        )
        table.refuse(cells > _STRONGEST, column, problem)
    return values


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
