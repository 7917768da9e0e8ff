"""Complete the registry of bundled models from their files, and draw docs/models.png.

A new model needs only its `file`, `summary`, `tables` and `towns` written by hand.
"""

import hashlib
import json
import tomllib
from pathlib import Path

import numpy as np
import shapely
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oq_cgmfas import load_model
from oq_cgmfas.plotting.basemap import coastline
from oq_cgmfas.store import bundled

HEADING = (
    "# The bundled models, by pinned name: see oq_cgmfas/store/bundled.py and tools/register.py.\n"
)
COLOURS = ("#e08214", "#5e3c99")


def rings(entry: bundled.Entry) -> list[np.ndarray]:
    parts = shapely.get_parts(load_model(entry.path).domain.in_degrees)
    return [shapely.get_coordinates(part.exterior).round(3) for part in parts]


def facts(entry: bundled.Entry) -> dict:
    checksum = hashlib.sha256(entry.path.read_bytes()).hexdigest()
    if entry.sha256 not in ("", checksum):
        raise SystemExit(f"{entry.file} has changed; a new file needs a new pinned name")
    model = load_model(entry.path)
    bases = {x: model.of_class(x).own_gsim(response=True) for x in model.classes or ["crustal"]}
    return {"sha256": checksum, "bases": bases, "outline": [x.tolist() for x in rings(entry)]}


def as_toml(value: object) -> str:
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(k)} = {as_toml(x)}" for k, x in value.items()) + "}"
    return json.dumps(value, ensure_ascii=False)


def draw(axes: Axes, entries: list[bundled.Entry]) -> None:
    for entry, colour in zip(entries, COLOURS):
        model = load_model(entry.path)
        for number, ring in enumerate(rings(entry)):
            label = None if number else entry.name
            axes.fill(*ring.T, facecolor=(colour, 0.25), edgecolor=colour, label=label)
        lon, lat = model.domain.unproject(model.site.points)
        axes.plot(lon % 360, lat, ".", color="0.15", markersize=1.2)
    axes.set(xlim=axes.get_xlim(), ylim=axes.get_ylim(), xticks=[], yticks=[])
    for line in coastline():
        east = line[:, 0] % 360
        east[1:][np.abs(np.diff(east)) > 180] = np.nan
        axes.plot(east, line[:, 1], color="#1f6fa8", linewidth=0.5)
    for town, (lon, lat) in list(entries[0].towns.items())[:2]:
        box = {"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1}
        style = {"textcoords": "offset points", "arrowprops": {"arrowstyle": "-"}, "bbox": box}
        axes.annotate(town, (lon % 360, lat), (-5, -28), fontsize=8, ha="center", **style)
    axes.set_aspect(1 / np.cos(np.radians(np.mean(axes.get_ylim()))))
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2, frameon=False)


def main() -> None:
    lines = [HEADING]
    for name, given in tomllib.loads(bundled.REGISTRY.read_text("utf-8")).items():
        fields = given | facts(bundled.entries()[name])
        lines += [f"[{name}]", *(f"{key} = {as_toml(x)}" for key, x in fields.items()), ""]
    bundled.REGISTRY.write_text("\n".join(lines), "utf-8")

    areas = {e: load_model(e.path).domain.in_degrees for e in bundled.newest().values()}
    panels = [  # a model that names no towns is drawn with the one around it
        [entry, *(e for e in areas if not e.towns and areas[entry].contains(areas[e].centroid))]
        for entry in sorted(areas, key=lambda each: each.name)
        if entry.towns
    ]
    figure = Figure((3.3 * len(panels), 4.2), layout="constrained")
    for axes, panel in zip(figure.subplots(1, len(panels)), panels):
        draw(axes, panel)
    figure.savefig(Path(__file__).parents[1] / "docs" / "models.png", dpi=110)


if __name__ == "__main__":
    main()
