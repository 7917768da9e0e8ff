"""Would Ridgecrest's records help `california` to predict the large earthquakes elsewhere?"""

from pathlib import Path

import fitted
import numpy as np
import pandas as pd
from scored import CB
from timing import row

from cgmfas_training import carry_over, training
from cgmfas_training.checkpoint import Checkpoint
from cgmfas_training.flatfile import read_flatfiles
from cgmfas_training.gp.joint import JointGP
from cgmfas_training.validation.held_out import within_event_squares

PER_STATION, HZ = 3, 5.0  # so few records of a station keep one sequence from swamping the rest


def main(data: Path, work: Path) -> None:
    """By the Gaussian process at one frequency, with each event of M 5 or more left out in turn."""
    table = pd.read_csv(data / "ridgecrest_2019_psa.csv.gz").dropna(subset="vs30")
    near = table[table.rrup <= 200].sample(frac=1, random_state=0)
    near.groupby("station_id").head(PER_STATION).to_csv(work / "ridgecrest.csv", index=False)
    settings, without = fitted.recipe("california"), fitted.records_of("california", data)
    tables = (*settings.tables, {"base": CB, "amplitude_scale": 0.01})
    paths = [*(data / name for name in fitted.TABLES["california"]), work / "ridgecrest.csv"]
    with_it = read_flatfiles(paths, settings.replace(tables=tables))
    hyper = training.hyperparameters(without, settings, Checkpoint(work / "stages"))
    print(f"\nThe fall in scatter at {HZ:g} Hz of the other events, with path and site terms\n")
    row("", "records", "stations", "M 5-5.5", "M 5.5 and more")
    for name, records in (("without Ridgecrest", without), ("with it", with_it)):
        one, events = records.at(records.frequencies == HZ), list(without.planes)
        events = [event for event in events if event in one.planes]
        found = carry_over.gather_evidence(JointGP(one, hyper, events, means_only=True), events)
        cells = []
        for chosen in ([e for e in found if e.mag < 5.5], [e for e in found if e.mag >= 5.5]):
            event = np.repeat(np.arange(len(chosen)), [len(e.site) for e in chosen])
            both = np.vstack(
                [np.hstack([e.residuals, e.residuals - e.site - e.path]) for e in chosen]
            )
            before, after = within_event_squares(both, event)[0].sum(axis=0)
            cells.append(f"{1 - np.sqrt(after / before):.1%}")
        row(name, f"{len(records):,}", f"{records.counts['stations']:,}", *cells)
