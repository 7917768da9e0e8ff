"""The rupture plane of an earthquake, found from its distances to the stations.

Flatfiles give rrup for each record, but rarely the rupture, and never where its hypocentre lies.
So a rectangle is fitted to rrup and rjb. It is held close to whatever the table does state, and
loosely to the hypocentre and to the sizes of Wells & Coppersmith (1994, all slip types).
"""

from collections.abc import Mapping

import numpy as np
from scipy import optimize

from ..common.arrays import Array
from .domain import SPHERE
from .fault import Fault

STATED = ("strike", "dip", "length", "width", "ztor")
_DISTANCE_ERROR = 0.5  # km
_STEP = np.sqrt(np.finfo(float).eps)


def _distances(plane: Array, east: Array, north: Array) -> tuple[Array, Array]:
    """Rrup and rjb from a plane whose upper edge's middle is `along` and `across` the origin."""
    strike, dip, ln_length, ln_width, top, along, across = plane
    sin, cos, dip = np.sin(np.radians(strike)), np.cos(np.radians(strike)), np.radians(dip)
    x, y = east * sin + north * cos - along, east * cos - north * sin - across
    past_end, width = np.maximum(np.abs(x) - np.exp(ln_length) / 2, 0), np.exp(ln_width)
    down = np.clip(y * np.cos(dip) - top * np.sin(dip), 0, width)
    rrup = np.sqrt(past_end**2 + (y - down * np.cos(dip)) ** 2 + (top + down * np.sin(dip)) ** 2)
    return rrup, np.hypot(past_end, y - np.clip(y, 0, width * np.cos(dip)))


def fit_plane(rows: Mapping[str, Array]) -> tuple[Fault, float]:
    """One earthquake's plane, and its median error in rrup (km; NaN if the table has none).

    `rows` has the coordinates and ``mag``, and any of ``rrup``, ``rjb`` and STATED, with NaN gaps.
    """
    lon, lat, depth, mag = (rows[k][0] for k in ("hypo_lon", "hypo_lat", "hypo_depth", "mag"))
    gaps = np.full(len(rows["lon"]), np.nan)
    epicentre = [lon] * len(gaps), [lat] * len(gaps)
    azimuth, _, km = SPHERE.inv(*epicentre, rows["lon"].tolist(), rows["lat"].tolist())
    east, north = km * np.sin(np.radians(azimuth)), km * np.cos(np.radians(azimuth))
    observed = np.array([rows.get(name, gaps) for name in ("rrup", "rjb")])
    strike, dip, length, width, top = (np.fmax.reduce(rows.get(name, gaps)) for name in STATED)
    stated = np.array([strike, dip, np.log(length), np.log(width), top])
    usual = [0, 90, np.log(10) * (0.59 * mag - 2.44), np.log(10) * (0.32 * mag - 1.01), 0]
    centre = np.where(np.isnan(stated), usual, stated)
    if np.isnan(top):
        centre[4] = max(depth - np.exp(centre[3]) * np.sin(np.radians(centre[1])) / 2, 0)
    slack = np.where(np.isnan(stated), [np.inf, 15, 0.35, 0.3, 3], [2, 1, 0.03, 0.03, 0.1])

    def misfits(planes: Array) -> Array:
        """A row for each of `planes` (K, 7)."""
        plane = planes.T[..., None]
        errors = np.nan_to_num(np.hstack(_distances(plane, east, north)) - observed.ravel())
        off_plane = plane[6] + (depth - plane[4]) / np.tan(np.radians(plane[1]))
        hypocentre = [plane[5] / (0.3 * np.exp(plane[2])), off_plane / 2]
        return np.hstack([errors / _DISTANCE_ERROR, (planes[:, :5] - centre) / slack, *hypocentre])

    def slopes(plane: Array) -> Array:
        """Forward differences, all in one call: SciPy's own take most of the search's time."""
        steps = np.copysign(_STEP, plane) * np.maximum(np.abs(plane), 1)
        found = misfits(np.vstack([plane, plane + np.diag(steps)]))
        return (found[1:] - found[0]).T / steps

    low, high = np.array([[-720, 5, -3, -3, 0, -1e3, -1e3], [720, 90, 7.5, 6, 650, 1e3, 1e3]])
    across = (centre[4] - depth) / np.tan(np.radians(max(centre[1], 5)))

    def search(start: Array, steps: int) -> optimize.OptimizeResult:
        return optimize.least_squares(
            lambda plane: misfits(plane[None])[0],
            np.clip(start, low + 1e-6, high - 1e-6),
            slopes,
            bounds=(low, high),
            loss="soft_l1",
            x_scale=[10, 10, 0.2, 0.2, 1, 3, 1],
            max_nfev=steps,
        )

    strikes = np.arange(0, 360, 30) if np.isnan(strike) else [strike]
    trials = [search(np.array([start, *centre[1:], 0, across]), 20) for start in strikes]
    best = search(min(trials, key=lambda trial: trial.cost).x, 200).x
    strike, dip, ln_length, ln_width, top, along, across = best
    middle = SPHERE.fwd(
        lon, lat, strike + np.degrees(np.arctan2(across, along)), np.hypot(along, across)
    )
    errors = np.abs(_distances(best, east, north)[0] - observed[0])
    errors = errors[np.isfinite(errors)]
    fault = Fault.plane(*middle[:2], top, strike, dip, np.exp(ln_length), np.exp(ln_width))
    return fault, float(np.median(errors)) if len(errors) else np.nan
