"""A dry run of a job's branches, before any source is processed.

A wrapper asks its inner GSIM for other IMTs than the job's, and only it knows which. So each branch
is run once on a made-up pair, while CGMFAS only checks what it is asked for.
"""

import contextvars
from typing import Any

import numpy as np
from openquake.hazardlib.imt import from_string

from ...common.arrays import Array
from ...common.errors import InputError
from ..inspection import nested
from . import checks, sharing

under_way = contextvars.ContextVar("dry_run", default=False)
_PAIR = {
    "mag": 6.0,
    "dip": 90.0,
    "width": 10.0,
    "ztor": 1.0,
    "zbot": 11.0,
    "hypo_depth": 8.0,
    "rrup": 20.0,
    "rjb": 20.0,
    "repi": 20.0,
    "rhypo": 22.0,
    "vs30": 760.0,
    "z1pt0": 50.0,
    "z2pt5": 1.0,
}


def made_up_pair(maker: Any) -> Array:
    ctx = maker.new_ctx(1)
    for name in _PAIR.keys() & set(ctx.dtype.names):
        ctx[name] = _PAIR[name]
    return ctx


def prepare(maker: Any, cls: type) -> None:
    """Check the branches of a job's maker, and tell each `cls` in them what it cannot see."""
    sharing.introduce(every := list(nested(list(maker.gsims), cls, inside=True)))
    maker.cgmfas_batch = sharing.room(every, len(maker.imtls))  # for `patches.limit_batches`
    for branch in maker.gsims:
        weights = getattr(getattr(branch, "weight", None), "dic", {})
        unweighted = frozenset(_plain(name) for name in maker.imtls if weights.get(name) == 0)
        ours = list(nested(branch, cls, inside=True))
        for gsim in ours:
            checks.check_job(gsim, maker.oq)
            gsim.unweighted, gsim.trt = unweighted, maker.trt
            gsim.is_amplified = "amplification" in maker.oq.inputs
        if ours:
            # A mixture of probabilities computes nothing itself.
            for part in branch.gsims if "AvgPoe" in type(branch).__name__ else [branch]:
                _try(part, maker, unweighted)


def _plain(name: str) -> str:
    return from_string(name).string


def _try(branch: Any, maker: Any, unweighted: frozenset[str]) -> None:
    imts = [from_string(name) for name in maker.imtls]
    results, token = np.zeros((4, len(imts), 1)), under_way.set(True)
    try:
        with np.errstate(all="ignore"):
            branch.compute(made_up_pair(maker), imts, *results)
    except InputError:
        raise
    except Exception:  # the made-up pair does not suit some base; a real fault shows in the job
        return
    finally:
        under_way.reset(token)
    for imt, (mean, sigma) in zip(imts, results[:2, :, 0].T):
        if not (mean or sigma or imt.string in unweighted):
            raise InputError(
                f"{imt.string}: {type(branch).__name__} gives nothing for it, as CGMFAS cannot "
                "adjust it and no conditional model is named for it"
            )
