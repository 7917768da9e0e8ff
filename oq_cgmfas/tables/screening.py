"""Which rows of a flatfile are used, and which of them are of one event or one station."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..arrays import Array
from ..errors import InputError
from ..model import COORDINATES
from .band import outside_band
from .formats import unconverted
from .reading import Account, Reading
from .spectra import Spectrum
from .table import Table, distance

ALWAYS_NEEDED = ("event_id", "station_id", *COORDINATES)
_SAME_PLACE = 0.5  # km
_DEEPEST_SENSOR = 3.0  # m; COSMOS counts a deeper one as underground


def selected(table: Table, settings: Reading, account: Account) -> Table:
    """The rows that the `settings` choose, as far as that does not depend on their spectra."""
    table = _crustal(table, account)
    table = complete(table, list(ALWAYS_NEEDED), settings, account)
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
    return _in_the_free_field(table, settings.any_sensor, account)


def _in_the_free_field(table: Table, any_sensor: bool, account: Account) -> Table:
    housed = table.optional("free_field") == 0
    housed |= np.abs(table.optional("sensor_depth")) > _DEEPEST_SENSOR
    if not any_sensor:
        reason = "whose sensor is not in the free field (--any-sensor keeps them)"
        return account.leave_out(table, housed, reason)
    if housed.any():
        account.caution(f"in {housed.sum()} rows the sensor is not in the free field")
    return table


def count_other_magnitudes(table: Table, account: Account) -> None:
    """Tell how many magnitudes are not Mw, by their column or by the type that the row states."""
    if not table.has("mag"):
        return
    origin, counts = table.merged("mag")[1], Counter[str]()
    cautions = {index: column.caution for index, column in table.sources("mag")}
    types = table.ids("mag_type") if table.has("mag_type") else [""] * len(table)
    for index, stated in zip(origin[origin >= 0], np.array(types)[origin >= 0]):
        if cautions[index]:
            counts[cautions[index]] += 1
        elif stated and not stated.lower().startswith(("mw", "moment")):
            counts[unconverted(stated).caution] += 1
    for caution, count in counts.items():
        account.caution(f"in {count} rows {caution}")


def in_region(coordinates: Array, box: Sequence[float]) -> Array:
    """(N,): whether both epicentre and station lie in [west, south, east, north]."""
    west, south, east, north = box
    lon, lat = coordinates[:, [0, 3]], coordinates[:, [1, 4]]
    span = 360 if east - west >= 360 else (east - west) % 360
    inside = ((lon - west) % 360 <= span) & (lat >= south) & (lat <= north)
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


def complete(table: Table, names: list[str], settings: Reading, account: Account) -> Table:
    for name in names:
        is_id = name.endswith("_id")
        absent = np.array(table.ids(name)) == "" if is_id else np.isnan(table.numbers(name))
        if not settings.drop_incomplete:
            problem = f"the {'id' if is_id else 'value'} is missing"
            table.refuse(absent, name, f"{problem}; --drop-incomplete leaves such rows out")
        table = account.leave_out(table, absent, f"that lack {name}")
    return table


def station_names(table: Table) -> Array:
    parts = [table.ids(name) for name in ("network", "station_id", "location") if table.has(name)]
    return np.array([".".join(each) for each in zip(*parts)])


def one_row_a_pair(table: Table, spectrum: Spectrum, settings: Reading, account: Account) -> Table:
    """Of a station's channels, the one with the most usable frequencies is kept."""
    keys = pd.DataFrame({"event": table.ids("event_id"), "station": station_names(table)})
    keys["channel"] = table.ids("channel") if table.has("channel") else ""
    if (repeated := keys.duplicated().to_numpy()).any() and not settings.drop_duplicates:
        row = int(repeated.argmax())
        first = (keys == keys.iloc[row]).all(axis=1).argmax()
        raise table.error(
            row,
            "station_id",
            f"duplicate record: {table.unit} {table.lines[first]} has the same event and station; "
            "--drop-duplicates keeps the first of each",
        )
    table = account.leave_out(table, repeated, "that repeat an event and station")
    keys = keys[~repeated].drop(columns="channel").reset_index(drop=True)
    if not keys.duplicated().any():
        return table
    below, above = outside_band(table, spectrum.family, spectrum.frequencies)
    present = np.isfinite([table.numbers(column) for column in spectrum.columns]).T
    usable = present & ~below & ~above
    order = np.argsort(-usable.sum(axis=1), kind="stable")
    poorer = keys.iloc[order].duplicated().sort_index().to_numpy()
    return account.leave_out(table, poorer, "of a station's other channels")


def identify(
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
                row,
                column,
                f"{kind} {ids[row]} has two locations: {moved[row]:.1f} km from where "
                f"{table.unit} {table.lines[first[row]]} puts it{hint}",
            )
    return codes["event"], codes["station"]


def _apart(code: Array, place: Array) -> Array:
    """Codes of their own for the rows that lie elsewhere than their code's first."""
    while True:
        first = np.unique(code, return_index=True)[1][code]
        if not (moved := distance(*place.T, *place[first].T) > _SAME_PLACE).any():
            return code
        code = pd.factorize(2 * code + moved)[0]
