"""``oq-cgmfas plot``"""

import argparse
import logging

from ..commands import console
from ..commands.maps import PICTURES, add_landmarks


def plot(args: argparse.Namespace) -> None:
    """Plot a finished engine calculation: non-ergodic against ergodic."""
    from ..engine.offline.results import read_results
    from ..plotting.basemap import load_landmarks
    from ..plotting.hazard import plot_results
    from ..tables.write import suffix

    suffix(args.output, PICTURES)
    results = read_results(args.calculation, args.ergodic)
    logging.getLogger("oq_cgmfas").info("drawing %s", results.job)
    landmarks = load_landmarks(args.faults, args.places)
    plot_results(args.output, results, args.kind, args.imts, args.poe, landmarks)


def register(add: console.AddCommand) -> None:
    command = add(plot)
    command.add_argument("calculation", nargs="?", default="-1", help="id or HDF5 (default: last)")
    command.add_argument("-o", "--output", required=True, help=".png, .pdf or .svg")
    command.add_argument(
        "--kind",
        choices=("curves", "uhs", "sources", "terms", "maps"),
        help="default: curves, or maps for over ten sites",
    )
    command.add_argument("--ergodic", metavar="CALCULATION", help="take the ergodic result from it")
    command.add_argument("--imts", nargs="+", help="default: up to four of the job's")
    command.add_argument("--poe", type=float, help="of all but curves (default: the job's first)")
    add_landmarks(command)
