"""Whether the distances that a row states agree with its coordinates."""

import numpy as np

from ..common.arrays import Array
from ..tables.table import Table, distance

REASON = "whose stated distance contradicts their coordinates"
#: km, and a share of the distance: by so much catalogues differ in a hypocentre.
_SLACK, _SHARE = 10.0, 0.15
_UNSTATED_MAGNITUDE = 7.0


def _extent(table: Table) -> Array:
    """km: how far from its hypocentre a rupture may reach."""
    mag = np.nan_to_num(table.optional("mag"), nan=_UNSTATED_MAGNITUDE).clip(0, 10)
    usual = 10 ** (0.59 * mag - 2.44)  # its length, by Wells & Coppersmith (1994)
    stated = table.optional("length") + np.nan_to_num(table.optional("width"))
    return np.fmax(2 * usual, stated)


def contradictions(table: Table) -> tuple[Array, list[str]]:
    """(N,): the rows with a distance that no rupture of their size has; and a phrase for each."""
    x0, y0, depth, x1, y1 = table.pairs().values()
    repi, extent = distance(x0, y0, x1, y1), _extent(table)
    rhypo, slack = np.hypot(repi, depth), _SLACK + _SHARE * repi
    spans = {
        "repi": (repi, repi),
        "rhypo": (rhypo, rhypo),
        "rjb": (repi - extent, repi),
        "rrup": (rhypo - extent, rhypo),
    }
    phrases = {}
    for name, (least, most) in spans.items():
        stated = table.optional(name)
        for row in np.flatnonzero((stated < least - slack) | (stated > most + slack)):
            phrases[row] = (
                f"{name} is {stated[row]:.4g} km, and the coordinates give {most[row]:.0f}"
            )
    rows = np.isin(np.arange(len(table)), [*phrases])
    names = table.record_names(rows)
    return rows, [f"{name}: {phrases[row]}" for name, row in zip(names, sorted(phrases))]
