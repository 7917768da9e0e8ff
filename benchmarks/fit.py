"""`cgmfas-train fit` with five folds, on all cores."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
from fitted import RECIPES, TABLES
from timing import row

FIGURES = "{:.1f} min, {:.1f} GB"
MAIN = "import sys; from cgmfas_training.cli import main; sys.exit(main())"
PAPER_SIZE = {"records": 5108, "events": 737, "stations": 266, "frequencies": 911}


def fit(tables: list[Path], recipe: str = "") -> tuple[float, float]:
    """Minutes, and the peak GB of all its processes together."""
    variables = {name: text for name, text in os.environ.items() if "NUM_THREADS" not in name}
    command = [
        sys.executable,
        "-c",
        MAIN,
        "fit",
        *(path.resolve() for path in tables),
        "-o",
        "model.hdf5",
    ]
    if recipe:
        command += ["--config", RECIPES / f"{recipe}.toml"]
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryDirectory() as folder:
        process = psutil.Popen(command, cwd=folder, env=variables, stdout=sys.stderr)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.5)
    if process.returncode:
        raise SystemExit(f"the fit of {tables[0]} failed")
    return (time.perf_counter() - start) / 60, peak / 1e9


def bundled(data: Path) -> None:
    for name in TABLES:
        tables = [data / table for table in TABLES[name]]
        row(f"`fit` of {name}", FIGURES.format(*fit(tables, name)), "", "")


def a_tenth(data: Path) -> None:
    """Of the Aegean's earthquakes, to show how the cost grows."""
    [name] = TABLES["aegean"]
    table = pd.read_csv(data / name, dtype=str, keep_default_na=False)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "tenth.csv")
        table[pd.factorize(table["event_id"])[0] % 10 == 0].to_csv(path, index=False)
        row("`fit` of a tenth of aegean", FIGURES.format(*fit([path], "aegean")), "", "")


def paper_size() -> None:
    """On synthetic records, as many as the paper has."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "synthetic.hdf5")
        sizes = [f"--{name}={count}" for name, count in PAPER_SIZE.items()]
        command = [sys.executable, "-c", MAIN, "synth", *sizes, "--size=120", "-o", str(table)]
        subprocess.run(command, stdout=sys.stderr, check=True)
        row("`fit` at the paper's size", FIGURES.format(*fit([table])), "", "")
