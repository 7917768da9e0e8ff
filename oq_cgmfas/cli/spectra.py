"""``oq-cgmfas spectra``"""

import argparse
from typing import Any

from .. import console
from .options import add_pairs


def spectra(args: argparse.Namespace) -> None:
    """Seeded scenario spectra for a table of pairs, correlated between frequencies."""
    import numpy as np

    from .. import files
    from ..maps.output import carried_ids, report_coverage
    from ..modelfile import load_model
    from ..tables import read_table, write

    write.suffix(args.output)
    files.check_output(args.output, args.pairs, args.model)
    table, model = read_table(args.pairs, dict(args.column), args.encoding), load_model(args.model)
    pairs: dict[str, Any] = table.pairs()
    values = model.sample(**pairs, draws=args.draws, seed=args.seed, terms=args.terms)
    report_coverage(model.predict(**pairs, frequencies=model.frequencies[:1], terms=args.terms))
    name = "residual"
    if args.gmpe_name:
        from ..engine.spectra import table_median

        name, values = "amplitude", values + table_median(args.gmpe_name, table, model.frequencies)
        np.exp(values, out=values)
    columns = {"draw": np.repeat(np.arange(args.draws), len(table))}
    columns |= {
        key: np.tile(column, args.draws) for key, column in (carried_ids(table) | pairs).items()
    }
    write.write_table(args.output, columns, model.frequencies, {name: np.concatenate(values)})


def register(add: console.AddCommand) -> None:
    command = add(spectra)
    add_pairs(command)
    command.add_argument("--draws", type=int, default=100, help="default 100")
    command.add_argument("--seed", type=int, default=0)
    command.add_argument("--gmpe-name", help="give amplitudes, on this Fourier GSIM")
