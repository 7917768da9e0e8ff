"""Wrappers around a few of the engine's functions, in memory. Without a CGMFAS they do nothing.

Left alone, the engine gives ``clon`` and ``clat`` only in jobs with few sites. Requiring them
fails on point and multi-fault sources, and ``minimum_distance`` overwrites them as if they were
distances. So the wrappers put each pair's closest point in the contexts of every kind of job.
They also give a GSIM the early look at its job that the engine does not.
"""

import functools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from openquake.hazardlib import contexts, gsim_lt
from openquake.hazardlib.gsim.base import GMPE
from openquake.hazardlib.imt import from_string

from ..errors import InputError
from . import closest

CLOSEST = frozenset({"clon", "clat"})
_FLAG = "cgmfas_closest"


def nested(item: Any, cls: type, depth: int = 0) -> Iterator[Any]:
    """Instances of `cls` among GSIMs, also inside wrappers such as ModifiableGMPE."""
    if isinstance(item, cls):
        yield item
    elif depth < 8 and isinstance(item, GMPE | dict | list | tuple):
        item = vars(item) if isinstance(item, GMPE) else item
        for part in item.values() if isinstance(item, dict) else item:
            yield from nested(part, cls, depth + 1)


def _wrap(owner: Any, name: str) -> Callable[[Callable], None]:
    """Replace ``owner.name`` with the decorated function, which gets the original first."""

    def replace(wrapper: Callable) -> None:
        original = getattr(owner, name)

        @functools.wraps(original)
        def wrapped(*args: Any, **kwargs: Any) -> Any:
            return wrapper(original, *args, **kwargs)

        setattr(owner, name, wrapped)

    return replace


def install(cls: type, check_job: Callable[[Any, list, Any], None]) -> None:
    """Serve GSIMs of `cls`. `check_job(gsim, imts, oqparam)` runs before any hazard is computed."""

    @_wrap(contexts.ContextMaker, "_init2")
    def init(original: Callable, maker: Any, *args: Any, **kwargs: Any) -> None:
        original(maker, *args, **kwargs)
        for gsim in nested(list(maker.gsims), cls):
            if hasattr(maker.oq, "calculation_mode"):  # a job, not an exporter's stand-in
                check_job(gsim, [from_string(name) for name in maker.imtls], maker.oq)
            if CLOSEST <= gsim.REQUIRES_DISTANCES:
                maker.REQUIRES_DISTANCES -= CLOSEST  # the fields stay in the contexts
                setattr(maker, _FLAG, True)

    @_wrap(gsim_lt.GsimLogicTree, "__toh5__")
    def store(original: Callable, tree: Any) -> Any:
        # The datastore keeps one file of each base name, and the job runs on those copies.
        checksums: dict[str, str] = {}
        for handle in (gsim.handle for gsim in nested(dict(tree.values), cls) if gsim.handle.path):
            if checksums.setdefault(handle.path.name, handle.checksum) != handle.checksum:
                raise InputError(
                    f"two different model files are both named {handle.path.name}, and the engine "
                    "would use one for both; rename one"
                )
        return original(tree)

    @_wrap(contexts, "_get_ctx_planar")
    def planar(original: Callable, maker: Any, *args: Any, **kwargs: Any) -> Any:
        few = maker.fewsites
        maker.fewsites = few or hasattr(maker, _FLAG)  # here it only switches on closest points
        try:
            return original(maker, *args, **kwargs)
        finally:
            maker.fewsites = few

    @_wrap(contexts.ContextMaker, "genctxs")
    def finite(original: Callable, maker: Any, same_mag_rups: Any, sites: Any, src_id: int) -> Any:
        if not hasattr(maker, _FLAG):
            return original(maker, same_mag_rups, sites, src_id)
        return (
            _with_closest(ctx, rupture, sites, getattr(maker, "dparam", None))
            for rupture in same_mag_rups
            for ctx in original(maker, [rupture], sites, src_id)
        )


def _with_closest(ctx: Any, rupture: Any, sites: Any, sections: dict | None) -> Any:
    """`sections` is the engine's cache of distances to the sections of multi-fault sources."""
    if not rupture.surface:
        ctx["clon"], ctx["clat"] = rupture.hypocenter.x, rupture.hypocenter.y
        return ctx
    xyz = sites.xyz
    rows = slice(None) if len(ctx) == len(xyz) else np.isin(sites.sids, ctx["sids"])
    if sections:
        candidates = []
        for section in rupture.surface.surfaces:
            if (section.idx, _FLAG) not in sections:
                sections[section.idx, _FLAG] = closest.on_surface(section, xyz)
            candidates.append(sections[section.idx, _FLAG][rows])
        points = closest.nearest_of(candidates, xyz[rows])
    else:
        points = closest.on_surface(rupture.surface, xyz[rows])
    ctx["clon"], ctx["clat"] = closest.lon_lat(points)
    return ctx
