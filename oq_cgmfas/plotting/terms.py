"""Maps of one earthquake's terms, and of where a model knows something."""

from collections.abc import Sequence

import numpy as np
from matplotlib.colors import Normalize

from ..common import files
from ..common.arrays import Array
from ..geometry.fault import Fault
from ..maps.knowledge import Knowledge
from ..model import Prediction
from .basemap import Landmarks, MapSheet


def _sheet(
    lon: Array,
    lat: Array,
    prediction: Prediction,
    landmarks: Landmarks,
    event: Sequence[float] | None = None,
) -> MapSheet:
    """A row for each frequency: the mean, and psi. All rows share their colour scales."""
    shape = (len(prediction.frequencies), 2)
    sheet = MapSheet(lon, lat, shape, landmarks, prediction.coverage, event)
    largest = max(np.abs(prediction.mean).max(), 0.05)
    around_zero = Normalize(-largest, largest)
    spread = Normalize(prediction.psi.min() - 0.005, prediction.psi.max() + 0.005)
    for axes, hz, mean, psi in zip(
        sheet.axes, prediction.frequencies, prediction.mean.T, prediction.psi.T
    ):
        sheet.draw(axes[0], mean, f"Mean, {hz:g} Hz", "ln units", "RdBu_r", around_zero)
        sheet.draw(axes[1], psi, f"Epistemic ψ, {hz:g} Hz", "ln units", "YlGnBu_r", spread)
    return sheet


def plot_towards_site(
    path: files.PathLike,
    lon: Array,
    lat: Array,
    prediction: Prediction,
    site: Sequence[float],
    events: Array,
    title: str,
    landmarks: Landmarks,
) -> None:
    """Each place of the map is a source. `events` (E, 2) are the recorded ones."""
    sheet = _sheet(lon, lat, prediction, landmarks)
    sheet.mark("recorded earthquake", events, marker="o", ms=4, mfc="w", mec="k", mew=0.7)
    sheet.mark("the site", np.array([site]), marker="^", ms=10, mfc="limegreen", mec="k")
    sheet.save(path, title)


def plot_terms(
    path: files.PathLike,
    lon: Array,
    lat: Array,
    prediction: Prediction,
    event: Sequence[float],
    label: str,
    landmarks: Landmarks,
    fault: Fault | None = None,
) -> None:
    """Each place of the map is a site."""
    sheet = _sheet(lon, lat, prediction, landmarks, event)
    if fault:
        top, bottom = fault.edges
        sheet.outline(np.vstack([top, bottom[::-1], top[:1]]))
    sheet.save(path, f"{label} for a source at {event[0]:g}°, {event[1]:g}°, {event[2]:g} km deep")


def plot_knowledge(path: files.PathLike, known: Knowledge, landmarks: Landmarks) -> None:
    """A panel for each term."""
    sheet = MapSheet(known.lon, known.lat, (1, len(known.shares)), landmarks, known.coverage)
    titles = {"path": "Path term, for sources all around", "site": "Site term"}
    for axes, (name, share) in zip(sheet.axes[0], known.shares.items()):
        scale = Normalize(min(np.quantile(share, 0.001), 0.95), 1)
        sheet.draw(axes, share, titles[name], "ψ / its prior", "YlGnBu_r", scale)
    sheet.save(path, f"What the data leave unknown at each site, at {known.frequency:g} Hz")
