"""The forms of the joint Gaussian process, which the setting `kernel` chooses between.

With r the distance between two records in units of a field's lengths:

    gaussian      the path's parts correlate as exp(-r^2 / 2), as in the paper. The event's own
                  field varies with the site's position alone.
    directional   the same, but the event's own field varies with the ray's direction too, as
                  directivity and the radiation pattern do.
    exponential   that event field, and parts that correlate as exp(-r), which keeps finer detail.

Source, site and event fields are exp(-r) in all. Where the records have Vs30, the site field gains
a part, the soil field, that is shared only by stations on similar ground.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.cluster.vq import kmeans2

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import SITE

from ..records import Records, levels

_BLOCK = 1100  # records


@dataclass(frozen=True)
class Form:
    power: int  # of the path's `Kernel`
    #: Kernel, separation, and its start, least and greatest length: km, or units of the direction
    #: vector. The path's floors keep out what belongs to one instrument or one small cluster.
    lengths: tuple[tuple[str, str, tuple[float, float, float]], ...]
    start_sd: tuple[float, ...]  # of each component, as a share of the total standard deviation
    probes: int  # frequencies at which the likelihood is taken
    blocks: Callable[[Records, int], list[Array]]  # rows whose likelihoods are summed, by seed


def _neighbours(records: Records, seed: int) -> list[Array]:
    """Up to five blocks of neighbouring stations, thinned if there are too many."""
    first, station = levels(records.station)
    rank = np.random.default_rng(seed).permutation(len(first))[station]

    def split(rows: Array) -> list[Array]:
        count = -(-len(rows) // _BLOCK)
        if count == 1:
            return [rows]
        places = records.geometry[rows, SITE]
        rows = rows[np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")]
        middle = len(rows) * (count // 2) // count
        return split(rows[:middle]) + split(rows[middle:])

    return split(np.argsort(rank, kind="stable")[: 5 * _BLOCK])


def _scattered(records: Records, seed: int) -> list[Array]:
    """Up to three blocks, each of small clusters of stations from all over the region."""
    if len(records) <= _BLOCK:
        return [np.arange(len(records))]
    random = np.random.default_rng(seed)
    first, station = levels(records.station)
    places = records.geometry[first, SITE]
    distinct = np.unique(places, axis=0)
    starts = random.permutation(distinct)[: max(len(distinct) // 6, 1)]
    cluster = kmeans2(places, starts, iter=1, minit="matrix")[1][station]
    order = np.argsort(cluster, kind="stable")
    return np.array_split(order, -(-len(order) // _BLOCK))[:3]


_EXPONENTIAL = (
    ("source", "source", (25, 5, 200)),
    ("station", "site", (0.2, 0.05, 1)),
    ("site", "site", (15, 2, 200)),
    ("event_field", "site", (200, 2, 3000)),
    ("event_field", "direction", (1.5, 0.15, 20)),
    ("near_site", "site", (8, 4, 200)),
    ("near_site", "direction", (0.5, 0.15, 0.8)),
    ("near_site", "length", (150, 10, 3000)),
    ("near_source", "source", (5, 2, 200)),
    ("near_source", "depth", (12, 2, 200)),
    ("near_source", "direction", (0.8, 0.15, 10)),
    ("near_source", "length", (80, 10, 3000)),
    ("smooth", "source", (120, 20, 3000)),
    ("smooth", "site", (80, 20, 3000)),
    ("smooth", "length", (80, 10, 3000)),
)
_GAUSSIAN = (
    ("source", "source", (25, 5, 200)),
    ("station", "site", (0.2, 0.05, 1)),
    ("site", "site", (10, 2, 200)),
    ("event_field", "site", (30, 2, 300)),
    ("near_site", "site", (8, 3, 100)),
    ("near_site", "direction", (0.5, 0.15, 5)),
    ("near_site", "length", (60, 10, 1000)),
    ("near_source", "source", (8, 4, 100)),
    ("near_source", "depth", (15, 4, 200)),
    ("near_source", "direction", (0.5, 0.15, 5)),
    ("near_source", "length", (60, 10, 1000)),
    ("smooth", "source", (60, 20, 1000)),
    ("smooth", "site", (60, 20, 1000)),
    ("smooth", "length", (60, 10, 1000)),
)
#: What every form gains where the records have Vs30. Its lengths are in ln Vs30. That is rarely
#: known to 20%, and their floors keep a term from hanging on less.
WITH_VS30 = (
    ("station", "vs30", (0.95, 0.9, 1.0)),
    ("soil", "site", (40, 2, 500)),
    ("soil", "vs30", (1, 0.9, 1.5)),
)
_DIRECTIONAL = _GAUSSIAN[:3] + _EXPONENTIAL[3:5] + _GAUSSIAN[4:]  # with that event field
_GAUSSIAN_SD = (0.35, 0.2, 0.4, 0.35, 0.35, 0.35, 0.4)
FORMS = {
    "exponential": Form(1, _EXPONENTIAL, (0.3, 0.2, 0.45, 0.3, 0.5, 0.4, 0.35), 6, _neighbours),
    "gaussian": Form(2, _GAUSSIAN, _GAUSSIAN_SD, 8, _scattered),
    "directional": Form(2, _DIRECTIONAL, _GAUSSIAN_SD, 8, _scattered),
}
