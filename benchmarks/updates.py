"""What `oq-cgmfas update` gains on real earthquakes, beside training again."""

import contextlib
import io
from pathlib import Path

import fitted
import numpy as np
import pandas as pd
from scored import BA, BOTH, against, heading, line, predict, read
from timing import seconds

from oq_cgmfas import cli, load_model
from oq_cgmfas.model import COORDINATES
from oq_cgmfas.tables.flatfile import in_region


def main(eas: Path, box: tuple[float, ...], work: Path) -> None:
    """Events go in turn, by id, to the parent, to the update and to the test."""
    table = pd.read_csv(eas)
    table = table[in_region(table[list(COORDINATES)].to_numpy(), box)]
    third = np.unique(table.event_id, return_inverse=True)[1] % 3
    old, new, test = (third == number for number in range(3))
    compare(table, old, new, test, work / "update-any-station")
    odd = table.station_id.to_numpy() % 2 == 1
    compare(table, old & ~odd, new & odd, test & odd, work / "update-new-stations")


def compare(
    table: pd.DataFrame, old: np.ndarray, new: np.ndarray, test: np.ndarray, work: Path
) -> None:
    work.mkdir(exist_ok=True)
    for name, rows in {"old": old, "new": new, "both": old | new, "test": test}.items():
        table[rows].to_csv(work / f"{name}.csv", index=False)
    options = ("--folds", 0, "--set", "band=[0.5, 20]")
    parent, refit = (
        fitted.fit(work / f"{name}.csv", work, name, *options) for name in ("old", "both")
    )

    def update() -> None:
        given = ["update", work / "new.csv", "--model", work / "old.hdf5"]
        with contextlib.redirect_stdout(io.StringIO()):
            if cli.main([*map(str, given), "-o", str(work / "updated.hdf5")]):
                raise SystemExit(1)

    took = seconds(update, 1, warm=False)
    heading(f"{work.name}, path + site: {old.sum()} records, and {new.sum()} more in {took:.0f} s")
    tried = read(work / "test.csv", (0, 10))
    before, after, again = (
        predict(tried, [model], BA, terms=BOTH)
        for model in (parent, load_model(work / "updated.hdf5"), refit)
    )
    line("parent", before)
    line("updated, beyond the parent", against(after, before))
    line("trained again, beyond the parent", against(again, before))
