"""Which bundled model holds the sites that the chosen one does not."""

from functools import cache

import numpy as np
import pandas as pd
import shapely

from ..common.arrays import Array
from . import bundled

_ROUNDED = 0.01  # degrees by which two outlines of one area may differ


@cache
def outlines() -> dict[str, shapely.Geometry]:
    """In degrees, of the newest model of each region."""
    return {name: entry.area for name, entry in sorted(bundled.newest().items())}


@cache
def _others(chosen: str | shapely.Geometry | None) -> dict[str, shapely.Geometry]:
    """The outlines that reach beyond that of the `chosen` model."""
    if isinstance(chosen, str):
        chosen = entry.area if (entry := bundled.named(chosen)) else None
    own = (chosen or shapely.Polygon()).buffer(_ROUNDED)
    return {name: area for name, area in outlines().items() if not own.covers(area)}


def advice(lon: Array, lat: Array, chosen: str | shapely.Geometry | None = None) -> str | None:
    """For sites outside a model: which bundled models hold some of them.

    `chosen` is that model's name, or its `Domain.in_degrees`.
    """
    if not np.size(lon):
        return None
    east = np.asarray(lon) % 360  # as in the registry, so that no outline crosses a seam
    box = shapely.box(east.min(), np.min(lat), east.max() + 1e-6, np.max(lat) + 1e-6)
    near = {name: area for name, area in _others(chosen).items() if area.intersects(box)}
    places = pd.unique(east + 1j * np.asarray(lat)) if near else east
    inside = (
        k for k, area in near.items() if shapely.contains_xy(area, places.real, places.imag).any()
    )
    if not (names := [f'model = "{name}"' for name in inside]):
        return None
    return f"some sites lie outside the chosen model, but inside {' and '.join(names)}"
