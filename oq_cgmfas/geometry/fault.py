"""Fault planes as users give them, outside a job."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial.distance import cdist

from ..common.arrays import Array
from ..common.errors import InputError
from . import rupture
from .domain import SPHERE, cartesian


@dataclass(frozen=True, eq=False)
class Fault:
    """A rupture surface, stated as the engine's simple fault is.

    :param trace: (lon, lat) points in degrees where the plane, carried upwards, meets the ground
    :param top: the depth of the rupture's upper edge, km
    :param bottom: the depth of its lower edge, km
    :param dip: degrees below the horizontal, to the right of the trace's direction
    """

    trace: ArrayLike
    top: float
    bottom: float
    dip: float = 90.0

    def __post_init__(self) -> None:
        try:
            trace = np.array(self.trace, float).reshape(-1, 2)
        except (TypeError, ValueError):
            raise InputError("a fault's trace must be pairs of longitude and latitude") from None
        if not np.all(np.abs(trace) <= [360, 90]):
            raise InputError("a fault's trace must be in degrees, longitude first")
        if len(np.unique(trace, axis=0)) < 2:
            raise InputError("a fault's trace needs at least two different points")
        if not 0 < self.dip <= 90:
            raise InputError(f"a fault's dip must be over 0 and at most 90, not {self.dip}")
        if not 0 <= self.top < self.bottom <= 700:
            raise InputError(
                f"a fault's top and bottom must be rising depths in km, not {self.top} and "
                f"{self.bottom}"
            )
        object.__setattr__(self, "trace", trace)

    @classmethod
    def plane(
        cls,
        lon: float,
        lat: float,
        top: float,
        strike: float,
        dip: float,
        length: float,
        width: float,
    ) -> "Fault":
        """A rectangle.

        :param lon: the longitude of the middle of its upper edge, degrees
        :param lat: the latitude of that point, degrees
        :param top: its depth, km
        :param strike: degrees east of north
        :param dip: degrees below the horizontal, to the right of the strike
        :param length: along the strike, km
        :param width: down the dip, km
        """
        if not (length > 0 and width > 0):
            raise InputError(f"a fault's length and width must be positive, not {length}, {width}")
        up_dip = SPHERE.fwd(lon, lat, strike - 90, top / np.tan(np.radians(dip)))[:2]
        ends = [SPHERE.fwd(*up_dip, strike, step * length)[:2] for step in (-0.5, 0.5)]
        return cls(ends, top, top + width * np.sin(np.radians(dip)), dip)

    @property
    def edges(self) -> Array:
        """(2, V, 3): longitude, latitude and depth along the upper and the lower edge."""
        lon, lat = np.transpose(self.trace)
        azimuths, _, lengths = SPHERE.inv(
            *(x.tolist() for x in (lon[:-1], lat[:-1], lon[1:], lat[1:]))
        )
        strike = np.angle(np.dot(lengths, np.exp(1j * np.radians(azimuths))), deg=True)
        ones, out = np.ones(len(lon)), []
        for depth in (self.top, self.bottom):
            across = depth / np.tan(np.radians(self.dip))
            x, y, _ = SPHERE.fwd(lon, lat, (strike + 90) * ones, across * ones)
            out.append(np.column_stack([x, y, depth * ones]))
        return np.array(out)

    @property
    def mesh(self) -> Array:
        """(2, V', 3) Cartesian edges, with nodes close enough to follow the Earth's curve."""
        edges = self.edges
        lengths = SPHERE.line_lengths(*edges[0, :, :2].T)
        steps = [k + np.arange(0, 1, 1 / (length // 20 + 1)) for k, length in enumerate(lengths)]
        at, known = np.append(np.concatenate(steps), len(lengths)), np.arange(edges.shape[1])
        edges[..., 0] = np.unwrap(edges[..., 0], period=360)
        return np.array([cartesian(*(np.interp(at, known, x) for x in edge.T)) for edge in edges])

    def distances(self, lon: Array, lat: Array) -> Array:
        """km from sites at the surface to the nearest of 64 x 16 points on the rupture."""
        mesh = self.mesh
        at, nodes = np.linspace(0, mesh.shape[1] - 1, 64), np.arange(mesh.shape[1])
        top, bottom = (np.column_stack([np.interp(at, nodes, x) for x in edge.T]) for edge in mesh)
        points = np.linspace(top, bottom, 16).reshape(-1, 3)
        return cdist(cartesian(lon, lat, 0.0), points).min(axis=1)

    def source_points(self, lon: Array, lat: Array) -> rupture.SourcePoints:
        return rupture.source_points(rupture.strips(self.mesh), cartesian(lon, lat, 0.0))
