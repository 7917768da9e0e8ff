"""What a model keeps of its stations, and of the gaps between few measures (`model.stations`)."""

import numpy as np

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.model.stations import Gaps, Stations
from oq_cgmfas.model.training_base import VS30_KNOTS

from .gp.joint import JointGP, unknown_ground
from .records import Records, levels

_PERIODS = np.geomspace(0.01, 10, 31)


def of_process(gp: JointGP) -> Stations:
    records, (first, index) = gp.records, levels(gp.records.station)
    counts, assumed = np.bincount(index), np.zeros(len(first))
    if (own := unknown_ground(records)) is not None and records.vs30 is not None:
        between = own[first].mean(axis=1) + np.mean(gp.prior.site**2)
        share = between / (between + np.mean(gp.prior.within_path**2) / counts)
        assumed = share * own[first].any(axis=1)
    coarse = (
        np.bincount(index, records.coarse) / counts if records.coarse is not None else 0 * counts
    )
    none = np.zeros((len(VS30_KNOTS), len(records.frequencies)))
    return Stations(counts, assumed, coarse, none if records.ground is None else records.ground)


def _correlation(a: Array, b: Array) -> Array:
    """Between the residuals of SA at these periods in s (Baker & Jayaram 2008, eq. 5 and 6)."""
    low, high = np.minimum(a[:, None], b), np.maximum(a[:, None], b)
    c1 = 1 - np.cos(np.pi / 2 - 0.366 * np.log(high / np.maximum(low, 0.109)))
    step = 1 - 1 / (1 + np.exp(np.minimum(100 * high - 5, 50)))
    c2 = np.where(high < 0.2, 1 - 0.105 * step * (high - low) / (high - 0.0099), 0)
    c3 = np.where(high < 0.109, c2, c1)
    c4 = c1 + 0.5 * (np.sqrt(c3) - c3) * (1 + np.cos(np.pi * low / 0.109))
    return np.select([high < 0.109, low > 0.109, high < 0.2], [c2, c1, np.minimum(c2, c4)], c4)


def gaps_of(records: Records) -> Gaps | None:
    """A measure's variance, given those that were recorded. PGA is SA at 0.01 s."""
    if records.measured is None or records.coarse is None or not records.coarse.any():
        return None
    known = np.maximum(records.measured, _PERIODS[0])
    periods = np.unique(np.append(_PERIODS, known).round(6))
    cross = _correlation(periods, known)
    told = np.einsum("pk,pk->p", cross @ np.linalg.inv(_correlation(known, known)), cross)
    shares = (1 - told).clip(0, 1)
    # PGA is no Fourier amplitude: above the shortest period, less and less of those is known.
    above = periods < records.measured[records.measured > 0].min()
    fourier = np.where(
        above, 1 - _correlation(periods.clip(0.11), known[known > 0.01]).max(axis=1) ** 2, shares
    )
    return Gaps(periods, np.array([shares, fourier]), np.array(float(records.coarse.all())))
