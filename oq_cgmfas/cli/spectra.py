"""``oq-cgmfas spectra``"""

import argparse
from typing import Any

from ..commands import console
from . import earthquake
from .options import add_pairs, table_of_pairs
from .predict import terms_of_table


def spectra(args: argparse.Namespace) -> None:
    """Seeded scenario spectra for a table of pairs, correlated between frequencies."""
    import numpy as np

    from ..common import files
    from ..maps.output import carried_ids, report_unused
    from ..store.modelfile import load_model
    from ..tables import write

    write.suffix(args.output)
    files.check_output(args.output, args.pairs, args.model)
    table, model = table_of_pairs(args), load_model(args.model)
    pairs: dict[str, Any] = table.pairs()
    prediction = terms_of_table(args, table, None, response=False)
    name, values = "residual", model.sample(**pairs, draws=args.draws, seed=args.seed, terms=())
    values += prediction.mean
    if args.gmpe_name:
        from ..engine.offline.spectra import ergodic_median

        rows = earthquake.rows_of(args, table)
        median = ergodic_median(
            args.gmpe_name, pairs, rows.given, model.frequencies, False, rows.planes
        )
        name, values = "amplitude", np.exp(values + median)
    report_unused(table)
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
    earthquake.add_earthquake(command, "give amplitudes, on this Fourier GSIM")
