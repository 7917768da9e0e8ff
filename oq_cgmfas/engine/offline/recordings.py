"""Run the GSIM on the records of a flatfile, as a job would, beside its ergodic base."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from ...common.errors import InputError
from ...geometry.fault import Fault
from ...model import Model
from ...scoring.statistics import Predictions
from ...tables.flatfile import Recordings
from ...tables.planes import FINITE_FROM, planes_of
from ...tables.seen import seen_by as seen_by
from ...tables.seen import spoilt_for
from . import residuals, scenario, tabular

logger = logging.getLogger("oq_cgmfas")


def predict_recordings(
    recordings: Recordings,
    models: Sequence[Model],
    gmpe_name: str,
    amplitudes: bool,
    planes: dict[int, Fault] | None = None,
    **arguments: Any,
) -> Predictions:
    """Each event is predicted by the first of `models` that never saw it, if there is one.

    Without `amplitudes` the values are residuals, and are taken to be the base's own.
    `arguments` are those of CGMFAS. A caller who has the result of `planes_of` may pass it.
    """
    table, event, hz = recordings.table, recordings.event, recordings.frequencies
    gsims = [tabular.named(gmpe_name, model=model, **arguments) for model in models]
    base = tabular.named(gmpe_name, terms=[])
    imts = tabular.imts_at(base, hz, recordings.is_response)
    mag = table.numbers("mag", required=True)
    table.refuse((mag <= 0) | (mag > 10), "mag", "{} is not a magnitude")
    planes = planes_of(table, event, mag) if planes is None else planes
    if points := set(event[mag >= FINITE_FROM].tolist()) - set(planes):
        logger.warning(
            "%d events of M 5 or more lack rrup and a strike: taken as points", len(points)
        )
    if amplitudes:
        tabular.tell_of_assumptions(table, base)
    ctx = residuals.rows_of(recordings, planes).context(gsims[0])

    seen = np.array([spoilt_for(model, recordings) for model in models])
    chosen, coverage = seen.argmin(axis=0), np.empty(len(ctx))
    ergodic = tabular.evaluate(base, ctx, imts)
    ours = np.empty_like(ergodic)
    for number in np.unique(chosen):
        rows, gsim = chosen == number, gsims[number]
        gsim.said = base.said
        ours[:, rows] = tabular.evaluate(gsim, ctx[rows], imts)
        coverage[rows] = scenario.coverage(gsim, ctx[rows])
    observed = recordings.values + (
        residuals.ln_unit(base, recordings) if amplitudes else ergodic[0]
    )
    mean, sigma, _, phi = np.stack([ergodic, ours], axis=2)
    residual = observed[:, None] - mean
    if not np.isfinite(observed).any():
        raise InputError(f"{table.name} has no usable value in the band")
    if abs(offset := np.nanmedian(residual[:, 0])) > 3:
        raise InputError(
            f"{table.name}: its values are typically {np.exp(offset):.2g} times the base's; give "
            "the factor to the base's unit (g, or g s for EAS) with --amplitude-scale"
        )
    by_all = np.asarray(seen.all(axis=0))
    return Predictions(event, mag, ctx["rrup"], coverage, by_all, residual, sigma, hz, phi)
