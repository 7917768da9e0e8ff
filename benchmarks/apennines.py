"""`italy` beside the engine's SgobbaEtAl2020, for large central Apennine earthquakes."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
from openquake.hazardlib.gsim import sgobba_2020
from scored import BOTH, heading, line, predict, read

from oq_cgmfas import Model
from oq_cgmfas.engine.offline import residuals
from oq_cgmfas.tables.flatfile import in_region

PEER = "[SgobbaEtAl2020]\nsite = true"
BAND = (1.0, 5.0)  # Hz: it has no period under 0.2 s
AREA = (12.0, 41.5, 14.5, 43.8)  # inside its grid of site terms, which is its region


def main(path: Path, base: str, models: list[Model]) -> None:
    table = read(path, (5.5, 10), band=BAND)
    table = table.select(in_region(table.coordinates, AREA))
    ours = predict(table, models, base, terms=BOTH)
    residual = ours.residual.copy()
    for event in np.unique(table.event):  # it finds its cluster from a context of one event
        rows = table.event == event
        one = table.select(rows)
        residual[rows, 0] = one.values - residuals.median(PEER, one, residuals.rows_of(one, {}))
    beside = replace(ours, residual=residual)
    # Its list of events names each by the second of its origin time.
    listed = pd.read_csv(Path(sgobba_2020.DATA_FOLDER, "event.csv"), usecols=["id"], dtype=str).id
    ids = np.array(table.table.ids("event_id"))
    times = pd.read_csv(path).groupby("event_id").event_time.first()[ids]
    minutes = pd.to_datetime(times).dt.strftime("%y%m%d%H%M").to_numpy(str)
    fitted_to = np.isin(minutes, listed.str[:10])
    heading("Central Apennines, SA at 0.2-1 s: SgobbaEtAl2020 → ours (bias and sd only)")
    line("all events", beside, BAND)
    for name, rows in (("events in its fit", fitted_to), ("other events", ~fitted_to)):
        line(name, beside.select(rows), BAND)
        print(*sorted(set(times[rows])), sep=", ")
