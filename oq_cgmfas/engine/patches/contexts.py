"""Wrappers around a few of the engine's functions, in memory. Without a CGMFAS they do nothing.

Left alone, the engine gives ``clon`` and ``clat`` only in jobs with few sites. Requiring them
fails on point and multi-fault sources, and ``minimum_distance`` overwrites them as if they were
distances. So the wrappers put each pair's closest point in the contexts of every kind of job,
and the points that stand for its whole rupture (`surfaces`). They also give a GSIM the early look
at its job that the engine does not.
"""

import copy
import functools
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
from openquake.hazardlib import contexts, gsim_lt
from openquake.hazardlib.calc import filters
from openquake.hazardlib.gsim.base import GMPE

from ...common.arrays import Array
from ...common.errors import InputError
from ...geometry import rupture as averaging
from ...geometry.domain import cartesian
from .. import labels
from ..inspection import nested
from . import closest, notices, surfaces, trial
from .wrapping import parameters_of, wrap

CLOSEST = frozenset({"clon", "clat"})
_FLAG, _SURFACE_FLAG = "cgmfas_closest", "cgmfas_surface"
_SURFACE_ONLY = "cgmfas_surface_only"
#: The engine's class that gathers a classical job's contexts into batches, by version.
BATCHER = "PmapMaker" if hasattr(contexts, "PmapMaker") else "RmapMaker"
BATCH_PAIRS = 100_000  # under 32 MB, which the C library reuses without new pages


def _batcher() -> Any:
    """None if the engine has it neither beside the contexts nor, as from 3.27, on its own."""
    try:
        home = (
            contexts
            if hasattr(contexts, BATCHER)
            else import_module("openquake.hazardlib.rmap_maker")
        )
    except ImportError:
        return None
    return getattr(home, BATCHER, None)


def limit_batches() -> None:
    if batcher := _batcher():

        @wrap(batcher, "__init__", "cmaker")
        def batches(original: Callable, self: Any, cmaker: Any, *args: Any, **kwargs: Any) -> None:
            original(self, cmaker, *args, **kwargs)
            if not hasattr(self, "maxsize"):
                return
            self.maxsize = min(self.maxsize, getattr(cmaker, "cgmfas_batch", None) or self.maxsize)
            if hasattr(cmaker, _SURFACE_FLAG):
                # The engine allows millions of pairs, but our points add 100 bytes to each.
                self.maxsize = min(self.maxsize, BATCH_PAIRS)
                stored = getattr(self, "fewsites", True)
                cmaker.defaultdict = surfaces.with_fields(cmaker.defaultdict, joined=not stored)


def install(cls: type, prepare: Callable[[Any], None]) -> None:
    """Serve GSIMs of `cls`. `prepare(maker)` runs for each maker of a job that has one of them."""

    @wrap(contexts.ContextMaker, "_init2")
    def init(original: Callable, maker: Any, *args: Any, **kwargs: Any) -> None:
        original(maker, *args, **kwargs)
        is_job = hasattr(maker.oq, "calculation_mode")  # and not an exporter's stand-in
        ours = list(nested(list(maker.gsims), cls))
        for gsim in ours:
            if gsim.options.source_rule.needs_closest:
                maker.REQUIRES_DISTANCES -= CLOSEST  # the fields stay in the contexts
                maker.defaultdict["depth"] = 0.0  # the site's, which is a part of rrup
                setattr(maker, _FLAG, True)
            if gsim.options.source_rule.needs_surface:
                maker.defaultdict = surfaces.with_fields(maker.defaultdict)
                setattr(maker, _SURFACE_FLAG, True)
                if is_job:  # a job stores only required fields, and disaggregation needs ours
                    maker.REQUIRES_RUPTURE_PARAMETERS |= set(surfaces.FIELDS)
        if ours and not _wants_closest(maker, cls):
            setattr(maker, _SURFACE_ONLY, True)
        if ours and is_job:
            prepare(maker)
        if is_job and labels.labels_of(maker.oq) and "classical" not in maker.oq.calculation_mode:
            _tell_of_unused_trees(maker.oq.inputs.get("gsim_logic_tree", ""), cls)

    limit_batches()

    @wrap(gsim_lt.GsimLogicTree, "__toh5__")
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

    @wrap(contexts, "_get_ctx_planar", "planar", "sites")
    def planar(original: Callable, maker: Any, *args: Any, **kwargs: Any) -> Any:
        few, wanted, points = maker.fewsites, hasattr(maker, _FLAG), None
        if hasattr(maker, _SURFACE_FLAG):
            given = dict(zip(parameters_of(original), (maker, *args))) | kwargs
            planes, sites = surfaces.corners(given["planar"]), given["sites"].xyz
            points = averaging.source_points_of_planes(planes, surfaces.at_sea_level(sites))
            wanted = not _suffice(points, maker)
        maker.fewsites = few or wanted  # here it only switches on closest points
        try:
            ctx = original(maker, *args, **kwargs)
        finally:
            maker.fewsites = few
        if points:
            surfaces.write_points(ctx, points)
        return ctx

    @wrap(contexts.ContextMaker, "genctxs", "same_mag_rups", "sites", "src_id")
    def finite(original: Callable, maker: Any, same_mag_rups: Any, sites: Any, src_id: int) -> Any:
        if not hasattr(maker, _FLAG):
            return original(maker, same_mag_rups, sites, src_id)
        at_sea_level = surfaces.at_sea_level(sites.xyz)
        return (
            _with_points(ctx, rupture, sites, at_sea_level, maker)
            for rupture in same_mag_rups
            for ctx in _stock_contexts(original, maker, rupture, sites, src_id)
        )


def _wants_closest(maker: Any, cls: type) -> bool:
    """Whether a GSIM may use the closest point of a rupture that has points all over it."""
    return any(
        CLOSEST & set(gsim.REQUIRES_DISTANCES)
        for gsim in nested(list(maker.gsims), GMPE, inside=True)
        if not (isinstance(gsim, cls) and gsim.options.source_rule.needs_surface)  # type: ignore[attr-defined]
    )


def _suffice(points: averaging.SourcePoints, maker: Any) -> bool:
    """Whether neither a GSIM nor the datastore needs these pairs' closest points too."""
    unstored = surfaces.JOINED in maker.defaultdict
    return unstored and hasattr(maker, _SURFACE_ONLY) and bool(points.count.min(initial=1) > 0)


@functools.cache
def _tell_of_unused_trees(path: str, cls: type) -> None:
    if Path(path).is_file() and cls.__name__.encode() in Path(path).read_bytes():
        notices.tell(
            "the engine heeds site_labels only for classical hazard curves; all other results, "
            "such as fields and disaggregation, come from the first logic tree at every site",
            set(),
        )


def _stock_contexts(genctxs: Callable, maker: Any, rupture: Any, *args: Any) -> list:
    """The engine's own, for which our fields must not count as rupture parameters."""
    required = maker.REQUIRES_RUPTURE_PARAMETERS
    maker.REQUIRES_RUPTURE_PARAMETERS = required.difference(surfaces.FIELDS)
    try:
        return list(genctxs(maker, [rupture], *args))
    finally:
        maker.REQUIRES_RUPTURE_PARAMETERS = required


def _with_points(ctx: Any, rupture: Any, sites: Any, at_sea_level: Array, maker: Any) -> Any:
    surface, averaged = rupture.surface, hasattr(maker, _SURFACE_FLAG)
    if not surface:
        ctx["clon"], ctx["clat"] = rupture.hypocenter.x, rupture.hypocenter.y
        if averaged:
            surfaces.mark_as_point(ctx)
        return ctx
    xyz = sites.xyz
    rows = slice(None) if len(ctx) == len(xyz) else np.isin(sites.sids, ctx["sids"])
    # The engine's cache of distances to the sections of multi-fault sources holds ours too.
    sections: Any = getattr(maker, "dparam", None)

    def of_sections(flag: str, find: Callable[[Any], Array]) -> list[Array]:
        for section in surface.surfaces:
            if (section.idx, flag) not in sections:
                sections[section.idx, flag] = find(section)
        return [sections[section.idx, flag] for section in surface.surfaces]

    if averaged:
        strips = (
            averaging.in_line(of_sections(_SURFACE_FLAG, surfaces.strips))
            if sections
            else surfaces.strips(surface)
        )
        points = averaging.source_points(strips, at_sea_level[rows])
        surfaces.write_points(ctx, points)
        if _suffice(points, maker):
            return ctx
    if sections:
        candidates = of_sections(_FLAG, lambda section: closest.on_surface(section, xyz))
        nearest = closest.nearest_of([each[rows] for each in candidates], xyz[rows])
    else:
        nearest = closest.on_surface(surface, xyz[rows])
    ctx["clon"], ctx["clat"] = closest.lon_lat(nearest)
    return ctx


def _contexts(cls: type, ruptures: Any, sites: Any) -> Any:
    maker = trial.maker(cls)
    make = getattr(maker, "get_ctx_iter", None) or maker.get_ctxs  # its name from engine 3.26
    return np.concatenate(list(make(ruptures, sites)))


def _check_points(ctx: Any) -> None:
    trial.expect(len(ctx) == 12, "it does not give a row for each site")
    trial.expect(np.abs([ctx["clon"], ctx["clat"]]) < 0.01, "the closest points are wrong")
    points = surfaces.read_points(ctx)
    trial.expect(points.count > 1, "the contexts lack the rupture's points")
    xyz = points.xyz[:, : points.count[0]]
    on_plane = np.abs(xyz[..., 1]) < 0.1
    near = np.linalg.norm(xyz - cartesian(np.zeros(1), np.array([0.02]), 8.0), axis=2) < 20
    trial.expect(on_plane & near, "the rupture's points are not on the rupture")


def check_fields(cls: type) -> None:
    maker = trial.maker(cls)
    wanted = {"clon", "clat", *surfaces.FIELDS}
    trial.expect(
        wanted <= set(maker.new_ctx(1).dtype.names), "our fields do not reach the contexts"
    )
    trial.expect("clon" not in maker.REQUIRES_DISTANCES, "closest points count as distances")


def check_point_sources(cls: type) -> None:
    quake, sites = trial.scene()
    _check_points(_contexts(cls, quake, sites))


def check_finite_ruptures(cls: type) -> None:
    quake, sites = trial.scene()
    _check_points(_contexts(cls, list(quake.iter_ruptures()), sites))


def check_stored_files(cls: type) -> None:
    tree, pair = (
        gsim_lt.GsimLogicTree.from_("BooreEtAl2014"),
        [trial.gsim(cls, terms=[]) for _ in range(2)],
    )
    for number, gsim in enumerate(pair):
        gsim.handle = copy.copy(gsim.handle)
        gsim.handle.path, gsim.handle.checksum = Path(f"{number}/model.hdf5"), str(number)
    tree.values = {"*": pair}
    try:
        tree.__toh5__()
    except InputError:
        return
    raise trial.Unexpected("two model files of one name are not refused")


def check_batches(cls: type) -> None:
    (quake, sites), maker = trial.scene(), trial.maker(cls)
    nearby = filters.SourceFilter(sites, maker.maximum_distance)
    trial.expect(_batcher(), "it is not there, so large jobs will need more memory")
    batcher = _batcher()(maker, nearby, [quake])
    trial.expect(batcher.maxsize <= BATCH_PAIRS, "large jobs will need more memory")
