"""What `oq-cgmfas map` and `cgmfas-train gp-map` share. Heavy imports wait until needed."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING

from .. import console
from ..errors import InputError

if TYPE_CHECKING:
    from ..arrays import Array
    from ..model import Prediction
    from ..model.fault import Fault
    from ..model.geometry import Domain


def add_frequencies(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-f", "--frequencies", type=float, nargs="+", metavar="HZ", help="default: the model's"
    )


def add_landmarks(command: argparse.ArgumentParser) -> None:
    command.add_argument("--faults", help="GeoJSON lines to draw, in place of the bundled ones")
    command.add_argument("--places", help="a table of name, lon and lat to label, likewise")


def add_map_options(command: argparse.ArgumentParser) -> None:
    """The options that `write_map` reads."""
    command.add_argument(
        "--event", type=float, nargs=3, required=True, metavar=("LON", "LAT", "DEPTH"),
        help="the hypocentre, in degrees and km",
    )  # fmt: skip
    where = command.add_mutually_exclusive_group()
    where.add_argument(
        "--grid", type=float, nargs=4, metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="default: all that the model reaches",
    )  # fmt: skip
    where.add_argument("--polygon", help="a GeoJSON or WKT file, or 'lon lat, lon lat, ...'")
    where.add_argument("--sites", help="a table with lon and lat")
    command.add_argument("--spacing", type=float, default=2.0, help="km (default 2)")
    add_frequencies(command)
    console.add_table_options(command)
    add_landmarks(command)
    command.add_argument("-o", "--output", required=True, help=".csv, .hdf5 or .png")


def write_map(
    args: argparse.Namespace,
    domain: "Domain",
    evaluate: Callable[["Array", "Array"], "Prediction"],
    label: str,
    model_path: str | None,
    fault: "Fault | None" = None,
) -> None:
    """Lay out the sites, `evaluate` them, and write a table or a picture."""
    from .. import files
    from ..tables import read_table, write
    from . import sites
    from .output import carried_ids, report_coverage, write_prediction

    kind = write.suffix(args.output, (*write.SUFFIXES, ".png"))
    files.check_output(args.output, args.sites, model_path)
    if kind == ".png" and not 1 <= len(args.frequencies or ()) <= 6:
        raise InputError("a picture needs --frequencies, and takes at most six")
    columns = {}
    if args.sites:
        table = read_table(args.sites, dict(args.column), args.encoding, headerless=("lon", "lat"))
        lon, lat = sites.from_table(table, domain)
        columns = carried_ids(table)
    else:
        source = None
        if args.terms == ["path"]:
            source = fault.edges[..., :2].reshape(-1, 2) if fault else args.event[:2]
        lon, lat = sites.grid(sites.area(domain, args.grid, args.polygon, source), args.spacing)
    prediction = evaluate(lon, lat)
    report_coverage(prediction)
    if kind == ".png":
        from ..plotting.basemap import load_landmarks
        from ..plotting.terms import plot_terms

        landmarks = load_landmarks(args.faults, args.places)
        plot_terms(args.output, lon, lat, prediction, args.event, label, landmarks, fault)
    else:
        write_prediction(args.output, columns | {"lon": lon, "lat": lat}, prediction)
