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


def fit(source: Path, recipe: str, flatfile: Path) -> tuple[float, float]:
    """Minutes, and the peak GB of all its processes together, with the code in `source`."""
    variables = {name: text for name, text in os.environ.items() if "NUM_THREADS" not in name}
    variables["PYTHONPATH"] = os.pathsep.join(map(str, [source, source / "training"]))
    config, start, peak = source / "training" / f"{recipe}.toml", time.perf_counter(), 0
    command = [sys.executable, "-c", MAIN, "fit", flatfile.resolve(), "--config", config]
    with tempfile.TemporaryDirectory() as folder:
        process = psutil.Popen(
            [*command, "-o", "model.hdf5"], cwd=folder, env=variables, stdout=sys.stderr
        )
        while process.poll() is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            time.sleep(0.2)
    if process.returncode:
        raise SystemExit(f"the fit of {recipe} from {source} failed")
    return (time.perf_counter() - start) / 60, peak / 1e9


def bay_area(flatfile: Path) -> None:
    with tempfile.TemporaryDirectory() as released:
        archive = subprocess.check_output(["git", "archive", RELEASE], cwd=ROOT)
        subprocess.run(["tar", "-x", "-C", released], input=archive, check=True)
        ours, theirs = (fit(source, "bay_area", flatfile) for source in (ROOT, Path(released)))
    beside, ratio = f"release 0.1: {FIGURES.format(*theirs)}", f"{theirs[0] / ours[0]:.1f}×"
    row("`fit` of bay_area", FIGURES.format(*ours), beside, ratio)


def california(flatfile: Path) -> None:
    row("`fit` of california", FIGURES.format(*fit(ROOT, "california", flatfile)), "", "")
