"""``oq-cgmfas map``"""

import argparse
from typing import TYPE_CHECKING

from .. import console
from ..maps.command import add_map_options, write_map
from .options import add_model

if TYPE_CHECKING:
    from ..arrays import Array
    from ..model import Prediction


def map_terms(args: argparse.Namespace) -> None:
    """Terms and psi for one earthquake over a grid, a polygon or a site file."""
    from ..modelfile import load_model

    model = load_model(args.model)
    hypo_lon, hypo_lat, depth = args.event

    def evaluate(lon: "Array", lat: "Array") -> "Prediction":
        options = (args.frequencies, args.terms, console.progress("sites"))
        return model.predict(hypo_lon, hypo_lat, depth, lon, lat, *options)

    label = " + ".join(model.check_terms(args.terms)).capitalize() + " term"
    write_map(args, model.domain, evaluate, label, args.model)


def register(add: console.AddCommand) -> None:
    command = add(map_terms, "map")
    add_model(command)
    add_map_options(command)
