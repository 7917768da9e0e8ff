"""Which rows of a flatfile are of one earthquake, and which of one station."""

import unicodedata
from dataclasses import replace

import numpy as np
import pandas as pd

from ..common.arrays import Array
from .reading import Account
from .table import STATION_PARTS, Table, distance

_SAME_PLACE = 0.5  # km


def folded(ids: Array | list[str]) -> Array:
    """Ids without what the eye hardly tells apart: letter case, Unicode form and spacing."""

    def fold(text: str) -> str:
        plain = unicodedata.normalize("NFKC", text).casefold()
        return "".join(x for x in plain if not x.isspace() and unicodedata.category(x) != "Cf")

    index, distinct = pd.factorize(np.asarray(ids, object))
    return np.array([fold(each) for each in distinct], str)[index]


def _first(code: Array) -> Array:
    """For each row, the first with its code; the codes are counted from zero."""
    return np.unique(code, return_index=True)[1][code]


def _moved(code: Array, place: Array) -> Array:
    """km from where the first row of each code lies. `place` may end with a depth."""
    first = place[_first(code)]
    depth = np.linalg.norm(place[:, 2:] - first[:, 2:], axis=1)
    return np.hypot(distance(*place[:, :2].T, *first[:, :2].T), depth)


def _apart(code: Array, place: Array) -> Array:
    """Codes of their own for the rows that lie elsewhere than their code's first."""
    while (moved := _moved(code, place) > _SAME_PLACE).any():
        code = pd.factorize(2 * code + moved)[0]
    return code


def _named_places(table: Table, coordinates: Array) -> dict[str, tuple[Array, Array]]:
    return {
        "event": (np.array(table.ids("event_id")), coordinates[:, :3]),
        "station": (table.station_names(), coordinates[:, 3:]),
    }


def spelt_alike(table: Table) -> Table:
    """Ids that are the same when `folded`, and have one position, all get the first spelling."""
    spellings = {}
    for kind, (ids, place) in _named_places(table, table.coordinates()).items():
        code = pd.factorize(folded(ids))[0]
        if code.max() + 1 < len(set(ids.tolist())):
            first = _first(_apart(code, place))
            for name in filter(table.has, STATION_PARTS if kind == "station" else ["event_id"]):
                spellings[name] = np.array(table.ids(name))[first]
    return replace(table, spellings=spellings)


def identify(
    table: Table, coordinates: Array, split: bool, account: Account
) -> tuple[Array, Array]:
    """Event and station codes in order of appearance, whatever the ids look like."""
    codes = {}
    for kind, (ids, place) in _named_places(table, coordinates).items():
        codes[kind] = code = pd.factorize(ids)[0]
        moved = _moved(code, place)
        if kind == "station" and split and (moved > _SAME_PLACE).any():
            names = ", ".join(np.unique(ids[moved > _SAME_PLACE]))
            account.caution(f"these codes each name several stations, taken apart: {names}")
            codes[kind] = _apart(code, place)
        elif (moved > _SAME_PLACE).any():
            hint = "; --split-stations takes them for two" if kind == "station" else ""
            row = int((moved > _SAME_PLACE).argmax())
            raise table.error(
                row,
                f"{kind}_id",
                f"{kind} {ids[row]} has two locations: {moved[row]:.1f} km from where "
                f"{table.unit} {table.lines[_first(code)[row]]} puts it{hint}",
            )
    return codes["event"], codes["station"]
