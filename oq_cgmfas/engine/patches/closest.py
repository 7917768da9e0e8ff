"""The closest point of any rupture surface to each site."""

from typing import Any

import numpy as np
from openquake.hazardlib.geo.surface.planar import PlanarSurface
from openquake.hazardlib.geo.utils import cartesian_to_spherical

from ...common.arrays import Array, doubles
from ...common.compiled import compiled


@compiled
def _nearest(nodes: Array, sites: Array) -> Array:
    """Which of `nodes` (3, K) is nearest to each of `sites` (N, 3). NaN nodes are passed over."""
    out = np.empty(len(sites), np.int64)
    for i in range(len(sites)):
        x, y, z = sites[i, 0], sites[i, 1], sites[i, 2]
        least, best = np.inf, 0
        for k in range(nodes.shape[1]):
            square = (nodes[0, k] - x) ** 2 + (nodes[1, k] - y) ** 2 + (nodes[2, k] - z) ** 2
            if square < least:
                least, best = square, k
        out[i] = best
    return out


def on_surface(surface: Any, sites: Array) -> Array:
    """(N, 3) Cartesian points, for Cartesian `sites`: those from which the engine measures rrup."""
    if hasattr(surface, "surfaces"):
        return nearest_of([on_surface(part, sites) for part in surface.surfaces], sites)
    if isinstance(surface, PlanarSurface):
        plane = surface.array
        corner, (width, length) = plane.xyz[:, 0], plane.wlr[:2]
        along = np.clip((sites - corner) @ plane.uv1, 0, length)
        down = np.clip((sites - corner) @ plane.uv2, 0, width)
        return corner + np.outer(along, plane.uv1) + np.outer(down, plane.uv2)
    nodes = doubles(surface.mesh.xyz)
    return nodes[_nearest(doubles(nodes.T), doubles(sites))]


def nearest_of(candidates: list[Array], sites: Array) -> Array:
    """For each site, the nearest of its own candidates (each N, 3)."""
    stacked = np.array(candidates)
    return stacked[np.square(stacked - sites).sum(axis=2).argmin(axis=0), np.arange(len(sites))]


def lon_lat(points: Array) -> tuple[Array, Array]:
    lon, lat, _ = cartesian_to_spherical(doubles(points))
    return lon, lat
