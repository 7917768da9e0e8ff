"""How a flatfile is to be read, and the tally of what came of it."""

import logging
from dataclasses import dataclass, field

from ..arrays import Array
from ..errors import InputError
from .spectra import Spectrum
from .table import Table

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
