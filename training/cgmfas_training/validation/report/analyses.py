"""Every analysis of the paper, for the Gaussian processes and the decoder, as plain numbers."""

import logging
from collections.abc import Callable
from typing import Any

import numpy as np
import shapely
from scipy.spatial.distance import pdist

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import SITE
from oq_cgmfas.model import Model

from ...checkpoint import Checkpoint
from ...gp.paper import PaperGP, semivariogram_lengths
from ...records import Records, correlation, groups, levels
from ...settings import Settings
from ...training import train
from ..folds import can_hold_out
from ..held_out import correlation_error, cross_validate, summarise
from . import experiments

FOCUS = 10.0  # Hz, the paper's example; the nearest frequency stands in
_MAX_EVENTS, _VARIOGRAM_SITES, _MAP_NODES, _MATRIX_SIDE = 60, 400, 60, 64
PathMeans = dict[str, Callable[[Array], Array]]  # method: (N, 5) geometry to (N, F) path term
logger = logging.getLogger(__name__)


def analyse(records: Records, settings: Settings, checkpoint: Checkpoint) -> dict[str, Any]:
    """The report's content, ready for JSON."""
    logger.info("fitting all records")
    trained, paper = train(records, settings, checkpoint), PaperGP(records)
    model, within_site = trained.model, paper.partition.within_site
    focus = int(np.abs(np.log(records.frequencies / FOCUS)).argmin())
    outputs = model.outputs(model.frequencies)

    def decoder(geometry: Array) -> Array:
        return model.term("path", geometry, model.domain.weights(geometry)["path"], outputs).mean.T

    means: PathMeans = {
        "paper_gp": paper.path_mean,
        "joint_gp": trained.gp.path_mean,
        "decoder": decoder,
    }
    kinds = ["event", "station"]
    if can_hold_out(records, "cluster", settings):
        kinds.insert(1, "cluster")
    else:
        logger.warning("the events form too few clusters to hold any out; that test is skipped")
    held_out = {
        f"{by}s": summarise(
            records, cross_validate(records, by, settings, checkpoint), by, settings
        )
        for by in kinds
    }
    logger.info("residuals, maps and correlations")
    example = max(groups(records.event), key=len)
    content = {
        "model": model.metadata,
        "bands": model.bands,
        "focus": records.frequencies[focus],
        "skill": held_out,
        "paper_gp": {
            "lengths": dict(zip(("rho_s", "rho_az", "rho_r"), paper.lengths)),
            "lengths_by_band": semivariogram_lengths(records, within_site),
            "phi_p2p": paper.phi_p2p[records.band_centres],
            "phi_sp": paper.phi_sp[records.band_centres],
        },
        "network": _network(records),
        "residuals": _residuals(records, within_site, means, focus),
        "maps": _maps(records, within_site, means, example, focus),
        "semivariograms": _semivariograms(records, means, example, focus, settings.seed),
        "interfrequency": _interfrequency(records, within_site, model, settings.seed),
        "convergence": _convergence(records, model, means, focus, settings.seed),
        "alpha_sweep": experiments.alpha_sweep(records, settings, checkpoint),
        "thinning": experiments.thinning(trained, paper, focus, settings, checkpoint),
    }
    return _plain(content)


def _plain(item: Any) -> Any:
    if isinstance(item, np.ndarray | np.generic):
        item = item.tolist()
    if isinstance(item, dict):
        return {key: _plain(value) for key, value in item.items()}
    if isinstance(item, list | tuple):
        return [_plain(value) for value in item]
    if isinstance(item, float):
        return float(f"{item:.5g}") if np.isfinite(item) else None
    return item


def _network(records: Records) -> dict[str, Any]:
    return {
        "centre": records.domain.centre,
        "events": records.geometry[levels(records.event)[0], :2],
        "stations": records.geometry[levels(records.station)[0], SITE],
        "outline": shapely.get_coordinates(records.domain.outline),
        "regions": [shapely.get_coordinates(outline) for outline in records.domain.outlines],
    }


def _residuals(
    records: Records, within_site: Array, means: PathMeans, focus: int
) -> dict[str, Any]:
    left = {"none": within_site}
    left |= {name: within_site - mean(records.geometry) for name, mean in means.items()}
    edges = np.linspace(-4, 4, 41) * np.nanstd(within_site[:, focus])
    methods = {
        name: {
            "mean": np.nanmean(values, axis=0),
            "phi_sp": np.nanstd(values, axis=0),
            "pooled_phi_sp": np.nanstd(values),
            "histogram": np.histogram(values[np.isfinite(values[:, focus]), focus], edges)[0],
        }
        for name, values in left.items()
    }
    return {"frequencies": records.frequencies, "edges": edges, "methods": methods}


def _from(source: Array, sites: Array) -> Array:
    return np.column_stack([np.tile(source, (len(sites), 1)), sites])


def _maps(
    records: Records, within_site: Array, means: PathMeans, rows: Array, focus: int
) -> dict[str, Any]:
    source, domain = records.geometry[rows[0], :3], records.domain
    low, high = np.reshape(domain.outline.bounds, (2, 2))
    low, high = (
        np.maximum(low, source[:2] - domain.max_length),
        np.minimum(high, source[:2] + domain.max_length),
    )
    x, y = np.linspace(low, high, _MAP_NODES).T
    geometry = _from(source, np.reshape(np.meshgrid(x, y), (2, -1)).T)
    inside = domain.weights(geometry)["path"] > 0.99
    terms = {name: np.full(len(geometry), np.nan) for name in means}
    for name, mean in means.items():
        terms[name][inside] = mean(geometry[inside])[:, focus]
    return {
        "hypocentre": records.coordinates[rows[0], :3],
        "source": source[:2],
        "x": x,
        "y": y,
        "terms": {name: values.reshape(len(y), len(x)) for name, values in terms.items()},
        "stations": records.geometry[rows, SITE],
        "observed": within_site[rows, focus],
    }


def fit_semivariogram(sites: Array, values: Array, reach: float) -> dict[str, Array]:
    """Binned semivariance of each column of `values`, and its squared-exponential fit."""
    i, j = np.triu_indices(len(sites), 1)
    apart = pdist(sites)
    index = (apart / reach * 15).astype(int)
    bins = [np.flatnonzero(index == number) for number in range(15) if (index == number).any()]
    lags = np.array([apart[pairs].mean() for pairs in bins])
    semivariance = np.array(
        [0.5 * np.square(values[i[p]] - values[j[p]]).mean(axis=0) for p in bins]
    )
    lengths = np.geomspace(reach / 60, reach * 2, 200)
    shapes = 1 - np.exp(-0.5 * (lags / lengths[:, None]) ** 2)
    sills = shapes @ semivariance / np.square(shapes).sum(axis=1, keepdims=True)
    best = (sills * (shapes @ semivariance)).argmax(axis=0)  # the least squared error
    sill = sills[best, np.arange(len(best))]
    return {"lags": lags, "semivariance": semivariance, "length": lengths[best], "sill": sill}


def _semivariograms(
    records: Records, means: PathMeans, example: Array, focus: int, seed: int
) -> dict[str, Any]:
    random, domain = np.random.default_rng(seed), records.domain
    low, high = np.reshape(domain.outline.bounds, (2, 2))
    candidates = random.uniform(low, high, (20_000 * len(domain.outlines), 2))
    events = [example[0], *random.permutation(levels(records.event)[0])[:_MAX_EVENTS]]
    columns = [focus, *records.band_centres]
    out: dict[str, Any] = {}
    for name, mean in means.items():
        fits = []
        for row in events:
            geometry = _from(records.geometry[row, :3], candidates)
            geometry = geometry[domain.weights(geometry)["path"] > 0.99][:_VARIOGRAM_SITES]
            reach = min(0.75 * float(domain.max_length), 60.0)
            fits.append(fit_semivariogram(geometry[:, SITE], mean(geometry)[:, columns], reach))
        lengths = np.array([fit["length"][1:] for fit in fits[1:]])
        out[name] = {
            "example": {key: x if key == "lags" else x[..., 0] for key, x in fits[0].items()},
            "quantiles": np.quantile(lengths, [0.16, 0.5, 0.84], axis=0),
            "pooled_quantiles": np.quantile(lengths, [0.16, 0.5, 0.84]),
        }
    return out


def _interfrequency(
    records: Records, within_site: Array, model: Model, seed: int
) -> dict[str, Any]:
    draws = -(-20_000 // len(records))
    generated = model.sample(**records.pairs, draws=draws, seed=seed)
    observed, made = correlation(within_site), correlation(np.concatenate(generated))
    count = len(observed)
    shown = np.unique(np.linspace(0, count - 1, _MATRIX_SIDE).round().astype(int))
    return {
        "frequencies": records.frequencies[shown],
        "observed": observed[np.ix_(shown, shown)],
        "generated": made[np.ix_(shown, shown)],
        "rms": correlation_error(observed, made),
        "rms_at_edges": correlation_error(observed, made, [0, -1]),
        "rms_if_independent": correlation_error(observed, np.eye(count)),
    }


def _convergence(
    records: Records, model: Model, means: PathMeans, focus: int, seed: int
) -> dict[str, Any]:
    lengths = np.hypot(*(records.geometry[:, SITE] - records.geometry[:, :2]).T)
    row = int(np.abs(lengths - 15).argmin())  # the paper's pair is 15 km apart
    draws = model.sample(**records.select(np.array([row])).pairs, draws=300, seed=seed)[:, 0, focus]
    counts = np.arange(1, len(draws) + 1)
    mean = draws.cumsum() / counts
    return {
        "pair": records.coordinates[row],
        "mean": mean,
        "sd": np.sqrt(np.maximum(np.square(draws).cumsum() / counts - mean**2, 0)),
        "path_term": {name: f(records.geometry[[row]])[0, focus] for name, f in means.items()},
    }
