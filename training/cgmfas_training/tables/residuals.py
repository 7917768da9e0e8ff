"""One flatfile's residuals against its base, in its own measures and as Fourier amplitudes.

The engine is imported only for a table that needs it: a named base, or response spectra.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from oq_cgmfas import screening
from oq_cgmfas.common import files
from oq_cgmfas.common.arrays import Array
from oq_cgmfas.common.errors import InputError
from oq_cgmfas.geometry.fault import Fault
from oq_cgmfas.model import frequency
from oq_cgmfas.model.training_base import PARAMETERS
from oq_cgmfas.tables import account
from oq_cgmfas.tables.flatfile import MIN_VALUES, Account, Reading, Recordings, read_recordings
from oq_cgmfas.tables.planes import planes_of

from .. import ergodic
from ..records import MAX_BANDS

if TYPE_CHECKING:
    from oq_cgmfas.engine.offline.tabular import Rows

#: Hz. A model of response spectra gets those that its periods span. More add no skill.
LADDER = np.array([0.1, 0.2, 0.33, 0.5, 0.7, 1, 1.4, 2, 2.7, 3.6, 5, 7, 10, 13.5, 18, 25])
logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Of the N rows of one table."""

    read: Recordings
    values: Array  # (N, P) at `read.frequencies`
    base: str  # the engine GSIM that they are residuals of; empty if it is another base
    provenance: dict[str, Any]
    planes: dict[int, Fault]  # by event code

    @property
    def rows(self) -> "Rows":
        from oq_cgmfas.engine.offline import residuals

        return residuals.rows_of(self.read, self.planes)

    @cached_property
    def parameters(self) -> dict[str, Array]:
        """`training_base.PARAMETERS` of each row."""
        from oq_cgmfas.engine.offline import residuals

        return residuals.parameters(self.read, self.rows, PARAMETERS)

    def median(self, gsim: str) -> Array:
        from oq_cgmfas.engine.offline import residuals

        return residuals.median(gsim, self.read, self.rows)

    def without(self, earlier: Iterable[Account]) -> "Residuals":
        """Less the records that the screening took out of `earlier` tables."""
        found = (each for tally in earlier for each in tally.findings)
        bad = {(x.event_id, x.station_id) for x in found if x.evidence and not x.kept}
        table = self.read.table
        rows = np.array([pair in bad for pair in zip(table.ids("event_id"), table.station_names())])
        read = self.read.leave_out(rows, "that the screening took out of an earlier table")
        planes = {code: plane for code, plane in self.planes.items() if code in read.event}
        return replace(self, read=read, values=self.values[~rows], planes=planes)

    def against(self, gsim: str) -> "Residuals":
        """The same records' residuals against another engine GSIM."""
        if gsim == self.base:
            return self
        values = self.values + self.median(self.base) - self.median(gsim)
        return replace(self, values=values, base=gsim)

    @property
    def frequencies(self) -> Array:
        """Hz: the Fourier frequencies at which a model of this table has its terms."""
        hz = self.read.frequencies
        if not self.read.is_response:
            return hz
        own = hz[hz <= LADDER[-1] * 1.001]
        if not len(own):
            raise InputError(
                f"{self.read.table.name}: a model needs SA at {1 / LADDER[-1]:g} s or longer"
            )
        return own if len(own) <= MAX_BANDS else LADDER[~frequency.outside(own, LADDER)]

    def fourier(self, frequencies: Array) -> Array:
        """(N, F) residuals of Fourier amplitude; NaN where the table tells nothing of one."""
        if self.read.is_response:
            from oq_cgmfas.engine.offline import residuals

            return residuals.as_fourier(self.read, self.rows, self.values, frequencies)
        if np.array_equal(frequencies, self.read.frequencies):
            return self.values
        return frequency.resampled(self.read.frequencies, self.values, frequencies)


def read_screened(path: files.PathLike, settings: Reading) -> Recordings:
    settings = screening.of_class(settings, settings.base or settings.residuals_of)
    read = read_recordings(path, settings, with_pga=True)
    return screening.screen(read, settings, settings.base)


def read_residuals(path: files.PathLike, settings: Reading) -> Residuals:
    """Frequencies with too few values are left out."""
    read = read_screened(path, settings)
    logger.info("%s\n", "\n".join(account.describe(read)))
    enough = np.isfinite(read.values).sum(axis=0) >= MIN_VALUES
    if enough.any() and not enough.all():
        sparse = ", ".join(f"{value:g}" for value in read.frequencies[~enough])
        logger.warning("left out %s Hz: fewer than %d values", sparse, MIN_VALUES)
        read = replace(read, frequencies=read.frequencies[enough], values=read.values[:, enough])
    if read.is_amplitude and settings.residuals_of:
        raise InputError(f"{read.table.name} holds amplitudes: give its base as `base`")
    base = settings.base if read.is_amplitude else settings.residuals_of
    provenance = account.provenance(path, read)
    found = Residuals(read, read.values, base, provenance, {})
    found = replace(found, planes=planes_of(read.table, read.event, read.table.optional("mag")))
    if base:
        provenance["base"] = {"gsim": base}
    if not (read.is_amplitude and enough.any()):
        return found
    if base:
        return replace(found, values=read.values - found.median(base))
    median, provenance["base"] = ergodic.fitted_base(
        read.table, read.event, read.station, read.frequencies, read.values
    )
    return replace(found, values=read.values - median)
