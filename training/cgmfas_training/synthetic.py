"""Made-up flatfiles with known path, site and source fields. They describe no real place."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from oq_cgmfas.common import limits
from oq_cgmfas.common.arrays import Array
from oq_cgmfas.common.errors import InputError
from oq_cgmfas.geometry.domain import Domain, path_features
from oq_cgmfas.model import check_integer

#: Standard deviations in ln units.
SD = {"path": 0.3, "site": 0.35, "station": 0.25, "source": 0.25, "event": 0.25, "noise": 0.35}
CONSTANT = 0.2
SITE_LENGTH, DIRECTION_LENGTH, DISTANCE_LENGTH, SOURCE_LENGTH = 15.0, 0.7, 50.0, 20.0
_WAVES = 256


@dataclass(frozen=True)
class Synthetic:
    columns: dict[str, Any]
    frequencies: Array
    residuals: Array  # (N, F)
    truth: dict[str, Array]  # (N, F) for "path", "site" and "source"


def synthesise(
    records: int = 1500,
    events: int = 80,
    stations: int = 60,
    frequencies: int = 12,
    seed: int = 0,
    centre: tuple[float, float] = (10.0, 0.0),
    size: float = 80.0,
    missing: float = 0.05,
) -> Synthetic:
    """Total residuals at 2-15 Hz, in a square of `size` km about `centre` (lon, lat).

    A share `missing` of the records lacks its lowest frequencies, as noisy records do.
    """
    for name, value in dict(records=records, events=events, stations=stations).items():  # noqa: C408
        check_integer(name, value, 1)
    check_integer("frequencies", frequencies, 1)
    check_integer("seed", seed, 0)
    limits.check("records x frequencies", records * frequencies, limits.TABLE_CELLS)
    limits.check("events x stations", events * stations, limits.TABLE_CELLS)
    if not max(events, stations) <= records <= events * stations:
        raise InputError("records must lie between max(events, stations) and events x stations")
    if not (0 < size <= 2000 and abs(centre[1]) < 80 and 0 <= missing < 1):
        raise InputError("size must be 0-2000 km, the latitude under 80, and missing 0-1")
    random = np.random.default_rng(seed)
    hz = np.geomspace(2, 15, frequencies).round(5)
    # Every event and station gets a record; the other pairs are drawn at random.
    order = random.random(events * stations)
    each = np.arange(max(events, stations))
    order[each % events * stations + each % stations] = -1
    event, station = np.divmod(np.sort(np.argsort(order)[:records]), stations)
    sources = random.uniform([-size / 2, -size / 2, 2], [size / 2, size / 2, 15], (events, 3))
    sites = random.uniform(-size / 2, size / 2, (stations, 2))
    geometry = np.column_stack([sources[event], sites[station]])
    features = path_features(geometry)

    def spectra(count: int, width: float) -> Array:
        """Unit-variance draws, smooth over `width` in ln frequency."""
        nodes = np.arange(np.log(2) - 2 * width, np.log(15) + 2 * width, width / 2)
        bumps = np.exp(-(((np.log(hz) - nodes[:, None]) / width) ** 2))
        return random.normal(size=(count, len(nodes))) @ (bumps / np.linalg.norm(bumps, axis=0))

    def field(scaled: Array) -> Array:
        """A unit-variance field with correlation exp(-distance^2 / 2)."""
        phases = scaled @ random.normal(size=(scaled.shape[1], _WAVES))
        waves = np.cos(phases + random.uniform(0, 2 * np.pi, _WAVES))
        return np.sqrt(2 / _WAVES) * waves @ spectra(_WAVES, 1.0)

    lengths = [SITE_LENGTH, SITE_LENGTH, DIRECTION_LENGTH, DIRECTION_LENGTH, DISTANCE_LENGTH]
    own = SD["station"] * spectra(stations, 0.6)
    truth = {
        "path": SD["path"] * field(features[:, 3:] / lengths),
        "site": (SD["site"] * field(sites / SITE_LENGTH) + own)[station],
        "source": SD["source"] * field(sources[:, :2] / SOURCE_LENGTH)[event],
    }
    noise = np.sqrt(0.5) * (spectra(records, 0.8) + spectra(records, 0.15))
    residuals = CONSTANT + SD["event"] * spectra(events, 1.0)[event] + SD["noise"] * noise
    residuals += sum(truth.values())
    lowest = np.where(random.random(records) < missing, random.uniform(2, 4, records), 0)
    residuals[(hz < lowest[:, None]) & (hz < hz[-1])] = np.nan

    plane = Domain(np.array(centre), np.empty((0, 2)), np.array(1.0), np.array(1.0))
    (hypo_lon, hypo_lat), (lon, lat) = plane.unproject(sources), plane.unproject(sites)
    columns = {
        "event_id": [f"synthetic-{number}" for number in event],
        "station_id": [f"S{number}" for number in station],
        "mag": random.uniform(2, 4, events).round(2)[event],
        "hypo_lon": hypo_lon.round(5)[event],
        "hypo_lat": hypo_lat.round(5)[event],
        "hypo_depth": sources[event, 2].round(3),
        "lon": lon.round(5)[station],
        "lat": lat.round(5)[station],
        "rrup": features[:, 7].round(3),
        "vs30": random.uniform(250, 800, stations).round()[station],
    }
    return Synthetic(columns, hz, residuals, truth)
