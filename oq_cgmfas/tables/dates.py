"""When a table's earthquakes happened, as far as it says."""

import re

import numpy as np
import pandas as pd

from ..common.arrays import Array
from .table import Table

DAY, MINUTE = len("2024-03-09"), len("2024-03-09T12:30")
_ISO = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T _](\d\d?:\d\d)(:\d\d)?[.,\d]* ?([-+]\d\d:?\d\d)?)?"
)


def _understood(text: str) -> str:
    """The start of 2024-03-09T12:30:05, in UTC if it has a zone. Of another form, only the year."""
    if match := _ISO.match(text):
        year, month, day, minute, second, zone = match.groups("")
        stamp = f"{year}-{month}-{day} {minute}{second}{zone}"
        if pd.notna(time := pd.to_datetime(stamp, utc=True, errors="coerce")):
            has_time = minute and (time.hour or time.minute or time.second)  # as spreadsheets pad
            return time.isoformat()[: (MINUTE + len(second)) if has_time else DAY]
    found = re.search(r"\b(1[89]|20)\d\d\b", text)
    return found[0] if found else ""


def stated(table: Table) -> list[str]:
    """For each row: its year, its date or its origin time, as in ISO 8601; empty for none."""
    texts = table.ids("event_time") if table.has("event_time") else [""] * len(table)
    understood = {text: _understood(text) for text in set(texts)}
    return [understood[text] for text in texts]


def seconds(times: list[str] | Array, least: int = DAY) -> Array:
    """Since 1970. NaN for one of the `stated` times that has under `least` characters."""
    known = np.array([x if len(x) >= least else "NaT" for x in times], "datetime64[s]")
    return np.where(np.isnat(known), np.nan, known.astype(float))


def times_of(table: Table) -> Array:
    """(N,) `seconds` of the rows that have a date."""
    return seconds(stated(table))


def sides_of(times: list[str], date: str) -> tuple[Array, Array]:
    """(N,) twice: which of the `stated` times are surely before a `date`, and which surely not."""
    before = [bool(x) and (x + "-12-31")[:DAY] < date for x in times]
    return np.array(before), np.array([bool(x) and (x + "-01-01")[:DAY] >= date for x in times])
