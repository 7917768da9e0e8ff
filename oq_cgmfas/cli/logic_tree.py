"""``oq-cgmfas logic-tree``"""

import argparse

from .. import console
from .options import add_model


def logic_tree(args: argparse.Namespace) -> None:
    """Write a GSIM logic tree of epistemic branches."""
    from ..engine.logic_tree import write_logic_tree

    names = ("gmpe_name", "terms", "source_point", "phi_sp", "magnitude_taper")
    arguments = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    write_logic_tree(args.output, arguments, args.model, args.realizations, args.trt, args.ergodic)


def register(add: console.AddCommand) -> None:
    command = add(logic_tree)
    command.add_argument("-o", "--output", required=True, help="the XML file")
    add_model(command)
    command.add_argument(
        "--realizations", type=int, metavar="N",
        help="N seeded branches, best a multiple of 16 (default: three epsilon branches)",
    )  # fmt: skip
    command.add_argument("--gmpe-name", default="BaylessAbrahamson2018")
    command.add_argument("--source-point")
    command.add_argument("--phi-sp", type=float)
    command.add_argument("--magnitude-taper", type=float, nargs=2, metavar=("FULL", "NONE"))
    command.add_argument("--trt", default="Active Shallow Crust", help="tectonic region type")
    command.add_argument(
        "--ergodic", type=float, default=0.0, metavar="WEIGHT", help="add the base as a branch"
    )
