"""Which branch sets of a logic tree a model has terms for."""

import tomllib
from collections.abc import Sequence
from typing import Any

from openquake.hazardlib.gsim.base import gsim_aliases, registry

from ...common import files
from ...common.errors import InputError, unknown
from ...model import tectonics
from ...store.modelfile import ModelHandle
from ..gsim import base, classes
from ..patches.notices import logger

Named = tuple[str, dict[str, Any]]  # a GSIM and its arguments
_USUAL = "Active Shallow Crust"


def declared_by(name: str, arguments: dict[str, Any]) -> set[str]:
    """The classes that a GSIM declares, or those in it do; "" stands for none."""
    if name in gsim_aliases:
        [(name, preset)] = tomllib.loads(gsim_aliases[name]).items()
        arguments = preset | arguments
    inner = [next(iter(each.items())) for each in arguments.values() if base.names_a_gsim(each)]
    inner += [(arguments["gmpe_name"], {})] if "gmpe_name" in arguments else []
    if inner:
        return set().union(*(declared_by(*each) for each in inner))
    declared = getattr(registry.get(name), "DEFINED_FOR_TECTONIC_REGION_TYPE", "")
    return {tectonics.class_of(declared)}


def choose_sets(
    tree: files.PathLike,
    sets: Sequence[tuple[str, list[Named]]],
    handle: ModelHandle,
    asked: Sequence[str] | None,
    has_branches: bool,
) -> list[str]:
    """Those that are `asked`, or else each whose GSIMs all declare one class that the model has.

    The engine cannot share a draw of the terms between sets, so with `has_branches` only one
    crustal set is chosen. The log names every set.
    """
    found: dict[str, set[str]] = {}
    for name, gsims in sets:
        found.setdefault(name, set()).update(*(declared_by(*each) for each in gsims))
    if _USUAL in found:  # its name says what a table of values cannot
        found[_USUAL] = {each or tectonics.CRUSTAL for each in found[_USUAL]}
    for name in set(asked or ()) - set(found):
        raise unknown(f"tectonic region type of {tree}:", name, found)
    learnt = classes.learnt_by(handle.whole)
    reasons = {name: _why_not(declared, learnt) for name, declared in found.items()}
    if asked:
        reasons = {name: "" if name in asked else "--trt does not name it" for name in found}
    elif has_branches:
        crust = [name for name in found if found[name] == {learnt[0]}]
        only = _USUAL if _USUAL in crust else next(iter(crust), None)
        shared = "the engine cannot share a draw of the terms between sets"
        reasons = {name: why or shared * (name != only) for name, why in reasons.items()}
    if all(reasons.values()):
        why = "; ".join(f"{name!r}: {reason}" for name, reason in reasons.items())
        raise InputError(f"no branch set of {tree} suits the model ({why}); --trt names one")
    for name, reason in reasons.items():
        kinds = " and ".join(sorted(found[name] - {""})) or "no class declared"
        logger.info("%s", f"left {name!r}: {reason}" if reason else f"wrapped {name!r} ({kinds})")
    return [name for name, reason in reasons.items() if not reason]


def _why_not(declared: set[str], learnt: Sequence[str]) -> str:
    if len(declared) != 1 or "" in declared:
        return "its GSIMs do not all declare one class of earthquake"
    return "" if declared <= set(learnt) else f"the model has no {min(declared)} earthquakes"
