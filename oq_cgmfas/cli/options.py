"""Options that several subcommands have."""

import argparse

from .. import console


def add_model(command: argparse.ArgumentParser) -> None:
    command.add_argument("--model", help="a model file (default: the bundled Bay Area model)")
    command.add_argument(
        "--terms", nargs="+", default=["path"], help="path (default), site, source"
    )


def add_pairs(command: argparse.ArgumentParser) -> None:
    command.add_argument("pairs", help="a table with hypo_lon, hypo_lat, hypo_depth, lon, lat")
    command.add_argument("-o", "--output", required=True, help=".csv or .hdf5")
    add_model(command)
    console.add_table_options(command)
