"""Which rows of a flatfile are asked for, and are complete."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..common.arrays import Array
from ..common.errors import InputError
from ..model import COORDINATES, tectonics
from .band import outside_band
from .formats import unconverted
from .identity import folded, spelt_alike
from .identity import identify as identify
from .reading import Account, Reading
from .spectra import Spectrum
from .table import Table, distance

ALWAYS_NEEDED = ("event_id", "station_id", *COORDINATES)
_DEEPEST_SENSOR = 3.0  # m; COSMOS counts a deeper one as underground


def selected(table: Table, settings: Reading, account: Account) -> Table:
    """The rows that the `settings` choose, as far as that does not depend on their spectra."""
    table = _not_set_aside(table, settings, account)
    table = _of_classes(table, settings.classes or (tectonics.CRUSTAL,), account)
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
    return spelt_alike(_in_the_free_field(table, settings.any_sensor, account))


def _not_set_aside(table: Table, settings: Reading, account: Account) -> Table:
    if not settings.leave_out:
        return table
    ids, unwanted = folded(table.ids("event_id")), folded([*settings.leave_out])
    if absent := ", ".join(np.array(settings.leave_out)[~np.isin(unwanted, ids)]):
        account.caution(f"leave_out names events that {table.name} does not have: {absent}")
    return account.leave_out(table, np.isin(ids, unwanted), "of the events in leave_out")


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


def stated_classes(table: Table) -> tuple[Array, Array]:
    """Each row's word for its tectonic class, and the class that it means; either may be empty."""
    words = table.ids("tectonic_class") if table.has("tectonic_class") else [""] * len(table)
    words = [word if re.search("[a-zA-Z]", word) else "" for word in words]
    meanings = {word: tectonics.class_of(word) for word in set(words)}
    return np.array(words, str), np.array([meanings[word] for word in words], str)


def _of_classes(table: Table, wanted: Sequence[str], account: Account) -> Table:
    words, classes = stated_classes(table)
    if table.has("tectonic_class") and not (table.format.signature or (words != "").any()):
        account.caution(
            "the tectonic class is not used, as it has no words such as crustal or slab"
        )
    for word in np.unique(words[(words != "") & ~np.isin(classes, wanted)]):
        header = table.header[table.index("tectonic_class")]
        reason = f"whose {header} is {word}, not {' or '.join(map(str.title, wanted))}"
        table, words = account.leave_out(table, words == word, reason), words[words != word]
    return table


def classes_of(table: Table, wanted: Sequence[str]) -> Array:
    """(N,): each row's own class, or else the first of the `wanted` that its depth allows."""
    wanted = [name for name in tectonics.CLASSES if name in wanted] or [tectonics.CRUSTAL]
    depth, stated = table.coordinate("hypo_depth"), stated_classes(table)[1]
    by_depth = np.select([depth <= tectonics.DEEPEST[x] for x in wanted], wanted, wanted[-1])
    return np.where(stated == "", by_depth, stated)


def _distances(table: Table) -> Array:
    """km: each row's rrup, or else its rjb, or else its epicentral distance."""
    x0, y0, _, x1, y1 = table.pairs().values()
    out = distance(x0, y0, x1, y1)
    for given in (table.numbers(name) for name in ("rjb", "rrup") if table.has(name)):
        out = np.where(np.isnan(given), out, given)
    return out


def with_usual_vs30(table: Table, account: Account) -> Table:
    vs30 = pd.Series(table.numbers("vs30"))
    if vs30.notna().all() or vs30.isna().all():
        return table
    usual = round(vs30.groupby(table.station_names()).first().median())
    account.caution(
        f"{vs30.isna().sum():,} rows have no Vs30: taken as {usual} m/s, which the model takes "
        "back when a job gives that station's"
    )
    return replace(table, assumed={"vs30": float(usual)})


def complete(table: Table, names: list[str], settings: Reading, account: Account) -> Table:
    for name in names:
        is_id = name.endswith("_id")
        absent = np.array(table.ids(name)) == "" if is_id else np.isnan(table.numbers(name))
        if not settings.drop_incomplete:
            problem = f"the {'id' if is_id else 'value'} is missing"
            table.refuse(absent, name, f"{problem}; --drop-incomplete leaves such rows out")
        table = account.leave_out(table, absent, f"that lack {name}")
    return table


station_names = Table.station_names  # a released name


def one_row_a_pair(table: Table, spectrum: Spectrum, settings: Reading, account: Account) -> Table:
    """Of a station's channels, the one with the most usable frequencies is kept."""
    keys = pd.DataFrame({"event": table.ids("event_id"), "station": station_names(table)})
    keys["channel"] = table.all_ids("channel") if table.has("channel") else ""
    if (repeated := keys.duplicated().to_numpy()).any() and not settings.drop_duplicates:
        row = int(repeated.argmax())
        first = keys.apply(tuple, axis=1).tolist().index(tuple(keys.iloc[row]))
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
