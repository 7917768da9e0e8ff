"""The ergodic base: building it by name, and checking what it is asked for."""

import inspect
import tomllib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from openquake.hazardlib.gsim.base import GMPE, gsim_aliases, registry
from openquake.hazardlib.imt import IMT

from ..arrays import Array
from ..errors import InputError, unknown

FOURIER, RESPONSE = ("EAS", "FAS"), ("SA", "PGA")


def kind(imt: IMT) -> str:
    return imt.string.partition("(")[0]


def build(name: Any, arguments: dict[str, Any], ours: Iterable[str] = ()) -> GMPE:
    """The named GSIM with its own `arguments`. `ours` are other names to suggest for a typo."""
    if not isinstance(name, str) or name not in registry:
        raise unknown("gmpe_name", name, registry)
    if name in gsim_aliases:
        [(name, preset)] = tomllib.loads(gsim_aliases[name]).items()
        arguments = preset | arguments
    if name == "CGMFAS":
        raise InputError("gmpe_name must be an ergodic model, not CGMFAS itself")
    accepted = _accepted(registry[name])
    for key in arguments:
        if key not in accepted:
            raise unknown(f"argument of CGMFAS or {name}:", key, [*ours, *sorted(accepted)])
    try:
        gsim = registry[name](**arguments)
    except (AssertionError, KeyError, TypeError, ValueError) as error:
        raise InputError(f"cannot build {name} with {arguments}: {error!r}") from error
    if hasattr(gsim, "weights") or hasattr(gsim, "weights_signs"):
        raise InputError(f"{name} mixes several distributions; use each of its models as a base")
    supported = {imt.__name__ for imt in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES}
    if supported and not supported & {*FOURIER, *RESPONSE}:
        raise InputError(f"{name} predicts none of EAS, FAS, SA and PGA")
    return gsim


def _accepted(cls: type) -> set[str]:
    """Argument names of a GSIM class. Many take ``**kwargs``, and would swallow a typo."""
    names: set[str] = set()
    for ancestor in cls.__mro__[:-1]:
        if init := vars(ancestor).get("__init__"):
            parameters = list(inspect.signature(init).parameters.values())[1:]
            names |= {item.name for item in parameters if item.kind != item.VAR_KEYWORD}
            if not any(item.kind == item.VAR_KEYWORD for item in parameters):
                break
            names |= {text for text in init.__code__.co_consts if str(text).isidentifier()} - {None}
    return {name for name in names if isinstance(name, str)}


def check_imts(gsim: GMPE, imts: Sequence[IMT]) -> None:
    """The engine skips this check for logic trees, and would read SA from a table of EAS."""
    name = type(gsim).__name__
    supported = {imt.__name__ for imt in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES}
    for imt in imts:
        if kind(imt) not in FOURIER + RESPONSE:
            raise InputError(
                f"CGMFAS cannot adjust {imt.string}, only EAS, FAS, SA and PGA; compute it in a "
                "separate job with an ergodic model"
            )
        if supported and kind(imt) not in supported:
            raise InputError(
                f"{imt.string}: the base model {name} gives only {', '.join(sorted(supported))}; "
                "choose another gmpe_name"
            )


def usual_z1pt0(vs30: Array) -> Array:
    """m; the reference depth of Bayless & Abrahamson, at which their basin term is zero."""
    return np.asarray(((vs30**4 + 610.0**4) / (1360.0**4 + 610.0**4)) ** (-7.67 / 4))
