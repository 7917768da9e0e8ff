"""A model's stations, as a table and in the log."""

from functools import lru_cache
from typing import Any

import numpy as np

from ..model import Model

_SHOWN_HZ = (1.0, 5.0, 10.0)
_AT_IT, _NEAR_IT = 0.02, 1.5  # km from a station


def table(model: Model) -> dict[str, Any]:
    """Columns with a row for each station. What the file does not hold is empty, or NaN."""
    assert model.site
    count, names = len(model.site.points), model.metadata.get("station_ids", [])

    def padded(values: Any) -> np.ndarray:  # an update's stations come last
        return np.append(values, np.full(count - len(values), np.nan))

    lon, lat = model.domain.unproject(model.site.points)
    vs30 = padded([] if model.site.ln_vs30 is None else np.exp(model.site.ln_vs30).round(1))
    if model.stations:
        vs30[padded(model.stations.assumed) > 0] = np.nan
    terms = model.site.mean(model.site.places) @ model.outputs(_SHOWN_HZ).from_frequencies.T
    return {
        "station": np.array([*names, *[""] * (count - len(names))], str),
        "lon": lon.round(5),
        "lat": lat.round(5),
        "vs30": vs30,
        "records": padded(model.stations.records if model.stations else []),
        **{f"site_term({hz:g})": each.round(3) for hz, each in zip(_SHOWN_HZ, terms.T)},
    }


def nearest_row(model: Model, lon: float, lat: float) -> tuple[int, float]:
    """The row in `table` of the station nearest to a site, and its distance in km."""
    assert model.site
    km = np.hypot(*(model.site.points - model.domain.project(np.array([lon]), np.array([lat]))).T)
    return int(km.argmin()), float(km.min())


def nearest(model: Model, lon: float, lat: float) -> tuple[str, float]:
    """That station in words, and its distance."""
    assert model.site
    (number, km), names = nearest_row(model, lon, lat), model.metadata.get("station_ids", [])
    [east], [north] = model.domain.unproject(model.site.points[[number]])
    name = f" {names[number]}" if number < len(names) else ""
    return f"station{name} at ({east:.5f}, {north:.5f})", km


@lru_cache(maxsize=64)
def just_missed(model: Model, lon: float, lat: float) -> str | None:
    """What to tell of a site that lies beside a station, and not at it."""
    station, km = nearest(model, lon, lat)
    if not _AT_IT < km < _NEAR_IT:
        return None
    return (
        f"notes that the site ({lon:.5f}, {lat:.5f}) lies {1000 * km:.0f} m from the {station}, "
        "and so gets only a part of that station's term; if it is that place, give it those "
        "coordinates"
    )
