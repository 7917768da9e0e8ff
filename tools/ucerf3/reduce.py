"""Write the demos' sources and the maps' fault traces from UCERF3.

Ruptures that shake a grid of places alike are merged: the most typical of them gets the rate of
all. The background is gathered into wider magnitude bins, and into wider cells away from those
places. No rate is lost within MAX_DISTANCE of them. check.py measures what the merging costs.
"""

import argparse
import heapq
import json
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
import shapely
import source_xml
from scipy.spatial.distance import cdist

import published
from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import cartesian
from published import Section

ROOT = Path(__file__).parents[2]
DEMOS = ("fourier_hazard", "regional_map")
SITE, SITE_REACH = (-122.40, 37.75), 100.0  # site_study has only the sources within so many km
#: Where the reduced model holds (west, south, east, north), and the ruptures that each area gets.
AREAS = {(-123.3, 36.7, -121.0, 38.7): 600, (-118.7, 33.7, -117.9, 34.4): 300}
MAX_DISTANCE = 200.0  # km
NAMED_FAULTS = 9  # of each area; the others share one source
MAGNITUDE_EDGES = (5.0, 5.3, 5.6, 6.0, 6.4, 6.8, 7.3, 8.0)
CELLS = ((15.0, 0.1), (60.0, 0.3), (MAX_DISTANCE, 0.6))  # up to so many km away, so many degrees


def places_in(box: tuple[float, ...]) -> Array:
    lon, lat = (np.linspace(box[k], box[k + 2], 12) for k in (0, 1))
    return np.stack(np.meshgrid(lon, lat), axis=-1).reshape(-1, 2)


def signatures(ruptures: pd.DataFrame, rrup: Array) -> Array:
    """Rows that lie close together where two ruptures add alike to the hazard at every place."""
    mag, rate = ruptures.m.to_numpy()[:, None], ruptures.rate.to_numpy()
    # Rough medians of a short and a long period. No result depends on them, only the grouping.
    motions = np.hstack([np.exp(slope * mag) / (rrup + 10) for slope in (0.4, 1.0)]) ** 1.5
    return (motions / np.sqrt(rate @ motions**2)).astype(np.float32)


def representatives(rows: Array, rate: Array, kinds: Array, count: int) -> list[tuple[int, float]]:
    """`count` groups, each as its most typical member and its rate. None mixes two `kinds`.

    The group that is most spread out is halved along its main axis, again and again.
    """

    def centred(members: Array) -> Array:
        return rows[members] - np.average(rows[members], 0, rate[members]).astype(np.float32)

    def entry(members: Array) -> tuple[float, int, Array]:
        return -float(rate[members] @ np.square(centred(members)).sum(1)), members[0], members

    heap = [entry(np.flatnonzero(kinds == kind)) for kind in np.unique(kinds)]
    heapq.heapify(heap)
    while len(heap) < count:
        members = heapq.heappop(heap)[2]
        apart = centred(members)
        axis = apart[(rate[members] * np.square(apart).sum(1)).argmax()]
        for _ in range(8):
            axis = (rate[members] * (apart @ axis)).astype(np.float32) @ apart
            axis /= np.linalg.norm(axis)
        side = apart @ axis > 0
        for half in (members[side], members[~side]):
            heapq.heappush(heap, entry(half))
    return [(m[np.square(centred(m)).sum(1).argmin()], rate[m].sum()) for *_, m in heap]


def reduced_faults(sections: list[Section], ruptures: pd.DataFrame) -> pd.DataFrame:
    """The ruptures that are kept, each with the `source` that it is filed under."""
    to_areas = [published.distances(sections, places_in(box), 2.0) for box in AREAS]
    rrup = [
        np.array([apart[s].min(0) for s in ruptures.sections], np.float32) for apart in to_areas
    ]
    nearest = np.array([each.min(axis=1) for each in rrup])
    faults, out = np.array([section.fault for section in sections]), []
    for area, count in enumerate(AREAS.values()):
        own = (nearest.argmin(axis=0) == area) & (nearest[area] < MAX_DISTANCE)
        some, closeness = ruptures[own], np.mean((to_areas[area] + 10.0) ** -2, axis=1)
        # A rupture of several faults is named for the section that matters most to the area.
        names = pd.Series([faults[s[closeness[s].argmax()]] for s in some.sections])
        # One that reaches both areas must be right in both.
        rows = signatures(some, rrup[area][own])
        for other in set(range(len(AREAS))) - {area}:
            weight = np.sqrt(ruptures.rate.to_numpy() @ (rrup[other] + 10.0) ** -3)
            rows = np.hstack([rows, (rrup[other][own] + 10) ** -1.5 / weight.astype(np.float32)])
        rate = some.rate.to_numpy()
        share = pd.Series(rate * np.square(rows).sum(axis=1)).groupby(names).sum()
        names = names.where(names.isin(share.nlargest(NAMED_FAULTS).index), "other faults")
        style = np.round(np.sin(np.radians(some.rake.to_numpy()))).astype(int).astype(str)
        kept, rates = zip(*representatives(rows, rate, (names + style).to_numpy(str), count))
        out.append(some.iloc[list(kept)].assign(rate=rates, source=names[list(kept)].to_numpy()))
    return pd.concat(out).sort_values(["source", "m", "indices"])


def reduced_background(folder: Path) -> Iterator[tuple[Array, Array, Array, Array]]:
    """For each mix of mechanisms: its weights, and places (N, 2), magnitudes and rates (N, M)."""
    nodes, mags, rates = published.read_background(folder)
    places = nodes[["lon", "lat"]].to_numpy()
    inside = np.vstack([places_in(box) for box in AREAS])
    apart = cdist(cartesian(*places.T, 0.0), cartesian(*inside.T, 0.0)).min(axis=1)
    ring = np.searchsorted([reach for reach, _ in CELLS], apart)
    kept = (ring < len(CELLS)) & (rates.sum(axis=1) > 0)
    places, rates, ring = places[kept], rates[kept], ring[kept]
    size = np.array([degrees for _, degrees in CELLS])[ring, None]
    cells = np.column_stack([ring, np.floor(places / size + 1e-6)])
    cell = np.unique(cells, axis=0, return_inverse=True)[1].ravel()
    gather = (cell == np.arange(cell.max() + 1)[:, None]).astype(float)
    total = rates.sum(axis=1, keepdims=True)
    mix = nodes[list(published.MECHANISMS)].to_numpy()[kept]
    centres, mix = (gather @ (total * x) / (gather @ total) for x in (places, mix))
    bins = np.digitize(mags, MAGNITUDE_EDGES)[:, None] == np.arange(1, len(MAGNITUDE_EDGES))
    binned = gather @ rates @ bins
    # One magnitude for each bin, as the engine is fastest with few.
    typical = np.round((rates.sum(axis=0) * mags) @ bins / binned.sum(axis=0), 2)
    quarters = np.round(4 * mix[:, 1:]) / 4
    for weights in np.unique(quarters, axis=0):
        own = (quarters == weights).all(axis=1)
        yield np.array([1 - weights.sum(), *weights]), centres[own], typical, binned[own]


def near_the_site(
    sections: list[Section], ruptures: pd.DataFrame, background: list[tuple[Array, ...]]
) -> tuple[pd.DataFrame, list[tuple[Array, ...]]]:
    """The faults' ruptures and the background's cells that come within SITE_REACH."""
    apart, cells = published.distances(sections, np.array([SITE]), 2.0), []
    for mix, places, mags, rates in background:
        km = cdist(cartesian(*places.T, 0.0), cartesian(*np.array([SITE]).T, 0.0))[:, 0]
        if (near := km < SITE_REACH).any():
            cells.append((mix, places[near], mags, rates[near]))
    return ruptures[[apart[each].min() < SITE_REACH for each in ruptures.sections]], cells


def traces(sections: list[Section]) -> str:
    """GeoJSON, with a line for each named stretch of fault."""
    features = []
    for name, parts in groupby(sections, lambda section: section.name):
        line = shapely.LineString(np.vstack([part.trace for part in parts])).simplify(0.003)
        points = shapely.get_coordinates(line).round(3).tolist()
        geometry = {"type": "LineString", "coordinates": points}
        features.append({"type": "Feature", "properties": {"name": name}, "geometry": geometry})
    lines = ",\n".join(json.dumps(feature, separators=(",", ":")) for feature in features)
    head = f'"type": "FeatureCollection", "description": {json.dumps(published.CREDIT)}'
    return f'{{{head}, "features": [\n{lines}\n]}}\n'


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of sections, ruptures and grid")
    folder = parser.parse_args().data
    sections, ruptures = published.read_sections(folder), published.read_ruptures(folder)
    kept = reduced_faults(sections, ruptures)
    background = list(reduced_background(folder))
    sources = dict.fromkeys(DEMOS, (kept, background))
    sources["site_study"] = near_the_site(sections, kept, background)
    for demo, (faults, cells) in sources.items():  # each runs on its own, wherever it is copied
        home = ROOT / "demos" / demo
        (home / "source_sections.xml").write_text(source_xml.sections(sections, faults))
        (home / "source_model.xml").write_text(source_xml.model(faults, cells))
    hayward = [s for s in sections if s.name in ("Hayward (north)", "Hayward (south)")]
    (ROOT / "demos/hayward_scenario/rupture.xml").write_text(source_xml.scenario(hayward))
    (ROOT / "oq_cgmfas/data/faults.geojson").write_text(traces(sections))
    print(f"{len(kept):,} of {len(ruptures):,} ruptures")


if __name__ == "__main__":
    main()
