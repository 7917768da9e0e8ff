"""What a model keeps of its base: the medians for averages of its records. See `TrainingBase`."""

import contextlib
from typing import Any

import numpy as np
import pandas as pd

from oq_cgmfas.adjustment import rvt
from oq_cgmfas.common.arrays import Array, doubles
from oq_cgmfas.common.errors import InputError
from oq_cgmfas.engine.gsim import measures, medians, transfer
from oq_cgmfas.engine.inspection import declared
from oq_cgmfas.engine.offline import tabular
from oq_cgmfas.model import frequency
from oq_cgmfas.model.training_base import PARAMETERS, PGV_PERIOD, VS30_KNOTS, TrainingBase

from .joining import Trend

_PERIODS = np.array(
    [PGV_PERIOD, 0, 0.01, 0.02, 0.025, 0.03, 0.04, 0.05, 0.06, 0.07, 0.075, 0.08, 0.09, 0.1, 0.12]
    + [0.15, 0.17, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.6, 0.7, 0.75, 0.8, 0.9, 1, 1.2, 1.5, 2]
    + [2.5, 3, 4, 5, 7.5, 10]
)
#: Records are averaged within these bins, and within each style of faulting.
_EDGES: dict[str, Any] = {
    "mag": np.arange(3, 9, 0.5),
    "rrup": [5, 10, 15, 25, 40, 60, 85, 120, 160, 220],
    "vs30": [200, 280, 400, 560, 800, 1200],
}
_UNKNOWN_DEPTH = -999.0


def summarise(parameters: dict[str, Array]) -> tuple[Array, Array]:
    """`TrainingBase.scenarios` and `counts`. A bin with one record is left out."""
    frame = pd.DataFrame(parameters)[list(PARAMETERS)]
    slip = np.sin(np.radians(frame["rake"]))
    frame["rake"] = np.where(np.abs(slip) > 0.6, 90 * np.sign(slip), 0)
    depths = ["z1pt0", "z2pt5"]
    frame[depths] = frame[depths].where(frame[depths] >= 0)
    size, *others = (np.digitize(frame[name], edges) for name, edges in _EDGES.items())
    source = [size, frame["rake"].to_numpy()]
    frame["mag"] = frame.groupby(source)["mag"].transform("mean").round(2)
    bins = frame.groupby([*source, *others])
    means, counts = bins.mean(), bins.size()
    means[["mag", "rx"]] = bins[["mag", "rx"]].median()
    known = bins[depths].count().div(counts, axis=0) >= 0.5
    means[depths] = means[depths].where(known, _UNKNOWN_DEPTH)
    return means[counts > 1].to_numpy(), counts[counts > 1].to_numpy(float)


def training_base(
    gsim: str, is_response: bool, parameters: dict[str, Array], hz: Array, trend: Trend | None
) -> TrainingBase | None:
    """None if the GSIM needs more than the scenarios state.

    With a `trend`, at the model's frequencies `hz`, the base is the GSIM less that trend.
    """
    scenarios, counts = summarise(parameters)
    draft = TrainingBase(scenarios, counts, _PERIODS, np.empty(0), np.array(not is_response))
    if not len(counts):
        return None
    base, found = tabular.named(gsim, terms=[]), {}
    for period in _PERIODS if is_response else np.unique(np.append(1 / hz, _PERIODS[6:])):
        if period == PGV_PERIOD and "PGV" not in declared(base.gmpe):
            continue
        with contextlib.suppress(InputError, transfer.Unknown):
            imt = tabular.imt_of_period(base, period, is_response)
            found[period] = imt, transfer.medians_of(base.gmpe, draft, (imt,))[:, 0]
    if not found:
        return None
    imts, values = zip(*found.values())
    periods, out = np.array(list(found)), np.array(values)
    if trend and is_response:
        columns = {name: doubles(values) for name, values in draft.columns.items()}
        to_grid = frequency.interpolation(hz, rvt.GRID)
        spectrum, seconds = measures.ergodic_motion(columns)
        change = -to_grid @ trend(columns).T
        out += measures.oscillators_of(imts, to_grid).adjust(spectrum, change, seconds)[0]
    elif trend:
        out -= frequency.interpolation(hz, 1 / periods) @ trend(draft.columns).T
    return TrainingBase(scenarios, counts, periods, out.T, draft.is_fourier)


def ground_of(gsim: str, kept: TrainingBase, hz: Array) -> Array:
    """`Stations.ground`, for a small earthquake. SA at 1 / frequency stands for its amplitude."""
    columns = kept.columns
    usual = np.argmin(np.abs(columns["mag"] - 4.5) + np.abs(np.log((columns["rrup"] + 1) / 50)))
    scenarios = pd.DataFrame(kept.scenarios[[usual] * len(VS30_KNOTS)], columns=PARAMETERS)
    scenarios = scenarios.assign(
        vs30=np.exp(VS30_KNOTS), z1pt0=_UNKNOWN_DEPTH, z2pt5=_UNKNOWN_DEPTH
    )
    base, periods = tabular.named(gsim, terms=[]), kept.periods[kept.periods > 0]
    imts = tuple(tabular.imt_of_period(base, period, not kept.is_fourier) for period in periods)
    ctx = medians.context(base.gmpe, medians.with_usual_depths(dict(scenarios.items())))
    found = pd.DataFrame(medians.where_given(base.gmpe, ctx, imts).T).ffill().bfill().fillna(0)
    if not len(periods):
        return np.zeros((len(VS30_KNOTS), len(hz)))
    return (found - found.mean()).to_numpy() @ frequency.interpolation(periods, 1 / hz).T
