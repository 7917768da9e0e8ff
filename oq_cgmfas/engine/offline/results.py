"""Read a finished calculation, and sort its branches into ergodic and non-ergodic."""

import copy
import logging
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openquake.baselib import config
from openquake.commonlib import datastore, logs
from openquake.hazardlib.imt import from_string
from openquake.hazardlib.source.rupture import to_arrays

from ...common.arrays import Array
from ...common.errors import InputError
from ...scoring.curves import Branches, Results
from .. import labels
from ..gsim import CGMFAS
from ..inspection import nested

_CURVES = ("hcurves-rlzs", "hcurves-stats")
logger = logging.getLogger("oq_cgmfas")


@dataclass(frozen=True)
class _Calculation:
    results: dict[str, Any]
    every: Branches  # the realisations of all its trees
    gsims: list[list[CGMFAS]]  # in each of those, the GSIMs that apply terms

    def branches(self, non_ergodic: bool) -> Branches | None:
        chosen = np.array([bool(found) == non_ergodic for found in self.gsims])
        return self.every.of_realisations(chosen) if chosen.any() else None


def _label(gsims: list[CGMFAS]) -> str:
    if not gsims:
        return "ergodic"
    handle = gsims[0].handle
    return (
        f"{' + '.join(gsims[0].options.terms)}, {handle.file.name if handle.path else handle.name}"
    )


def _sources(store: Any) -> dict[str, Array]:
    """From a job with disagg_by_src."""
    if "mean_rates_by_src" not in store:
        return {}
    rates = store["mean_rates_by_src"]
    names = (name.decode() if isinstance(name, bytes) else str(name) for name in rates.src_id)
    return dict(zip(names, np.moveaxis(rates.array, -1, 0).astype(float)))


def _check_finished(calculation: str) -> None:
    """By the engine's database. A file that it does not know is judged by what it holds."""
    path = Path(calculation)
    if config.dbserver.host == "127.0.0.1" and not Path(config.dbserver.file).expanduser().exists():
        return  # to ask would leave an empty database, on which `oq run` fails
    number = re.fullmatch(r"(-?\d+)|calc_(\d+)\.hdf5", path.name)
    try:
        job = logs.dbcmd("get_job", int(number[1] or number[2])) if number else None
    except Exception:  # no database is in reach
        return
    if not job or (path.is_file() and Path(f"{job.ds_calc_dir}.hdf5").resolve() != path.resolve()):
        return
    if job.status not in ("complete", "shared"):
        raise InputError(
            f"calculation {job.id} did not finish: its status is {job.status!r}; "
            f"`oq engine --show-log {job.id}` says more"
        )


def _open(calculation: str) -> Any:
    is_id = calculation.lstrip("-").isdigit()
    if not (is_id or Path(calculation).is_file()):
        raise InputError(f"calculation {calculation} does not exist; give an id or an HDF5 file")
    _check_finished(calculation)
    try:
        store = datastore.read(int(calculation) if is_id else str(Path(calculation).absolute()))
        store["oqparam"]
    except (OSError, KeyError, IndexError, ValueError, AttributeError) as error:
        raise InputError(f"cannot read calculation {calculation}: {error}") from None
    return store


def weights_of(tree: Any, realizations: Any, imts: list[str]) -> Array:
    """(R, M). A realisation has a weight for each IMT that the tree names, then the default."""
    table = np.array([np.ravel(item.weight) for item in realizations], float)
    named = sorted({key for branch in tree.gsim_lt.branches for key in branch.weight.dic})
    if table.shape[1] != len(named):  # a sampled tree has only the one
        named = []
    return table[:, [named.index(imt) if imt in named else -1 for imt in imts]]


def _scenario_medians(store: Any, oq: Any, sites: int, count: int) -> Array:
    """(R, N, M, 1): the geometric mean of the simulated fields.

    Where `minimum_intensity` has dropped some, it is their median, or NaN if that was dropped too.
    """
    data, branch = store["gmf_data"], store["events"]["rlz_id"].astype(int)
    cell = branch[data["eid"][:]] * sites + data["sid"][:]
    kept = np.bincount(cell, minlength=count * sites)
    dropped = np.repeat(np.bincount(branch, minlength=count), sites) - kept
    out = np.full((count * sites, len(oq.imtls)), np.nan)
    for m, imt in enumerate(oq.imtls):
        logs = np.log(data[imt if imt in data else f"gmv_{m}"][:])
        whole = (kept > 0) & (dropped == 0)
        out[whole, m] = np.bincount(cell, logs, len(out))[whole] / kept[whole]
        rank = pd.Series(logs).groupby(cell).rank(method="first").to_numpy() + dropped[cell]
        middle = (dropped[cell] > 0) & (rank == (kept + dropped)[cell] // 2 + 1)
        middle &= np.exp(logs) >= oq.min_iml[m]
        out[cell[middle], m] = logs[middle]
    if oq.minimum_intensity and (blank := np.isnan(out).sum()):
        logger.warning("%d values are blank: their medians are under minimum_intensity", blank)
    return np.exp(out.reshape(count, sites, -1, 1))


def _trees(store: Any, oq: Any, imts: list[str]) -> Iterator[tuple[list[list[CGMFAS]], Array]]:
    """For each tree that a site has: its realisations' GSIMs with terms, and weights (R, N, M)."""
    whole, sites = store["full_lt"], store["sitecol"].complete
    trees, tree_of = [whole], np.zeros(len(sites), int)
    if not re.search("scenario|event_based", oq.calculation_mode):
        for label in labels.labels_of(oq):
            trees.append(copy.copy(whole))
            trees[-1].gsim_lt, tree_of = labels.stored_tree(store, label), sites["ilabel"]
            trees[-1].init()
    for number in np.unique(tree_of):
        realizations = trees[number].get_realizations()
        gsims = [
            [gsim for gsim in nested(list(item.gsim_rlz.value), CGMFAS) if gsim.options.terms]
            for item in realizations
        ]
        weights = weights_of(trees[number], realizations, imts)[:, None]
        yield (
            gsims,
            weights if len(trees) == 1 else np.where((tree_of == number)[:, None], weights, np.nan),
        )


def _branches(calculation: str, store: Any, oq: Any) -> tuple[Branches, list[list[CGMFAS]]]:
    """The realisations of all trees, and the GSIMs with terms of each."""
    trees, fractiles = list(_trees(store, oq, list(oq.imtls))), {}
    if "scenario" in oq.calculation_mode:
        values = _scenario_medians(store, oq, len(store["sitecol"].complete), len(trees[0][0]))
    elif "hcurves-rlzs" in store:
        values = np.moveaxis(store["hcurves-rlzs"][:], 1, 0)
    elif all(len({*map(bool, gsims)}) == 1 for gsims, _ in trees) and "mean" in oq.hazard_stats():
        stats = dict(zip(oq.hazard_stats(), np.moveaxis(store["hcurves-stats"][:], 1, 0)))
        values = stats["mean"][None]
        trees = [(gsims[:1], weights.sum(axis=0, keepdims=True)) for gsims, weights in trees]
        fractiles = {q: stats[f"quantile-{q}"].astype(float) for q in oq.quantiles}
    else:
        raise InputError(
            f"calculation {calculation} kept only statistics over ergodic and non-ergodic "
            "branches; run it with individual_rlzs = true"
        )
    if not values.any():
        raise InputError(
            f"every hazard curve of calculation {calculation} is zero: it did not finish, or no "
            "source is within maximum_distance"
        )
    gsims = [found for each, _ in trees for found in each]
    weights = np.concatenate([each for _, each in trees])
    values = np.concatenate([values] * len(trees), dtype=float)
    return Branches(values, weights, fractiles, (*map(_label, gsims),), _sources(store)), gsims


def _outline(store: Any) -> Array:
    """Around each surface of a scenario's rupture."""
    rings = []
    for mesh in to_arrays(store["rupgeoms"][0]):
        if mesh.shape[1:] == (1, 4):  # a plane's corners
            mesh = mesh.reshape(3, 2, 2)
        edges = mesh[:2, 0], mesh[:2, :, -1], mesh[:2, -1, ::-1], mesh[:2, ::-1, 0]
        ring = np.hstack(edges).T
        rings += [ring[np.isfinite(ring).all(axis=1)], np.full((1, 2), np.nan)]
    return np.vstack(rings)


def _read(calculation: str) -> _Calculation:
    with _open(calculation) as store:
        oq = store["oqparam"]
        scenario = "scenario" in oq.calculation_mode
        if not any(name in store for name in (["gmf_data"] if scenario else _CURVES)):
            raise InputError(
                f"calculation {calculation} has no hazard curves or fields to plot: it did not "
                "finish, or was not asked for them"
            )
        if scenario and not len(store["gmf_data/eid"]) and not any(oq.minimum_intensity.values()):
            raise InputError(f"calculation {calculation} has no fields: it did not finish")
        sites, imts = store["sitecol"].complete, list(oq.imtls)
        every, gsims = _branches(calculation, store, oq)
        named = "custom_site_id" in sites.array.dtype.names
        results = {
            "lon": sites.lons,
            "lat": sites.lats,
            "names": [name.decode() for name in sites["custom_site_id"]] if named else None,
            "imts": imts,
            "periods": np.array([from_string(imt).period for imt in imts]),
            "levels": None if scenario else np.array([oq.imtls[imt] for imt in imts]),
            "years": oq.investigation_time,
            "poes": list(oq.poes or ()),
            "epicentre": store["ruptures"][0]["hypo"][:2] if scenario else None,
            "rupture": _outline(store) if scenario else None,
            "job": f"calculation {store.calc_id}: {oq.description}",
        }
    return _Calculation(results, every, gsims)


def read_results(calculation: str, ergodic: str | None = None) -> Results:
    """A calculation by id (-1 is the last) or path. `ergodic` is another that has the base."""
    main = _read(calculation)
    other = _read(ergodic) if ergodic else main
    for key in ("lon", "lat", "imts", "levels", "years"):
        if not np.array_equal(main.results[key], other.results[key]):
            raise InputError(f"the two calculations differ in {key}")
    if ergodic and not other.branches(False):
        raise InputError(f"calculation {ergodic} has no ergodic branch")
    models = [gsim.handle.model for found in main.gsims for gsim in found]
    return Results(
        **main.results,
        ergodic=other.branches(False),
        non_ergodic=main.branches(True),
        domain=models[0].domain if models else None,
        has_draws=any(gsim.options.is_branch for found in main.gsims for gsim in found),
    )
