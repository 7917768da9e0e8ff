"""Print the manual's skill figures: `oq-cgmfas score`'s code, on earthquakes held out of training.

It first trains whatever models the work folder lacks, which takes about two hours on two cores.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import apennines
import exact
import fitted
import interfrequency
import numpy as np
import paper
import regional
import ridgecrest
import two_forms
import updates
from scored import BA, BOTH, BSSA, CB, SA_BAND, against, heading, line, predict, read

from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.gp.random_effects import partition
from cgmfas_training.records import Records
from oq_cgmfas import Model
from oq_cgmfas.scoring.report import with_interval
from oq_cgmfas.scoring.statistics import Predictions, score
from oq_cgmfas.tables.flatfile import Recordings
from oq_cgmfas.tables.seen import seen_by

BAY = fitted.recipe("california").skill_regions["Bay Area"]
#: The base that each model knows as its own comes first.
BASES = {
    "italy": ["LanzanoEtAl2019_RJB_OMO", "BindiEtAl2014Rjb", "AkkarEtAlRjb2014", BSSA],
    "new_zealand": ["Bradley2013", "Stafford2022", "Atkinson2022Crust", BSSA],
    "california": [CB, "AbrahamsonEtAl2014", "ChiouYoungs2014", BSSA],
}
PARTS = "tests bases exact small apennines paper forms ridgecrest regional interfrequency update"


def large_events(name: str, args: argparse.Namespace) -> Recordings:
    """Recorded SA at 0.1-1 s of M 5.5 and more, within 200 km."""
    path = args.observed if name == "california" else args.data / fitted.TABLES[name][0]
    return read(path, (5.5, 10), band=SA_BAND, max_distance=200)


def losses(found: Predictions) -> None:
    """Each group of 50 records whose log-likelihood is clearly under the base's."""
    for each in score(found, SA_BAND):
        gain = each.estimates["gain"]
        if each.by != "frequency" and each.records >= 50 and gain.high < 0:
            print(f"LOSS in {each.group}, {each.records} records: {with_interval(gain, '+.2f')}")


def one_test(table: Recordings, models: list[Model], base: str, in_detail: bool) -> None:
    both = predict(table, models, base, terms=BOTH)
    line(f"{base}: path + site", both, SA_BAND)
    losses(both)
    for km in (10, 15):
        line(f"… within {km} km", both.select(both.rrup <= km), SA_BAND)
    if in_detail:
        line("… M 6.5 and more", both.select(both.mag >= 6.5), SA_BAND)
        site = predict(table, models, base, terms=["site"])
        line("site", site, SA_BAND)
        line("path, beyond site", against(both, site), SA_BAND)
        line("path", predict(table, models, base), SA_BAND)


def on_other_bases(name: str, args: argparse.Namespace) -> None:
    """The decoder beside its process, and its terms beside those learnt again on each base."""
    table, models = large_events(name, args), fitted.folds(name, "event", args.data, args.work)
    like, settings = fitted.records_of(name, args.data), fitted.recipe(name)
    heading(f"{name}: the Gaussian process, trained on each base → the bundled recipe")
    for base in BASES[name]:
        band = (0.33, 50) if name == "italy" else ()  # two of its bases end at 0.02 and 3 s
        own = (
            like
            if base == settings.base
            else fitted.records_of(name, args.data, base=base, band=band)
        )
        processes = exact.folds(models, like, own, settings, args.work)
        ours, theirs = (predict(table, each, base, terms=BOTH) for each in (models, processes))
        line(base, against(ours, theirs), SA_BAND)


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
        for test in args.tests if {"tests", "bases"} & set(args.only) else ():
            table, models = large_events(name, args), fitted.folds(name, test, data, work)
            heading(f"{name}, M 5.5 and more, held out: {test}")
            own, *others = BASES[name]
            one_test(table, models, own, in_detail=True)
            for base in others if "bases" in args.only and test == "event" else [BSSA]:
                one_test(table, models, base, in_detail=False)
        if "exact" in args.only and name != "california":
            on_other_bases(name, args)
        if "interfrequency" in args.only:
            interfrequency.main(
                fitted.records_of(name, data), fitted.folds(name, "event", data, work)
            )
    if "small" in args.only:
        small_events(args)
    if "apennines" in args.only:
        models = fitted.folds("italy", "event", data, work)
        apennines.main(data / fitted.TABLES["italy"][0], BASES["italy"][0], models)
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
