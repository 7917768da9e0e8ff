"""Which tectonic class a GSIM is of, and what follows where the model has no record of the like."""

from dataclasses import replace
from functools import lru_cache

import numpy as np
from openquake.hazardlib.gsim.base import GMPE

from ...common.arrays import Array, collapsed
from ...geometry.domain import DEPTH_FADE
from ...model import Model, tectonics
from ..patches import notices
from . import relatives, traits
from .parameters import Columns
from .protocol import Checked

_GREAT = (7.0, 8.0)  # magnitudes between which the allowance for an unlearnt class gets its limit


@lru_cache(maxsize=16)
def learnt_by(model: Model) -> tuple[str, ...]:
    """A model that does not list its classes has learnt the one that its own base is for."""
    own = None if model.classes else relatives.own_base(model.own_gsim())
    declared = "" if own is None else traits.tectonic_class(own)
    return model.classes or (declared or tectonics.CRUSTAL,)


def choose(gsim: Checked, base: GMPE) -> None:
    """Set the class, from the argument or else from the `base`."""
    name = gsim.options.tectonic_class or traits.tectonic_class(base) or tectonics.CRUSTAL
    gsim.handle.tectonic_class, terms = name, gsim.options.terms
    if gsim.handle.model.further_class and "regional" in terms:
        gsim.options = replace(gsim.options, terms=tuple(x for x in terms if x != "regional"))
        notices.tell(
            f"{name} earthquakes get no regional term: their base keeps its level", gsim.said
        )


def is_learnt(gsim: Checked) -> bool:
    return gsim.handle.tectonic_class in learnt_by(gsim.handle.whole)


def beyond(gsim: Checked, mag: Array, rrup: Array) -> Array | None:
    """(N or 1,): how far each pair lies beyond the records of its class; None for not at all."""
    if not is_learnt(gsim):
        return np.interp(collapsed(mag), _GREAT, [0, 1])
    extent = gsim.handle.model.extent
    return extent.beyond(mag, rrup) if extent else None


def floored(gsim: Checked, columns: Columns) -> Array | None:
    """(N,): how far the base's sigma is a floor to ours; None for nowhere.

    It is for a class that the model has not learnt, which depth may tell too, and for subduction
    beyond the records.
    """
    model, depth = gsim.handle.model, columns["hypo_depth"]
    deepest = max(float(model.domain.max_depth) + DEPTH_FADE, tectonics.DEEPEST_CRUST)
    found = depth > (deepest if is_learnt(gsim) else -np.inf)
    if (extent := model.extent) and (
        past := extent.beyond(columns["mag"], columns["rrup"])
    ) is not None:
        found = np.maximum(found, past * extent.is_subduction)
        gone = "the path term fades, and sigma is not taken below the base's"
        notices.tell(
            f"the model's {extent.name} records reach M {extent.magnitudes[1]:.1f}, and none is "
            f"within {extent.nearest:.1f} km of its rupture; beyond them psi grows, "
            + (gone if extent.is_subduction else "and the base keeps its own decay with distance"),
            gsim.said,
        )
    return found if found.any() else None


def cautions(gsim: Checked) -> list[str]:
    messages, name, base = [], gsim.handle.tectonic_class, type(gsim.gmpe).__name__
    if not (gsim.options.tectonic_class or traits.tectonic_class(gsim.gmpe)):
        messages.append(
            f"{base} declares no tectonic region type that we know, and is taken as crustal; "
            "tectonic_class says otherwise"
        )
    if tectonics.class_of(trt := vars(gsim).get("trt", "")) == "volcanic" != name:
        messages.append(f"{trt!r} seems volcanic, and no model was learnt from such earthquakes")
    if not is_learnt(gsim):
        kind = f"subduction ({name})" if name in tectonics.SUBDUCTION else name
        messages.append(
            f"the model was learnt from {' and '.join(learnt_by(gsim.handle.whole))} earthquakes "
            f"only, and {base} is a model of {kind} earthquakes; no record supports the terms "
            "there. They still move the median, but sigma is not taken below the base's"
        )
    return messages
