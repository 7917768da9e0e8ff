"""``oq-cgmfas info``"""

import argparse
import json

from .. import console


def info(args: argparse.Namespace) -> None:
    """Describe a model file."""
    from ..model.summary import describe
    from ..modelfile import NAMES, load_model

    model = load_model(args.model_file or args.model)
    print(json.dumps(model.metadata, indent=1) if args.json else describe(model))
    if not args.json:
        print(
            "\nBundled models:", *(f"  {name:13}{text}" for name, text in NAMES.items()), sep="\n"
        )


def register(add: console.AddCommand) -> None:
    command = add(info)
    command.add_argument("model_file", nargs="?", help="or a bundled name (default bay_area)")
    command.add_argument("--model", help="the same, as an option")
    command.add_argument("--json", action="store_true", help="print the metadata as JSON")
