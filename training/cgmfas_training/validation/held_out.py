"""Skill on held-out events, clusters or stations. Everything is refitted inside each fold."""

import logging
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import special

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.common.errors import InputError
from oq_cgmfas.geometry.domain import SITE
from oq_cgmfas.model import Model, frequency
from oq_cgmfas.scoring.statistics import RESAMPLES as RESAMPLES
from oq_cgmfas.scoring.statistics import pooled_columns as skill_columns
from oq_cgmfas.scoring.statistics import resampling_weights, sum_by_event
from oq_cgmfas.store.modelfile import save_model

from ..carry_over import Evidence
from ..checkpoint import Arrays, Checkpoint
from ..gp.hyperparameters import Hyperparameters
from ..gp.joint import JointGP
from ..gp.paper import PaperGP
from ..gp.random_effects import partition
from ..parallel import run_all
from ..records import Records, correlation, levels
from ..settings import Settings
from ..training import evidence_elsewhere, hyperparameters, stage_key, train
from .folds import BOTH, FEWEST_VALUES, NEIGHBOURS, TIME, chosen_test, in_box, plan_of
from .folds import assign_folds as assign_folds

_DRAWS = 8  # spectra generated for each held-out record
INTERVALS = (0.5, 0.8, 0.9, 0.95)
# name: the terms taken from the residuals, and the row that the reduction is measured against
ROWS = {
    "ergodic": ((), None),
    "station_terms": (("station",), "ergodic"),
    "paper_gp": (("station", "paper_gp"), "station_terms"),
    "joint_gp": (("station", "joint_gp"), "station_terms"),
    "decoder": (("station", "decoder"), "station_terms"),
    "joint_gp_all_terms": (("site", "source", "joint_gp"), "ergodic"),
    "decoder_all_terms": (("site", "source", "decoder"), "ergodic"),
}
logger = logging.getLogger(__name__)


def _predict_fold(
    seen: Records,
    unseen: Records,
    settings: Settings,
    store: Checkpoint,
    elsewhere: list[Evidence],
    paper_gp: bool,
    model_file: Path | None,
    hyper: Hyperparameters | None,
    by: str,
) -> Arrays:
    trained = train(seen, settings, store, elsewhere=elsewhere, hyper=hyper)
    model, gp = trained.model, trained.gp
    # `oq-cgmfas score` uses the model only where it passes this test.
    model.metadata["fold"] = {
        "stations": by == BOTH,
        "within": settings.hold_out_within if by == NEIGHBOURS else 0.0,
        "from": settings.hold_out_from if by == TIME else "",
        "events": np.unique(unseen.event_ids).tolist(),
    }
    if model_file:
        save_model(model, model_file)
    out: Arrays = {}
    for number, name in enumerate(unseen.class_names):
        own = seen.class_names.index(name) if name in model.further else 0
        rows, given = unseen.tectonic == number, (model.of_class(name), gp.of_class(own))
        for key, values in _terms(*given, unseen.select(rows), settings, paper_gp).items():
            out.setdefault(key, np.empty(unseen.values.shape, np.float32))[rows] = values
    return out


def _terms(
    model: Model, gp: JointGP, unseen: Records, settings: Settings, paper_gp: bool
) -> Arrays:
    """(N, F) predictions for records of one class."""
    seen = gp.records
    geometry = seen.domain.geometry(*unseen.paths.T)
    outputs = model.outputs(model.frequencies)
    path = model.predict_projected(geometry, ["path"], outputs)
    joint_mean, joint_psi = gp.path(geometry)
    out = {
        "station": gp.partition.station_term(unseen.station),
        "joint_gp": joint_mean,
        "decoder": path.mean,
        "constant": gp.regional(geometry[:, SITE]),
    }
    drawn = model.sample(**unseen.pairs, draws=_DRAWS, seed=settings.seed)
    out |= {f"draw_{number}": spectra for number, spectra in enumerate(drawn)}
    if paper_gp:
        out["paper_gp"] = PaperGP(seen, split=gp.partition).path_mean(geometry)
    from_bands = frequency.interpolation(model.bands, model.frequencies)
    variance = (from_bands @ np.hypot(model.prior.event, model.prior.within_path)) ** 2
    for name in ("site", "source"):
        if name in model.terms:
            term = model.predict_projected(geometry, [name], outputs, unseen.vs30)
            out[name], variance = term.mean, variance + term.psi**2
        else:
            out[name] = np.zeros_like(path.mean)
    out["decoder_sd"] = np.sqrt(variance + path.psi**2)
    out["joint_gp_sd"] = np.sqrt(variance + joint_psi**2)
    return out


def _splits(records: Records, by: str, settings: Settings) -> list[tuple[Records, Records]]:
    """The records that each fold sees, and those that it holds out."""
    fold, masks = plan_of(records, by, settings)
    logger.info("holding out by %s, in %d folds", by, settings.folds)
    for number, held in enumerate(masks):
        if not (fold == number).any():
            raise InputError(f"fold {number + 1} has no record to test; use fewer folds")
        if (empty := np.isfinite(records.values[~held]).sum(axis=0) < FEWEST_VALUES).any():
            raise InputError(
                f"too few events have values at {records.frequencies[empty][0]:g} Hz to hold any "
                "out; narrow the band with --band"
            )
    return [(records.select(~held), records.select(fold == k)) for k, held in enumerate(masks)]


def _fold_fits(
    splits: list[tuple[Records, Records]],
    hypers: Sequence[Hyperparameters | None],
    elsewhere: list[Evidence],
    settings: Settings,
    checkpoint: Checkpoint,
    paper_gp: bool,
    model_folder: Path | None,
    by: str,
) -> list[Callable[[], Arrays]]:
    fits = []
    for number, ((seen, unseen), hyper) in enumerate(zip(splits, hypers)):
        recipe = (settings.recipe, settings.alpha, settings.phi_sp, paper_gp)
        key = ("fold", *stage_key(seen, settings), unseen.checksum, *recipe)
        path = model_folder and model_folder / f"fold-{number + 1}.hdf5"
        given = settings, checkpoint, elsewhere, paper_gp, path, hyper, by
        fit = partial(_predict_fold, seen, unseen, *given)
        fits.append(fit if path else partial(checkpoint.cached, key, fit))
    return list(fits)


def _joined(fold: Array, parts: list[Arrays]) -> Arrays:
    """The folds' predictions, in the order of the records that they test."""
    rows = np.argsort(np.argsort(fold[fold >= 0], kind="stable"))
    return {name: np.concatenate([part[name] for part in parts])[rows] for name in parts[0]}


def cross_validate(
    records: Records,
    by: str,
    settings: Settings,
    checkpoint: Checkpoint,
    paper_gp: bool = True,
    model_folder: Path | None = None,
) -> Arrays:
    """(N, F) predictions of each term, from fits that never saw that event, cluster or station.

    Each fold's model is written to `model_folder`, if one is given.
    """
    splits, hypers = _splits(records, by, settings), [None] * settings.folds
    elsewhere = evidence_elsewhere(records, settings, checkpoint)
    fits = _fold_fits(splits, hypers, elsewhere, settings, checkpoint, paper_gp, model_folder, by)
    return _joined(plan_of(records, by, settings)[0], run_all(fits, settings.workers))


def validated_model(
    records: Records,
    settings: Settings,
    checkpoint: Checkpoint,
    paper_gp: bool,
    model_folder: Path | None,
) -> Model:
    """The model of all records with its held-out skill, fitted side by side with the folds."""
    by = chosen_test(settings)
    splits, given = _splits(records, by, settings), (settings, checkpoint)
    # Every fit needs the evidence, so the other workers search for hyperparameters meanwhile.
    seen = [records, *(each for each, _ in splits)]
    searches = [partial(hyperparameters, each, *given) for each in seen]
    elsewhere, hyper, *hypers = run_all(
        [partial(evidence_elsewhere, records, *given), *searches], settings.workers
    )
    fits = _fold_fits(splits, hypers, elsewhere, *given, paper_gp, model_folder, by)

    def whole() -> Model:
        return train(records, *given, elsewhere=elsewhere, hyper=hyper).model

    model, *parts = run_all([whole, *fits], settings.workers)
    held_out = _joined(plan_of(records, by, settings)[0], parts)
    model.metadata["validation"] = summarise(records, held_out, by, settings)
    return model


def within_event_squares(residuals: Array, event: Array) -> tuple[Array, Array]:
    """(E, F) sums of squares about each event's mean, and their degrees of freedom."""
    counts, sums = sum_by_event(np.isfinite(residuals), event), sum_by_event(residuals, event)
    squares = sum_by_event(residuals**2, event) - sums**2 / np.maximum(counts, 1)
    return squares, np.maximum(counts - 1, 0)


def skill(records: Records, held_out: Arrays, settings: Settings) -> dict[str, Any]:
    """Within-event scatter, its reduction and interval coverage, as plain numbers.

    Each ``interval`` is a 95% range from resampling events.
    """
    event = levels(records.event)[1]
    columns = skill_columns(records.frequencies, settings.skill_band)
    weights = resampling_weights(event.max() + 1)

    def pooled(numerators: Array, denominators: Array) -> Array:
        total = weights @ denominators[:, columns].sum(axis=1)
        return weights @ numerators[:, columns].sum(axis=1) / np.maximum(total, 1)

    def estimate(values: Array) -> dict[str, Any]:
        interval = np.quantile(values[1:], [0.025, 0.975]).round(4).tolist()
        return {"value": round(float(values[0]), 4), "interval": interval}

    scatter, rows = {}, {}
    for name, (terms, reference) in ROWS.items():
        if not held_out.keys() >= set(terms):
            continue
        residuals = records.values - sum(held_out[term] for term in terms)
        squares, freedom = within_event_squares(residuals, event)
        scatter[name] = np.sqrt(np.maximum(pooled(squares, freedom), 1e-12))
        by_frequency = np.sqrt(squares.sum(axis=0) / np.maximum(freedom.sum(axis=0), 1))
        row: dict[str, Any] = {"sd": estimate(scatter[name])}
        row["sd_by_band"] = by_frequency[records.band_centres].round(4).tolist()
        if reference:
            row |= {
                "against": reference,
                "reduction": estimate(1 - scatter[name] / scatter[reference]),
            }
        rows[name] = row

    seen = sum_by_event(np.isfinite(records.values), event)
    ergodic = records.values - held_out["constant"]
    coverage: dict[str, Any] = {}
    for name in ("joint_gp", "decoder"):
        error = ergodic - held_out["site"] - held_out["source"] - held_out[name]
        size = np.abs(error) / held_out[f"{name}_sd"]
        coverage[name] = {
            f"{level:.0%}": estimate(
                pooled(sum_by_event(size < special.ndtri(0.5 + level / 2), event), seen)
            )
            for level in INTERVALS
        }
    # Whether the source term predicts an unseen event's mean residual.
    without = ergodic - held_out["site"] - held_out["decoder"]
    between = [
        np.sqrt(pooled((sum_by_event(residuals, event) / np.maximum(seen, 1)) ** 2, seen > 0))
        for residuals in (without, without - held_out["source"])
    ]
    return {
        "folds": settings.folds,
        "band": records.frequencies[columns][[0, -1]].tolist(),
        "within_event": rows,
        "decoder_over_joint_gp": estimate(scatter["decoder"] / scatter["joint_gp"] - 1),
        "source_term_reduction": estimate(1 - between[1] / between[0]),
        "coverage": coverage,
    }


def correlation_error(observed: Array, modelled: Array, rows: list[int] | None = None) -> float:
    """The RMS difference of two correlation matrices, or of some `rows`, off their diagonals."""
    difference = (observed - modelled)[slice(None) if rows is None else rows]
    return float(np.sqrt(np.square(difference).sum() / max(difference.size - len(difference), 1)))


def summarise(records: Records, held_out: Arrays, by: str, settings: Settings) -> dict[str, Any]:
    """`skill`, overall and in each of `skill_regions`, and the interfrequency correlation's error.

    That error is taken fold by fold. Pooled, the folds' training records would be the held-out
    ones again. It so includes the sampling error of one fold's records.
    """
    fold, within_site = plan_of(records, by, settings)[0], partition(records).within_site
    records, within_site, fold = records.select(fold >= 0), within_site[fold >= 0], fold[fold >= 0]
    regions = {}
    for name, box in settings.skill_regions.items():
        if (rows := in_box(records, box)).any():
            some = {term: values[rows] for term, values in held_out.items()}
            regions[name] = skill(records.select(rows), some, settings)
        else:
            logger.warning("skill_regions: no record lies in %r", name)
    errors = [
        correlation_error(
            correlation(within_site[rows]),
            correlation(np.vstack([held_out[f"draw_{k}"][rows] for k in range(_DRAWS)])),
        )
        for rows in fold == np.arange(settings.folds)[:, None]
    ]
    error = np.sqrt(np.average(np.square(errors), weights=np.bincount(fold)))
    extra = {"held_out": by, "regions": regions, "interfrequency_error": round(float(error), 4)}
    return skill(records, held_out, settings) | extra
