"""Print every speed and memory ratio of docs/performance.md from one run."""

import argparse
import logging
import os
import platform
import subprocess
import sys
from importlib import metadata
from pathlib import Path

# Before NumPy loads: all but the whole jobs run on one thread, as in an engine worker.
os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1", TQDM_DISABLE="1")
HERE = Path(__file__).parent


def main() -> None:
    import fit
    import gsim
    import job
    import large_table
    import terms

    parts = {
        "map": job.sa_map,
        "first": job.first_job,
        "tree": job.sa_tree,
        "study": lambda: job.study(args.study),
        "sites": job.many_sites,
        "stock_sites": job.many_sites_stock,
        "gsim": gsim.against_stock,
        "base": gsim.on_another_base,
        "rvt": gsim.against_pyrvt,
        "scaling": gsim.scaling,
        "decoder": terms.decoder_rate,
        "frequencies": terms.many_frequencies,
        "job": job.map_job,
        "table": large_table.main,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=[*parts, "grid", "fits", "paper"])
    parser.add_argument(
        "--data", type=Path, help="the folder of the bundled models' tables, to time `fit`"
    )
    parser.add_argument(
        "--python-326",
        default=sys.executable,
        metavar="PYTHON",
        help="a Python with engine 3.26 and this package, for GridAdjustedGMPE",
    )
    parser.add_argument(
        "--study", type=Path, default=HERE.parent / "demos/site_study", help="a job's folder"
    )
    args = parser.parse_args()
    names = args.only or [*parts, "grid", *(["fits", "paper"] if args.data else ())]
    if "fits" in names and not args.data:
        parser.error("timing a fit needs --data")
    logging.getLogger("oq_cgmfas").setLevel(logging.ERROR)
    engine = metadata.version("openquake.engine")
    python = platform.python_version()
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {python}, engine {engine}")
    print("| work | ours | beside | ratio |\n|---|---|---|---|", flush=True)
    for name in names:
        if name == "grid":
            subprocess.run([args.python_326, HERE / "grid_adjusted.py"], check=True)
        elif name == "fits":
            fit.bundled(args.data)
            fit.a_tenth(args.data)
        elif name == "paper":
            fit.paper_size()
        else:
            parts[name]()


if __name__ == "__main__":
    main()
