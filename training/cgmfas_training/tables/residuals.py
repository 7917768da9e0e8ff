"""One flatfile's residuals against its base, in its own measures and as Fourier amplitudes.

The engine is imported only for a table that needs it: a named base, or response spectra.
"""

import logging
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from oq_cgmfas import screening
from oq_cgmfas.common import files
from oq_cgmfas.common.arrays import Array
from oq_cgmfas.common.errors import InputError
from oq_cgmfas.geometry.domain import cartesian
from oq_cgmfas.geometry.fault import Fault
from oq_cgmfas.model import frequency
from oq_cgmfas.model.training_base import PARAMETERS
from oq_cgmfas.tables import account
from oq_cgmfas.tables.flatfile import MIN_VALUES, Account, Reading, Recordings, read_recordings
from oq_cgmfas.tables.planes import FINITE_FROM, planes_of

from .. import ergodic
from ..records import MAX_BANDS

if TYPE_CHECKING:
    from oq_cgmfas.engine.offline.tabular import Rows

#: Hz. A model of response spectra gets those that its periods span. More add no skill.
LADDER = np.array([0.1, 0.2, 0.33, 0.5, 0.7, 1, 1.4, 2, 2.7, 3.6, 5, 7, 10, 13.5, 18, 25])
_FROM_PGA = np.array([8.0, 20.0])  # Hz, for a table whose periods end far under them
_CELL = 10.0  # km: earthquakes in one cube of this size are at one place
logger = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Residuals:
    """Of the N rows of one table."""

    read: Recordings
    values: Array  # (N, P) at `read.frequencies`
    base: str  # the engine GSIM that they are residuals of; empty if it is another base
    provenance: dict[str, Any]
    planes: dict[int, Fault]  # by event code
    bases: dict[str, str] = field(default_factory=dict)  # of the classes that `base` is not for

    @property
    def rows(self) -> "Rows":
        from oq_cgmfas.engine.offline import residuals

        return residuals.rows_of(self.read, self.planes)

    @cached_property
    def parameters(self) -> dict[str, Array]:
        """`training_base.PARAMETERS` of each row."""
        from oq_cgmfas.engine.offline import residuals

        return residuals.parameters(self.read, self.rows, PARAMETERS)

    @property
    def is_coarse(self) -> bool:
        if not self.read.is_response:
            return False
        from oq_cgmfas.engine.offline import residuals

        return residuals.is_coarse(self.read)

    def median(self, gsim: str, bases: dict[str, str] | None = None) -> Array:
        from oq_cgmfas.engine.offline import residuals

        return residuals.median_by_class(gsim, bases or {}, self.read, self.planes)

    def without(self, earlier: Iterable[Account]) -> "Residuals":
        """Less the records that the screening took out of `earlier` tables."""
        found = (each for tally in earlier for each in tally.findings)
        bad = {(x.event_id, x.station_id) for x in found if x.evidence and not x.kept}
        table = self.read.table
        rows = np.array([pair in bad for pair in zip(table.ids("event_id"), table.station_names())])
        read = self.read.leave_out(rows, "that the screening took out of an earlier table")
        planes = {code: plane for code, plane in self.planes.items() if code in read.event}
        return replace(self, read=read, values=self.values[~rows], planes=planes)

    def against(self, gsim: str, bases: dict[str, str] | None = None) -> "Residuals":
        """The same records' residuals against another engine GSIM, or one for each class."""
        bases = self.bases | (bases or {})
        if (gsim, bases) == (self.base, self.bases):
            return self
        values = self.values + self.median(self.base, self.bases) - self.median(gsim, bases)
        return replace(self, values=values, base=gsim, bases=bases)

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
        if self.is_coarse and np.isinf(hz[-1]):
            own = np.append(own, _FROM_PGA[own[-1] * 2 < _FROM_PGA])
        return own if len(own) <= MAX_BANDS else LADDER[~frequency.outside(own, LADDER)]

    def fourier(self, frequencies: Array) -> Array:
        """(N, F) residuals of Fourier amplitude; NaN where the table tells nothing of one."""
        if self.read.is_response:
            from oq_cgmfas.engine.offline import residuals

            return residuals.as_fourier(
                self.read, self.rows, self.values, frequencies, self.is_coarse
            )
        if np.array_equal(frequencies, self.read.frequencies):
            return self.values
        return frequency.resampled(self.read.frequencies, self.values, frequencies)


def read_screened(path: files.PathLike, settings: Reading) -> Recordings:
    settings = screening.of_class(settings, settings.base or settings.residuals_of)
    read = read_recordings(path, settings, with_pga=True, assume_vs30=True)
    return screening.screen(read, settings, settings.base)


def _thinned(read: Recordings, most: int) -> Recordings:
    """A swarm repeats a few paths many times over, and would rule the fit. Its largest stay."""
    mag = np.nan_to_num(read.table.optional("mag"))
    lon, lat, depth = read.coordinates[:, :3].T
    paths = pd.DataFrame(cartesian(lon, lat, depth) // _CELL).assign(station=read.station)
    by_size = paths.iloc[np.argsort(-mag, kind="stable")]
    rank = by_size.groupby([*paths]).cumcount().sort_index().to_numpy()
    reason = f"of small earthquakes whose path has {most} records already (see most_per_path)"
    return read.leave_out((rank >= (most or np.inf)) & (mag < FINITE_FROM), reason)


def read_residuals(path: files.PathLike, settings: Reading) -> Residuals:
    """Frequencies with too few values are left out."""
    read = _thinned(read_screened(path, settings), settings.most_per_path)
    logger.info("%s\n", "\n".join(account.describe(read)))
    enough = np.isfinite(read.values).sum(axis=0) >= MIN_VALUES
    if enough.any() and not enough.all():
        sparse = ", ".join(f"{value:g}" for value in read.frequencies[~enough])
        logger.warning("left out %s Hz: fewer than %d values", sparse, MIN_VALUES)
        read = replace(read, frequencies=read.frequencies[enough], values=read.values[:, enough])
    if read.is_amplitude and settings.residuals_of:
        raise InputError(f"{read.table.name} holds amplitudes: give its base as `base`")
    if settings.bases and not (settings.base or settings.residuals_of):
        raise InputError("`bases` are those of further classes; give the crust's as `base`")
    base = settings.base if read.is_amplitude else settings.residuals_of
    provenance = account.provenance(path, read)
    found = Residuals(read, read.values, base, provenance, {}, settings.bases if base else {})
    found = replace(found, planes=planes_of(read.table, read.event, read.table.optional("mag")))
    if base:
        provenance["base"] = {"gsim": base}
    if not (read.is_amplitude and enough.any()):
        return found
    if base:
        return replace(found, values=read.values - found.median(base, found.bases))
    median, provenance["base"] = ergodic.fitted_base(
        read.table, read.event, read.station, read.frequencies, read.values
    )
    return replace(found, values=read.values - median)
