"""Where a model holds: the regions that its records cover.

Epicentres that are linked by steps of at most `gap` km form a group. A group's region is the
convex hull of its epicentres and stations. A group most of whose records were made within a larger
group's region joins that one. Each region gets a mean residual of its own.
"""

import numpy as np
import shapely
from scipy.cluster import hierarchy

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import SITE, SOURCE, Domain

REGION_GAP = 80.0  # km
_MARGIN = 5.0  # km around stations and epicentres, in which terms hold in full
_DEPTH_MARGIN = 3.0


def linked(places: Array, gap: float) -> Array:
    """A number for each place (N, 2), shared by those that steps of at most `gap` km link."""
    distinct, index = np.unique(places, axis=0, return_inverse=True)
    if len(distinct) == 1:
        return np.zeros(len(places), int)
    return hierarchy.fclusterdata(distinct, gap, "distance", method="single")[index.ravel()]


def _outline(geometry: Array) -> shapely.Polygon:
    hull = shapely.multipoints(np.vstack([geometry[:, SOURCE], geometry[:, SITE]])).convex_hull
    return hull.buffer(_MARGIN, quad_segs=2).simplify(1.0)


def _regions(geometry: Array, gap: float) -> list[shapely.Polygon]:
    """The best recorded first."""
    group = linked(geometry[:, SOURCE], gap)
    regions: list[Array] = []
    for number in np.argsort(-np.bincount(group), kind="stable")[: len(np.unique(group))]:
        own = geometry[group == number]
        for k, larger in enumerate(regions):
            if shapely.contains_xy(_outline(larger), *own[:, SITE].T).mean() > 0.5:
                regions[k] = np.vstack([larger, own])
                break
        else:
            regions.append(own)
    return [_outline(region) for region in regions]


def limits_of(geometry: Array) -> dict[str, Array]:
    """Those fields of a `Domain`."""
    ex, ey, depth, sx, sy = geometry.T
    longest = np.sqrt((sx - ex) ** 2 + (sy - ey) ** 2 + depth**2).max()
    return {"max_length": np.array(longest), "max_depth": np.array(depth.max() + _DEPTH_MARGIN)}


def domain_of(coordinates: Array, gap: float = REGION_GAP) -> Domain:
    """Projection, extent and regions, from the (N, 5) coordinates of the records alone."""
    places = np.unique(np.vstack([coordinates[:, :2], coordinates[:, 3:]]), axis=0)
    east = np.angle(np.exp(1j * np.radians(places[:, 0])).mean(), deg=True)
    centre = np.round([east, places[:, 1].mean()], 4)
    draft = Domain(centre, places, np.array(1.0), np.array(1.0))
    geometry = draft.geometry(*coordinates.T)

    def corners(outline: shapely.Polygon) -> Array:
        return np.column_stack(draft.unproject(np.array(outline.exterior.coords)[:-1]))

    rings = [corners(outline) for outline in _regions(geometry, gap)]
    regions = np.vstack([np.insert(ring, 0, k, axis=1) for k, ring in enumerate(rings)])
    polygon, several = corners(_outline(geometry)), regions if len(rings) > 1 else None
    return Domain(centre, polygon, regions=several, **limits_of(geometry))
