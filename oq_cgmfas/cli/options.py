"""Options that several subcommands have."""

import argparse
from typing import TYPE_CHECKING, Any

from ..commands import console
from ..common.errors import InputError

if TYPE_CHECKING:
    from ..tables import Table
    from ..tables.flatfile import Reading


def add_terms(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--terms", nargs="+", default=["path"], help="path (default), site, source, regional"
    )


def add_model(command: argparse.ArgumentParser) -> None:
    command.add_argument("--model", help="a model file, or a bundled name (default bay_area)")
    add_terms(command)


def add_gsim_options(command: argparse.ArgumentParser) -> None:
    command.add_argument("--source-point", help="rupture (default), closest or hypocentre")
    command.add_argument("--phi-sp", type=float)
    command.add_argument(
        "--single-station",
        action="store_const",
        const=True,
        help="take the scatter between sites out of sigma, for a site response of your own",
    )
    command.add_argument("--magnitude-taper", type=float, nargs=2, metavar=("FULL", "NONE"))


def gsim_arguments(args: argparse.Namespace) -> dict[str, Any]:
    """Those of CGMFAS that `add_terms` and `add_gsim_options` were given."""
    names = ("terms", "source_point", "phi_sp", "magnitude_taper", "single_station")
    return {name: getattr(args, name) for name in names if getattr(args, name) is not None}


def reading_of(args: argparse.Namespace, **fixed: Any) -> "Reading":
    """From the options of `console.add_reading_options`."""
    from ..tables.flatfile import Reading

    if args.amplitude_scale is not None and not 0 < args.amplitude_scale < float("inf"):
        raise InputError(f"--amplitude-scale must be positive, not {args.amplitude_scale}")
    names = (*console.READING_OPTIONS, "values", "encoding")
    given = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    given["classes"] = tuple(given.get("classes", ()))
    return Reading(**given | fixed, columns=dict(args.column))


def table_of_pairs(args: argparse.Namespace) -> "Table":
    """From the options of `add_pairs`."""
    from ..common.quantities import PLACES
    from ..tables import read_table

    table = read_table(args.pairs, dict(args.column), args.encoding)
    table.require(PLACES)
    return table


def add_pairs(command: argparse.ArgumentParser) -> None:
    command.add_argument("pairs", help="a table with hypo_lon, hypo_lat, hypo_depth, lon, lat")
    command.add_argument("-o", "--output", required=True, help=".csv or .hdf5")
    add_model(command)
    console.add_table_options(command)
