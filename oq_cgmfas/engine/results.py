"""Read a finished calculation, and sort its branches into ergodic and non-ergodic."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from openquake.commonlib import datastore
from openquake.hazardlib.imt import from_string

from ..arrays import Array
from ..curves import Branches, Results
from ..errors import InputError
from .gsim import CGMFAS
from .patches import nested

_CURVES = ("hcurves-rlzs", "hcurves-stats")


@dataclass(frozen=True)
class _Calculation:
    results: dict[str, Any]
    values: Array  # (R, N, M, L)
    weights: Array
    gsims: list[list[CGMFAS]]  # in each realisation, those that apply terms
    fractiles: dict[float, Array]  # the engine's, where it kept no realisations

    def branches(self, non_ergodic: bool) -> Branches | None:
        chosen = np.array([bool(found) == non_ergodic for found in self.gsims])
        if not chosen.any():
            return None
        weights = self.weights[chosen] / self.weights[chosen].sum()
        return Branches(self.values[chosen], weights, self.fractiles)


def _open(calculation: str) -> Any:
    is_id = calculation.lstrip("-").isdigit()
    if not (is_id or Path(calculation).is_file()):
        raise InputError(f"calculation {calculation} does not exist; give an id or an HDF5 file")
    try:
        store = datastore.read(int(calculation) if is_id else str(Path(calculation).absolute()))
        store["oqparam"]
    except (OSError, KeyError, IndexError, ValueError, AttributeError) as error:
        raise InputError(f"cannot read calculation {calculation}: {error}") from None
    return store


def _scenario_medians(store: Any, imts: list[str], sites: int, count: int) -> Array:
    """(R, N, M, 1): the geometric mean of the simulated fields."""
    data = store["gmf_data"]
    cell = store["events"]["rlz_id"][data["eid"][:]].astype(int) * sites + data["sid"][:]
    fields = np.bincount(cell, minlength=count * sites)
    means = []
    for m, imt in enumerate(imts):
        logs = np.log(data[imt if imt in data else f"gmv_{m}"][:])
        means.append(np.bincount(cell, logs, count * sites) / np.where(fields, fields, np.nan))
    return np.exp(np.array(means).T.reshape(count, sites, -1, 1))


def _read(calculation: str) -> _Calculation:
    with _open(calculation) as store:
        oq = store["oqparam"]
        scenario = "scenario" in oq.calculation_mode
        if not any(name in store for name in (["gmf_data"] if scenario else _CURVES)):
            raise InputError(f"calculation {calculation} has no hazard curves or fields to plot")
        sites, imts = store["sitecol"].complete, list(oq.imtls)
        realizations = store["full_lt"].get_realizations()
        gsims = [
            [gsim for gsim in nested(list(item.gsim_rlz.value), CGMFAS) if gsim.options.terms]
            for item in realizations
        ]
        weights = np.array([np.ravel(item.weight)[-1] for item in realizations])
        fractiles = {}
        if scenario:
            values = _scenario_medians(store, imts, len(sites), len(gsims))
        elif "hcurves-rlzs" in store:
            values = np.moveaxis(store["hcurves-rlzs"][:], 1, 0)
        elif len({bool(found) for found in gsims}) == 1 and "mean" in oq.hazard_stats():
            stats = dict(zip(oq.hazard_stats(), np.moveaxis(store["hcurves-stats"][:], 1, 0)))
            values, weights, gsims = stats["mean"][None], np.ones(1), gsims[:1]
            fractiles = {q: stats[f"quantile-{q}"].astype(float) for q in oq.quantiles}
        else:
            raise InputError(
                f"calculation {calculation} kept only statistics over ergodic and non-ergodic "
                "branches; run it with individual_rlzs = true"
            )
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
        }
    return _Calculation(results, values.astype(float), weights, gsims, fractiles)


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
    )
