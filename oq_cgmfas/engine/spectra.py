"""Base-model spectra outside a job: for scenario spectra, and for residuals of amplitudes."""

import tomllib
from collections.abc import Callable, Iterable

import numpy as np
from numpy.typing import ArrayLike
from openquake.hazardlib import contexts, valid
from openquake.hazardlib.imt import EAS, FAS, SA

from ..arrays import Array
from ..errors import InputError, unknown
from ..model import COORDINATES, Model, checked_pairs
from ..modelfile import load_model
from ..tables import Table
from ..tables.names import ALIASES
from ..tables.table import distance
from . import base
from .gsim import CGMFAS


def ergodic_median(
    gmpe_name: str,
    pairs: dict[str, Array],
    given: Callable[[str], Array | None],
    frequencies: Array,
    response: bool = False,
) -> Array:
    """(N, F) ln median of a GSIM, named or as in a logic tree; SA at 1 / frequency if `response`.

    A parameter that is not `given`, or is NaN, is that of a vertical strike-slip point source, and
    basin depths are the usual ones. Magnitude and Vs30 have no default.
    """
    try:
        [(name, arguments)] = tomllib.loads(valid.to_toml(gmpe_name)).items()
    except ValueError:
        raise InputError(f"{gmpe_name!r} is not the name of a GSIM") from None
    gsim = CGMFAS(gmpe_name=name, terms=[], **arguments)
    x0, y0, depth, x1, y1 = pairs.values()
    repi = distance(x0, y0, x1, y1)
    rhypo = np.hypot(repi, depth)
    defaults: dict[str, Array | float] = {
        **pairs, "rrup": rhypo, "rhypo": rhypo, "rjb": repi, "repi": repi, "ztor": depth.clip(0),
        "rake": 0.0, "dip": 90.0, "rx": 0.0, "ry0": repi, "width": 0.1, "vs30measured": 0.0,
        "z1pt0": -999.0, "z2pt5": -999.0,
    }  # fmt: skip
    fourier = FAS if FAS in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES else EAS
    imts = [SA(1 / hz) if response else fourier(hz) for hz in frequencies.tolist()]
    base.check_imts(gsim.gmpe, imts)
    ctx = contexts.simple_cmaker([gsim], ["PGA"]).new_ctx(len(depth))
    for key in gsim.requires():
        values = None if key in pairs else given(key)
        default = defaults.get(key, np.nan)
        ctx[key] = default if values is None else np.where(np.isnan(values), default, values)
        if values is None and key not in defaults:
            raise InputError(f"{name} needs {key}, which was not given")
    out = np.zeros((4, len(imts), len(ctx)))
    try:
        for mag in np.unique(ctx.mag):  # as the engine does: some GSIMs expect one magnitude
            rows = (ctx.mag == mag) | np.isnan(ctx.mag)
            part = np.zeros((4, len(imts), rows.sum()))
            gsim.compute(ctx[rows], imts, *part)
            out[:, :, rows] = part
    except KeyError as error:
        raise InputError(f"{name} has no coefficients for {error}; narrow the band") from None
    return out[0].T


def table_median(gmpe_name: str, table: Table, frequencies: Array, response: bool = False) -> Array:
    """`ergodic_median` for the rows of a table."""

    def given(name: str) -> Array | None:
        required = name in ("mag", "vs30")
        return table.numbers(name, required) if required or table.has(name) else None

    return ergodic_median(gmpe_name, table.pairs(), given, frequencies, response)


def scenario_spectra(
    hypo_lon: ArrayLike,
    hypo_lat: ArrayLike,
    hypo_depth: ArrayLike,
    lon: ArrayLike,
    lat: ArrayLike,
    *,
    draws: int = 100,
    seed: int = 0,
    gmpe_name: str = "BaylessAbrahamson2018",
    terms: Iterable[str] = ("path",),
    model: Model | None = None,
    **parameters: ArrayLike,
) -> tuple[Array, Array]:
    """Frequencies (F,) in Hz, and seeded Fourier amplitudes (draws, N, F) in the base's unit.

    Each spectrum is the base's median times the exponential of one `Model.sample`. So it holds
    within-path scatter, but none between events or sites. `parameters` are the base's, by the
    engine's names: ``mag`` and ``vs30``, and any of ``rrup``, ``ztor``, ``rake`` and so on.
    """
    model = model or load_model()
    pairs = dict(zip(COORDINATES, checked_pairs(hypo_lon, hypo_lat, hypo_depth, lon, lat)))
    for name in parameters:
        if name not in ALIASES:
            raise unknown("parameter", name, ALIASES)
    arrays = {name: np.asarray(values, float) for name, values in parameters.items()}
    median = ergodic_median(gmpe_name, pairs, arrays.get, model.frequencies)
    residuals = model.sample(**pairs, draws=draws, seed=seed, terms=terms)
    return model.frequencies, np.exp(median + residuals)
