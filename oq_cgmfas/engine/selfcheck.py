"""A tiny calculation through each function of the engine that we wrap.

`oq-cgmfas doctor` runs them all. A CGMFAS runs those that its result rests on, once in a process,
and is not built on an engine where one fails.
"""

import copy
import functools
import pickle
from collections.abc import Callable
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
from openquake.baselib import parallel, performance
from openquake.hazardlib import contexts, geo, gsim_lt, mfd, pmf, scalerel, site, source, tom
from openquake.hazardlib.calc import filters, gmf

from ..adjustment.options import Options
from ..errors import InputError
from ..model.geometry import cartesian
from . import notices, parent, patches, surfaces
from .wrapping import UNEXPECTED

_running = False


class Unexpected(Exception):
    """The engine does not do what we rely on."""


def _expect(condition: Any, otherwise: str) -> None:
    if not np.all(condition):
        raise Unexpected(otherwise)


def _scene() -> tuple[Any, Any]:
    """A vertical M 6.5 source under the meridian 0, and more sites to its east than are "few"."""
    sites = site.SiteCollection.from_points(
        np.linspace(0.1, 0.3, 12), np.zeros(12), req_site_params=["vs30", "z1pt0"]
    )
    sites.array["vs30"], sites.array["z1pt0"] = 500, 200
    quake = source.PointSource(
        "1", "", "*", mfd.ArbitraryMFD([6.5], [0.01]), 2.0, scalerel.WC1994(), 1.5,
        tom.PoissonTOM(1), 0, 15, geo.Point(0, 0.02), pmf.PMF([(1, geo.NodalPlane(0, 90, 0))]),
        pmf.PMF([(1, 8.0)]),
    )  # fmt: skip
    return quake, sites


def _maker(cls: type) -> Any:
    return contexts.simple_cmaker([cls()], ["EAS(5.0)"], minimum_distance=1.0, investigation_time=1)


def _contexts(cls: type, ruptures: Any, sites: Any) -> Any:
    maker = _maker(cls)
    make = getattr(maker, "get_ctx_iter", None) or maker.get_ctxs  # its name from engine 3.26
    return np.concatenate(list(make(ruptures, sites)))


def _check_points(ctx: Any) -> None:
    _expect(len(ctx) == 12, "it does not give a row for each site")
    _expect(np.abs([ctx["clon"], ctx["clat"]]) < 0.01, "the closest points are wrong")
    points = surfaces.read_points(ctx)
    _expect(points.count > 1, "the contexts lack the rupture's points")
    xyz = points.xyz[:, : points.count[0]]
    on_plane = np.abs(xyz[..., 1]) < 0.1
    near = np.linalg.norm(xyz - cartesian(np.zeros(1), np.array([0.02]), 8.0), axis=2) < 20
    _expect(on_plane & near, "the rupture's points are not on the rupture")


def _fields(cls: type) -> None:
    maker = _maker(cls)
    wanted = {"clon", "clat", *surfaces.FIELDS}
    _expect(wanted <= set(maker.new_ctx(1).dtype.names), "our fields do not reach the contexts")
    _expect("clon" not in maker.REQUIRES_DISTANCES, "closest points count as distances")


def _point_sources(cls: type) -> None:
    quake, sites = _scene()
    _check_points(_contexts(cls, quake, sites))


def _finite_ruptures(cls: type) -> None:
    quake, sites = _scene()
    _check_points(_contexts(cls, list(quake.iter_ruptures()), sites))


def _stored_files(cls: type) -> None:
    tree, pair = gsim_lt.GsimLogicTree.from_("BooreEtAl2014"), [cls(terms=[]), cls(terms=[])]
    for number, gsim in enumerate(pair):
        gsim.handle = copy.copy(gsim.handle)
        gsim.handle.path, gsim.handle.checksum = Path(f"{number}/model.hdf5"), str(number)
    tree.values = {"*": pair}
    try:
        tree.__toh5__()
    except InputError:
        return
    raise Unexpected("two model files of one name are not refused")


def _notices(cls: type) -> None:
    monitor = performance.Monitor()
    monitor.version, monitor.dbserver_host = None, parallel.config.dbserver.host
    result = parallel.Result.new(notices.tell, ("a trial", set()), monitor)
    _expect(b"a trial" in pickle.dumps(result), "a worker's notice does not travel with its result")


def _ground_motion(cls: type) -> None:
    quake, sites = _scene()
    gsim = cls(terms=[], interfrequency_correlation=True)
    maker = contexts.simple_cmaker([gsim], ["EAS(5.0)", "EAS(5.1)"], truncation_level=3.0)
    maker.oq.calculation_mode = "scenario"
    vars(maker)["scenario"] = True  # from engine 3.26 that follows from the mode
    event = source.rupture.EBRupture(next(quake.iter_ruptures()), 0, 0, n_occ=20, id=0, e0=0)
    event.seed = 1
    fields = gmf.GmfComputer(event, sites, maker).compute_all().drop(columns=["eid", "sid", "rlz"])
    _expect(np.log(fields.to_numpy()).std(axis=0) > 0.3, "the fields lose their scatter")
    _expect(np.diff(np.log(fields.to_numpy())).std() < 0.25, "the fields are not correlated")


def _parent(cls: type) -> None:
    from openquake.calculators import base

    start = getattr(base.HazardCalculator, "pre_execute_from_parent", None)
    _expect(hasattr(start, "__wrapped__"), "it is not wrapped")
    called = base.HazardCalculator.pre_execute.__code__.co_names
    _expect("pre_execute_from_parent" in called, "a job with --hc does not start through it")
    trees = (gsim_lt.GsimLogicTree.from_(name).values for name in ("CGMFAS", "BooreEtAl2014"))
    try:
        parent.compare(dict(next(trees)), dict(next(trees)), cls)
    except InputError:
        return
    raise Unexpected("an ergodic parent is not told from a non-ergodic job")


def _batches(cls: type) -> None:
    (quake, sites), maker = _scene(), _maker(cls)
    nearby = filters.SourceFilter(sites, maker.maximum_distance)
    batcher = getattr(contexts, patches.BATCHER)(maker, nearby, [quake])
    _expect(batcher.maxsize <= patches.BATCH_PAIRS, "large jobs will need more memory")


_PARENT = "HazardCalculator.pre_execute_from_parent"
CHECKS: dict[str, Callable[[type], None]] = {
    "ContextMaker._init2": _fields,
    "contexts._get_ctx_planar": _point_sources,
    "ContextMaker.genctxs": _finite_ruptures,
    "GsimLogicTree.__toh5__": _stored_files,
    "Result.new": _notices,
    "GmfComputer._compute": _ground_motion,
    _PARENT: _parent,
    f"{patches.BATCHER}.__init__": _batches,  # no result rests on it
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


def require(cls: type, options: Options) -> None:
    """Raise unless the engine does what a GSIM with these `options` relies on."""
    if _running:
        return
    names = list(CHECKS)[:5] if options.terms else []
    names += ["GmfComputer._compute"] * options.interfrequency_correlation
    names += [_PARENT] * (_PARENT in UNEXPECTED)
    for name in names:
        if found := problem(cls, name):
            raise InputError(
                f"CGMFAS cannot run on engine {metadata.version('openquake.engine')}: its {name} "
                f"is not as we expect ({found}). `oq-cgmfas doctor` names the tested versions"
            )
