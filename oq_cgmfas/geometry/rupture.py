"""A few points that stand for a finite rupture, as seen from one site.

The path term of a rupture S at the site s is the average of the point-source term p,

    P(s) = integral over S of w(x) p(x, s) dA,    w(x) proportional to 1 / (|x - s|^2 + h^2).

w is the share of the site's energy that comes from x, for uniform slip and body-wave spreading;
h, in km, is near-source saturation. The integral is taken in two steps:

1. The surface is cut into *strips* that run down dip, each with four Gauss-Legendre nodes.
2. For each site, neighbouring strips are merged into *sectors* that send equal energy. A sector
   gives its centroid. On a wide rupture these are moved up and down dip by turns, one standard
   deviation each, so that the depths have the right spread too.

So all points weigh the same, and they move smoothly with the site. Their number depends on the
rupture's size alone. Positions are Earth-centred Cartesian, in km, as the engine's.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array, doubles
from ..common.compiled import compiled, inlined

SATURATION = 5.0  # km: h, about the pseudo-depth of empirical models such as Boore et al. (2014)
MAX_POINTS = 8
POINT_RUPTURE = -1  # in place of a number of points: the rupture has no size to speak of
_POINT_SIZE = 0.1  # km
_STRIP = 2.5  # km along strike, at most
_SECTOR, _ONE_ROW = 6.0, 4.5  # km of length for a point in each row; the width of one row
_FORWARD = np.array([0.31, 0.57, 0.76])  # any direction, but none that a grid would favour
_NODES, _NODE_WEIGHTS = np.polynomial.legendre.leggauss(4)
_TILE, _ONE = 40, np.uintp(1)  # sites at a time, on the vector units


@dataclass(frozen=True)
class SourcePoints:
    """For each of N pairs, the points that its path term is averaged over."""

    count: Array  # (N,) how many; POINT_RUPTURE, or 0 where the surface is unknown
    xyz: Array  # (N, MAX_POINTS, 3)

    @classmethod
    def unknown(cls, pairs: int) -> "SourcePoints":
        return cls(np.zeros(pairs, np.int64), np.zeros((pairs, MAX_POINTS, 3)))

    def __getitem__(self, pairs: slice | Array) -> "SourcePoints":
        return SourcePoints(self.count[pairs], self.xyz[pairs])

    def __setitem__(self, pairs: slice | Array, other: "SourcePoints") -> None:
        self.count[pairs], self.xyz[pairs] = other.count, other.xyz


@inlined
def _apart(points: Array, i: int, j: int) -> float:
    x, y, z = points[i, 0] - points[j, 0], points[i, 1] - points[j, 1], points[i, 2] - points[j, 2]
    return math.sqrt(x * x + y * y + z * z)


@inlined
def _columns(mesh: Array, known: Array, nodes: Array, along: Array, widths: Array) -> int:
    """Each column of the mesh as four nodes and its width; how many. NaN lies off the surface."""
    count = np.intp(0)
    for j in range(mesh.shape[1]):
        rows, widths[count] = np.intp(0), 1e-6
        for i in range(len(mesh)):
            if not math.isnan(mesh[i, j, 0]):
                for k in range(3):
                    known[rows, k] = mesh[i, j, k]
                widths[count] += _apart(known, rows, rows - 1) if rows else 0.0
                rows += 1
        if not rows:
            continue
        for n in range(4):
            position = (_NODES[n] + 1) / 2 * (rows - 1)
            above = int(position)
            below = above + 1 if rows > 1 else above
            for k in range(3):
                step = known[below, k] - known[above, k]
                nodes[4 * count + n, k] = known[above, k] + (position - above) * step
        along[count] = 0.0
        if count:
            at = 4 * count
            steps = _apart(nodes, at + 1, at - 3) + _apart(nodes, at + 2, at - 2)
            along[count] = along[count - 1] + steps / 2 + 1e-9
        count += 1
    return int(count)


@compiled
def _fill_strips(meshes: Array, scratch: tuple, starts: Array, out: Array) -> None:
    """Mesh u gets the rows of `out` from starts[u] to starts[u + 1], if there are so many."""
    known, nodes, along, widths = scratch
    for u in range(len(meshes)):
        count = _columns(meshes[u], known, nodes, along, widths)
        length, j = along[count - 1] + 1e-9, np.intp(0)
        size = math.ceil(length / _STRIP) if length > _STRIP else 2
        starts[u + 1] = starts[u] + size
        for s in range(size if starts[u + 1] <= len(out) else 0):
            middle, row = (s + 0.5) * length / size, starts[u] + s
            while j < count - 2 and along[j + 1] < middle:
                j += 1
            after = j + 1 if count > 1 else j
            t = (middle - along[j]) / (along[after] - along[j] + 1e-9)
            for n in range(4):
                for k in range(3):
                    out[row, 3 * n + k] = (1 - t) * nodes[4 * j + n, k] + t * nodes[
                        4 * after + n, k
                    ]
            out[row, 12], out[row, 13] = length / size, (1 - t) * widths[j] + t * widths[after]


def _strips_of_each(meshes: Array) -> tuple[Array, Array]:
    """All their strips, and where those of each mesh start."""
    meshes, (count, rows, columns, _) = doubles(meshes), meshes.shape
    scratch = np.empty((rows, 3)), np.empty((4 * columns, 3)), np.empty(columns), np.empty(columns)
    starts, out = np.zeros(count + 1, np.intp), np.empty((count * (columns + 16), 14))
    _fill_strips(meshes, scratch, starts, out)
    if starts[-1] > len(out):
        _fill_strips(meshes, scratch, starts, out := np.empty((starts[-1], 14)))
    return out[: starts[-1]], starts


def strips(mesh: Array) -> Array:
    """(S, 14) from a mesh (down dip, along strike, 3): four nodes, a length and a width each."""
    return _strips_of_each(np.asarray(mesh)[None])[0]


def scattered_strips(points: Array) -> Array:
    """Strips for a surface that is known only as a cloud of `points` (K, 3), of equal area."""
    # A uniform rectangle's sides are sqrt(12) standard deviations long.
    length, width = np.sqrt(12 * np.linalg.eigvalsh(np.cov(points.T, bias=True)).clip(0))[:0:-1]
    sizes = np.tile([length / len(points) + 1e-9, min(width, _ONE_ROW) + 1e-6], (len(points), 1))
    return in_line([np.column_stack([np.tile(points, 4), sizes])])


def in_line(parts: list[Array]) -> Array:
    """The strips of several surfaces, ordered along the longest axis of them all."""
    joined = np.concatenate(parts)
    centred = joined[:, :3] - joined[:, :3].mean(axis=0)
    axis = np.linalg.eigh(centred.T @ centred)[1][:, -1]
    return joined[np.argsort(centred @ axis, kind="stable")]


@inlined
def _add_strip(strip: Array, places: Array, size: int, before: Array, after: Array) -> None:
    """Energy-weighted sums of 1, v, v^2, x and v x, where v runs from -1 to 1 down dip."""
    area = strip[12] * strip[13]
    nodes = (
        (strip[0], strip[1], strip[2]),
        (strip[3], strip[4], strip[5]),
        (strip[6], strip[7], strip[8]),
        (strip[9], strip[10], strip[11]),
    )
    for i in range(size):
        s0 = s1 = s2 = sx = sy = sz = vx = vy = vz = 0.0
        for n in range(4):
            x = nodes[n][0] - places[i]
            y = nodes[n][1] - places[_TILE + i]
            z = nodes[n][2] - places[2 * _TILE + i]
            w = area * _NODE_WEIGHTS[n] / (x * x + y * y + z * z + SATURATION**2)
            v = w * _NODES[n]
            s0, s1, s2 = s0 + w, s1 + v, s2 + v * _NODES[n]
            sx, sy, sz = sx + w * x, sy + w * y, sz + w * z
            vx, vy, vz = vx + v * x, vy + v * y, vz + v * z
        values = s0, s1, s2, sx, sy, sz, vx, vy, vz
        for k in range(9):
            after[k * _TILE + i] = before[k * _TILE + i] + values[k]


@inlined
def _cut(sums: Array, i: int, sectors: int, ends: Array) -> None:
    """Fill `ends` with site i's running `sums` where each sector ends, which is within a strip."""
    s, last, each = np.uintp(0), np.uintp(len(sums) - 2), sums[-1, i] / sectors
    for number in range(1, sectors + 1):
        while s < last and sums[s + _ONE, i] < number * each:
            s += _ONE
        share = (number * each - sums[s, i]) / (sums[s + _ONE, i] - sums[s, i])
        for k in range(9):
            low, high = sums[s, k * _TILE + i], sums[s + _ONE, k * _TILE + i]
            ends[number, k * _TILE + i] = low + share * (high - low)


@inlined
def _place(before: Array, after: Array, side: int, size: int, out: Array) -> None:
    """The points of the sector between two `ends`, as seen from the sites."""
    for i in range(size):
        scale = 1 / (after[i] - before[i])
        mean = (after[_TILE + i] - before[_TILE + i]) * scale
        spread = math.sqrt((after[2 * _TILE + i] - before[2 * _TILE + i]) * scale - mean * mean)
        for k in range(3):
            centre = (after[(3 + k) * _TILE + i] - before[(3 + k) * _TILE + i]) * scale
            tilted = (after[(6 + k) * _TILE + i] - before[(6 + k) * _TILE + i]) * scale
            out[k * _TILE + i] = centre + side / spread * (tilted - mean * centre)


@inlined
def _fill(strips: Array, sites: Array, scratch: Array, count: Array, xyz: Array) -> None:
    length = area = heading = 0.0
    for s in range(len(strips)):
        length, area = length + strips[s, 12], area + strips[s, 12] * strips[s, 13]
    width = area / length
    rows = 1 if width < _ONE_ROW else 2
    sectors = min(rows * math.ceil(length / _SECTOR), MAX_POINTS)
    is_point = max(length, width) < _POINT_SIZE
    for i in range(len(sites)):
        count[i] = POINT_RUPTURE if is_point else sectors
    if is_point:
        return
    # The turns up and down must not depend on the end from which a fault happens to be listed.
    for k in range(3):
        heading += (strips[-1, k] - strips[0, k]) * _FORWARD[k]
    places, points = scratch[0], scratch[1]
    ends, sums = scratch[2 : MAX_POINTS + 3], scratch[MAX_POINTS + 3 : MAX_POINTS + 4 + len(strips)]
    for first in range(0, len(sites), _TILE):
        size = min(_TILE, len(sites) - first)
        for i in range(size):
            for k in range(3):
                places[k * _TILE + i] = sites[np.uintp(first + i), k]
        for s in range(len(strips)):
            _add_strip(strips[-1 - s if heading < 0.0 else s], places, size, sums[s], sums[s + 1])
        for i in range(size):
            _cut(sums, i, sectors, ends)
        for number in range(sectors):
            _place(
                ends[number], ends[number + 1], (rows - 1) * (2 * (number % 2) - 1), size, points
            )
            for i in range(size):
                for k in range(3):
                    xyz[np.uintp(first + i), number, k] = (
                        places[k * _TILE + i] + points[k * _TILE + i]
                    )


@compiled
def _fill_each(
    strips: Array, starts: Array, sites: Array, scratch: Array, count: Array, xyz: Array
) -> None:
    for u in range(len(starts) - 1):
        first = u * len(sites)
        _fill(strips[starts[u] : starts[u + 1]], sites, scratch, count[first:], xyz[first:])


def _points(strips: Array, starts: Array, sites: Array) -> SourcePoints:
    out = SourcePoints.unknown((len(starts) - 1) * len(sites))
    # Each row holds its quantities end to end, for a tile of sites. Running sums start from zero.
    scratch = np.empty((MAX_POINTS + 4 + (starts[1:] - starts[:-1]).max(initial=0), 9 * _TILE))
    scratch[2] = scratch[MAX_POINTS + 3] = 0
    _fill_each(doubles(strips), starts, doubles(sites), scratch, out.count, out.xyz)
    return out


def source_points(strips: Array, sites: Array) -> SourcePoints:
    """The points of one rupture for each of `sites` (N, 3), which lie on the Earth's surface."""
    return _points(strips, np.array([0, len(strips)], np.intp), sites)


def source_points_of_planes(corners: Array, sites: Array) -> SourcePoints:
    """`source_points` of many planes (U, 2, 2, 3): all sites for the first, then the next."""
    return _points(*_strips_of_each(corners), sites)
