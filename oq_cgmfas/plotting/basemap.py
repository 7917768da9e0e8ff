"""Map panels: true aspect, landmarks, and the area without data."""

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.tri import Triangulation
from scipy.spatial import Delaunay, QhullError

from ..common import files
from ..common.arrays import Array
from ..maps.sites import KM_PER_DEGREE, read_shape, unwrap
from ..store import bundled
from ..tables import read_table

_DATA = Path(__file__).parent.parent / "data"
_HALO = [patheffects.withStroke(linewidth=2, foreground="white")]
_PANEL_POINTS = 230  # about the width of a map panel
_STAR: dict[str, Any] = {"marker": "*", "markersize": 13, "color": "gold", "mec": "k", "ls": ""}
_FAULT: dict[str, Any] = {"color": "0.25", "linewidth": 0.7}
_COAST: dict[str, Any] = {"color": "#1f6fa8", "linewidth": 0.9}
COAST_STEP = 0.001  # degrees: the unit of the bundled coastline


@dataclass(frozen=True)
class Landmarks:
    faults: list[Array]  # (K, 2) lon, lat
    places: list[tuple[str, float, float]]


def load_landmarks(faults: str | None = None, places: str | None = None) -> Landmarks:
    """The given files, or else California's faults and a few towns of each bundled model."""
    shapes = shapely.get_parts(shapely.get_parts(read_shape(faults or _DATA / "faults.geojson")))
    if places:
        table = read_table(places)
        towns = list(zip(table.ids("site_id"), table.coordinate("lon"), table.coordinate("lat")))
    else:
        listed = (town for entry in bundled.entries().values() for town in entry.towns.items())
        towns = [(name, lon, lat) for name, (lon, lat) in listed]
    return Landmarks([shapely.get_coordinates(shape) for shape in shapes], towns)


@functools.cache
def coastline() -> list[Array]:
    """The world's, as lines (K, 2) of lon and lat: Natural Earth at 1:10 million, public domain."""
    with np.load(_DATA / "coastline.npz") as stored:
        return np.split(stored["steps"].cumsum(axis=1).T * COAST_STEP, stored["starts"])


def save(figure: Figure, path: files.PathLike) -> None:
    with files.atomic(path) as scratch:
        figure.savefig(scratch, dpi=150)


class MapSheet:
    """A figure of map panels over the same sites."""

    def __init__(
        self,
        lon: Array,
        lat: Array,
        shape: tuple[int, int],
        landmarks: Landmarks,
        coverage: Array | None = None,
        epicentre: Sequence[float] | Array | None = None,
    ) -> None:
        self.centre = float(unwrap(lon, lon[0]).mean())
        self.x, self.y = unwrap(lon, self.centre), lat
        self.landmarks, self.coverage, self.epicentre = landmarks, coverage, epicentre
        self.stretch = 1 / np.cos(np.radians(lat.mean()))
        self.mesh = self._triangulate()
        tall = np.clip((np.ptp(lat) + 0.05) * self.stretch / (np.ptp(self.x) + 0.05), 0.5, 1.6)
        size = (max(4.9 * shape[1], 6.5), (3.6 * tall + 0.75) * shape[0] + 0.9)
        self.figure = Figure(size, layout="constrained")
        self.axes = self.figure.subplots(*shape, squeeze=False)
        self._legend: dict[str, Line2D | Patch] = {}

    def _triangulate(self) -> Triangulation | None:
        """A mesh if the sites cover an area; scattered ones are drawn as dots."""
        points = np.column_stack([self.x / self.stretch, self.y])
        if len(points) < 100:
            return None
        try:
            triangles = Delaunay(points).simplices
        except QhullError:
            return None
        corners = points[triangles]
        longest = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2).max(axis=1)
        return Triangulation(self.x, self.y, triangles[longest < 2.5 * np.median(longest)])

    def draw(
        self, axes: Axes, values: Array, title: str, unit: str, colours: str, scale: Normalize
    ) -> Colorbar:
        mappable = ScalarMappable(scale, colours)
        known = np.isfinite(values)
        if self.mesh is None:
            axes.scatter(self.x, self.y, 45, mappable.to_rgba(values), edgecolors="0.3", zorder=3)
        elif len(triangles := self.mesh.triangles[known[self.mesh.triangles].all(axis=1)]):
            axes.tripcolor(
                Triangulation(self.x, self.y, triangles),
                np.nan_to_num(values, nan=1.0),
                shading="gouraud",
                cmap=colours,
                norm=scale,
                rasterized=True,
            )
        margin = 0.0 if self.mesh else 0.1 * max(np.ptp(self.x), np.ptp(self.y), 0.5)
        sides = np.array([-margin, margin])
        self.frame(
            axes, [self.x.min(), self.x.max()] + sides, [self.y.min(), self.y.max()] + sides, title
        )
        bar = self.figure.colorbar(mappable, cax=axes.inset_axes((1.03, 0.05, 0.045, 0.9)))
        bar.set_label(unit)
        return bar

    def frame(self, axes: Axes, west_east: Array, south_north: Array, title: str) -> None:
        """All of a panel but its values."""
        axes.set(xlim=west_east, ylim=south_north, aspect=self.stretch)
        axes.set_title(title, fontsize=11)
        self._mark_no_data(axes)
        self._add_landmarks(axes)
        _add_graticule_and_scale(axes, self.stretch)

    def outline(self, ring: Array) -> None:
        """Draw a rupture's edge (K, 2) in every panel. NaN parts its pieces."""
        self.mark("rupture", ring, ls="-", color="k", lw=2, zorder=6)

    def _mark_no_data(self, axes: Axes) -> None:
        if self.coverage is None or self.coverage.min() >= 1:
            return
        if self.mesh is None:
            beyond = self.coverage < 1
            style: dict[str, Any] = {
                "marker": "x",
                "color": "0.2",
                "ls": "",
                "markersize": 4,
                "zorder": 4,
            }
            [self._legend["beyond the data"]] = axes.plot(self.x[beyond], self.y[beyond], **style)
            return
        hatched = axes.tricontourf(
            self.mesh, self.coverage, [-1, 0.01], colors="none", hatches=["///"]
        )
        hatched.set(edgecolor="0.7", linewidth=0)
        if self.coverage.max() > 0.99:
            axes.tricontour(
                self.mesh, self.coverage, [0.99], colors="0.3", linewidths=0.8, linestyles="dashed"
            )
        self._legend["edge of the data"] = Line2D([], [], color="0.3", ls="--", linewidth=0.8)
        self._legend["no data: ergodic"] = Patch(facecolor="none", edgecolor="0.7", hatch="///")

    def _add_landmarks(self, axes: Axes) -> None:
        (west, east), (south, north), gap = axes.get_xlim(), axes.get_ylim(), [np.nan] * 2
        for label, lines, style in (
            ("coast", coastline(), _COAST),
            ("fault", self.landmarks.faults, _FAULT),
        ):
            x, y = np.vstack([gap, *(part for line in lines for part in (line, gap))]).T
            x = unwrap(x, self.centre)
            x[1:][np.abs(np.diff(x)) > 180] = np.nan
            seen = (x > west) & (x < east) & (y > south) & (y < north)
            near = np.convolve(seen, np.ones(5), "same")[: len(x)] > 0
            if seen.any():
                kept = near | np.roll(near, 1)  # and one more after each run, to break the line
                [self._legend[label]] = axes.plot(
                    np.where(near, x, np.nan)[kept], y[kept], scalex=False, scaley=False, **style
                )
        self._add_places(axes)
        if self.epicentre is not None:
            x = unwrap(np.array(self.epicentre[0]), self.centre)
            [self._legend["epicentre"]] = axes.plot(
                x, self.epicentre[1], scalex=False, scaley=False, zorder=7, **_STAR
            )

    def _add_places(self, axes: Axes) -> None:
        """Each name goes to the first corner of its dot that is free; with none, it is left out."""
        (west, east), (south, north) = axes.get_xlim(), axes.get_ylim()
        point = (east - west) / _PANEL_POINTS  # one typographic point, in degrees east
        view, occupied = shapely.box(west, south, east, north), []
        if self.epicentre is not None:
            star = shapely.Point(
                unwrap(np.array(self.epicentre[0]), self.centre), self.epicentre[1]
            )
            occupied.append(star.buffer(2 * point))
        for name, lon, y in self.landmarks.places:
            x = float(unwrap(np.array(lon), self.centre))
            width, height = (4 * len(name) + 4) * point, 9 * point / self.stretch
            for dx, dy in ((1, 1), (-1, 1), (1, -1), (-1, -1)):
                room = shapely.box(x, y, x + dx * width, y + dy * height)
                if view.contains(room) and not any(room.intersects(other) for other in occupied):
                    occupied.append(room)
                    axes.plot(x, y, "o", color="k", markersize=2.5, zorder=5)
                    axes.annotate(
                        name,
                        (x, y),
                        (2 * dx, dy),
                        textcoords="offset points",
                        fontsize=7,
                        ha="left" if dx > 0 else "right",
                        va="bottom" if dy > 0 else "top",
                        path_effects=_HALO,
                        parse_math=False,
                        zorder=7.5,
                    )
                    break

    def mark(self, label: str, places: Array, **style: Any) -> None:
        """Draw `places` (N, 2) in every panel."""
        for axes in self.axes.flat if len(places) else ():
            [self._legend[label]] = axes.plot(
                unwrap(places[:, 0], self.centre),
                places[:, 1],
                scalex=False,
                scaley=False,
                **{"ls": "", "zorder": 7} | style,
            )

    def save(self, path: files.PathLike, title: str) -> None:
        self.figure.suptitle(title, parse_math=False)
        save(self.with_legend(), path)

    def with_legend(self) -> Figure:
        if self._legend:
            columns = min(6, int(self.figure.get_figwidth() / 1.6))
            self.figure.legend(
                self._legend.values(),
                list(self._legend),
                loc="outside lower center",
                ncols=columns,
                frameon=False,
                fontsize=9,
            )
        return self.figure


def _add_graticule_and_scale(axes: Axes, stretch: float) -> None:
    def label(letters: str) -> FuncFormatter:
        def text(value: float, _: int) -> str:
            value = round((value + 180) % 360 - 180, 6)
            return f"{abs(value):g}°{letters[int(value < 0)]}"

        return FuncFormatter(text)

    for axis, letters in ((axes.xaxis, "EW"), (axes.yaxis, "NS")):
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        axis.set_major_formatter(label(letters))
    axes.tick_params(labelsize=8)
    width = np.ptp(axes.get_xlim()) / stretch * KM_PER_DEGREE
    km = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(0, width)[1]
    style: dict[str, Any] = {"transform": axes.transAxes, "zorder": 8}
    axes.plot([0.04, 0.04 + km / width], [0.04, 0.04], color="k", linewidth=2, **style)
    axes.text(0.04, 0.055, f"{km:g} km", fontsize=8, path_effects=_HALO, **style)
