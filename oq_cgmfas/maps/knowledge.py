"""Where a model knows something: psi at each site, as a share of its prior."""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array
from ..model import Model
from . import sites

_NODES = 150  # along the longer side of the map
_DIRECTIONS = 8
_DEPTH = 8.0  # km
_LENGTHS = (0.15, 0.5)  # of the model's longest path


@dataclass(frozen=True)
class Knowledge:
    lon: Array
    lat: Array
    coverage: Array
    frequency: float
    shares: dict[str, Array]  # by term: psi / prior, which is 1 where the data say nothing


def survey(model: Model, frequency: float = 5.0) -> Knowledge:
    """At the model's band nearest to `frequency`. Paths come from sources all around each site."""
    domain, band = model.domain, int(np.abs(np.log(model.bands / frequency)).argmin())
    area, hz = sites.area(domain, None, None), float(model.bands[band])
    west, south, east, north = domain.outline.bounds
    lon, lat = sites.grid(area, (max(east - west, north - south) + 50) / _NODES)
    positions, depth = domain.project(lon, lat), min(_DEPTH, float(domain.max_depth))
    squares = []
    for length in np.multiply(_LENGTHS, domain.max_length):
        for azimuth in np.arange(_DIRECTIONS) * 2 * np.pi / _DIRECTIONS:
            source = domain.unproject(
                positions + length * np.array([np.sin(azimuth), np.cos(azimuth)])
            )
            squares.append(model.predict(*source, depth, lon, lat, [hz]).psi[:, 0] ** 2)
    psi = {"path": np.sqrt(np.mean(squares, axis=0))}
    if "site" in model.terms:
        psi["site"] = model.predict(lon, lat, depth, lon, lat, [hz], "site").psi[:, 0]
    coverage = domain.weights(domain.geometry(lon, lat, np.zeros_like(lon), lon, lat))["site"]
    shares = {name: values / model.prior_sd(name)[band] for name, values in psi.items()}
    return Knowledge(lon, lat, coverage, hz, shares)


def recorded(model: Model) -> Array:
    """(E, 2): longitude and latitude of the earthquakes that a model has learnt its terms from."""
    if model.source:
        return np.column_stack(model.domain.unproject(model.source.points))
    stages = (model.metadata, *model.metadata.get("updates", ()))
    return np.reshape(
        [at for each in stages for at in each.get("events_seen", {}).values()], (-1, 2)
    )
