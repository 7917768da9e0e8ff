"""The interfrequency correlation of held-out events, against ours and a published model's."""

import numpy as np
from pygmm import BaylessAbrahamson2018  # pygmm's name for their correlation model of 2019
from timing import row

from cgmfas_training.gp.random_effects import partition
from cgmfas_training.records import Records, correlation
from cgmfas_training.validation.held_out import correlation_error
from oq_cgmfas import Model


def main(records: Records, models: list[Model]) -> None:
    """RMS errors, fold by fold, on within-site residuals and on the total ones."""
    within_site, published = (
        partition(records).within_site,
        BaylessAbrahamson2018.corr(records.frequencies),
    )
    errors, sizes = [], []
    for model in models:
        held = ~np.isin(records.event_ids, list(model.metadata["events_seen"]))
        drawn = correlation(np.concatenate(model.sample(**records.select(held).pairs, draws=50)))
        observed, seen = (correlation(within_site[rows]) for rows in (held, ~held))
        total = correlation(records.values[held])
        pairs = (observed, drawn), (observed, seen), (observed, published), (total, published)
        errors.append([correlation_error(*pair) for pair in pairs])
        sizes.append(held.sum())
    row("decoder", "the training records", "Bayless-Abrahamson", "the same, on total residuals")
    row(*(f"{error:.3f}" for error in np.sqrt(np.average(np.square(errors), 0, sizes))))
