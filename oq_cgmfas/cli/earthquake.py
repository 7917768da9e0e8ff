"""The magnitude and fault plane that `map`, `predict` and `spectra` take."""

import argparse
from typing import TYPE_CHECKING

from ..common.errors import InputError

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

    from ..engine.offline.tabular import Rows
    from ..geometry.fault import Fault
    from ..model import Model
    from ..tables import Table


def add_earthquake(command: argparse.ArgumentParser, base_help: str = "") -> None:
    command.add_argument(
        "--tectonic-class", help="crustal, slab or interface (default: the base's, or crustal)"
    )
    group = command.add_argument_group("with a magnitude, terms are those that a job applies")
    group.add_argument("--mag", "--magnitude", type=float, help="also in place of a table's mag")
    group.add_argument(
        "--fault",
        type=float,
        nargs="+",
        metavar="LON LAT",
        help="the rupture's trace: two or more points; it dips to their right",
    )
    group.add_argument(
        "--depths", type=float, nargs=2, metavar=("TOP", "BOTTOM"), help="of the rupture, km"
    )
    group.add_argument("--dip", type=float, help="degrees (default 90)")
    group.add_argument("--vs30", type=float, help="m/s, also in place of a table's")
    group.add_argument(
        "--gmpe-name", help=base_help or "the job's base (default BaylessAbrahamson2018)"
    )


def model_of(args: argparse.Namespace, whole: "Model", name: str = "") -> "Model":
    """Of the class that --tectonic-class, the base or else `name` says; by default its first."""
    from ..model.tectonics import CRUSTAL

    if whole.further and args.gmpe_name and not args.tectonic_class:
        from ..screening import of_class
        from ..tables.flatfile import Reading

        [declared] = of_class(Reading(), args.gmpe_name).classes
        if name not in ("", declared):
            raise InputError(f"{args.gmpe_name} is no model of the table's {name} earthquakes")
        name = declared
    if (name := args.tectonic_class or name) not in ("", *(whole.classes or [CRUSTAL])):
        raise InputError(f"this model has no terms of {name} earthquakes")
    return whole.of_class(name)


def fault_of(args: argparse.Namespace) -> "Fault | None":
    from ..geometry.fault import Fault

    if args.fault is None:
        if args.depths or args.dip is not None:
            raise InputError("--depths and --dip describe a fault; give its trace with --fault")
        return None
    if not args.depths:
        raise InputError("--fault needs --depths TOP BOTTOM, in km")
    top, bottom = args.depths
    return Fault(args.fault, top, bottom, 90.0 if args.dip is None else args.dip)


def is_sized(args: argparse.Namespace, model: "Model", table: "Table | None" = None) -> bool:
    """Whether terms are a job's, for a magnitude, and not `Model.predict`'s."""
    if args.mag is not None or (table and table.has("mag") and (model.carry_over or args.fault)):
        return True
    if fault_of(args):
        raise InputError("a fault needs a magnitude; give it with --mag")
    return False


def vs30_of(args: argparse.Namespace, model: "Model", table: "Table | None") -> "ArrayLike | None":
    """For the terms of small earthquakes: that of --vs30, or else the table's."""
    if args.vs30 is None and table and model.knows_vs30 and table.has("vs30"):
        return table.numbers("vs30", required=True)
    return args.vs30


def rows_of(args: argparse.Namespace, table: "Table") -> "Rows":
    """A table's pairs, on the fault of the options, or else on planes that its columns state."""
    import numpy as np

    from ..engine.offline.tabular import Rows, given_by
    from ..tables.planes import STATED, planes_of

    pairs, stated = table.pairs(), given_by(table, mag=args.mag, vs30=args.vs30)

    def given(name: str) -> "np.ndarray | None":
        return (
            None if name == "vs30" and args.vs30 is None and not table.has(name) else stated(name)
        )

    if fault := fault_of(args):
        return Rows(pairs, given, [(np.arange(len(table)), fault)])
    mag = stated("mag")
    assert mag is not None
    source = [mag, *list(pairs.values())[:3], *(table.numbers(k) for k in STATED if table.has(k))]
    event = np.unique(np.nan_to_num(source, nan=-999), axis=1, return_inverse=True)[1].ravel()
    planes = planes_of(table, event, mag, from_distances=False)
    return Rows(pairs, given, [(np.flatnonzero(event == k), plane) for k, plane in planes.items()])
