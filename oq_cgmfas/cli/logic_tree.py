"""``oq-cgmfas logic-tree``"""

import argparse

from .. import console
from .options import add_gsim_options, add_model, gsim_arguments


def logic_tree(args: argparse.Namespace) -> None:
    """Write a GSIM logic tree of epistemic branches."""
    from ..engine.logic_tree import write_logic_tree

    arguments = {"gmpe_name": args.gmpe_name} | gsim_arguments(args)
    write_logic_tree(
        args.output, arguments, args.model, args.realizations, args.trt, args.ergodic,
        args.three_point,
    )  # fmt: skip


def register(add: console.AddCommand) -> None:
    command = add(logic_tree)
    command.add_argument("-o", "--output", required=True, help="the XML file")
    add_model(command)
    kind = command.add_mutually_exclusive_group()
    kind.add_argument(
        "--three-point", action="store_true",
        help="three epsilon branches: right for the mean hazard, but its fractiles are too low",
    )  # fmt: skip
    kind.add_argument(
        "--realizations", type=int, metavar="N",
        help="N seeded branches, best a multiple of 16 (default: epsilon branches)",
    )  # fmt: skip
    command.add_argument("--gmpe-name", default="BaylessAbrahamson2018")
    add_gsim_options(command)
    command.add_argument("--trt", default="Active Shallow Crust", help="tectonic region type")
    command.add_argument(
        "--ergodic", type=float, default=0.0, metavar="WEIGHT", help="add the base as a branch"
    )
