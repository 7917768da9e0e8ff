"""Print the manual's skill figures: `oq-cgmfas score`'s code, on earthquakes held out of training.

It first trains whatever models the work folder lacks, which takes about 90 minutes on two cores.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import causes
import fitted
import interfrequency
import numpy as np
import regional
import ridgecrest
import updates
from scored import BA, BOTH, BSSA, CB, EVERY, against, heading, line, predict, read

from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.gp.random_effects import partition
from cgmfas_training.records import Records
from oq_cgmfas import Model
from oq_cgmfas.engine.offline.recordings import seen_by
from oq_cgmfas.scoring.statistics import Predictions, score
from oq_cgmfas.tables.flatfile import Recordings, in_region

AREAS = fitted.recipe("california").skill_regions | {"California": ()}
BAY = AREAS["Bay Area"]


def after_station_terms(
    found: Predictions, table: Recordings, models: list[Model], records: Records
) -> Predictions:
    """Less plain crossed random effects, fitted to each fold's training events without any path."""
    residual = found.residual.copy()
    for model in models:
        seen = np.isin(records.event_ids, list(model.metadata["events_seen"]))
        held = ~seen_by(model, table)
        residual[held] -= partition(records.select(seen)).station_term(table.station[held])[:, None]
    return replace(found, residual=residual)


def not_chosen_on(table: Recordings) -> Recordings:
    """Small events of even id, outside the Bay Area, served to choose the kernel."""
    bay = in_region(table.coordinates[:, [0, 1, 2, 0, 1]], BAY)  # by the epicentre alone
    odd = np.array(table.table.ids("event_id"), int) % 2 == 1
    return table.select(bay | odd | (table.table.numbers("mag") >= 5))


def path_skill(eas: Path, name: str, by: str, work: Path) -> None:
    models, validation = fitted.folds(name, by, eas, work)
    heading(f"{name}, by {by}, all magnitudes, on {BA}")
    for area, box in AREAS.items() if name == "california" else [("Bay Area", BAY)]:
        table = not_chosen_on(read(eas, (0, 10), region=box))
        records = read_flatfile(eas, fitted.recipe("california", region=box))
        path = predict(table, models, BA)
        line(f"{area}: path", path)
        line(
            f"{area}: path, after station terms", after_station_terms(path, table, models, records)
        )
        for terms in (BOTH, EVERY):
            line(f"{area}: {' + '.join(terms)}", predict(table, models, BA, terms=terms))
    for area, found in ({"all": validation} | validation["regions"]).items():
        rows, names = found["within_event"], ("paper_gp", "joint_gp", "decoder")
        gains = (f"{k} {rows[k]['reduction']['value']:.2%}" for k in names if k in rows)
        print(f"in full, {area}:", *gains, f"covers {found['coverage']['decoder']['90%']['value']}")


def terms_one_by_one(eas: Path, psa: Path, models: list[Model]) -> None:
    for path, base in ((eas, BA), (psa, CB)):
        for magnitudes in ((0, 5), (5, 10)):
            heading(f"Bay Area, {path.name}, M {magnitudes}, on {base}")
            table, found = read(path, magnitudes, region=BAY), {}
            for terms in (["path"], ["site"], BOTH, EVERY[:3], EVERY):
                name = " + ".join(terms)
                found[name] = predict(table, models, base, terms=terms)
                line(name, found[name])
            line("path, beyond site", against(found["path + site"], found["site"]))
            line("path + site, 0.5-1.33 Hz", found["path + site"], (0.5, 1.4))
            if path is eas:
                records = read_flatfile(eas, fitted.recipe("california", region=BAY))
                left = after_station_terms(found["path"], table, models, records)
                line("path, after station terms", left)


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


def main() -> None:
    parts = (
        "path",
        "terms",
        "large",
        "causes",
        "regional",
        "interfrequency",
        "update",
        "ridgecrest",
    )
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the tables that the manual names")
    parser.add_argument("work", type=Path, help="a folder for the models")
    parser.add_argument("--observed", type=Path, help="an NGA-West2 flatfile of large events")
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--models", nargs="+", default=("bay_area", "california"))
    parser.add_argument("--hold-out", nargs="+", default=("event", "cluster"))
    args = parser.parse_args()
    args.work.mkdir(exist_ok=True)
    logging.disable(logging.WARNING)
    eas, psa = (args.data / f"ngaw2_california_{kind}_residuals.csv" for kind in ("eas", "psa"))

    def models(name: str, by: str = "event") -> list[Model]:
        print(f"\n{name}, by {by}")
        return fitted.folds(name, by, eas, args.work)[0]

    for name in args.models:
        for by in args.hold_out if "path" in args.only else ():
            path_skill(eas, name, by, args.work)
        if "terms" in args.only:
            terms_one_by_one(eas, psa, models(name))
        if "interfrequency" in args.only:
            interfrequency.main(read_flatfile(eas, fitted.recipe(name)), models(name))
    for by in args.hold_out if "large" in args.only else ():
        for path, base in ((eas, BA), (psa, CB), (args.observed, BSSA)):
            if path:
                large_events(path, base, models("california", by))
    if "causes" in args.only:
        causes.main(not_chosen_on(read(eas, (0, 10))), psa, models("california"))
    if "regional" in args.only:
        regional.main(psa, BAY)
    if "update" in args.only:
        updates.main(eas, BAY, args.work)
    if "ridgecrest" in args.only:
        table = args.data / "ridgecrest_2019_psa.csv.gz"
        ridgecrest.held_out_events(table, args.work)
        for kernel in ("gaussian", "exponential"):
            ridgecrest.mainshocks(table, args.work, kernel)


if __name__ == "__main__":
    main()
