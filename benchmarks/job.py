"""A whole `oq run` of a map job, start-up included, on all cores."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
from gsim import EIGHT
from timing import compare, seconds

ROOT = Path(__file__).parent.parent


def map_job() -> None:
    demo = ROOT / "demos" / "regional_map"
    levels = ", ".join(f'"{imt}": logscale(0.001, 2, 20)' for imt in EIGHT)
    text = re.sub(
        r"levels = \{.*?\}", f"levels = {{{levels}}}", (demo / "job.ini").read_text(), flags=re.S
    )
    text = text.replace("region_grid_spacing = 4.0", "region_grid_spacing = 18.0")
    with tempfile.TemporaryDirectory() as folder:
        for path in demo.glob("source_*.xml"):
            shutil.copy(path, folder)
        Path(folder, "oqdata").mkdir()
        variables = os.environ | {"CI": "true"}  # or the engine checks its version online
        variables |= {"HOME": folder, "PYTHONPATH": str(ROOT / "tests" / "loopback")}

        def run(gsim: str) -> None:
            job = re.sub("gsim_logic_tree_file.*", f"gsim = {gsim}", text)
            Path(folder, "job.ini").write_text(job)
            command = [str(Path(sys.executable).parent / "oq"), "run", "job.ini"]
            subprocess.run(command, cwd=folder, env=variables, capture_output=True, check=True)

        ours = seconds(lambda: run("CGMFAS"), 1)
        theirs = seconds(lambda: run("BaylessAbrahamson2018"), 1, warm=False)
        with h5py.File(next(Path(folder, "oqdata").glob("calc_1.hdf5"))) as store:
            sites = len(store["sitecol/sids"])

    compare(f"a map job, {sites} sites, 8 frequencies", ours, "stock base", theirs)
