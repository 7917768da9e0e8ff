"""What both commands share: one-line errors, and common option types."""

import argparse
import logging
import os
import sys
import time
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from .. import __version__
from ..common.errors import InputError
from ..common.errors import quiet as quiet

#: Options of every command that reads a flatfile, by the names of `tables.flatfile.Reading`.
READING_OPTIONS: dict[str, dict[str, Any]] = {
    "amplitude_scale": {
        "type": float,
        "help": "turns amplitudes into g or g s, such as 0.01 from %%g (default: by the format)",
    },
    "spectrum": {"help": "the set of spectral columns to read, such as eas or u_f"},
    "spectral_pattern": {
        "metavar": "PATTERN",
        "help": "the spectral headers of your own format, such as 'Sa_{period}s' or 'A{frequency}'",
    },
    "missing": {
        "action": "append",
        "metavar": "CODE",
        "help": "one more code of a missing value, or NAME=CODE for one column; may be repeated",
    },
    "axis": {"help": "whether column labels are frequency or period"},
    "region": {"type": float, "nargs": 4, "metavar": ("WEST", "SOUTH", "EAST", "NORTH")},
    "band": {"type": float, "nargs": 2, "metavar": ("LOW", "HIGH"), "help": "Hz"},
    "drop_incomplete": {
        "action": "store_const",
        "const": True,
        "help": "skip rows without an id, a place, or a magnitude or Vs30 that is needed",
    },
    "drop_duplicates": {
        "action": "store_const",
        "const": True,
        "help": "keep the first row of an event and station",
    },
    "any_sensor": {
        "action": "store_const",
        "const": True,
        "help": "keep sensors that are in a borehole or a structure",
    },
    "split_stations": {
        "action": "store_const",
        "const": True,
        "help": "take a station code that stands at two places for two stations",
    },
    "classes": {
        "action": "append",
        "metavar": "CLASS",
        "help": "use crustal, slab or interface earthquakes; may be repeated (default: the base's)",
    },
    "keep_all": {
        "action": "store_const",
        "const": True,
        "help": "keep the rows that the screening takes for errors, and only name them",
    },
}


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see --help)\n")


AddCommand = Callable[..., Parser]


def command_parser(name: str, description: str) -> tuple[Parser, AddCommand]:
    """A parser, and a function that adds a subcommand named and described by its function."""
    parser = Parser(prog=name, description=description)
    parser.add_argument("--version", action="version", version=f"{name} {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def add(action: Callable[[argparse.Namespace], int | None], title: str = "") -> Parser:
        title = title or action.__name__.replace("_", "-")
        command = commands.add_parser(title, help=action.__doc__, description=action.__doc__)
        command.set_defaults(action=action)
        return command

    return parser, add


def assignment(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"{text!r} is not NAME=VALUE")
    return name.strip(), value.strip()


def add_table_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--column",
        type=assignment,
        action="append",
        default=[],
        metavar="NAME=HEADER",
        help="read NAME, such as hypo_lon, from the column HEADER; may be repeated",
    )
    parser.add_argument("--encoding", help="of a table that is neither Unicode nor Windows-1252")


def add_reading_options(parser: argparse.ArgumentParser, several: bool = False) -> None:
    """Those of every command that reads a flatfile."""
    parser.add_argument("flatfile", nargs="+" if several else None, help="CSV, .xlsx or HDF5")
    for name, details in READING_OPTIONS.items():
        flag = "--tectonic-class" if name == "classes" else "--" + name.replace("_", "-")
        parser.add_argument(flag, dest=name, **details)
    parser.add_argument(
        "--left-out",
        metavar="FILE",
        help="write a table (.csv) of every row that is left out or named, with the reason",
    )
    add_table_options(parser)


def progress(what: str) -> Callable[[int, int], None]:
    """A callback that reports on standard error, at most every two seconds.

    tqdm is not among what the engine installs, and `pip install --no-deps` must be enough.
    """
    last = time.monotonic()

    def report(done: int, total: int) -> None:
        nonlocal last
        if time.monotonic() - last > 2:
            last = time.monotonic()
            print(f"{what}: {done:,} of {total:,} ({done / total:.0%})", file=sys.stderr)

    return report


def run(parser: Parser, argv: Sequence[str] | None) -> int:
    """Run a subcommand. A user's error is one line and exit status 1."""
    arguments: Any = parser.parse_args(argv)
    logging.basicConfig(format="%(message)s")
    for name in ("oq_cgmfas", "cgmfas_training"):
        logging.getLogger(name).setLevel(logging.INFO)
    try:
        return arguments.action(arguments) or 0
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (InputError, OSError, ImportError, MemoryError) as error:
        message = " ".join(str(error).split()) or type(error).__name__
        print(f"{parser.prog}: error: {message}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print(f"{parser.prog}: interrupted", file=sys.stderr)
        return 130
