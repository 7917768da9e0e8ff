"""``oq-cgmfas info``"""

import argparse
import json
from typing import TYPE_CHECKING

from ..commands import console
from ..commands.maps import add_landmarks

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
    from ..store import bundled
    from ..store.modelfile import load_model
    from ..store.summary import describe

    model = load_model(args.model_file or args.model)
    if args.map:
        _draw(model, args)
    print(json.dumps(model.metadata, indent=1) if args.json else describe(model))
    if not args.json:
        print("\nBundled models, and the names that pin them:")
        for entry in bundled.entries().values():
            print(f"  {entry.name:16}{entry.pinned:16}{entry.summary}")


def register(add: console.AddCommand) -> None:
    command = add(info)
    command.add_argument("model_file", nargs="?", help="or a bundled name (default bay_area)")
    command.add_argument("--model", help="the same, as an option")
    command.add_argument("--json", action="store_true", help="print the metadata as JSON")
    command.add_argument("--map", metavar="PNG", help="also draw where the model knows something")
    add_landmarks(command)
