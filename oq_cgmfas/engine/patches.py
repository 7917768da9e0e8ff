"""Wrappers around a few of the engine's functions, in memory. Without a CGMFAS they do nothing.

Left alone, the engine gives ``clon`` and ``clat`` only in jobs with few sites. Requiring them
fails on point and multi-fault sources, and ``minimum_distance`` overwrites them as if they were
distances. So the wrappers put each pair's closest point in the contexts of every kind of job,
and the points that stand for its whole rupture (`surfaces`). They also give a GSIM the early look
at its job that the engine does not.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from openquake.hazardlib import contexts, gsim_lt
from openquake.hazardlib.gsim.base import GMPE
from openquake.hazardlib.imt import from_string

from ..errors import InputError
from ..model import rupture as averaging
from . import closest, surfaces

CLOSEST = frozenset({"clon", "clat"})
_FLAG, _SURFACE_FLAG = "cgmfas_closest", "cgmfas_surface"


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
        is_job = hasattr(maker.oq, "calculation_mode")  # and not an exporter's stand-in
        for gsim in nested(list(maker.gsims), cls):
            if is_job:
                check_job(gsim, [from_string(name) for name in maker.imtls], maker.oq)
            if CLOSEST <= gsim.REQUIRES_DISTANCES:
                maker.REQUIRES_DISTANCES -= CLOSEST  # the fields stay in the contexts
                setattr(maker, _FLAG, True)
            if gsim.options.source_rule.needs_surface:
                maker.defaultdict.update(dict.fromkeys(surfaces.FIELDS, np.float32(0)))
                setattr(maker, _SURFACE_FLAG, True)
                if is_job:  # a job stores only required fields, and disaggregation needs ours
                    maker.REQUIRES_RUPTURE_PARAMETERS |= set(surfaces.FIELDS)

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
            ctx = original(maker, *args, **kwargs)
        finally:
            maker.fewsites = few
        if hasattr(maker, _SURFACE_FLAG):
            given = dict(zip(_parameters(original), (maker, *args))) | kwargs
            planes, sites = surfaces.corners(given["planar"]), given["sites"].xyz
            points = averaging.source_points_of_planes(planes, surfaces.at_sea_level(sites))
            surfaces.write_points(ctx, points)
        return ctx

    @_wrap(contexts.ContextMaker, "genctxs")
    def finite(original: Callable, maker: Any, same_mag_rups: Any, sites: Any, src_id: int) -> Any:
        if not hasattr(maker, _FLAG):
            return original(maker, same_mag_rups, sites, src_id)
        return (
            _with_points(ctx, rupture, sites, maker)
            for rupture in same_mag_rups
            for ctx in _stock_contexts(original, maker, rupture, sites, src_id)
        )


@functools.cache
def _parameters(function: Callable) -> list[str]:
    return list(inspect.signature(function).parameters)


def _stock_contexts(genctxs: Callable, maker: Any, rupture: Any, *args: Any) -> list:
    """The engine's own, for which our fields must not count as rupture parameters."""
    required = maker.REQUIRES_RUPTURE_PARAMETERS
    maker.REQUIRES_RUPTURE_PARAMETERS = required.difference(surfaces.FIELDS)
    try:
        return list(genctxs(maker, [rupture], *args))
    finally:
        maker.REQUIRES_RUPTURE_PARAMETERS = required


def _with_points(ctx: Any, rupture: Any, sites: Any, maker: Any) -> Any:
    surface, averaged = rupture.surface, hasattr(maker, _SURFACE_FLAG)
    if not surface:
        ctx["clon"], ctx["clat"] = rupture.hypocenter.x, rupture.hypocenter.y
        if averaged:
            ctx[surfaces.FIELDS[0]] = averaging.POINT_RUPTURE
        return ctx
    xyz = sites.xyz
    rows = slice(None) if len(ctx) == len(xyz) else np.isin(sites.sids, ctx["sids"])
    # The engine's cache of distances to the sections of multi-fault sources holds ours too.
    if sections := getattr(maker, "dparam", None):
        for section in surface.surfaces:
            if (section.idx, _FLAG) not in sections:
                sections[section.idx, _FLAG] = closest.on_surface(section, xyz)
                sections[section.idx, _SURFACE_FLAG] = surfaces.strips(section)
        candidates = [sections[section.idx, _FLAG][rows] for section in surface.surfaces]
        nearest = closest.nearest_of(candidates, xyz[rows])
    else:
        nearest = closest.on_surface(surface, xyz[rows])
    ctx["clon"], ctx["clat"] = closest.lon_lat(nearest)
    if averaged:
        strips = (
            averaging.in_line([sections[part.idx, _SURFACE_FLAG] for part in surface.surfaces])
            if sections
            else surfaces.strips(surface)
        )
        points = averaging.source_points(strips, surfaces.at_sea_level(xyz[rows]))
        surfaces.write_points(ctx, points)
    return ctx
