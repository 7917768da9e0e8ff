"""Skill on the Ridgecrest 2019 table: its held-out events, and its two mainshocks."""

from dataclasses import replace
from pathlib import Path

import fitted
import numpy as np
import pandas as pd
from scored import BOTH, BSSA, against, heading, line, predict, read
from timing import row

from cgmfas_training.checkpoint import Checkpoint
from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.settings import Settings
from cgmfas_training.validation.held_out import cross_validate, skill
from oq_cgmfas.scoring.statistics import Predictions
from oq_cgmfas.summary import percent


def held_out_events(path: Path, work: Path) -> None:
    settings = Settings(values="amplitude", band=(2, 15), kernel="directional")
    records = read_flatfile(path, settings)
    held_out = cross_validate(records, "event", settings, Checkpoint(work / "stages"))
    # Every other small event, in the order of their ids, served to choose the kernel.
    chosen_on = np.isin(records.event_ids, np.unique(records.event_ids[records.mag < 5.3])[::2])
    print("\nRidgecrest, five folds, directional kernel: the path term after station terms\n")
    row("events", "count", "paper's GP", "joint GP", "decoder", "90% covers")
    for name, rows in (("not chosen on", ~chosen_on), ("all", np.ones_like(chosen_on))):
        some = records.select(rows)
        found = skill(some, {term: values[rows] for term, values in held_out.items()}, settings)
        methods = ("paper_gp", "joint_gp", "decoder")
        gains = (percent(found["within_event"][method]["reduction"]) for method in methods)
        row(name, str(some.counts["events"]), *gains, percent(found["coverage"]["decoder"]["90%"]))


def without_distance_trend(found: Predictions) -> Predictions:
    design = np.column_stack(
        [np.ones(len(found.rrup)), np.log(np.hypot(found.rrup, 5)), found.rrup]
    )
    flat = found.residual.reshape(len(design), -1)
    flat = flat - design @ np.linalg.lstsq(design, flat, rcond=None)[0]
    return replace(found, residual=flat.reshape(found.residual.shape))


def mainshocks(path: Path, work: Path, kernel: str) -> None:
    table = pd.read_csv(path).dropna(subset="vs30")
    table[table.mag < 5.3].to_csv(work / "small.csv", index=False)
    table[(table.mag > 6) & (table.rrup <= 250)].to_csv(work / "mainshocks.csv", index=False)
    options = ("--values", "amplitude", "--base", BSSA, "--set", "amplitude_scale=0.01")
    more = ("--folds", 0, "--set", f"kernel={kernel}")
    models = [fitted.fit(work / "small.csv", work, f"ridgecrest-{kernel}", *options, *more)]
    heading(f"Ridgecrest, {kernel} kernel, M < 5.3, within 250 km, on {BSSA}: path, beyond site")
    for mag in (6.4, 7.1):
        shock = read(work / "mainshocks.csv", (mag, mag + 0.05), amplitude_scale=0.01)
        site = predict(shock, models, BSSA, terms=["site"])
        line(f"M {mag}, site against none", site)
        for rule in ("rupture", "closest", "hypocentre"):
            found = against(predict(shock, models, BSSA, terms=BOTH, source_point=rule), site)
            line(f"M {mag}, {rule}", found)
            line(f"M {mag}, {rule}, distance trend removed", without_distance_trend(found))
