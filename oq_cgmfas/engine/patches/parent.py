"""A job that is run with ``--hc`` keeps its parent's GSIMs, whatever its own logic tree says."""

import sys
import tomllib
from collections.abc import Callable
from typing import Any

from openquake.hazardlib import gsim_lt

from ...common.errors import InputError
from .. import labels
from ..inspection import nested
from . import trial
from .wrapping import wrap

_CALCULATORS = "openquake.calculators.base"


def install(cls: type) -> None:
    """Refuse such a job where that would drop, add or change a GSIM of `cls`.

    Importing the calculators would cost every user of hazardlib seconds. So this does nothing
    until they are there, and the start-up hook calls it again then.
    """
    owner = getattr(sys.modules.get(_CALCULATORS), "HazardCalculator", None)
    if owner is None or hasattr(getattr(owner, "pre_execute_from_parent", None), "__wrapped__"):
        return

    @wrap(owner, "pre_execute_from_parent")
    def start(original: Callable, calculator: Any) -> Any:
        _compare(calculator.oqparam, cls)
        return original(calculator)


def _compare(oq: Any, cls: type) -> None:
    from openquake.commonlib import datastore, readinput

    if "gsim_logic_tree" not in oq.inputs and "FromFile" in str(oq.gsim):
        return  # the job names no GSIM
    with datastore.read(oq.hazard_calculation_id) as store:
        theirs = store["full_lt"].gsim_lt.values if "full_lt" in store else {}
        labelled = {label: labels.stored_tree(store, label) for label in labels.labels_of(oq)}
    if theirs:
        compare(dict(readinput.get_gsim_lt(oq).values), dict(theirs), cls)
    if labelled and "gsim_logic_tree" in oq.inputs:
        for label, tree in labels.trees_in_file(oq.inputs["gsim_logic_tree"]).items():
            if label in labelled:
                compare(dict(tree.values), dict(getattr(labelled[label], "values", theirs)), cls)


def compare(named: dict[str, list], kept: dict[str, list], cls: type) -> None:
    """Both are the GSIMs of each tectonic region type; "*" stands for any."""

    def identity(gsim: Any) -> tuple:
        return tomllib.loads(str(gsim)), [each.handle.checksum for each in nested(gsim, cls)]

    for trt, gsims in kept.items():
        wanted = named.get(trt, named.get("*", gsims))
        if trt == "*":
            wanted = [gsim for each in named.values() for gsim in each]
        if not any(nested([wanted, gsims], cls)):
            continue
        ours, theirs = ([identity(gsim) for gsim in each] for each in (wanted, gsims))
        if any(each not in theirs for each in ours) or any(each not in ours for each in theirs):
            listed = ", ".join(" ".join(str(gsim).split()) for gsim in gsims)
            raise InputError(
                f"with --hc the engine keeps the parent's GSIMs ({listed}), and would ignore the "
                "other GSIMs or model files that this job names. Run the parent with this job's "
                "logic tree, or this job without --hc"
            )


def check(cls: type) -> None:
    from openquake.calculators import base

    install(cls)
    start = getattr(base.HazardCalculator, "pre_execute_from_parent", None)
    trial.expect(hasattr(start, "__wrapped__"), "it is not wrapped")
    called = base.HazardCalculator.pre_execute.__code__.co_names
    trial.expect("pre_execute_from_parent" in called, "a job with --hc does not start through it")
    trees = (gsim_lt.GsimLogicTree.from_(name).values for name in ("CGMFAS", "BooreEtAl2014"))
    try:
        compare(dict(next(trees)), dict(next(trees)), cls)
    except InputError:
        return
    raise trial.Unexpected("an ergodic parent is not told from a non-ergodic job")
