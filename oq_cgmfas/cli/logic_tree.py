"""``oq-cgmfas logic-tree``"""

import argparse

from ..commands import console
from .options import add_gsim_options, add_model, gsim_arguments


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
            args.trt,
            args.ergodic,
            args.three_point,
        )
        return
    branches = None
    if args.fractiles or args.three_point or args.realizations is not None:
        branches = epistemic_branches(args.realizations, args.three_point)
    write_twin(args.output, args.original, arguments, args.model, branches, args.trt, args.ergodic)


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
    command.add_argument("--trt", default="Active Shallow Crust", help="tectonic region type")
    command.add_argument(
        "--ergodic", type=float, default=0.0, metavar="WEIGHT", help="add the base as a branch"
    )
