"""Print the manual's skill figures: `oq-cgmfas score`'s code, on earthquakes held out of training.

It first trains whatever models the work folder lacks, which takes about three hours on two cores.
"""

import argparse
import functools
import itertools
import logging
from dataclasses import replace
from pathlib import Path

import apennines
import fitted
import interfrequency
import numpy as np
import paper
import regional
import ridgecrest
import two_forms
import updates
from scored import BA, BOTH, BSSA, CB, SA_BAND, heading, line, predict, read

from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.gp.random_effects import partition
from cgmfas_training.records import Records
from oq_cgmfas import Model
from oq_cgmfas.scoring.report import with_interval
from oq_cgmfas.scoring.statistics import Predictions, score
from oq_cgmfas.tables.flatfile import Recordings
from oq_cgmfas.tables.seen import seen_by

BAY = fitted.recipe("california").skill_regions["Bay Area"]
ESHM20 = "KothaEtAl2020ESHM20"
ESHM20_SLAB = '[BCHydroESHM20SSlab]\nfaba_taper_model = "SFunc"\na = -100\nb = 100'
NSHM22 = ["Atkinson2022S{}", "NZNSHM2022_KuehnEtAl2020S{}", "NZNSHM2022_ParkerEtAl2020S{}"]
#: By model and class, the bases that are tried beside its own.
BASES = {
    "italy": {"crustal": ["BindiEtAl2014Rjb", "AkkarEtAlRjb2014", BSSA, ESHM20]},
    "new_zealand": {
        "crustal": ["Stafford2022", "Atkinson2022Crust", BSSA],
        "slab": [name.format("Slab") for name in NSHM22],
        "interface": [name.format("Inter") for name in NSHM22],
    },
    "aegean": {"crustal": [ESHM20, BSSA], "slab": [ESHM20_SLAB]},
    "california": {"crustal": ["AbrahamsonEtAl2014", "ChiouYoungs2014", BSSA]},
}
PARTS = "tests bases recent small apennines paper forms ridgecrest regional interfrequency update"


@functools.cache
def large_events(path: Path, name: str, table: int, kind: str, least: float = 5.5) -> Recordings:
    """Recorded SA at 0.1-1 s within 200 km, of one class, less the events that are set aside."""
    own = fitted.recipe(name).of_tables(len(fitted.TABLES[name]))[table]
    reading = {"classes": ("crustal", *own.bases), "bases": own.bases, "leave_out": own.leave_out}
    found = read(path, (least, 10), own.base or CB, band=SA_BAND, max_distance=200, **reading)
    return found.select(found.classes == kind)


def tables_of(name: str, test: str, kind: str, args: argparse.Namespace) -> dict[str, Recordings]:
    first, *_, last = (args.data / each for each in fitted.TABLES[name] * 2)
    if name == "california":  # the table of recorded spectra ends before the split in time
        path = args.data / fitted.PSA if test == "time" else args.observed
        return {"M 5.5 and more": large_events(path, name, -1, kind)}
    found = {"M 5.5 and more": large_events(first, name, 0, kind)}
    if name == "italy" and test in ("event", "time"):
        recent = {
            f"M {m} and more since 2017": large_events(last, name, -1, kind, m) for m in (5, 4)
        }
        return recent if test == "time" else found | recent
    return found


def losses(found: Predictions) -> None:
    """Each group of 50 records whose log-likelihood is clearly under the base's."""
    for each in score(found, SA_BAND):
        gain = each.estimates["gain"]
        if each.by != "frequency" and each.records >= 50 and gain.high < 0:
            print(f"LOSS in {each.group}, {each.records} records: {with_interval(gain, '+.2f')}")


def one_test(table: Recordings, models: list[Model], base: str, in_detail: bool) -> None:
    both = predict(table, models, base, terms=BOTH)
    line(f"{base.splitlines()[0]}: path + site", both, SA_BAND)
    losses(both)
    if in_detail:
        for name, rows in (("within 15 km", both.rrup <= 15), ("M 6.5 and more", both.mag >= 6.5)):
            if rows.any():
                line(f"… {name}", both.select(rows), SA_BAND)
        line("site", predict(table, models, base, terms=["site"]), SA_BAND)
        line("path", predict(table, models, base), SA_BAND)


def all_tests(name: str, args: argparse.Namespace) -> None:
    for test, (kind, others) in itertools.product(args.tests, BASES[name].items()):
        models = fitted.folds(name, test, args.data, args.work)
        for title, table in tables_of(name, test, kind, args).items():
            heading(f"{name}, {kind}, {title}, held out: {test}")
            one_test(table, models, models[0].of_class(kind).own_gsim(True), in_detail=True)
            for base in others if "bases" in args.only and test == "event" else ():
                one_test(table, models, base, in_detail=False)


def recent_events(args: argparse.Namespace) -> None:
    """Italy's four of M 5 and more since 2017, by a model that lacks only them."""
    table = large_events(args.data / fitted.TABLES["italy"][-1], "italy", -1, "crustal", 5)
    model = fitted.without("italy", np.unique(table.table.ids("event_id")), args.data, args.work)
    heading("italy, M 5 and more since 2017, held out: only they")
    one_test(table, [model], model.own_gsim(True), in_detail=True)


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


def small_events(args: argparse.Namespace) -> None:
    """Of the Bay Area, in EAS at 2-13 Hz."""
    eas, models = args.data / fitted.EAS, fitted.folds("california", "event", args.data, args.work)
    table = read(eas, (0, 5), region=BAY)
    records = read_flatfile(eas, fitted.recipe("bay_area", carry_over_elsewhere=False))
    heading(f"california, Bay Area events under M 5, on {BA}")
    path = predict(table, models, BA)
    line("path", path)
    line("path, after station terms", after_station_terms(path, table, models, records))
    line("path + site", predict(table, models, BA, terms=BOTH))
    line(
        "path + site, all magnitudes",
        predict(read(eas, (0, 10), region=BAY), models, BA, terms=BOTH),
    )
    line(
        "path + site, the state's M 5.5 and more",
        predict(read(eas, (5.5, 10)), models, BA, terms=BOTH),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of the tables that the manual names")
    parser.add_argument("observed", type=Path, help="an NGA-West2 flatfile of large events")
    parser.add_argument("work", type=Path, help="a folder for the models")
    parser.add_argument("--only", nargs="+", choices=PARTS.split(), default=PARTS.split())
    parser.add_argument("--models", nargs="+", choices=BASES, default=list(BASES))
    parser.add_argument("--tests", nargs="+", choices=fitted.TESTS, default=list(fitted.TESTS))
    args = parser.parse_args()
    args.work.mkdir(exist_ok=True)
    logging.disable(logging.WARNING)
    data, work = args.data, args.work

    for name in args.models:
        if {"tests", "bases"} & set(args.only):
            all_tests(name, args)
        if "interfrequency" in args.only:
            interfrequency.main(
                fitted.records_of(name, data), fitted.folds(name, "event", data, work)
            )
    if "recent" in args.only:
        recent_events(args)
    if "small" in args.only:
        small_events(args)
    if "apennines" in args.only:
        models = fitted.folds("italy", "event", data, work)
        apennines.main(data / fitted.TABLES["italy"][0], models[0].own_gsim(), models)
    if "paper" in args.only:
        paper.main(data, work, fitted.folds("italy", "event", data, work))
    if "forms" in args.only:
        two_forms.main(data, work)
    if "ridgecrest" in args.only:
        ridgecrest.main(data, work)
    if "regional" in args.only:
        regional.main(data / fitted.PSA, BAY)
    if "update" in args.only:
        updates.main(data / fitted.EAS, BAY, work)


if __name__ == "__main__":
    main()
