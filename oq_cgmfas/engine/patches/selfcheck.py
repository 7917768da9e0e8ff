"""A tiny calculation through each function of the engine that we wrap.

`oq-cgmfas doctor` runs them all. A CGMFAS runs those that its result rests on, once in a process,
and is not built on an engine where one fails.
"""

import contextvars
import functools
from collections.abc import Callable
from importlib import metadata

from ...adjustment.options import Options
from ...common.errors import InputError
from ...model import Model
from . import contexts, ground_motion, notices, parent, trial
from .trial import Unexpected as Unexpected
from .wrapping import UNEXPECTED

_running = False


_PARENT = "HazardCalculator.pre_execute_from_parent"
CHECKS: dict[str, Callable[[type], None]] = {
    "ContextMaker._init2": contexts.check_fields,
    "contexts._get_ctx_planar": contexts.check_point_sources,
    "ContextMaker.genctxs": contexts.check_finite_ruptures,
    "GsimLogicTree.__toh5__": contexts.check_stored_files,
    "Result.new": notices.check,
    "GmfComputer._compute": ground_motion.check,
    _PARENT: parent.check,
    f"{contexts.BATCHER}.__init__": contexts.check_batches,  # no result rests on it
}


@functools.cache
def problem(cls: type, name: str) -> str | None:
    """What is wrong with the function of that name in CHECKS, if anything."""
    global _running
    _running = True
    try:
        if name not in UNEXPECTED:
            with notices.collected():
                CHECKS[name](cls)
        return UNEXPECTED.get(name)
    except Unexpected as error:
        return str(error)
    except Exception as error:  # whatever it is, it is not what we expect
        return repr(error)
    finally:
        _running = False


def require(cls: type, options: Options, model: Model | None = None) -> None:
    """Raise unless the engine does what a GSIM with these `options` relies on."""
    if _running:
        return
    names = list(CHECKS)[:5] if options.terms else []
    if options.interfrequency_correlation:
        names.append("GmfComputer._compute")
    if _PARENT in UNEXPECTED:
        names.append(_PARENT)
    context = contextvars.copy_context()
    context.run(trial.model.set, model)
    for name in names:
        if found := context.run(problem, cls, name):
            raise InputError(
                f"CGMFAS cannot run on engine {metadata.version('openquake.engine')}: its {name} "
                f"is not as we expect ({found}). `oq-cgmfas doctor` names the tested versions"
            )
