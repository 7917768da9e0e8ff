"""Recorded spectra from a flatfile: the one reader of training, scoring and updating."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .. import files, limits
from ..arrays import Array
from ..errors import InputError
from . import screening
from .names import ALIASES
from .reading import Account as Account
from .reading import Reading as Reading
from .screening import in_region as in_region
from .screening import station_names as station_names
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
    table = read_table(
        path, settings.columns, settings.encoding, missing=settings.missing, known_only=True
    )
    account = Account(len(table))
    account.spectrum = spectrum = _find_columns(table, settings, needs, with_pga)
    for message in table.overlooked(ALIASES):
        account.caution(message)
    if not settings.spectral_pattern and (stray := table.meanings.stray_ordinates()):
        listed = ", ".join(map(repr, stray[:5]))
        account.caution(f"{len(stray)} columns look like a spectrum's, but are not used: {listed}")
    table = screening.selected(table, settings, account)
    limits.check(f"{table.name}, records", len(table), limits.RECORDS)
    table = table.with_numbers(spectrum.columns)
    is_amplitude = holds_amplitudes(table, spectrum, settings.values)
    if is_amplitude:
        needs = [*needs, "mag", "vs30"] if settings.base and table.has("vs30") else [*needs, "mag"]
    table = screening.complete(table, list(dict.fromkeys(needs)), settings, account)
    table = screening.one_row_a_pair(table, spectrum, settings, account)
    coordinates = np.column_stack(list(table.pairs().values()))
    event, station = screening.identify(table, coordinates, settings.split_stations, account)
    values = values_of(table, spectrum, is_amplitude, settings.amplitude_scale, account)
    screening.count_other_magnitudes(table, account)
    kind = spectrum.is_response, is_amplitude
    return Recordings(
        table, event, station, coordinates, spectrum.frequencies, values, *kind, account
    )


def _find_columns(
    table: Table, settings: Reading, needs: Sequence[str], with_pga: bool
) -> Spectrum:
    """The spectrum's columns, or one error that names all that the header lacks."""
    needs, problems = [*screening.ALWAYS_NEEDED, *needs], []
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
