"""``oq-cgmfas info``"""

import argparse
import json
import sys
from typing import TYPE_CHECKING

from ..commands import console
from ..commands.maps import add_landmarks
from ..common.errors import InputError

if TYPE_CHECKING:
    from ..model import Model


def _draw(model: "Model", args: argparse.Namespace) -> None:
    from ..common import files
    from ..maps.knowledge import survey
    from ..plotting.basemap import load_landmarks
    from ..plotting.terms import plot_knowledge
    from ..tables import write

    write.suffix(args.map, (".png",))
    files.check_output(args.map, args.model_file or args.model)
    plot_knowledge(args.map, survey(model), load_landmarks(args.faults, args.places))


def info(args: argparse.Namespace) -> None:
    """Describe a model file."""
    from ..store import bundled, stations
    from ..store.modelfile import ModelHandle, choice, load_model
    from ..store.summary import describe
    from ..tables.write import write_csv

    handle = ModelHandle(**choice(args.model_file or args.model))
    model = load_model(args.model_file or args.model)
    if args.map:
        _draw(model, args)
    if args.stations:
        if not model.site:
            raise InputError("this model has no stations: its data were within-site")
        write_csv(sys.stdout, stations.table(model))
        return
    print(json.dumps(model.metadata, indent=1) if args.json else describe(model))
    if not args.json:
        print(f"\nThis is the {handle.title}.")
        print("\nBundled models, and the names that pin them:")
        for entry in bundled.entries().values():
            print(f"  {entry.name:16}{entry.pinned:16}{entry.summary}")


def register(add: console.AddCommand) -> None:
    command = add(info)
    command.add_argument("model_file", nargs="?", help="or a bundled name (default bay_area)")
    command.add_argument("--model", help="the same, as an option")
    command.add_argument("--json", action="store_true", help="print the metadata as JSON")
    command.add_argument(
        "--stations", action="store_true", help="print a table of its stations and their site terms"
    )
    command.add_argument("--map", metavar="PNG", help="also draw where the model knows something")
    add_landmarks(command)
