"""What `oq-cgmfas map` and `cgmfas-train gp-map` share. Heavy imports wait until needed."""

import argparse
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

from ..common.errors import InputError
from . import console

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ..common.arrays import Array
    from ..geometry.domain import Domain
    from ..geometry.fault import Fault
    from ..model import Prediction
    from ..tables import Table

PICTURES = (".png", ".pdf", ".svg")


def add_frequencies(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-f", "--frequencies", type=float, nargs="+", metavar="HZ", help="default: the model's"
    )


def add_landmarks(command: argparse.ArgumentParser) -> None:
    command.add_argument("--faults", help="GeoJSON lines to draw, in place of the bundled ones")
    command.add_argument("--places", help="a table of name, lon and lat to label, likewise")


def add_map_options(command: argparse.ArgumentParser, towards_site: bool = False) -> None:
    """The options that `write_map` reads. `towards_site` offers --site in place of --event."""
    fixed = command.add_mutually_exclusive_group(required=True)
    fixed.add_argument(
        "--event",
        type=float,
        nargs=3,
        metavar=("LON", "LAT", "DEPTH"),
        help="the hypocentre, in degrees and km",
    )
    if towards_site:
        fixed.add_argument(
            "--site",
            type=float,
            nargs=2,
            metavar=("LON", "LAT"),
            help="map the terms at this site, of sources all around it",
        )
        command.add_argument("--depth", type=float, help="of those sources, km (default 8)")
    where = command.add_mutually_exclusive_group()
    where.add_argument(
        "--grid",
        type=float,
        nargs=4,
        metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="default: all that the model reaches",
    )
    where.add_argument("--polygon", help="a GeoJSON or WKT file, or 'lon lat, lon lat, ...'")
    where.add_argument("--sites", help="a table with lon and lat, and perhaps vs30")
    command.add_argument("--spacing", type=float, default=2.0, help="km (default 2)")
    add_frequencies(command)
    console.add_table_options(command)
    add_landmarks(command)
    command.add_argument("-o", "--output", required=True, help=".csv, .hdf5, .png, .pdf or .svg")


def table_of_sites(args: argparse.Namespace) -> "Table":
    """That of --sites. It is read once, and kept with the options."""
    from ..tables import read_table

    if "table" not in args:
        args.table = read_table(args.sites, dict(args.column), args.encoding, ("lon", "lat"))
    return args.table


def map_points(
    args: argparse.Namespace, domain: "Domain", model_path: str | None, fixed: "ArrayLike"
) -> tuple["Array", "Array", dict[str, Any]]:
    """Longitudes, latitudes and ids of a map whose paths all have an end in `fixed` (lon, lat)."""
    from ..common import files
    from ..maps import sites
    from ..maps.output import carried_ids
    from ..tables import write

    kind = write.suffix(args.output, (*write.SUFFIXES, *PICTURES))
    files.check_output(args.output, args.sites, model_path)
    if kind in PICTURES and not 1 <= len(args.frequencies or ()) <= 6:
        raise InputError("a picture needs --frequencies, and takes at most six")
    if args.sites:
        table = table_of_sites(args)
        return *sites.from_table(table, domain), carried_ids(table)
    shape = sites.area(domain, args.grid, args.polygon, fixed if args.terms == ["path"] else None)
    return *sites.grid(shape, args.spacing), {}


def is_picture(path: str) -> bool:
    return path.lower().endswith(PICTURES)


def write_map(
    args: argparse.Namespace,
    domain: "Domain",
    evaluate: Callable[["Array", "Array"], "Prediction"],
    label: str,
    model_path: str | None,
    fault: "Fault | None" = None,
) -> None:
    """Lay out the sites, `evaluate` them, and write a table or a picture."""
    from ..maps.output import report_coverage, report_unused, write_prediction

    source = fault.edges[..., :2].reshape(-1, 2) if fault else args.event[:2]
    lon, lat, ids = map_points(args, domain, model_path, source)
    prediction = evaluate(lon, lat)
    report_coverage(prediction)
    if args.sites:
        report_unused(table_of_sites(args))
    if is_picture(args.output):
        from ..plotting.basemap import load_landmarks
        from ..plotting.terms import plot_terms

        landmarks = load_landmarks(args.faults, args.places)
        plot_terms(args.output, lon, lat, prediction, args.event, label, landmarks, fault)
    else:
        write_prediction(args.output, ids | {"lon": lon, "lat": lat}, prediction)
