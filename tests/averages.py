"""The rupture average as a plain sum over the engine's surfaces."""

import numpy as np
from openquake.hazardlib import geo

from oq_cgmfas import load_model

#: Eight points stand for the surface. This is their measured RMS error, with a margin.
QUADRATURE = 0.025


def cells(surface):
    """Longitude, latitude, depth and area of small pieces."""
    if hasattr(surface, "surfaces"):
        return np.hstack([cells(part) for part in surface.surfaces])
    if isinstance(surface, geo.PlanarSurface):
        u, v = (x.ravel() for x in np.meshgrid(*[(np.arange(20) + 0.5) / 20] * 2))
        weights = np.array([(1 - u) * (1 - v), u * (1 - v), (1 - u) * v, u * v])
        return np.vstack([surface.array.corners @ weights, np.full(400, surface.get_area() / 400)])
    nodes, xyz = surface.mesh.array, surface.mesh.xyz.reshape(*surface.mesh.shape, 3)
    middles = (nodes[:, 1:, 1:] + nodes[:, :-1, 1:] + nodes[:, 1:, :-1] + nodes[:, :-1, :-1]) / 4
    diagonals = np.cross(xyz[1:, 1:] - xyz[:-1, :-1], xyz[1:, :-1] - xyz[:-1, 1:])
    out = np.vstack([middles.reshape(3, -1), np.linalg.norm(diagonals, axis=2).ravel() / 2])
    return out[:, np.isfinite(out).all(axis=0)]


def direct_average(pieces, sites):
    """At 5 Hz, with the weights of the manual: area / (R^2 + 5^2)."""
    lon, lat, depth, area = pieces
    out = []
    for x, y, xyz in zip(sites.lons, sites.lats, sites.xyz):
        squares = np.square(geo.utils.spherical_to_cartesian(lon, lat, depth) - xyz).sum(axis=1)
        values = load_model("bay_area_v1").predict(lon, lat, depth, x, y, 5).mean[:, 0]
        out.append(np.average(values, weights=area / (squares + 25)))
    return np.array(out)
