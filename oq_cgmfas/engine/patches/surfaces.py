"""The engine's rupture surfaces as source points, and the context fields that carry those.

A GSIM sees only its context, so each pair's points travel in it. They are scalar float32 fields,
the one kind that the engine stores for disaggregation and reads back. But it copies contexts field
by field, so where it stores none, one field holds all the values.
"""

from functools import lru_cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from openquake.hazardlib.geo.surface.planar import PlanarSurface

from ...common.arrays import Array, doubles, singles
from ...geometry import rupture
from ...geometry.domain import EARTH_RADIUS
from ...geometry.rupture import MAX_POINTS, SourcePoints

#: The number of points, then x, y and z of each. The names sort in this order.
FIELDS = tuple(f"cgmfas_{number:02}" for number in range(1 + 3 * MAX_POINTS))
JOINED = "cgmfas_points"


def with_fields(defaults: dict[str, Any], joined: bool = False) -> dict[str, Any]:
    """A context maker's `defaults` with FIELDS, or with JOINED in their place."""
    others = {name: value for name, value in defaults.items() if name not in (JOINED, *FIELDS)}
    zeros = np.zeros(len(FIELDS), np.float32)
    return others | ({JOINED: zeros} if joined else dict(zip(FIELDS, zeros)))


def at_sea_level(sites: Array) -> Array:
    """Cartesian `sites` (N, 3) without their elevation."""
    return sites * (EARTH_RADIUS / np.sqrt(np.einsum("nk,nk->n", sites, sites)))[:, None]


def corners(planes: Array) -> Array:
    """(..., 2, 2, 3) meshes from the engine's planar arrays."""
    xyz = np.swapaxes(planes["xyz"], -1, -2)
    return xyz.reshape(*xyz.shape[:-2], 2, 2, 3)


def strips(surface: Any) -> Array:
    """The strips of any surface; see `rupture.strips`."""
    if hasattr(surface, "surfaces"):
        return rupture.in_line([strips(part) for part in surface.surfaces])
    if isinstance(surface, PlanarSurface):
        return rupture.strips(corners(surface.array))
    mesh = surface.mesh
    xyz = doubles(mesh.xyz)
    if mesh.lons.ndim == 2 and min(mesh.lons.shape) > 1:
        return rupture.strips(xyz.reshape(*mesh.lons.shape, 3))
    return rupture.scattered_strips(xyz[np.isfinite(xyz).all(axis=1)])


@lru_cache(maxsize=32)
def _adjacent(dtype: np.dtype) -> bool:
    fields: Any = dtype.fields
    start = fields[FIELDS[0]][1]
    return all(fields[name][:2] == (np.float32, start + 4 * k) for k, name in enumerate(FIELDS))


def _as_matrix(ctx: Array) -> Array:
    """(N, 25): a view of FIELDS where they lie side by side, as in every context that we fill."""
    table = ctx.view(np.ndarray)
    if JOINED in (table.dtype.names or ()):
        return table[JOINED]
    if not _adjacent(table.dtype):
        return np.column_stack([table[name] for name in FIELDS])
    return as_strided(table[FIELDS[0]], (len(table), len(FIELDS)), (table.strides[0], 4))


def write_points(ctx: Array, points: SourcePoints) -> None:
    matrix = _as_matrix(ctx)
    matrix[:, 0], matrix[:, 1:] = points.count, points.xyz.reshape(len(ctx), 3 * MAX_POINTS)


def mark_as_point(ctx: Array) -> None:
    _as_matrix(ctx)[:, 0] = rupture.POINT_RUPTURE


@lru_cache(maxsize=32)
def _has_points(dtype: np.dtype) -> bool:
    names = set(dtype.names or ())
    return JOINED in names or names.issuperset(FIELDS)


def read_points(ctx: Array) -> SourcePoints:
    """A context made by hand has no such fields, or zeros or NaN in them: no known surface."""
    if not _has_points(ctx.dtype):
        return SourcePoints.unknown(len(ctx))
    matrix = _as_matrix(ctx)
    count = matrix[:, 0].clip(rupture.POINT_RUPTURE, MAX_POINTS)
    count[np.isnan(count)] = 0
    return SourcePoints(count.astype(np.int64), singles(matrix[:, 1:]).reshape(-1, MAX_POINTS, 3))
