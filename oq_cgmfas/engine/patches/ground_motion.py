"""Ground-motion fields with the model's correlation between frequencies.

The engine draws each IMT's within-event epsilons apart, and then builds the fields one IMT after
another. With L the Cholesky factor of the correlation, the wrapper replaces IMT m's by

    e'_m = T(sum over k <= m of L_mk T^-1(e_k))

where T takes a standard normal value to the engine's truncated one. So each frequency keeps exactly
the distribution that it had. Between-event epsilons are treated alike, unless the job gives them a
`cross_correlation` of its own.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from openquake.hazardlib import contexts, source
from openquake.hazardlib.calc import gmf
from openquake.hazardlib.imt import IMT
from scipy import special

from ...common.arrays import Array
from ...model import Model
from ..inspection import FOURIER, kind, nested
from . import trial
from .wrapping import wrap


@lru_cache(maxsize=16)
def _factor(model: Model, imts: tuple[IMT, ...]) -> Array:
    fourier = np.flatnonzero([kind(imt) in FOURIER for imt in imts])
    correlation = np.eye(len(imts))
    if len(fourier):
        hz = [imts[m].frequency for m in fourier]
        correlation[np.ix_(fourier, fourier)] = model.interfrequency_correlation(hz)
    return np.linalg.cholesky((1 - 1e-9) * correlation + 1e-9 * np.eye(len(imts)))


def _to_normal(epsilons: Array, level: float) -> Array:
    tail = special.ndtr(-level)
    return special.ndtri(
        np.clip((special.ndtr(epsilons) - tail) / (1 - 2 * tail), 1e-15, 1 - 1e-15)
    )


def _to_truncated(normal: Array, level: float) -> Array:
    tail = special.ndtr(-level)
    return special.ndtri(tail + (1 - 2 * tail) * special.ndtr(normal))


def install(cls: type) -> None:
    @wrap(gmf.GmfComputer, "_compute", "mean_stds", "m", "gsim", "idxs")
    def field(
        original: Callable,
        computer: Any,
        moments: Any,
        m: int,
        imt: IMT,
        gsim: Any,
        within: Array,
        events: Array,
        *more: Any,
    ) -> Any:
        if m == 0:
            asking = (g for g in nested(gsim, cls) if g.options.interfrequency_correlation)
            computer.cgmfas_asking, computer.cgmfas_draws = next(asking, None), []
        if computer.cgmfas_asking is not None and within is not None:
            factor = _factor(computer.cgmfas_asking.handle.model, tuple(computer.imts))
            within = _correlated(computer, factor, m, within, events)
        return original(computer, moments, m, imt, gsim, within, events, *more)


def _correlated(computer: Any, factor: Array, m: int, within: Array, events: Array) -> Array:
    # Imported here, so that an engine which moves it loses this option alone.
    from openquake.hazardlib.cross_correlation import NoCrossCorrelation

    # From 3.26 the two parts have truncation levels of their own.
    levels = (getattr(computer, name, computer.cmaker.truncation_level) for name in ("tlw", "tlb"))
    level, between_level = (max(value or 0, 1e-9) for value in levels)
    if m == 0 and isinstance(computer.cross_correl, NoCrossCorrelation):
        between = computer.between_eps if hasattr(computer, "between_eps") else computer.eps
        normal = _to_normal(between[events].astype(float), between_level)
        between[events] = _to_truncated(normal @ factor.T, between_level)
    computer.cgmfas_draws.append(_to_normal(within.astype(float), level))
    mixed = np.zeros(within.shape)
    for weight, draws in zip(factor[m], computer.cgmfas_draws):
        mixed += weight * draws
    return _to_truncated(mixed, level).astype(within.dtype)


def check(cls: type) -> None:
    quake, sites = trial.scene()
    gsim = trial.gsim(cls, terms=[], interfrequency_correlation=True)
    maker = contexts.simple_cmaker([gsim], ["EAS(5.0)", "EAS(5.1)"], truncation_level=3.0)
    maker.oq.calculation_mode = "scenario"
    vars(maker)["scenario"] = True  # from engine 3.26 that follows from the mode
    event = source.rupture.EBRupture(next(quake.iter_ruptures()), 0, 0, n_occ=20, id=0, e0=0)
    event.seed = 1
    fields = gmf.GmfComputer(event, sites, maker).compute_all().drop(columns=["eid", "sid", "rlz"])
    trial.expect(np.log(fields.to_numpy()).std(axis=0) > 0.3, "the fields lose their scatter")
    trial.expect(np.diff(np.log(fields.to_numpy())).std() < 0.25, "the fields are not correlated")
