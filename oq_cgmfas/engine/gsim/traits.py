"""What a base is, where the engine has no declaration for it: its component, sigma and unit.

The classes named here come from a search of engine 3.25's source and of its sigmas. Each stands
for its subclasses.
"""

import copy
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
from openquake.hazardlib.gsim.base import GMPE
from openquake.hazardlib.imt import IMT

from ...common.arrays import Array
from ...common.errors import InputError
from ...model import tectonics
from ..inspection import FOURIER, kind, nested
from . import bayless

#: Their phi is that of a single station, with no argument that says so.
SINGLE_STATION = (
    "AkkarBommer2010SWISS01",
    "CauzziFaccioli2008SWISS01",
    "ChiouYoungs2008SWISS01",
    "DouglasEtAl2013StochasticSD001Q200K005",
    "EdwardsFah2013Alpine10Bars",
    "ZhaoEtAl2006AscSWISS05",
    "ZhaoEtAl2016AscSiteSigma",
    "ZhaoEtAl2016SInterSiteSigma",
    "ZhaoEtAl2016SSlabSiteSigma",
    "ZhaoEtAl2016UpperMantleSiteSigma",
)
#: Their medians have terms of particular places already.
NON_ERGODIC = (
    "Bradley2013bChchCBD",
    "GridAdjustedGMPE",
    "KothaEtAl2020regional",
    "McVerry2006Chch",
    "SgobbaEtAl2020",
    "SiMidorikawa1999SInterNorthEastCorrection",
    "SiMidorikawa1999SInterSouthWestCorrection",
    "SiMidorikawa1999SSlabNorthEastCorrection",
    "SiMidorikawa1999SSlabSouthWestCorrection",
    "ZhaoEtAl2016SSlabPErg",
)
_NON_ERGODIC_METHODS = {"apply_swiss_amplification", "apply_swiss_amplification_sa"}
#: They are vertical, or a ratio of components, and declare a horizontal one.
NOT_HORIZONTAL = ("GarciaEtAl2005SSlabVert", "GulerceAbrahamson2011", "RamadanEtAl2023shallow")
#: One g s, in the unit of each Fourier GSIM.
FOURIER_UNITS = {"BaylessAbrahamson2018": 1.0, "BoraEtAl2019": 9.80665}
# Wrappers, and methods of ModifiableGMPE, that put a phi of their own in place of their base's.
_OWN_SIGMA = ("AlAtikSigmaModel", "SandikkayaDinsever2018")
_OWN_SIGMA_METHODS = {
    "apply_swiss_amplification_sa",
    "set_fixed_total_sigma",
    "set_total_std_as_tau_plus_delta",
    "sigma_model_alatik2015",
}


def _class_among(gsim: GMPE, names: Collection[str]) -> str | None:
    return next((each.__name__ for each in type(gsim).__mro__ if each.__name__ in names), None)


def _source_of_sigma(gsim: GMPE) -> GMPE:
    """The GSIM whose phi a wrapper passes on, at any depth."""
    inner = getattr(gsim, "gmpe", None)
    replaces = hasattr(gsim, "phi_ds2s") or _class_among(gsim, _OWN_SIGMA)
    if replaces or _methods(gsim).keys() & _OWN_SIGMA_METHODS:
        return gsim
    return _source_of_sigma(inner) if isinstance(inner, GMPE) else gsim


def _is_single_station(gsim: GMPE) -> bool:
    source = _source_of_sigma(gsim)
    # Tromans et al. (2019) have an argument of their own for it.
    return bool(_class_among(source, SINGLE_STATION)) or not getattr(source, "phi_ds2s", True)


def _ergodic_switches(gsim: GMPE) -> list[dict[str, Any]]:
    """The dictionaries, in a GSIM and those it wraps, that hold ``ergodic = false``."""
    holders = []
    for each in nested(gsim, GMPE, inside=True):
        holders += [vars(each), *_methods(each).values()]
    return [each for each in holders if isinstance(each, dict) and each.get("ergodic") is False]


def variances_left_out(gsim: GMPE, ctx: Array, imts: Sequence[IMT]) -> frozenset[str]:
    """Which of "site" and "source" a base with a non-ergodic sigma has taken from its variance.

    A base that says ``ergodic = false`` is tried with true. Others are known by their class.
    """
    if not _ergodic_switches(gsim):
        return frozenset({"site"} if _is_single_station(gsim) else ())
    twin, results = copy.deepcopy(gsim), np.zeros((2, 4, len(imts), len(ctx)))
    for switch in _ergodic_switches(twin):
        switch["ergodic"] = True
    gsim.compute(ctx, list(imts), *results[0])
    try:
        twin.compute(ctx, list(imts), *results[1])
    except (AttributeError, KeyError, TypeError, ValueError):  # it was built with no site variance
        return frozenset({"site"})
    _, sigma, tau, phi = (results[1] > results[0] + 1e-9).any(axis=(1, 2))
    if not sigma and getattr(_source_of_sigma(gsim), "ergodic", True) is False:
        return frozenset({"site"})  # its sigma was tabulated when it was built
    found = {"site": phi or (sigma and not tau), "source": tau}
    return frozenset(name for name, absent in found.items() if absent)


def site_share(gsim: GMPE, imts: Sequence[IMT], mag: Array) -> Array | None:
    """(M, N): phi_S2S / phi, of a base that has its sigma from Bayless-Abrahamson's."""
    if kind(imts[0]) not in FOURIER:
        return None
    if not _class_among(_source_of_sigma(gsim), ["BaylessAbrahamson2018"]):
        return None
    _, _, phi, site = bayless.spectrum(tuple(imt.frequency for imt in imts)).sigmas(mag)
    return site / phi


def _methods(gsim: GMPE) -> dict[str, Any]:
    """Those of a ModifiableGMPE, with their arguments."""
    params = getattr(gsim, "params", None)
    return params if isinstance(params, dict) else {}


def own_terms(gsim: GMPE) -> str | None:
    """The name of a GSIM or a method in it that makes its median non-ergodic already."""
    for each in nested(gsim, GMPE, inside=True):
        if _class_among(each, NON_ERGODIC):
            return type(each).__name__
        if methods := _NON_ERGODIC_METHODS & _methods(each).keys():
            return min(methods)
    return None


def not_horizontal(gsim: GMPE) -> str | None:
    """The name of a GSIM in it that predicts vertical motion, or a ratio of components."""
    for each in nested(gsim, GMPE, inside=True):
        component = getattr(each.DEFINED_FOR_INTENSITY_MEASURE_COMPONENT, "name", "")
        is_wrapper = isinstance(getattr(each, "gmpe", None), GMPE)  # it may repeat its base's
        if _class_among(each, NOT_HORIZONTAL) or ("VERTICAL" in component and not is_wrapper):
            return type(each).__name__
    return None


def tectonic_class(gsim: GMPE) -> str:
    """`tectonics.class_of` what it declares, or what the GSIMs in it do; empty for nothing."""
    declared = (each.DEFINED_FOR_TECTONIC_REGION_TYPE for each in nested(gsim, GMPE, inside=True))
    return next(filter(None, map(tectonics.class_of, declared)), "")


def single_station_total(gsim: GMPE, sigma: Array, tau: Array) -> Array | None:
    """The total that is left of an unmodified `sigma` by the methods that make it single-station.

    The engine has two: one takes a phi_S2S out of the total, and one joins tau to a phi_SS.
    """
    total = None
    for each in nested(gsim, GMPE, inside=True):
        for name, arguments in _methods(each).items():
            before = sigma if total is None else total
            if name == "add_delta_std_to_total_std" and arguments["delta"] < 0:
                total = np.sqrt(before**2 - arguments["delta"] ** 2)
            elif name == "set_total_std_as_tau_plus_delta":
                total = np.minimum(before, np.hypot(tau, arguments["delta"]))
    return total


def ln_fourier_unit(gsim: GMPE) -> float:
    """What to take from a Fourier base's ln amplitude to have it in g s."""
    names = {_class_among(each, FOURIER_UNITS) for each in nested(gsim, GMPE, inside=True)}
    if len(known := [name for name in names if name]) != 1:
        raise InputError(
            f"the unit of {type(gsim).__name__}'s Fourier amplitudes is not known; give the factor "
            "from the table's unit to that one with --amplitude-scale"
        )
    return float(np.log(FOURIER_UNITS[known[0]]))
