"""Whole `oq run`s, start-up included, on all cores."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
from gsim import EIGHT
from sketch import SKETCH
from timing import compare, duration, row

from oq_cgmfas.common import compiled

ROOT = Path(__file__).parent.parent
FIVE = ["PGA", "SA(0.1)", "SA(0.2)", "SA(0.5)", "SA(1.0)"]
BSSA, BAY = "BooreEtAl2014", (-122.15, 37.75)
#: Where each model's map job is centred. The sketch of the Bay Area is moved there whole.
CENTRES = {
    "aegean": (22.6, 38.3),
    "california": BAY,
    "italy": (13.2, 42.6),
    "new_zealand": (172.3, -42.9),
    "bay_area": BAY,
    "california_v1": BAY,
    "bay_area_v1": BAY,
}
MAP_JOB = """[general]
calculation_mode = classical
sites_csv = sites.csv
reference_vs30_type = measured
reference_vs30_value = 500.0
reference_depth_to_1pt0km_per_sec = 230.0
source_model_logic_tree_file = source_logic_tree.xml
gsim_logic_tree_file = gsim_logic_tree.xml
rupture_mesh_spacing = 2.0
width_of_mfd_bin = 0.2
area_source_discretization = 10.0
investigation_time = 50.0
truncation_level = 4
maximum_distance = 200.0
"""


class Run(NamedTuple):
    seconds: float
    worker_megabytes: float  # the workers' mean resident size at its peak, as the engine records it


@contextmanager
def copy_of(source: Path) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        shutil.copytree(source, folder, copy_function=shutil.copyfile, dirs_exist_ok=True)
        Path(folder).chmod(0o700)  # it may have been read-only
        Path(folder, "oqdata").mkdir()
        yield Path(folder)


def run(folder: Path, program: str = "oq", *arguments: str) -> Run:
    variables = os.environ | {"CI": "true"}  # or the engine checks its version online
    variables |= {"HOME": str(folder), "PYTHONPATH": str(ROOT / "tests" / "loopback")}
    command = [str(Path(sys.executable).parent / program), *(arguments or ("run", "job.ini"))]
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, env=variables, capture_output=True, check=True)
    seconds = time.perf_counter() - start
    with h5py.File(max(folder.glob("oqdata/calc_*[0-9].hdf5"), key=os.path.getmtime)) as store:
        performance = store["task_info"][:]
    return Run(seconds, 1024 * performance["mem_gb"].max() / (os.cpu_count() or 1))


def recommended(model: str = "california") -> str:
    return f'[CGMFAS]\ngmpe_name = "{BSSA}"\nmodel = "{model}"\nterms = ["path", "site"]'


def moved(lon: Any, lat: Any, centre: tuple[float, float]) -> np.ndarray:
    """(N, 2): places of the Bay Area, at the same distances from another centre."""
    stretch = np.cos(np.radians(BAY[1])) / np.cos(np.radians(centre[1]))
    return np.column_stack([(lon - BAY[0]) * stretch, lat - BAY[1]]) + centre


def run_map(
    models: list[str],
    imts: list[str],
    columns: int = 32,
    rows: int = 25,
    centre: tuple[float, float] = BAY,
) -> Run:
    """A grid over the sources, with `models` as branches of equal weight."""

    def trace(match: re.Match) -> str:
        places = moved(*np.array(match[0].split(), float).reshape(-1, 2).T, centre)
        return " ".join(f"{value:.4f}" for value in places.ravel())

    lon, lat = np.meshgrid(np.linspace(-123, -121.3, columns), np.linspace(36.9, 38.6, rows))
    levels = ", ".join(f'"{imt}": logscale(0.001, 2, 20)' for imt in imts)
    branches = "".join(
        f'<logicTreeBranch branchID="b{number}"><uncertaintyModel>\n{model}\n</uncertaintyModel>'
        f"<uncertaintyWeight>{1 / len(models)}</uncertaintyWeight></logicTreeBranch>"
        for number, model in enumerate(models)
    )
    with copy_of(SKETCH) as folder:
        sources, sites = folder / "source_model.xml", moved(lon.ravel(), lat.ravel(), centre)
        sources.write_text(re.sub(r"(?<=<gml:posList>)[^<]+", trace, sources.read_text()))
        np.savetxt(folder / "sites.csv", sites, "%.4f", ",", header="lon,lat", comments="")
        (folder / "job.ini").write_text(
            f"{MAP_JOB}intensity_measure_types_and_levels = {{{levels}}}\n"
        )
        (folder / "gsim_logic_tree.xml").write_text(
            '<nrml xmlns="http://openquake.org/xmlns/nrml/0.5"><logicTree logicTreeID="t">'
            '<logicTreeBranchSet branchSetID="s" uncertaintyType="gmpeModel" '
            f'applyToTectonicRegionType="Active Shallow Crust">{branches}</logicTreeBranchSet>'
            "</logicTree></nrml>"
        )
        return run(folder)


def cost(work: str, ours: Run, beside: str, theirs: Run) -> None:
    ratio = f"{ours.seconds / theirs.seconds:.2f} times as long"
    row(work, duration(ours.seconds), f"{beside}: {duration(theirs.seconds)}", ratio)


def by_turns(
    work: str, ours: list[str], beside: str, theirs: list[str], turns: int, **grid: Any
) -> None:
    """The means of SA map jobs that take turns, and so share the machine's slow spells."""
    run_map(ours[:1], FIVE, 4, 3, **grid)  # compiles what is not yet cached
    times = np.array(
        [[run_map(each, FIVE, **grid).seconds for each in (ours, theirs)] for _ in range(turns)]
    )
    (own, other), ratios = times.mean(axis=0), times[:, 0] / times[:, 1]
    ratio = f"{own / other:.2f} times as long ({ratios.min():.2f} to {ratios.max():.2f})"
    row(work, duration(own), f"{beside}: {duration(other)}", ratio)


def sa_map(names: Iterable[str] = CENTRES) -> None:
    for name in names:
        work = f"SA map job, 800 sites, {name}"
        by_turns(work, [recommended(name)], BSSA, [BSSA], 3, centre=CENTRES[name])


def first_job() -> None:
    """The Fourier demo with none of our code compiled, and then again: medians of three."""
    times = []
    with copy_of(ROOT / "demos" / "fourier_hazard") as folder:
        run(folder)  # the engine compiles its own
        for _ in range(3):
            shutil.rmtree(str(compiled.cache_folder()))
            times.append([run(folder).seconds, run(folder).seconds])
    first, second = np.median(times, axis=0)
    more = f"{first - second:.0f} s more"
    row("the first job", duration(first), f"the next: {duration(second)}", more)


def sa_tree() -> None:
    ours = [f"{recommended()}\nrealization = {number}" for number in range(16)]
    scaled = [
        f"[ModifiableGMPE]\ngmpe.{BSSA} = {{}}\nset_scale_median_scalar.scaling_factor = {factor}"
        for factor in np.geomspace(0.7, 1.4, 16)
    ]
    by_turns("… 16 realisations", ours, "16 scaled branches", scaled, 2)


def study(source: Path = ROOT / "demos" / "site_study") -> None:
    """A whole study beside its job, after one that compiles what is not yet cached."""
    with copy_of(source) as folder:
        run(folder, "oq-cgmfas", "study", "job.ini", "-o", "first")
        ours = run(folder, "oq-cgmfas", "study", "job.ini", "-o", "second")
        cost(f"`study` of {source.name}", ours, "its ergodic job", run(folder))


def many_sites(model: str = recommended(), work: str = "SA map job") -> None:
    few, many = run_map([model], FIVE), run_map([model], FIVE, 100, 80)
    cost(f"{work}, 8,000 sites", many, "800 sites", few)
    sizes = many.worker_megabytes, few.worker_megabytes
    ratio = f"{sizes[0] / sizes[1]:.2f} of it"
    row("… a worker's memory", f"{sizes[0]:.0f} MB", f"800 sites: {sizes[1]:.0f} MB", ratio)


def many_sites_stock() -> None:
    many_sites(BSSA, f"{BSSA} alone")


def map_job() -> None:
    ours, theirs = (run_map([name], EIGHT, 15, 13) for name in ("CGMFAS", "BaylessAbrahamson2018"))
    compare("EAS map job, 195 sites, 8 frequencies", ours.seconds, "stock base", theirs.seconds)
