"""What an update moved, in words and in the new model's metadata."""

from typing import Any

import numpy as np

from .. import __version__
from ..common.arrays import Array
from ..model import COORDINATES, Model
from ..scoring.statistics import pooled_columns, resampling_weights, sum_by_event
from ..tables.flatfile import Recordings
from ..tables.seen import dates_of, times_by_id
from .conditioning import MIN_EVENTS, Updated
from .inputs import vs30_of

_SHOWN_HZ, _SHOWN_STATIONS, _BAND = (1.0, 5.0, 10.0), 10, (2.0, 15.0)


def with_update(parent: Model, checksum: str, read: Recordings, data: dict) -> dict[str, Any]:
    """The parent's metadata, and one more entry in its "updates"."""
    first = np.unique(read.event, return_index=True)[1]
    names = np.array(read.table.ids("event_id"))[first].tolist()
    mag = read.table.optional("mag")[first]
    counts = {"records": len(read.event), "events": len(first), "stations": len({*read.station})}
    name = str(parent.metadata.get("name", ""))
    entry = {
        "parent": {"name": name, "sha256": checksum},
        "software": f"oq-cgmfas {__version__}",
        "data": data | counts,
        "events_seen": dict(zip(names, read.coordinates[first, :2].tolist())),
        "magnitudes_seen": {name: float(m) for name, m in zip(names, mag) if np.isfinite(m)},
        "dates_seen": dates_of(read),
        "times_seen": times_by_id(read),
    }
    updates = [*parent.metadata.get("updates", ()), entry]
    return parent.metadata | {"name": f"{name} + {data['file']}", "updates": updates}


def what_moved(parent: Model, child: Model, read: Recordings, within_site: bool) -> list[str]:
    nearest = {int(np.abs(np.log(parent.bands / hz)).argmin()) for hz in _SHOWN_HZ}
    hz = parent.bands[sorted(nearest)]
    pairs: dict[str, Any] = dict(zip(COORDINATES, read.coordinates.T))
    if (vs30 := vs30_of(parent, read)) is not None and np.isfinite(vs30).all():
        pairs["vs30"] = vs30
    header = "".join(f"{f'{value:.3g} Hz: term':>20}{'psi':>14}" for value in hz)
    lines = ["Each pair is before > after, in ln units.", f"{'':16}{header}"]

    def row(label: str, terms: Array, psi: Array, style: str = "+.2f") -> str:
        each = zip(terms.T, psi.T)
        cells = ((f"{t[0]:{style}} > {t[1]:{style}}", f"{p[0]:.2f} > {p[1]:.2f}") for t, p in each)
        return f"{label[:16]:16}" + "".join(f"{term:>20}{spread:>14}" for term, spread in cells)

    def both(term: str) -> tuple[Array, Array]:
        found = [model.predict(**pairs, frequencies=hz, terms=term) for model in (parent, child)]
        return np.array([each.mean for each in found]), np.array([each.psi for each in found])

    if not within_site:
        mean, psi = both("site")
        first = np.unique(read.station, return_index=True)[1]
        first = first[np.argsort(-np.abs(mean[1] - mean[0])[first].max(axis=1), kind="stable")]
        names = read.table.ids("station_id")
        lines += [row(f"site {names[k]}", mean[:, k], psi[:, k]) for k in first[:_SHOWN_STATIONS]]
        if (more := len(first) - _SHOWN_STATIONS) > 0:
            lines.append(f"and {more} stations that moved less")
    for term in ("path",) if within_site else ("path", "source"):
        mean, psi = both(term)
        change = np.sqrt(np.mean(np.square(mean[1] - mean[0]), axis=0))
        rms = np.sqrt(np.square([mean, psi]).mean(axis=2))
        lines.append(row(f"{term}, RMS", rms[0], rms[1], ".2f"))
        lines.append(f"{'  moved by':16}" + "".join(f"{x:20.2f}{'':14}" for x in change).rstrip())
    return lines


def check(updated: Updated, event: Array) -> list[str]:
    """The leave-one-event-out check, with a 95% interval from resampling the events."""
    if updated.held_out is None:
        return [f"No leave-one-event-out check: that needs {MIN_EVENTS} events."]
    hz, event = updated.model.frequencies, np.unique(event, return_inverse=True)[1]
    known = np.isfinite(updated.before).any(axis=0)
    columns = np.flatnonzero(known)[pooled_columns(hz[known], _BAND)]
    both = np.stack([updated.before, updated.held_out], axis=1)[..., columns]
    squares, counts = (sum_by_event(x, event).sum(axis=2) for x in (both**2, np.isfinite(both)))
    events = len(counts)
    weights = resampling_weights(events)
    rms = np.sqrt((weights @ squares + 1e-300) / (weights @ counts + 1e-300))
    gain = 1 - rms[:, 1] / rms[:, 0]
    low, high = np.quantile(gain[1:], [0.025, 0.975])
    lines = [
        f"Leaving out each of {events} events in turn, at {hz[columns[0]]:.3g}-"
        f"{hz[columns[-1]]:.3g} Hz, the new path and site terms change the RMS residual",
        f"from {rms[0, 0]:.3f} to {rms[0, 1]:.3f}: a gain of {gain[0]:.1%} "
        f"({low:.1%} to {high:.1%}).",
    ]
    if low <= 0:
        lines.append("These recordings show no clear gain.")
    return lines
