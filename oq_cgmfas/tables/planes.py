"""The rupture planes of a flatfile's earthquakes, from what its columns state."""

import logging

import numpy as np

from ..common.arrays import Array
from ..geometry.fault import Fault
from ..geometry.planes import STATED as STATED
from ..geometry.planes import fit_plane as fit_plane
from .table import Table

FINITE_FROM = 5.0  # a smaller earthquake is a point at its hypocentre
_POOR_FIT = 2.0  # km
logger = logging.getLogger("oq_cgmfas")


def planes_of(
    table: Table, event: Array, mag: Array, from_distances: bool = True
) -> dict[int, Fault]:
    """By `event` code, the plane of each that has a strike or, if `from_distances`, an rrup.

    Earthquakes under FINITE_FROM have none.
    """
    large = mag >= FINITE_FROM
    if not large.any():
        return {}
    columns = table.pairs() | {"mag": mag}
    columns |= {name: table.numbers(name) for name in ("rrup", "rjb", *STATED) if table.has(name)}
    if table.has("plane_is_known") and {"strike", "rrup"} <= set(columns) and from_distances:
        # The strike may be that of the other nodal plane, so the distances alone decide.
        doubtful = (table.numbers("plane_is_known") == 0) & np.isfinite(columns["rrup"])
        columns["strike"] = np.where(doubtful, np.nan, columns["strike"])
    clues = {"strike", "rrup"} if from_distances else {"strike"}
    usable = large & np.any([np.isfinite(columns[name]) for name in clues & set(columns)], axis=0)
    planes = {}
    for code in np.unique(event[usable]).tolist():
        rows = event == code
        planes[code], error = fit_plane({name: values[rows] for name, values in columns.items()})
        if error > _POOR_FIT:
            logger.warning(
                "%s, %s %d: no one plane fits this earthquake's rrup; the best is %.1f km off",
                table.name,
                table.unit,
                table.lines[rows.argmax()],
                error,
            )
    return planes
