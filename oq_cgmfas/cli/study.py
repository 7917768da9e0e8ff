"""``oq-cgmfas study``"""

import argparse
import logging
import warnings
from pathlib import Path

from ..commands import console
from .options import add_gsim_options, gsim_arguments

logger = logging.getLogger("oq_cgmfas")


def study(args: argparse.Namespace) -> None:
    """Run an ergodic job and its non-ergodic twin, and write report.html and spectra.csv."""
    import numpy as np

    from ..study import findings, plan, report, runs
    from ..tables.write import write_table

    warnings.simplefilter("ignore", UserWarning)  # of GSIMs; the jobs' logs have them
    given = args.trt, args.years, args.ergodic, args.realizations
    chosen = plan.plan_of(args.job, plan.Choices(args.model, gsim_arguments(args), *given))
    logger.info("the %s; terms: %s", chosen.handle.title, ", ".join(chosen.arguments["terms"]))
    runs.claim(folder := Path(args.output), chosen)
    jobs = dict(zip(("ergodic", "twin"), runs.write_jobs(chosen, folder)))
    done = {name: runs.finished(job, name, folder) for name, job in jobs.items()}
    logger.info("finding the fractiles and the causes")
    progress = console.progress("pairs of a rupture and a site")
    found = findings.findings_of(chosen, done["ergodic"], done["twin"], progress)
    write_table(folder / "spectra.csv", findings.table_of(chosen, found), np.empty(0), {})
    report.write_report(folder / "report.html", chosen, found, done)
    logger.info("wrote %s and spectra.csv beside it", folder / "report.html")


def register(add: console.AddCommand) -> None:
    command = add(study)
    command.add_argument("job", help="the job.ini of a classical calculation with up to ten sites")
    command.add_argument("-o", "--output", required=True, metavar="DIR")
    command.add_argument("--model", help="a model file, or a bundled name (default: by the sites)")
    command.add_argument(
        "--terms", nargs="+", help="path, site (the default two), source, regional"
    )
    add_gsim_options(command)
    command.add_argument(
        "--trt",
        action="append",
        help="a tectonic region type to adjust; may be repeated (default: each that the model has)",
    )
    command.add_argument(
        "--years", type=float, nargs="+", help="return periods (default: the job's, or 475 2475)"
    )
    command.add_argument(
        "--ergodic",
        type=float,
        default=0.0,
        metavar="WEIGHT",
        help="also give the values of a tree in which the ergodic job has this weight",
    )
    command.add_argument(
        "--realizations", type=int, default=64, metavar="N", help="draws of the terms (default 64)"
    )
