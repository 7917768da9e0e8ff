"""Write the bundled models' outlines to oq_cgmfas/data/coverage.json, and draw docs/models.png."""

import json
from pathlib import Path

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oq_cgmfas import Model, load_model
from oq_cgmfas.coverage import OUTLINES
from oq_cgmfas.plotting.basemap import coastline, load_landmarks

PANELS = (("california", "bay_area"), ("italy",), ("new_zealand",))
COLOURS = ("#e08214", "#5e3c99")
TOWNS = {  # and where each name goes, in points from the town
    "San Francisco": (55, 12),
    "Los Angeles": (-40, -25),
    "Rome": (-32, -12),
    "Catania": (32, -4),
    "Wellington": (25, -32),
    "Christchurch": (38, -22),
}


def in_degrees(model: Model, points: np.ndarray) -> np.ndarray:
    lon, lat = model.domain.unproject(points)
    return np.column_stack([lon % 360, lat])


def rings(model: Model) -> list[np.ndarray]:
    parts = shapely.get_parts(model.domain.covered.segmentize(50))
    return [in_degrees(model, shapely.get_coordinates(part.exterior)) for part in parts]


def draw(axes: Axes, names: tuple[str, ...]) -> None:
    for name, colour in zip(names, COLOURS):
        model = load_model(name)
        for number, ring in enumerate(rings(model)):
            label = None if number else name
            axes.fill(*ring.T, facecolor=(colour, 0.25), edgecolor=colour, label=label)
        axes.plot(*in_degrees(model, model.site.points).T, ".", color="0.15", markersize=1.2)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim(), xticks=[], yticks=[])
    for line in coastline():
        east = line[:, 0] % 360
        east[1:][np.abs(np.diff(east)) > 180] = np.nan
        axes.plot(east, line[:, 1], color="#1f6fa8", linewidth=0.5)
    for town, lon, lat in load_landmarks().places:
        if town in TOWNS:
            where = {"xytext": TOWNS[town], "textcoords": "offset points", "ha": "center"}
            axes.annotate(
                town, (lon % 360, lat), fontsize=8, arrowprops={"arrowstyle": "-"}, **where
            )
    axes.set_aspect(1 / np.cos(np.radians(np.mean(axes.get_ylim()))))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)


def main() -> None:
    names = [name for panel in PANELS for name in panel]
    areas = {name: [ring.round(3).tolist() for ring in rings(load_model(name))] for name in names}
    OUTLINES.write_text(json.dumps(areas, separators=(",", ":")) + "\n")
    figure = Figure((10, 4.2), layout="constrained")
    for axes, panel in zip(figure.subplots(1, len(PANELS)), PANELS):
        draw(axes, panel)
    figure.savefig(Path(__file__).parents[1] / "docs" / "models.png", dpi=110)


if __name__ == "__main__":
    main()
