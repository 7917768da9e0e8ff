"""The sites of a map: a grid in a box or a polygon, or a table."""

import os
from collections.abc import Sequence

import numpy as np
import shapely
from numpy.typing import ArrayLike

from ..common import files, limits
from ..common.arrays import Array
from ..common.errors import InputError
from ..geometry.domain import EARTH_RADIUS, EDGE_FADE, LENGTH_FADE, Domain
from ..tables import Table, text

KM_PER_DEGREE = np.pi * EARTH_RADIUS / 180


def read_shape(path: files.PathLike) -> shapely.Geometry:
    """GeoJSON or WKT, in degrees."""
    content = text.decode(files.read_bytes(path, "geometry file", 2**27), str(path)).strip()
    try:
        return (shapely.from_geojson if content.startswith("{") else shapely.from_wkt)(content)
    except shapely.errors.ShapelyError as error:
        raise InputError(f"{path} is not GeoJSON or WKT: {error}") from None


def unwrap(lon: Array, centre: float) -> Array:
    """Longitudes within 180 degrees of `centre`, so that the date line is no edge."""
    return (lon - centre + 180) % 360 - 180 + centre


def area(
    domain: Domain,
    box: Sequence[float] | None,
    polygon: str | None,
    source: ArrayLike | None = None,
) -> shapely.Geometry:
    """The box (west, south, east, north), or the polygon, or else all that the model reaches.

    With a `source` (one or more lon, lat), that is only as far as its path terms do.
    """
    if box:
        west, south, east, north = box
        if not (south < north and np.isfinite(west + east) and (east - west) % 360):
            raise InputError("the grid must be WEST SOUTH EAST NORTH, with south below north")
        shape = shapely.box(west, south, west + (east - west) % 360, north)
    elif polygon:
        shape = _polygon(polygon)
    else:
        covered = domain.outline.buffer(EDGE_FADE)
        if source is not None:
            start = shapely.MultiPoint(domain.project(*np.reshape(source, (-1, 2)).T)).convex_hull
            if covered.intersects(start):
                covered &= start.buffer(float(domain.max_length) * (1 + LENGTH_FADE))
        lon, lat = domain.unproject(shapely.get_coordinates(covered))
        shape = shapely.MultiPoint(np.column_stack([unwrap(lon, domain.centre[0]), lat])).envelope
    if not shape.area > 0:
        raise InputError("the polygon encloses no area")
    if max(np.abs(shape.bounds[1::2])) > 90:
        raise InputError("a latitude is beyond 90; are longitude and latitude swapped?")
    return shape


def _polygon(given: str) -> shapely.Geometry:
    if os.path.exists(given) or "," not in given:
        shape = read_shape(given)
    else:
        try:
            shape = shapely.Polygon([[float(x) for x in xy.split()] for xy in given.split(",")])
        except (ValueError, shapely.errors.ShapelyError):
            raise InputError(
                f"polygon {given!r} is not a file or 'lon lat, lon lat, ...'"
            ) from None
    if shape.is_empty:
        return shape
    start = shapely.get_coordinates(shape)[0, 0]
    shape = shapely.transform(
        shape, lambda xy: np.column_stack([unwrap(xy[:, 0], start), xy[:, 1]])
    )
    return shapely.union_all(shapely.make_valid(shapely.get_parts(shape)))


def grid(shape: shapely.Geometry, spacing: float) -> tuple[Array, Array]:
    """Longitudes and latitudes in `shape`, `spacing` km apart at its middle latitude."""
    if not 0 < spacing < np.inf:
        raise InputError(f"the spacing must be a positive number of km, not {spacing}")
    west, south, east, north = shape.bounds
    north_step = spacing / KM_PER_DEGREE
    east_step = north_step / np.cos(np.radians((south + north) / 2))
    columns, rows = (east - west) // east_step + 1, (north - south) // north_step + 1
    limits.check("sites in the grid (raise --spacing)", columns * rows, limits.GRID_SITES)
    lon, lat = np.meshgrid(
        west + east_step * np.arange(columns), south + north_step * np.arange(rows)
    )
    shapely.prepare(shape)
    inside = shapely.intersects_xy(shape, lon, lat)
    if not inside.any():
        raise InputError("no grid point lies in the polygon; lower --spacing")
    return unwrap(lon[inside], 0), lat[inside]


def from_table(table: Table, domain: Domain) -> tuple[Array, Array]:
    table.require(["lon", "lat"])
    lon, lat = table.coordinate("lon"), table.coordinate("lat")

    def any_inside(x: Array, y: Array) -> bool:
        return bool(shapely.contains_xy(domain.outline, *domain.project(x, y).T).any())

    if not any_inside(lon, lat) and np.abs(lon).max() <= 90 and any_inside(lat, lon):
        raise table.error(
            0, "lon", "no site is in the model's domain, but some are with lon and lat swapped"
        )
    return lon, lat
