"""How a flatfile is to be read, and the tally of what came of it."""

import logging
from collections import Counter
from collections.abc import Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import NamedTuple

from ..common.arrays import Array
from ..common.errors import InputError
from .spectra import Spectrum
from .table import Table

LOGGED = 3  # findings of each kind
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
    any_sensor: bool = field(default=False, kw_only=True)  # also those not in the free field
    #: The tectonic classes that are used. None: that of the base, or else crustal.
    classes: tuple[str, ...] = field(default=(), kw_only=True)
    bases: dict[str, str] = field(default_factory=dict, kw_only=True)  # of classes, beside `base`
    keep_all: bool = field(default=False, kw_only=True)  # the screening only names what it finds
    leave_out: tuple[str, ...] = field(default=(), kw_only=True)  # ids of earthquakes
    #: Training keeps so many records of small earthquakes from one place at one station; 0: all.
    most_per_path: int = field(default=10, kw_only=True)


class Finding(NamedTuple):
    """What became of one row."""

    line: int
    event_id: str
    station_id: str
    kept: bool
    reason: str  # it follows the word "rows"
    evidence: str  # rows that have the same are shown together


@dataclass
class Account:
    """What the reader and the screening made of a table. It has every row that is not used."""

    rows: int
    spectrum: Spectrum | None = None
    scale: float = 1.0  # that amplitudes were multiplied by
    scale_is_given: bool = False  # then it leads to the base's unit, and not to g or g s
    rows_left_out: dict[str, int] = field(default_factory=dict)  # by reason
    values_left_out: dict[str, int] = field(default_factory=dict)
    cautions: list[str] = field(default_factory=list)
    findings: list[Finding] = field(default_factory=list)

    def leave_out(
        self,
        table: Table,
        rows: Array,
        reason: str,
        warn: bool = True,
        evidence: Sequence[str] = (),
    ) -> Table:
        """`evidence`, if there is any, has a phrase for each of the `rows` that is left out."""
        if not rows.any():
            return table
        if rows.all():
            such_as = f", such as {evidence[0]}; --keep-all keeps them" if evidence else ""
            raise InputError(f"{table.name} has only rows {reason}{such_as}")
        self.rows_left_out[reason] = self.rows_left_out.get(reason, 0) + int(rows.sum())
        found = self._find(table, rows, False, reason, evidence)
        if warn:
            logger.warning("left out %d rows %s%s", len(found), reason, _first_few(table, found))
        return table.select(~rows)

    def name(self, table: Table, rows: Array, reason: str, evidence: Sequence[str]) -> None:
        """Tell of `rows` that stay in."""
        if found := self._find(table, rows, True, reason, evidence):
            logger.warning("kept %d rows %s%s", len(found), reason, _first_few(table, found))

    def _find(
        self, table: Table, rows: Array, kept: bool, reason: str, evidence: Sequence[str]
    ) -> list[Finding]:
        some = table.select(rows)
        columns = some.lines.tolist(), some.ids("event_id"), some.station_names().tolist()
        phrases = evidence or [""] * len(some)
        found = [Finding(a, b, c, kept, reason, x) for a, b, c, x in zip(*columns, phrases)]
        self.findings += found
        return found

    def caution(self, message: str) -> None:
        self.cautions.append(message)
        logger.warning("%s", message)


#: Where it is set, the first account of each table that is read, by the table's name.
opened: ContextVar[dict[str, Account] | None] = ContextVar("opened", default=None)


def in_words(findings: Sequence[Finding], unit: str) -> list[str]:
    """A phrase for each piece of evidence. `unit` is the table's word for a line."""
    counts = Counter(each.evidence or str(each.line) for each in findings)
    first = {each.evidence or str(each.line): each for each in reversed(findings)}
    out = []
    for key, count in counts.items():
        where = f"{unit} {first[key].line}" + f" and {count - 1} more" * (count > 1)
        out.append(f"{key} ({where})" if first[key].evidence else where)
    return out


def _first_few(table: Table, findings: Sequence[Finding]) -> str:
    phrases = in_words(findings, table.unit)
    more = f"; and {len(phrases) - LOGGED} more" if len(phrases) > LOGGED else ""
    return f": {'; '.join(phrases[:LOGGED])}{more}"
