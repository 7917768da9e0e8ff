"""The models behind the skill figures. Each is trained once, and kept in a work folder."""

import json
from pathlib import Path
from typing import Any

from cgmfas_training import cli
from cgmfas_training.checkpoint import Checkpoint
from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.settings import Settings, load_settings
from cgmfas_training.validation.held_out import cross_validate, summarise
from oq_cgmfas import Model, load_model

RECIPES = Path(__file__).parent.parent / "training"


def recipe(name: str, **changes: Any) -> Settings:
    return load_settings(RECIPES / f"{name}.toml", **changes)


def fit(flatfile: Path, work: Path, name: str, *options: object) -> Model:
    output = work / f"{name}.hdf5"
    given = ["fit", flatfile, "-o", output, "--checkpoint", work / "stages", *options]
    if not output.exists() and cli.main(list(map(str, given))):
        raise SystemExit(1)
    return load_model(output)


def folds(name: str, by: str, flatfile: Path, work: Path) -> tuple[list[Model], dict[str, Any]]:
    """A bundled recipe's five fold models, and the validation that `fit` prints of them."""
    folder = work / f"{name}-{by}"
    summary = folder / "validation.json"
    if not summary.exists():
        folder.mkdir(exist_ok=True)
        if by == "event":
            options = ("--config", RECIPES / f"{name}.toml", "--fold-models", folder)
            found = fit(flatfile, work, name, *options).metadata["validation"]
        else:
            settings = recipe(name)
            records = read_flatfile(flatfile, settings)
            stages = Checkpoint(work / "stages")
            held_out = cross_validate(records, by, settings, stages, False, folder)
            found = summarise(records, held_out, by, settings)
        summary.write_text(json.dumps(found))
    models = [load_model(folder / f"fold-{number}.hdf5") for number in range(1, 6)]
    return models, json.loads(summary.read_text())
