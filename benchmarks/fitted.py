"""The models behind the skill figures. Each is trained once, and kept in a work folder."""

from pathlib import Path
from typing import Any

import numpy as np

from cgmfas_training import cli
from cgmfas_training.checkpoint import Checkpoint
from cgmfas_training.flatfile import read_flatfiles
from cgmfas_training.records import Records
from cgmfas_training.settings import Settings, load_settings
from cgmfas_training.training import train
from cgmfas_training.validation.folds import chosen_test
from cgmfas_training.validation.held_out import cross_validate
from oq_cgmfas import Model, load_model
from oq_cgmfas.common.arrays import Array
from oq_cgmfas.store import bundled
from oq_cgmfas.store.modelfile import save_model

RECIPES = Path(__file__).parent.parent / "training"
EAS, PSA = (f"ngaw2_california_{kind}_residuals.csv" for kind in ("eas", "psa"))
TABLES = {name: entry.tables for name, entry in bundled.newest().items() if entry.tables}
TESTS: dict[str, dict[str, Any]] = {
    "event": {},
    "neighbours": {"hold_out_within": 30},
    "station": {"hold_out": "station"},
    "time": {},
}
#: Where each table is split in time.
DATES = {"aegean": 2021, "california": 2003, "italy": 2017, "new_zealand": 2009}


def recipe(name: str, test: str = "event", **changes: Any) -> Settings:
    """The larger tables' fits take long, so their two harder tests have three folds."""
    given = dict(TESTS[test])
    if test == "time":
        given["hold_out_from"] = f"{DATES[name]}-01-01"
    elif test != "event" and name != "new_zealand":
        given["folds"] = 3
    return load_settings(RECIPES / f"{name}.toml", **given | changes)


def records_of(name: str, data: Path, **changes: Any) -> Records:
    return read_flatfiles([data / table for table in TABLES[name]], recipe(name, **changes))


def fit(flatfile: Path, work: Path, name: str, *options: object) -> Model:
    output = work / f"{name}.hdf5"
    given = ["fit", flatfile, "-o", output, "--checkpoint", work / "stages", *options]
    if not output.exists() and cli.main(list(map(str, given))):
        raise SystemExit(1)
    return load_model(output)


def folds(name: str, test: str, data: Path, work: Path) -> list[Model]:
    """A bundled recipe's fold models for one of TESTS, as `fit --fold-models` writes them."""
    folder, settings = work / f"{name}-{test}", recipe(name, test)
    paths = [folder / f"fold-{number + 1}.hdf5" for number in range(settings.folds)]
    if not all(path.exists() for path in paths):
        folder.mkdir(exist_ok=True)
        by, stages = chosen_test(settings), Checkpoint(work / "stages")
        cross_validate(records_of(name, data), by, settings, stages, False, folder)
    return [load_model(path) for path in paths]


def without(name: str, events: Array, data: Path, work: Path) -> Model:
    """A bundled recipe's model of every earthquake but those with these ids."""
    path = work / f"{name}-without-{len(events)}.hdf5"
    if not path.exists():
        records = records_of(name, data)
        rest = records.select(~np.isin(records.event_ids, events))
        save_model(train(rest, recipe(name, folds=0), Checkpoint(work / "stages")).model, path)
    return load_model(path)
