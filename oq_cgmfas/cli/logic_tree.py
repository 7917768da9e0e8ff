"""``oq-cgmfas logic-tree``"""

import argparse
import logging

from ..commands import console
from .options import add_gsim_options, add_model, gsim_arguments

logger = logging.getLogger("oq_cgmfas")


def logic_tree(args: argparse.Namespace) -> None:
    """Write a GSIM logic tree of epistemic branches, or the non-ergodic twin of your own."""
    from ..engine.gsim import DEFAULT_BASE
    from ..engine.trees.logic_tree import epistemic_branches, write_logic_tree
    from ..engine.trees.twin import write_twin

    arguments = gsim_arguments(args)
    if not args.original:
        write_logic_tree(
            args.output,
            {"gmpe_name": args.gmpe_name or DEFAULT_BASE} | arguments,
            args.model,
            args.realizations,
            args.trt[-1] if args.trt else "Active Shallow Crust",
            args.ergodic,
            args.three_point,
        )
    else:
        branches = None
        if args.fractiles or args.three_point or args.realizations is not None:
            branches = epistemic_branches(args.realizations, args.three_point)
        given = arguments, args.model, branches, args.trt, args.ergodic
        write_twin(args.output, args.original, *given)
    _tell_of_model(args.model)


def _tell_of_model(given: str | None) -> None:
    from ..store.modelfile import ModelHandle, choice

    handle = ModelHandle(**choice(given))
    lon, lat = handle.whole.domain.polygon.T
    name = handle.entry.name if handle.entry else given
    where = (
        f"longitude {lon.min():.1f} to {lon.max():.1f}, latitude {lat.min():.1f} to {lat.max():.1f}"
    )
    where = f"{handle.entry.summary} ({where})" if handle.entry else where
    logger.log(
        logging.INFO if given else logging.WARNING,
        "the tree has the model %s, which applies to %s%s",
        name,
        where,
        "" if given else "; --model names another",
    )


def register(add: console.AddCommand) -> None:
    command = add(logic_tree)
    command.add_argument("-o", "--output", required=True, help="the XML file")
    add_model(command)
    kind = command.add_mutually_exclusive_group()
    kind.add_argument(
        "--fractiles",
        action="store_true",
        help="ten epsilon branches: the default, but a twin has one branch for each GSIM",
    )
    kind.add_argument(
        "--three-point",
        action="store_true",
        help="three epsilon branches: right for the mean hazard, but its fractiles are too low",
    )
    kind.add_argument(
        "--realizations",
        type=int,
        metavar="N",
        help="N seeded branches, best a multiple of 16",
    )
    bases = command.add_mutually_exclusive_group()
    bases.add_argument("--gmpe-name", help="the base (default BaylessAbrahamson2018)")
    bases.add_argument(
        "--from", dest="original", metavar="TREE", help="wrap each GSIM of this logic tree"
    )
    add_gsim_options(command)
    command.add_argument(
        "--trt",
        action="append",
        help="a tectonic region type; may be repeated (default: with --from, each that the model "
        "has terms for; else Active Shallow Crust)",
    )
    command.add_argument(
        "--ergodic", type=float, default=0.0, metavar="WEIGHT", help="add the base as a branch"
    )
