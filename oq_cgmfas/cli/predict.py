"""``oq-cgmfas predict``"""

import argparse
import logging

from ..commands import console
from ..commands.maps import add_frequencies
from ..common.errors import InputError
from . import earthquake
from .options import add_pairs, table_of_pairs

logger = logging.getLogger("oq_cgmfas")


def predict(args: argparse.Namespace) -> None:
    """Terms and psi for a table of source-site pairs."""
    from ..common import files
    from ..maps import output
    from ..store.modelfile import load_model
    from ..tables import write

    write.suffix(args.output)
    files.check_output(args.output, args.pairs, args.model)
    table = table_of_pairs(args)
    pairs = table.pairs()
    model = load_model(args.model)
    if earthquake.is_sized(args, model, table):
        from ..engine.offline.scenario import DEFAULT_BASE, on_rock_by_default, terms_of_rows

        rows, base = (
            on_rock_by_default(earthquake.rows_of(args, table)),
            args.gmpe_name or DEFAULT_BASE,
        )
        logger.info("the terms are those that a job on %s applies at each magnitude", base)
        prediction = terms_of_rows(rows, model, args.frequencies, args.terms, base)
    elif args.gmpe_name or (args.vs30 and not model.knows_vs30):
        raise InputError("--gmpe-name and --vs30 matter only with a magnitude; give it with --mag")
    else:
        output.report_other_models(model.domain, pairs["lon"], pairs["lat"])
        prediction = model.predict(
            **pairs,
            frequencies=args.frequencies,
            terms=args.terms,
            progress=console.progress("pairs"),
            vs30=earthquake.vs30_of(args, model, table),
        )
    output.report_coverage(prediction)
    output.report_unused(table)
    output.write_prediction(args.output, output.carried_ids(table) | pairs, prediction)


def register(add: console.AddCommand) -> None:
    command = add(predict)
    add_pairs(command)
    add_frequencies(command)
    earthquake.add_earthquake(command)
