"""``oq-cgmfas predict``"""

import argparse

from .. import console
from ..maps.command import add_frequencies
from .options import add_pairs


def predict(args: argparse.Namespace) -> None:
    """Terms and psi for a table of source-site pairs."""
    from .. import files
    from ..maps.output import carried_ids, report_coverage, write_prediction
    from ..modelfile import load_model
    from ..tables import read_table, write

    write.suffix(args.output)
    files.check_output(args.output, args.pairs, args.model)
    table = read_table(args.pairs, dict(args.column), args.encoding)
    pairs = table.pairs()
    prediction = load_model(args.model).predict(
        **pairs, frequencies=args.frequencies, terms=args.terms, progress=console.progress("pairs")
    )
    report_coverage(prediction)
    write_prediction(args.output, carried_ids(table) | pairs, prediction)


def register(add: console.AddCommand) -> None:
    command = add(predict)
    add_pairs(command)
    add_frequencies(command)
