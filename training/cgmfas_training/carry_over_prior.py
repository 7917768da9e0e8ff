"""What to believe of the carry-over before a region's own large earthquakes are looked at.

Three regions have enough of them to show how far they follow each term. A factor's prior is a
normal distribution, cut to the range from 0 to 1. Its centre is the regions' mean slope, and its
width is how far a further region may lie from that.
"""

from typing import NamedTuple

import numpy as np

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.model.carry_over import PARTS

Belief = tuple[float, float]  # the centre and the width


class Region(NamedTuple):
    """Slopes in the order of PARTS: the means over 1-10 Hz in a bundled model's metadata."""

    box: tuple[float, float, float, float]  # west, south, east, north
    slopes: tuple[float, ...]
    errors: tuple[float, ...]


REGIONS = {
    "california_v1": Region(
        (-125, 31, -113, 43), (1.12, -0.49, 0.63, 0.80, 0.06), (0.43, 2.23, 0.10, 1.39, 0.55)
    ),
    "italy": Region(
        (5, 35, 19, 48), (1.29, 2.34, 1.03, 0.90, 0.61), (0.09, 0.77, 0.03, 0.42, 0.38)
    ),
    "new_zealand": Region(
        (165, -48, 180, -34), (1.47, -0.74, 1.02, -0.04, 0.15), (0.22, 1.14, 0.08, 1.32, 0.53)
    ),
}
#: The standard deviation between regions. The site term's slopes are sharp enough to show it.
SPREAD = float(np.std([each.slopes[PARTS.index("site")] for each in REGIONS.values()], ddof=1))


def prior_at(centre: Array | None) -> list[Belief]:
    """For each of PARTS, for a model at this longitude and latitude.

    A region that holds the `centre` is left out, as its earthquakes would count twice.
    """
    others = [each for each in REGIONS.values() if not _holds(each, centre)]
    slopes = np.array([each.slopes for each in others]).clip(0, 1)
    weights = 1 / (np.square([each.errors for each in others]) + SPREAD**2)
    centres = np.average(slopes, axis=0, weights=weights)
    return list(zip(centres.tolist(), np.sqrt(SPREAD**2 + 1 / weights.sum(axis=0)).tolist()))


def _holds(region: Region, centre: Array | None) -> bool:
    west, south, east, north = region.box
    return centre is not None and west <= centre[0] <= east and south <= centre[1] <= north
