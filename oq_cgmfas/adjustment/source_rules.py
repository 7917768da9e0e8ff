"""Where a rupture's paths start: one class for each value of `source_point`."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np

from ..common.arrays import Array
from ..geometry.domain import DEPTH, Domain, depth_from_distance
from ..geometry.rupture import SourcePoints

Columns = Mapping[str, Array]


class SourceRule(ABC):
    needs_closest = needs_surface = False

    @abstractmethod
    def paths(
        self, domain: Domain, columns: Columns, points: SourcePoints | None
    ) -> tuple[Array, Array | None]:
        """`Paths.geometry` and `Paths.starts`, from a context's columns by the engine's names."""


class Hypocentre(SourceRule):
    def paths(
        self, domain: Domain, columns: Columns, points: SourcePoints | None = None
    ) -> tuple[Array, None]:
        names = ("hypo_lon", "hypo_lat", "hypo_depth", "lon", "lat")
        return domain.geometry(*(columns[name] for name in names)), None


class Closest(SourceRule):
    """The point from which the engine measures rrup. It has no depth, but rrup implies one.

    So `minimum_distance` deepens it. On a meshed fault it jumps from node to node.
    """

    needs_closest = True

    def paths(
        self, domain: Domain, columns: Columns, points: SourcePoints | None = None
    ) -> tuple[Array, None]:
        names = ("clon", "clat", "hypo_depth", "lon", "lat")
        geometry = domain.geometry(*(columns[name] for name in names))
        site_depth = columns.get("depth", np.zeros(len(geometry)))
        geometry[:, DEPTH] = depth_from_distance(geometry, columns["rrup"], site_depth)
        return geometry, None


class Rupture(SourceRule):
    """Points of equal energy all over the rupture; see `geometry.rupture`.

    A pair lacks them if its rupture is under 100 m across, or its context was made by hand. It then
    takes its closest point, or its hypocentre where `clon` is NaN.
    """

    needs_closest = needs_surface = True

    def paths(
        self, domain: Domain, columns: Columns, points: SourcePoints | None
    ) -> tuple[Array, Array | None]:
        assert points is not None
        single, lone = points.count < 1, None
        if single.any():
            lone = Closest().paths(domain, columns)[0]
            if (lost := np.isnan(columns["clon"])).any():
                lone[lost] = Hypocentre().paths(domain, columns)[0][lost]
            if single.all():
                return lone, None
        count = np.maximum(points.count, 1)
        starts = np.concatenate([[0], np.cumsum(count)])
        geometry = domain.geometry_from(points.xyz, starts, columns["lon"], columns["lat"])
        if lone is not None:
            geometry[starts[:-1][single]] = lone[single]
        return geometry, starts


SOURCE_RULES: dict[str, SourceRule] = {
    "rupture": Rupture(),
    "closest": Closest(),
    "hypocentre": Hypocentre(),
}
