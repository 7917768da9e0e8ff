"""`cgmfas-train fit` with five folds, on all cores, beside the same command of release 0.1."""

import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil
from timing import row

ROOT = Path(__file__).parent.parent
RELEASE = "4e4d464"
FIGURES = "{:.1f} min, {:.1f} GB"
MAIN = "import sys; from cgmfas_training.cli import main; sys.exit(main())"
PAPER_SIZE = {"records": 5108, "events": 737, "stations": 266, "frequencies": 911}


def fit(source: Path, flatfile: Path, recipe: str = "") -> tuple[float, float]:
    """Minutes, and the peak GB of all its processes together, with the code in `source`."""
    variables = {name: text for name, text in os.environ.items() if "NUM_THREADS" not in name}
    variables["PYTHONPATH"] = os.pathsep.join(map(str, [source, source / "training"]))
    command = [sys.executable, "-c", MAIN, "fit", flatfile.resolve(), "-o", "model.hdf5"]
    if recipe:
        command += ["--config", source / "training" / f"{recipe}.toml"]
    start, peak = time.perf_counter(), 0
    with tempfile.TemporaryDirectory() as folder:
        process = psutil.Popen(command, cwd=folder, env=variables, stdout=sys.stderr)
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.5)
    if process.returncode:
        raise SystemExit(f"the fit of {flatfile} with the code in {source} failed")
    return (time.perf_counter() - start) / 60, peak / 1e9


def against_release(work: str, flatfile: Path, recipe: str = "") -> None:
    with tempfile.TemporaryDirectory() as released:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", released], input=archive, check=True)
        ours, theirs = (fit(source, flatfile, recipe) for source in (ROOT, Path(released)))
    beside, ratio = f"release 0.1: {FIGURES.format(*theirs)}", f"{theirs[0] / ours[0]:.1f}×"
    row(work, FIGURES.format(*ours), beside, ratio)


def bay_area(flatfile: Path) -> None:
    against_release("`fit` of bay_area", flatfile, "bay_area")


def california(flatfile: Path) -> None:
    row("`fit` of california", FIGURES.format(*fit(ROOT, flatfile, "california")), "", "")


def paper_size() -> None:
    """On synthetic records, as many as the paper has."""
    with tempfile.TemporaryDirectory() as folder:
        table = Path(folder, "synthetic.hdf5")
        sizes = [f"--{name}={count}" for name, count in PAPER_SIZE.items()]
        command = [sys.executable, "-c", MAIN, "synth", *sizes, "--size=120", "-o", str(table)]
        subprocess.run(command, stdout=sys.stderr, check=True)
        against_release("`fit` at the paper's size", table)
