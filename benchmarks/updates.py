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


def main(eas: Path, box: tuple[float, ...], work: Path) -> None:
    """Events go in turn, by id, to the parent, to the update and to the test."""
    table, (west, south, east, north) = pd.read_csv(eas), box
    for lon, lat in (("hypo_lon", "hypo_lat"), ("lon", "lat")):
        table = table[table[lon].between(west, east) & table[lat].between(south, north)]
    table = table.drop_duplicates(["event_id", "station_id"])
    third = np.unique(table.event_id, return_inverse=True)[1] % 3
    parts = {"first": third == 0, "second": third == 1, "both": third < 2, "test": third == 2}
    for name, rows in parts.items():
        table[rows].to_csv(work / f"{name}.csv", index=False)
    options = ("--folds", 0, "--set", "band=[0.5, 20]")
    parent, refit = (
        fitted.fit(work / f"{name}.csv", work, name, *options) for name in ("first", "both")
    )

    def update() -> None:
        given = ["update", work / "second.csv", "--model", work / "first.hdf5"]
        with contextlib.redirect_stdout(io.StringIO()):
            if cli.main([*map(str, given), "-o", str(work / "updated.hdf5")]):
                raise SystemExit(1)

    took = seconds(update, 1, warm=False)
    heading(
        f"Bay Area, path + site: {parts['first'].sum()} records, "
        f"updated with {parts['second'].sum()} in {took:.0f} s"
    )
    test = read(work / "test.csv", (0, 10))
    before, after, again = (
        predict(test, [model], BA, terms=BOTH)
        for model in (parent, load_model(work / "updated.hdf5"), refit)
    )
    line("parent", before)
    line("updated, beyond the parent", against(after, before))
    line("trained again, beyond the parent", against(again, before))
