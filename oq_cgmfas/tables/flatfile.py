"""Recorded spectra from a flatfile: the one reader of training, scoring and updating."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..common import files, limits
from ..common.arrays import Array
from ..common.errors import InputError, unknown
from ..model import tectonics
from . import selection
from .names import ALIASES
from .reading import Account as Account
from .reading import Reading as Reading
from .reading import opened
from .selection import in_region as in_region
from .selection import station_names as station_names
from .spectra import Spectrum, spectrum_of
from .table import Table, read_table
from .values import MIN_VALUES as MIN_VALUES
from .values import holds_amplitudes, values_of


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
    classes: Array = field(default_factory=lambda: np.empty(0, str))  # tectonic, of each row

    def select(self, keep: Array) -> "Recordings":
        names = ("event", "station", "coordinates", "values", "classes")
        rows = {name: x[keep] for name in names if len(x := getattr(self, name))}
        return replace(self, table=self.table.select(keep), **rows)

    def leave_out(self, rows: Array, reason: str, evidence: Sequence[str] = ()) -> "Recordings":
        """All but these `rows`, which the account and the log then have."""
        self.account.leave_out(self.table, rows, reason, evidence=evidence)
        return self.select(~rows) if rows.any() else self


def read_recordings(
    path: files.PathLike,
    settings: Reading,
    needs: Sequence[str] = (),
    with_pga: bool = False,
    assume_vs30: bool = False,
) -> Recordings:
    """Every row must have its ids, coordinates and `needs`; amplitudes need a magnitude too.

    `with_pga` ends a response spectrum with PGA, if the table has it. With `assume_vs30`, a base
    gets the stations' median Vs30 for a row that has none.
    """
    for name in set(settings.classes) - set(tectonics.CLASSES):
        raise unknown("tectonic class", name, tectonics.CLASSES)
    table = read_table(
        path, settings.columns, settings.encoding, missing=settings.missing, known_only=True
    )
    account = Account(len(table))
    if (accounts := opened.get()) is not None:
        accounts.setdefault(table.name, account)
    account.spectrum = spectrum = _find_columns(table, settings, needs, with_pga)
    for message in table.overlooked(ALIASES):
        account.caution(message)
    if not settings.spectral_pattern and (stray := table.meanings.stray_ordinates()):
        listed = ", ".join(map(repr, stray[:5]))
        account.caution(f"{len(stray)} columns look like a spectrum's, but are not used: {listed}")
    table = selection.selected(table, settings, account)
    limits.check(f"{table.name}, records", len(table), limits.RECORDS)
    table = table.with_numbers(spectrum.columns)
    is_amplitude = holds_amplitudes(table, spectrum, settings.values)
    if is_amplitude and settings.base and table.has("vs30"):
        table = selection.with_usual_vs30(table, account) if assume_vs30 else table
        needs = [*needs, "mag", "vs30"]
    elif is_amplitude:
        needs = [*needs, "mag"]
    table = selection.complete(table, list(dict.fromkeys(needs)), settings, account)
    table = selection.one_row_a_pair(table, spectrum, settings, account)
    coordinates = table.coordinates()
    event, station = selection.identify(table, coordinates, settings.split_stations, account)
    values = values_of(table, spectrum, is_amplitude, settings.amplitude_scale, account)
    selection.count_other_magnitudes(table, account)
    kind = spectrum.is_response, is_amplitude
    classes = selection.classes_of(table, settings.classes)
    return Recordings(
        table, event, station, coordinates, spectrum.frequencies, values, *kind, account, classes
    )


def _find_columns(
    table: Table, settings: Reading, needs: Sequence[str], with_pga: bool
) -> Spectrum:
    """The spectrum's columns, or one error that names all that the header lacks."""
    needs, problems = [*selection.ALWAYS_NEEDED, *needs], []
    options = settings.spectrum, settings.spectral_pattern, settings.axis, settings.band
    try:
        spectrum = spectrum_of(table, *options, with_pga)
    except InputError as error:
        problems.append(str(error))
    if settings.values == "amplitude":
        needs.append("mag")
    try:
        table.require(needs)
    except InputError as error:
        problems.insert(0, str(error))
    if problems:
        raise InputError(". ".join(problems))
    return spectrum
