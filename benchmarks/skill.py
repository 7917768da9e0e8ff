"""Print the manual's skill figures: `oq-cgmfas score`'s code, on earthquakes held out of training.

It first trains whatever models the work folder lacks, which takes about an hour.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path
from typing import Any

import causes
import numpy as np
import pandas as pd
import regional
from timing import row

from cgmfas_training import cli
from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.gp.random_effects import partition
from cgmfas_training.settings import load_settings
from oq_cgmfas import Model, load_model
from oq_cgmfas.engine.recordings import predict_recordings, seen_by
from oq_cgmfas.scoring.report import with_interval
from oq_cgmfas.scoring.statistics import Predictions, score
from oq_cgmfas.tables.flatfile import Reading, Recordings, read_recordings

RECIPES = Path(__file__).parent.parent / "training"
BA, CB, BSSA = "BaylessAbrahamson2018", "CampbellBozorgnia2014", "BooreEtAl2014"
BOTH, EVERY = ["path", "site"], ["path", "site", "source", "regional"]


def folds(name: str, flatfile: Path, work: Path) -> list[Model]:
    paths = [work / name / f"fold-{number}.hdf5" for number in range(1, 6)]
    if not paths[-1].exists():
        fit(
            flatfile, work, name, "--config", RECIPES / f"{name}.toml", "--fold-models", work / name
        )
    return [load_model(path) for path in paths]


def fit(flatfile: Path, work: Path, name: str, *options: object) -> None:
    given = ["fit", flatfile, "-o", work / f"{name}.hdf5", "--checkpoint", work / "stages"]
    if cli.main([*map(str, given), *map(str, options)]):
        raise SystemExit(1)


def read(path: Path, magnitudes: tuple[float, float], **reading: Any) -> Recordings:
    reading = {"values": "", "band": (0.5, 20), "drop_incomplete": True} | reading
    whole = read_recordings(path, Reading(**reading, drop_duplicates=True))
    mag = whole.table.numbers("mag")
    return whole.select((mag >= magnitudes[0]) & (mag < magnitudes[1]))


def predict(table: Recordings, models: list[Model], base: str, **given: Any) -> Predictions:
    found = predict_recordings(table, models, base, table.is_amplitude, **given)
    assert not found.seen.any()
    return found


def against(found: Predictions, other: Predictions) -> Predictions:
    """`other`'s GSIM takes the place of the ergodic one."""
    residual, sigma = (
        np.stack([getattr(other, name)[:, 1], getattr(found, name)[:, 1]], axis=1)
        for name in ("residual", "sigma")
    )
    return replace(found, residual=residual, sigma=sigma)


def heading(title: str) -> None:
    print(f"\n{title}\n")
    row("terms", "events", "records", "bias", "within-event sd", "reduction", "gain", "90% covers")


def line(name: str, found: Predictions, band: tuple[float, float] = (2, 15)) -> None:
    whole = score(found, band)[0]
    figures = whole.estimates

    def pair(measure: str, style: str) -> str:
        return " → ".join(
            f"{figures[f'{k}_{measure}'].value:{style}}" for k in ("ergodic", "cgmfas")
        )

    row(
        name, str(whole.events), f"{whole.records:,}", pair("bias", "+.2f"), pair("within", ".3f"),
        with_interval(figures["reduction"], ".1%"), with_interval(figures["gain"], "+.2f"),
        pair("coverage", ".1%"),
    )  # fmt: skip


def after_station_terms(
    found: Predictions, table: Recordings, models: list[Model], path: Path
) -> Predictions:
    """Less plain crossed random effects, fitted to each fold's training events without any path."""
    settings = load_settings(RECIPES / "bay_area.toml", carry_over_elsewhere=False)
    records, residual = read_flatfile(path, settings), found.residual.copy()
    for model in models:
        seen = np.isin(records.event_ids, list(model.metadata["events_seen"]))
        held = ~seen_by(model, table)
        residual[held] -= partition(records.select(seen)).station_term(table.station[held])[:, None]
    return replace(found, residual=residual)


def bay_area(eas: Path, psa: Path, models: list[Model]) -> None:
    region = load_settings(RECIPES / "bay_area.toml").region
    for path, base in ((eas, BA), (psa, CB)):
        for magnitudes in ((0, 5), (5, 10)):
            heading(f"Bay Area, {path.name}, M {magnitudes}, on {base}")
            table = read(path, magnitudes, region=region)
            found = {}
            for terms in (["path"], ["site"], BOTH, EVERY[:3], ["regional"], EVERY):
                name = " + ".join(terms)
                found[name] = predict(table, models, base, terms=terms)
                line(name, found[name])
            line("path, beyond site", against(found["path + site"], found["site"]))
            line("path + site, 0.5-1.33 Hz", found["path + site"], (0.5, 1.4))
            if path is eas:
                line(
                    "path, after station terms",
                    after_station_terms(found["path"], table, models, eas),
                )


def large_events(path: Path, base: str, models: list[Model]) -> None:
    heading(f"California, {path.name}, M 5.5 and more, within 80 km, on {base}")
    table = read(path, (5.5, 10))
    table = table.select(table.table.numbers("rrup") <= 80)
    both, site = (predict(table, models, base, terms=terms) for terms in (BOTH, ["site"]))
    line("path", predict(table, models, base))
    line("site", site)
    line("path + site", both)
    line("path, beyond site", against(both, site))
    line("path + site, 0.5-1.33 Hz", both, (0.5, 1.4))
    line("path + site, under 10 km", both.select(both.rrup < 10))
    line("path + site, M 6.5 and more", both.select(both.mag >= 6.5))
    in_full = [replace(model, carry_over=None) for model in models]
    line(
        "path + site, no carry-over, closest point",
        predict(table, in_full, base, terms=BOTH, source_point="closest"),
    )
    each = [score(both.select(both.event == code))[0] for code in np.unique(both.event)]
    gains = [item.estimates["reduction"].value for item in each if item.records >= 10]
    print(f"events with ten records or more, worst to best: {np.sort(gains).round(3)}")


def without_distance_trend(found: Predictions) -> Predictions:
    design = np.column_stack(
        [np.ones(len(found.rrup)), np.log(np.hypot(found.rrup, 5)), found.rrup]
    )
    flat = found.residual.reshape(len(design), -1)
    flat = flat - design @ np.linalg.lstsq(design, flat, rcond=None)[0]
    return replace(found, residual=flat.reshape(found.residual.shape))


def ridgecrest(path: Path, work: Path) -> None:
    table = pd.read_csv(path).dropna(subset="vs30")
    if not (work / "ridgecrest.hdf5").exists():
        table[table.mag < 5.3].to_csv(work / "small.csv", index=False)
        options = ("--values", "amplitude", "--base", BSSA, "--set", "amplitude_scale=0.01")
        fit(work / "small.csv", work, "ridgecrest", *options, "--folds", 0)
    table[(table.mag > 6) & (table.rrup <= 250)].to_csv(work / "mainshocks.csv", index=False)
    heading(f"Ridgecrest, trained on M < 5.3, within 250 km, on {BSSA}: path, beyond site")
    models = [load_model(work / "ridgecrest.hdf5")]
    for mag in (6.4, 7.1):
        shock = read(work / "mainshocks.csv", (mag, mag + 0.05), amplitude_scale=0.01)
        site = predict(shock, models, BSSA, terms=["site"])
        line(f"M {mag}, site against none", site)
        for rule in ("rupture", "closest", "hypocentre"):
            found = against(predict(shock, models, BSSA, terms=BOTH, source_point=rule), site)
            line(f"M {mag}, {rule}", found)
            line(f"M {mag}, {rule}, distance trend removed", without_distance_trend(found))


def main() -> None:
    parts = ("bay_area", "california", "causes", "regional", "ridgecrest")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the tables that the manual names")
    parser.add_argument("work", type=Path, help="a folder for the models")
    parser.add_argument("--observed", type=Path, help="an NGA-West2 flatfile of large events")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    args = parser.parse_args()
    args.work.mkdir(exist_ok=True)
    logging.disable(logging.WARNING)
    eas, psa = (args.data / f"ngaw2_california_{kind}_residuals.csv" for kind in ("eas", "psa"))
    if "bay_area" in args.only:
        bay_area(eas, psa, folds("bay_area", eas, args.work))
    if "california" in args.only:
        for path, base in ((eas, BA), (psa, CB), (args.observed, BSSA)):
            if path:
                large_events(path, base, folds("california", eas, args.work))
    if "causes" in args.only:
        causes.main(read(eas, (0, 10)), psa, folds("california", eas, args.work))
    if "regional" in args.only:
        regional.main(psa, load_settings(RECIPES / "bay_area.toml").region)
    if "ridgecrest" in args.only:
        ridgecrest(args.data / "ridgecrest_2019_psa.csv.gz", args.work)


if __name__ == "__main__":
    main()
