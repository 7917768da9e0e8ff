"""Where each bundled model applies, known without opening its file.

`tools/coverage.py` writes the outlines from the models.
"""

import json
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import shapely

from .arrays import Array

OUTLINES = Path(__file__).parent / "data" / "coverage.json"


@cache
def outlines() -> dict[str, shapely.Geometry]:
    """In degrees, of the models that are not there only for finished studies."""
    areas = json.loads(OUTLINES.read_text())
    found = {name: shapely.union_all([*map(shapely.Polygon, each)]) for name, each in areas.items()}
    shapely.prepare(list(found.values()))
    return found


@cache
def _others(chosen: str | None) -> dict[str, shapely.Geometry]:
    """The outlines that reach beyond that of the `chosen` model."""
    own = outlines().get(chosen or "", shapely.Polygon()).buffer(1e-4)  # they are rounded
    return {name: area for name, area in outlines().items() if not own.covers(area)}


def advice(lon: Array, lat: Array, chosen: str | None = None) -> str | None:
    """For sites outside the `chosen` model: which other bundled models hold some of them."""
    if not np.size(lon):
        return None
    east = np.asarray(lon) % 360  # as in the file, so that no outline crosses a seam
    box = shapely.box(east.min(), np.min(lat), east.max() + 1e-6, np.max(lat) + 1e-6)
    near = {name: area for name, area in _others(chosen).items() if area.intersects(box)}
    places = pd.unique(east + 1j * np.asarray(lat)) if near else east
    inside = (
        k for k, area in near.items() if shapely.contains_xy(area, places.real, places.imag).any()
    )
    if not (names := [f'model = "{name}"' for name in inside]):
        return None
    return f"some sites lie outside the chosen model, but inside {' and '.join(names)}"
