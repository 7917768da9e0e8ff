"""The ``oq-cgmfas`` command: a module for each subcommand. Heavy imports wait until one runs."""

from collections.abc import Sequence

from ..commands import console
from ..commands.maps import add_map_options, write_map
from . import doctor, info, logic_tree, map, plot, predict, score, spectra, study, update
from .map import map_terms

__all__ = ["add_map_options", "main", "map_terms", "write_map"]


def main(argv: Sequence[str] | None = None) -> int:
    parser, add = console.command_parser("oq-cgmfas", "Non-ergodic terms for OpenQuake.")
    for module in (study, info, map, predict, spectra, score, update, logic_tree, plot, doctor):
        module.register(add)
    return console.run(parser, argv)
