"""Why terms carry over only in part: slopes of held-out residuals on them, group by group."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from timing import row

from cgmfas_training.carry_over import regress
from oq_cgmfas import Model
from oq_cgmfas.arrays import Array
from oq_cgmfas.engine.offline.recordings import predict_recordings, seen_by
from oq_cgmfas.scoring.statistics import pooled_columns
from oq_cgmfas.tables.flatfile import Recordings


def main(recordings: Recordings, psa: Path, models: list[Model]) -> None:
    table, event = recordings.table, recordings.event
    in_full = [replace(model, carry_over=None) for model in models]
    columns = pooled_columns(recordings.frequencies, (2, 15))
    terms = []
    for name in ("site", "path"):
        found = predict_recordings(
            recordings, in_full, "BaylessAbrahamson2018", False, terms=[name]
        )
        terms.append((found.residual[:, 0] - found.residual[:, 1])[:, columns])
    residual, mag = found.residual[:, 0, columns], found.mag
    has_own = np.zeros(len(event), bool)
    for model in models:
        seen = seen_by(model, recordings)
        has_own |= ~seen & np.isin(recordings.station, recordings.station[seen])
    rock_pga = pd.read_csv(psa, index_col="record_id").A1100[table.numbers("record_id")].to_numpy()
    nonlinear = (rock_pga > 0.1) & (table.numbers("vs30") < 400)

    def slopes(name: str, events: Array, group: Array) -> None:
        """Of the records in `group`; the others of these events get slopes of their own."""
        split = [term * side[:, None] for side in (group, ~group) for term in terms]
        stacked, codes = np.dstack([residual, *split]), np.unique(event[events])
        pooled = np.full((1, columns.sum()), 1 / columns.sum())
        fit = regress([stacked[event == code] for code in codes], pooled, 4, True)
        cells = (f"{fit.value[0, k]:.2f} ± {fit.error[0, k]:.2f}" for k in (0, 1))
        row(name, str(len(set(event[events & group]))), f"{(events & group).sum():,}", *cells)

    print("\nCalifornia, held-out events, 2-13.3 Hz\n")
    row("records", "events", "count", "site slope", "path slope")
    everyone, large, year = np.ones(len(mag), bool), mag >= 5.5, table.numbers("year")
    for low, high in ((3, 5), (5, 5.5), (5.5, 6.5), (6.5, 8), (5.5, 8)):
        slopes(f"M {low}-{high}", (mag >= low) & (mag < high), everyone)
    for size, events in (("large", large), ("small", mag < 5)):
        for name, group in (
            ("a station with records in training", has_own),
            ("rock PGA over 0.1 g and Vs30 under 400", nonlinear),
            ("within 20 km", found.rrup < 20),
            ("after 1995", year > 1995),
        ):
            if (events & group).any() and (events & ~group).any():
                slopes(f"{size}, {name}", events, group)
                slopes(f"{size}, the others", events, ~group)
