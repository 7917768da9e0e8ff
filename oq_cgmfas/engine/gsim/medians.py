"""Run any base on made-up ruptures and sites, which it may never have been meant for."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from openquake.hazardlib.imt import IMT
from openquake.hazardlib.site import site_param_dt

from ...common.arrays import Array
from ...model.training_base import PARAMETERS
from ..inspection import FOURIER, kind
from . import base, bayless, traits

ANY_SITE = np.zeros(1, [("sids", np.uint32)])  # the one kind, for a base that tells none apart
_GROUND = (180, 360, 760, 1500)  # m/s: a base that refuses some ground is tried class by class
_ABSURD = 30.0  # ln units: a table gives a motion of 1e-20 beyond its last distance
_UNDECLARED = ("backarc", "in_cshm")  # parameters that some bases use and do not ask for
#: A rupture has no place in the scenarios, and gets the site's.
_AT_THE_SITE = {"hypo_lon": "lon", "hypo_lat": "lat", "clon": "lon", "clat": "lat"}


def site_parameters(gmpe: Any) -> list[str]:
    """Those that a base needs and that the scenarios lack."""
    lacking = {_AT_THE_SITE.get(name, name) for name in gmpe.requires()} - {*PARAMETERS}
    return sorted(lacking & site_param_dt.keys())


def _rounded(name: str, values: Array) -> Array:
    """To two digits, or a tenth of a degree, so that a map has a few hundred kinds of site."""
    if values.dtype.kind != "f":
        return values
    return (
        values.round(1) if name in ("lon", "lat") else np.array([f"{x:.2g}" for x in values], float)
    )


def kinds_of_site(names: list[str], ctx: Array) -> tuple[Array, Array]:
    """The distinct sets of these parameters, as records, and which of them each pair has."""
    names = [name for name in names if name in (ctx.dtype.names or ())]
    if not names:
        return ANY_SITE, np.zeros(1, np.intp)
    code = np.zeros(len(ctx), np.intp)
    for name in names:
        own, distinct = pd.factorize(ctx[name], use_na_sentinel=False)
        code = pd.factorize(code * len(distinct) + own)[0]
    first = np.empty(code.max() + 1, np.intp)
    first[code] = np.arange(len(code))
    kinds = np.empty(len(first), [(name, ctx.dtype[name]) for name in names])
    for name in names:
        kinds[name] = _rounded(name, ctx[name][first])
    kinds, merged = np.unique(kinds, return_inverse=True)
    return kinds, merged[code]


def with_usual_depths(columns: Mapping[str, Array]) -> dict[str, Array]:
    """Not every base knows that a basin depth of -999 stands for the usual one."""
    vs30 = columns["vs30"]
    usual = {
        "z1pt0": bayless.usual_z1pt0(vs30),
        "z2pt5": np.exp(7.089 - 1.144 * np.log(vs30)),  # Campbell & Bozorgnia (2014)
    }
    return {**columns, **{k: np.where(columns[k] < 0, x, columns[k]) for k, x in usual.items()}}


def context(gmpe: Any, columns: Mapping[str, Array], kinds: Array | None = None) -> Array:
    """The `columns` once for each of the `kinds` of site. Any other parameter is zero."""
    count, times = len(columns["mag"]), 1 if kinds is None else len(kinds)
    given = {name: np.tile(values, times) for name, values in columns.items()}
    if kinds is not None:
        given |= {name: kinds[name].repeat(count) for name in kinds.dtype.names or ()}
    given |= {name: given[site] for name, site in _AT_THE_SITE.items() if site in given}
    given |= {"vs30measured": given["vs30measured"] > 0.5, "sids": np.arange(count * times)}
    names = sorted({*given, *gmpe.requires(), *_UNDECLARED})
    ctx = np.zeros(count * times, [(name, site_param_dt.get(name, float)) for name in names])
    for name, values in given.items():
        ctx[name] = values
    return ctx.view(np.recarray)


def where_given(gmpe: Any, ctx: Array, imts: tuple[IMT, ...]) -> Array:
    """(M, N) ln medians, of Fourier amplitudes in g s; NaN where the base gives none."""
    out = np.full((len(imts), len(ctx)), np.nan)

    def fill(rows: Array) -> bool:
        try:
            with np.errstate(all="ignore"):
                out[:, rows] = base.by_magnitude(gmpe, ctx[rows], imts)[0]
        except Exception:  # whatever a base makes of what it was not built for
            return False
        return True

    ground = np.digitize(ctx["vs30"], _GROUND)
    for mag in np.unique(ctx["mag"]):
        if not fill(rows := ctx["mag"] == mag):
            for each in np.unique(ground[rows]):
                fill(rows & (ground == each))
    out[~(np.abs(out) < _ABSURD)] = np.nan
    return out - (traits.ln_fourier_unit(gmpe) if kind(imts[0]) in FOURIER else 0.0)
