"""Projection, path geometry and the fade at the edge of the data.

A *geometry* is an (N, 5) array in km: source x, y and depth, then site x and y.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numba
import numpy as np
import pyproj
import shapely

from ..arrays import Array, doubles

EARTH_RADIUS = 6371.0  # km, the engine's sphere
SPHERE = pyproj.Geod(a=EARTH_RADIUS, b=EARTH_RADIUS)  # its distances are in km
SOURCE, DEPTH, SITE = slice(0, 2), 2, slice(3, 5)
FEATURES = 8  # the geometry, the ray's horizontal direction (2) and its length
RAY = slice(5, 8)

EDGE_FADE = 25.0  # km outside the polygon over which terms fall to zero
DEPTH_FADE = 15.0  # km below the greatest depth, likewise
LENGTH_FADE = 0.25  # of the greatest path length, likewise
_FAR_AWAY = 1e5  # km; stands for any point on the other hemisphere


@numba.njit(cache=True, forceinline=True)
def fade(excess: float) -> float:
    """1 up to excess 0, 0 from excess 1, and a smooth step between."""
    t = min(max(excess, 0.0), 1.0)
    return 1.0 - t * t * (3.0 - 2.0 * t)


@numba.njit(cache=True)
def _project(lon: Array, lat: Array, lon0: float, lat0: float) -> Array:
    # Spherical stereographic projection, Snyder (1987) eqs. 21-2 to 21-4. The same as
    # Domain.crs in pyproj, whose call would cost as much as the decoder's.
    out = np.empty((len(lon), 2))
    sin0, cos0 = math.sin(math.radians(lat0)), math.cos(math.radians(lat0))
    for i in range(len(lon)):
        east, north = math.radians(lon[i] - lon0), math.radians(lat[i])
        sin, cos = math.sin(north), math.cos(north)
        across = cos * math.cos(east)
        height = sin0 * sin + cos0 * across
        if height <= 0.0:
            out[i, 0] = out[i, 1] = _FAR_AWAY
        else:
            scale = 2.0 * EARTH_RADIUS / (1.0 + height)
            out[i, 0] = scale * cos * math.sin(east)
            out[i, 1] = scale * (cos0 * sin - sin0 * across)
    return out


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


@numba.njit(cache=True)
def path_features(geometry: Array) -> Array:
    """(N, 8): the geometry, the horizontal part of the ray's unit vector, and its length.

    Unlike an azimuth, the direction is continuous where the site stands above the source.
    """
    out = np.empty((len(geometry), FEATURES))
    for i in range(len(geometry)):
        for k in range(5):
            out[i, k] = geometry[i, k]
        dx, dy = geometry[i, 3] - geometry[i, 0], geometry[i, 4] - geometry[i, 1]
        length2 = dx * dx + dy * dy + geometry[i, 2] ** 2
        norm = 1.0 / math.sqrt(length2 + 1.0)
        out[i, 5], out[i, 6], out[i, 7] = dx * norm, dy * norm, math.sqrt(length2)
    return out


@numba.njit(cache=True, inline="always")
def _extent(values: Array) -> tuple[float, float]:
    """The middle of `values`, and how far they reach from it."""
    low, high = np.inf, -np.inf
    for i in range(len(values)):
        low, high = values[i] if values[i] < low else low, values[i] if values[i] > high else high
    return (low + high) / 2, (high - low) / 2 + 1e-6


@numba.njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _within_each(x: Array, y: Array, edges: Array, starts: Array) -> Array:
    """(R, N): 1 inside each convex polygon, fading to 0 outside it."""
    out, (x0, dx), (y0, dy) = np.zeros((len(starts) - 1, len(x))), _extent(x), _extent(y)
    for r in range(len(out)):
        outside = out[r]
        for k in range(starts[r], starts[r + 1]):
            east, north, reach = edges[k, 0], edges[k, 1], edges[k, 2]
            if east * x0 + north * y0 + abs(east) * dx + abs(north) * dy <= reach:
                continue  # all lie on the inner side of this edge
            for i in range(len(x)):
                beyond = east * x[i] + north * y[i] - reach
                outside[i] = beyond if beyond > outside[i] else outside[i]
        for i in range(len(x)):
            outside[i] = fade(outside[i] / EDGE_FADE)
    return out


@numba.njit(cache=True)
def _within_any(x: Array, y: Array, edges: Array, starts: Array) -> Array:
    each = _within_each(x, y, edges, starts)
    for r in range(1, len(each)):
        for i in range(len(x)):
            each[0, i] = max(each[0, i], each[r, i])
    return each[0]


@numba.njit(cache=True, error_model="numpy")
def _weights(
    geometry: Array, edges: Array, starts: Array, max_length: float, max_depth: float
) -> Array:
    out, size = np.empty((3, len(geometry))), 512  # so many stay in cache
    ex, ey, sx, sy = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    site_of = np.empty(size, np.uintp)
    for first in range(0, len(geometry), size):
        part, places = geometry[first : first + size], 0
        for i in range(len(part)):
            ex[i], ey[i] = part[i, 0], part[i, 1]
            if places == 0 or part[i, 3] != sx[places - 1] or part[i, 4] != sy[places - 1]:
                sx[places], sy[places], places = part[i, 3], part[i, 4], places + 1
            site_of[i] = places - 1
        sources = _within_any(ex[: len(part)], ey[: len(part)], edges, starts)
        sites = _within_any(sx[:places], sy[:places], edges, starts)
        for i in range(len(part)):
            source, site, depth = sources[i], sites[site_of[i]], part[i, 2]
            square = (part[i, 3] - ex[i]) ** 2 + (part[i, 4] - ey[i]) ** 2 + depth * depth
            if depth > max_depth:
                source *= fade((depth - max_depth) / DEPTH_FADE)
            path, at = site * source, np.uintp(first + i)
            if square > max_length * max_length:
                path *= fade((math.sqrt(square) / max_length - 1.0) / LENGTH_FADE)
            out[0, at], out[1, at], out[2, at] = path, site, source
    return out


def cartesian(lon: Array, lat: Array, depth: Array | float) -> Array:
    """(N, 3) km from the Earth's centre, as the engine's positions are."""
    lon, lat, radius = np.radians(lon), np.radians(lat), EARTH_RADIUS - depth
    across = radius * np.cos(lat)
    return np.stack([across * np.cos(lon), across * np.sin(lon), radius * np.sin(lat)], axis=-1)


@numba.njit(cache=True, fastmath={"contract"}, error_model="numpy")
def _from_cartesian(xyz: Array, starts: Array, sites: Array, axes: Array) -> Array:
    out = np.empty((starts[-1], 5))
    (ex, ey, ez), (nx, ny, nz), (ux, uy, uz) = axes[0], axes[1], axes[2]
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
    """(N, 2) km east and north of `centre` (lon, lat), from degrees."""
    return _project(doubles(lon), doubles(lat), float(centre[0]), float(centre[1]))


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
        return _from_cartesian(xyz, starts, self.project(lon, lat), self._axes)

    def project_cartesian(self, xyz: Array) -> Array:
        """(N, 3): km east, north and deep, from `cartesian` positions."""
        points, starts = doubles(xyz)[:, None], np.arange(len(xyz) + 1)
        return _from_cartesian(points, starts, np.zeros((len(xyz), 2)), self._axes)[:, :3]

    @cached_property
    def _axes(self) -> Array:
        """Unit vectors east, north and up at the centre."""
        lon, lat = self.centre
        ends = np.array([lon + 90, lon, lon]), np.array([0, lat + 90, lat])
        return cartesian(*ends, 0.0) / EARTH_RADIUS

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
        x, y = doubles(places.T)
        within = _within_each(x, y, *self._edges).T + 1e-12
        return within / within.sum(axis=1, keepdims=True)

    def weights(self, geometry: Array) -> dict[str, Array]:
        """For each term, the share (0 to 1) of it that applies to each pair."""
        rows = _weights(geometry, *self._edges, float(self.max_length), float(self.max_depth))
        return dict(zip(("path", "site", "source"), rows), regional=rows[0])
