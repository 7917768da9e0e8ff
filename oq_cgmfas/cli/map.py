"""``oq-cgmfas map``"""

import argparse
from typing import TYPE_CHECKING

from .. import console
from ..errors import InputError
from ..maps.command import add_map_options, write_map
from . import earthquake
from .options import add_model

if TYPE_CHECKING:
    from ..arrays import Array
    from ..model import Prediction


def map_terms(args: argparse.Namespace) -> None:
    """Terms and psi for one earthquake over a grid, a polygon or a site file."""
    from ..modelfile import load_model

    model = load_model(args.model)
    hypo_lon, hypo_lat, depth = args.event
    sized, fault = earthquake.is_sized(args, model), earthquake.fault_of(args)
    if not sized and (args.gmpe_name or args.vs30):
        raise InputError("--gmpe-name and --vs30 matter only with a magnitude; give it with --mag")

    site = {} if args.vs30 is None else {"vs30": args.vs30}

    def evaluate(lon: "Array", lat: "Array") -> "Prediction":
        if sized:
            from ..engine.scenario import DEFAULT_BASE, scenario_terms

            return scenario_terms(
                hypo_lon, hypo_lat, depth, lon, lat, mag=args.mag, fault=fault,
                frequencies=args.frequencies, terms=args.terms, model=model,
                gmpe_name=args.gmpe_name or DEFAULT_BASE, **site,
            )  # fmt: skip
        options = (args.frequencies, args.terms, console.progress("sites"))
        return model.predict(hypo_lon, hypo_lat, depth, lon, lat, *options)

    label = " + ".join(model.check_terms(args.terms)).capitalize() + " term"
    if sized:
        label += f" of an M {args.mag:g}, on {args.gmpe_name or 'BaylessAbrahamson2018'},"
    write_map(args, model.domain, evaluate, label, args.model, fault)


def register(add: console.AddCommand) -> None:
    command = add(map_terms, "map")
    add_model(command)
    add_map_options(command)
    earthquake.add_earthquake(command)
