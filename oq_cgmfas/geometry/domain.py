"""Projection, path geometry and the fade at the edge of the data.

A *geometry* is an (N, 5) array in km: source x, y and depth, then site x and y.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pyproj
import shapely

from ..common import repeats
from ..common.arrays import Array, doubles
from ..common.compiled import called, compiled, inlined

EARTH_RADIUS = 6371.0  # km, the engine's sphere
SPHERE = pyproj.Geod(a=EARTH_RADIUS, b=EARTH_RADIUS)  # its distances are in km
SOURCE, DEPTH, SITE = slice(0, 2), 2, slice(3, 5)
FEATURES = 8  # the geometry, the ray's horizontal direction (2) and its length
RAY = slice(5, 8)

EDGE_FADE = 25.0  # km outside the polygon over which terms fall to zero
DEPTH_FADE = 15.0  # km below the greatest depth, likewise
LENGTH_FADE = 0.25  # of the greatest path length, likewise
_FAR_AWAY = 1e5  # km; stands for any point on the other hemisphere


@inlined
def fade(excess: float) -> float:
    """1 up to excess 0, 0 from excess 1, and a smooth step between."""
    t = min(max(excess, 0.0), 1.0)
    return 1.0 - t * t * (3.0 - 2.0 * t)


def depth_from_distance(geometry: Array, distance: Array, site_depth: Array | float = 0.0) -> Array:
    """Depth below each source position at which the straight path to the site is that long.

    `site_depth` is in km below sea level, and negative for a site above it.
    """
    ex, ey, _, sx, sy = geometry.T
    four = 4.0 * EARTH_RADIUS**2
    stretch = (1.0 + (ex * ex + ey * ey) / four) * (1.0 + (sx * sx + sy * sy) / four)
    radius = EARTH_RADIUS - site_depth
    chord2 = ((sx - ex) ** 2 + (sy - ey) ** 2) / stretch * (radius / EARTH_RADIUS) ** 2
    # distance^2 = below^2 + chord^2 (1 - below / radius), solved for the depth below the site
    half = 0.5 * chord2 / radius
    below = half + np.sqrt(np.maximum(half * half + distance**2 - chord2, 0.0))
    return np.maximum(below + site_depth, 0.0)


@inlined
def ray(east: Any, north: Any, depth: Any) -> tuple[Any, Any, Any]:
    """The horizontal part of a ray's unit vector, and its length, in the arguments' precision.

    They are the km from source to site. Unlike an azimuth, the direction is continuous where the
    site stands above the source.
    """
    square, one = east * east + north * north + depth * depth, type(east)(1)
    norm = one / np.sqrt(square + one)
    return east * norm, north * norm, np.sqrt(square)


@compiled
def path_features(geometry: Array) -> Array:
    """(N, 8): the geometry, and then its `ray`."""
    out = np.empty((len(geometry), FEATURES))
    for i in range(len(geometry)):
        for k in range(5):
            out[i, k] = geometry[i, k]
        east, north = geometry[i, 3] - geometry[i, 0], geometry[i, 4] - geometry[i, 1]
        out[i, 5], out[i, 6], out[i, 7] = ray(east, north, geometry[i, 2])
    return out


@called
def _within_each(x: Array, y: Array, edges: Array, starts: Array, out: Array) -> None:
    """Fill `out` (R, N): 1 inside each convex polygon, fading to 0 outside it."""
    west = south = np.inf
    east = north = -np.inf
    for i in range(len(x)):
        west, east = x[i] if x[i] < west else west, x[i] if x[i] > east else east
        south, north = y[i] if y[i] < south else south, y[i] if y[i] > north else north
    for r in range(len(out)):
        outside = out[r]
        for i in range(len(x)):
            outside[i] = 0.0
        for k in range(starts[r], starts[r + 1]):
            a, b, reach = edges[k, 0], edges[k, 1], edges[k, 2]
            if a * (east if a > 0 else west) + b * (north if b > 0 else south) <= reach:
                continue  # all lie on the inner side of this edge
            for i in range(len(x)):
                beyond = a * x[i] + b * y[i] - reach
                outside[i] = beyond if beyond > outside[i] else outside[i]
            if a * (west if a > 0 else east) + b * (south if b > 0 else north) >= reach + EDGE_FADE:
                break  # all have faded out
        for i in range(len(x)):
            outside[i] = fade(outside[i] * (1 / EDGE_FADE))


_within_regions = compiled(_within_each)


@compiled
def _weights(geometry: Array, polygons: tuple, limits: tuple, scratch: tuple, out: Array) -> None:
    """Fill `out` (3, N) for path, site and source, as many paths at a time as `scratch` holds."""
    (edges, starts), (max_length, max_depth) = polygons, limits
    ends, sources, sites, site_of = scratch
    ex, ey, sx, sy = ends[0], ends[1], ends[2], ends[3]
    for first in range(0, len(geometry), len(site_of)):
        part, places = geometry[first : first + len(site_of)], 0
        for i in range(len(part)):
            ex[i], ey[i] = part[i, 0], part[i, 1]
            if places == 0 or part[i, 3] != sx[places - 1] or part[i, 4] != sy[places - 1]:
                sx[places], sy[places], places = part[i, 3], part[i, 4], places + 1
            site_of[i] = places - 1
        for x, y, count, within in ((ex, ey, len(part), sources), (sx, sy, places, sites)):
            _within_each(x[:count], y[:count], edges, starts, within)
            for r in range(1, len(within)):  # the first row becomes the greatest of all
                for i in range(count):
                    within[0, i] = max(within[0, i], within[r, i])
        for i in range(len(part)):
            source, site, depth = sources[0, i], sites[0, site_of[i]], part[i, 2]
            square = (part[i, 3] - ex[i]) ** 2 + (part[i, 4] - ey[i]) ** 2 + depth * depth
            if depth > max_depth:
                source *= fade((depth - max_depth) / DEPTH_FADE)
            path, at = site * source, np.uintp(first + i)
            if square > max_length * max_length:
                path *= fade((math.sqrt(square) / max_length - 1.0) / LENGTH_FADE)
            out[0, at], out[1, at], out[2, at] = path, site, source


def cartesian(lon: Array, lat: Array, depth: Array | float) -> Array:
    """(N, 3) km from the Earth's centre, as the engine's positions are."""
    lon, lat, radius = np.radians(lon), np.radians(lat), EARTH_RADIUS - depth
    across = radius * np.cos(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), radius * np.sin(lat)], axis=-1)


@compiled
def _from_cartesian(xyz: Array, starts: Array, sites: Array, axes: tuple) -> Array:
    out = np.empty((starts[-1], 5))
    ex, ey, ez, nx, ny, nz, ux, uy, uz = axes
    for n in range(len(sites)):
        for i in range(starts[n + 1] - starts[n]):
            x, y, z = np.float64(xyz[n, i, 0]), np.float64(xyz[n, i, 1]), np.float64(xyz[n, i, 2])
            radius, up = math.sqrt(x * x + y * y + z * z), ux * x + uy * y + uz * z
            scale, p = 2.0 * EARTH_RADIUS / (radius + up), np.uintp(starts[n] + i)
            out[p, 0] = scale * (ex * x + ey * y + ez * z) if up > 0.0 else _FAR_AWAY
            out[p, 1] = scale * (nx * x + ny * y + nz * z) if up > 0.0 else _FAR_AWAY
            out[p, 2] = max(EARTH_RADIUS - radius, 0.0)
            out[p, 3], out[p, 4] = sites[n, 0], sites[n, 1]
    return out


def project(lon: Array, lat: Array, centre: Array) -> Array:
    """(N, 2) km east and north of `centre` (lon, lat), from degrees.

    It is the spherical stereographic projection of `Domain.crs` (Snyder 1987, eq. 21-2 to 21-4).
    A call to pyproj would cost as much as the decoder.
    """
    east, north, north0 = (
        np.radians(doubles(lon) - centre[0]),
        np.radians(doubles(lat)),
        np.radians(centre[1]),
    )
    sin, cos = np.sin(north), np.cos(north)
    across = cos * np.cos(east)
    height = np.sin(north0) * sin + np.cos(north0) * across
    out = np.empty((len(height), 2))
    scale = 2.0 * EARTH_RADIUS / (1.0 + np.maximum(height, 0.0))
    out[:, 0] = scale * cos * np.sin(east)
    out[:, 1] = scale * (np.cos(north0) * sin - np.sin(north0) * across)
    out[height <= 0] = _FAR_AWAY
    return out


@dataclass(frozen=True, eq=False)
class Domain:
    """Where a model has data: one convex polygon, or several `regions` within it.

    Terms hold in full inside those, and fade to zero outside.
    """

    centre: Array  # lon, lat of the projection
    polygon: Array  # (V, 2) lon, lat; convex
    max_length: Array  # km, scalar
    max_depth: Array  # km, scalar
    regions: Array | None = None  # (W, 3): each corner's region, counted from 0, lon and lat

    @property
    def crs(self) -> str:
        lon, lat = self.centre
        return f"+proj=stere +lon_0={lon} +lat_0={lat} +R={EARTH_RADIUS * 1000} +units=km"

    def project(self, lon: Array, lat: Array) -> Array:
        return project(lon, lat, self.centre)

    def geometry_from(self, xyz: Array, starts: Array, lon: Array, lat: Array) -> Array:
        """Of the paths to N sites from their `cartesian` points (N, K, 3).

        Site n gets the rows starts[n] to starts[n + 1], from its first so many points.
        """
        if len(lon) > repeats.FEW:
            rows, kinds = repeats.distinct([lon, lat])
            sites = self.project(lon[rows], lat[rows]).take(kinds, axis=0)
        else:
            sites = self.project(lon, lat)
        return _from_cartesian(xyz, starts, sites, self._axes)

    def project_cartesian(self, xyz: Array) -> Array:
        """(N, 3): km east, north and deep, from `cartesian` positions."""
        points, starts = doubles(xyz)[:, None], np.arange(len(xyz) + 1)
        return _from_cartesian(points, starts, np.zeros((len(xyz), 2)), self._axes)[:, :3]

    @cached_property
    def _axes(self) -> tuple[float, ...]:
        """Unit vectors east, north and up at the centre, one after the other."""
        lon, lat = self.centre
        ends = np.array([lon + 90, lon, lon]), np.array([0, lat + 90, lat])
        return tuple((cartesian(*ends, 0.0) / EARTH_RADIUS).ravel().tolist())

    def unproject(self, points: Array) -> tuple[Array, Array]:
        return pyproj.Proj(self.crs)(points[:, 0], points[:, 1], inverse=True)

    def geometry(
        self, hypo_lon: Array, hypo_lat: Array, hypo_depth: Array, lon: Array, lat: Array
    ) -> Array:
        out = np.empty((len(lon), 5))
        out[:, SOURCE] = self.project(hypo_lon, hypo_lat)
        out[:, DEPTH] = np.maximum(hypo_depth, 0.0)
        out[:, SITE] = self.project(lon, lat)
        return out

    def _hull(self, corners: Array) -> shapely.Polygon:
        hull = shapely.MultiPoint(self.project(*corners.T)).convex_hull
        return shapely.geometry.polygon.orient(hull) if hull.area else shapely.Polygon()

    @cached_property
    def outline(self) -> shapely.Polygon:
        """The polygon in km, counter-clockwise."""
        return self._hull(self.polygon)

    @cached_property
    def outlines(self) -> list[shapely.Polygon]:
        """Each region's polygon, likewise."""
        if self.regions is None:
            return [self.outline]
        numbers = self.regions[:, 0]
        return [self._hull(self.regions[numbers == number, 1:]) for number in np.unique(numbers)]

    @cached_property
    def covered(self) -> shapely.Geometry:
        """All regions together, in km."""
        return shapely.union_all(self.outlines)

    @cached_property
    def in_degrees(self) -> shapely.Geometry:
        """`covered`, with longitudes from 0 to 360."""

        def degrees(points: Array) -> Array:
            lon, lat = self.unproject(points)
            return np.column_stack([lon % 360, lat])

        return shapely.transform(self.covered.segmentize(50), degrees)

    @cached_property
    def _edges(self) -> tuple[Array, Array]:
        """(V, 3): each edge's outward normal and distance from the origin; each region's first."""
        edges = []
        for outline in self.outlines:
            ring = np.array(outline.exterior.coords)
            along = np.diff(ring, axis=0)
            normal = along[:, ::-1] * [1, -1] / np.hypot(*along.T)[:, None]
            edges.append(np.column_stack([normal, (normal * ring[:-1]).sum(axis=1)]))
        return doubles(np.vstack(edges)), np.cumsum([0, *map(len, edges)])

    def shares(self, places: Array) -> Array:
        """(N, R), summing to 1: how far each place (N, 2) belongs to each region."""
        within = np.empty((len(self.outlines), len(places)))
        _within_regions(*doubles(places.T), *self._edges, within)
        within = within.T + 1e-12
        return within / within.sum(axis=1, keepdims=True)

    def weights(self, geometry: Array) -> dict[str, Array]:
        """For each term, the share (0 to 1) of it that applies to each pair."""
        rows, size = np.empty((3, len(geometry))), 512  # so many stay in cache
        sources, sites = np.empty((2, len(self.outlines), size))
        scratch = np.empty((4, size)), sources, sites, np.empty(size, np.uintp)
        limits = float(self.max_length), float(self.max_depth)
        _weights(doubles(geometry), self._edges, limits, scratch, rows)
        return dict(zip(("path", "site", "source"), rows), regional=rows[0])
