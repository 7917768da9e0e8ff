"""``oq-cgmfas predict``"""

import argparse
import logging
from typing import TYPE_CHECKING, Any

from ..commands import console
from ..commands.maps import add_frequencies
from ..common.errors import InputError
from . import earthquake
from .options import add_pairs, table_of_pairs

if TYPE_CHECKING:
    from ..model import Model, Prediction
    from ..tables import Table

logger = logging.getLogger("oq_cgmfas")


def predict(args: argparse.Namespace) -> None:
    """Terms and psi for a table of source-site pairs."""
    from ..common import files
    from ..maps import output
    from ..tables import write

    write.suffix(args.output)
    files.check_output(args.output, args.pairs, args.model)
    table = table_of_pairs(args)
    prediction = terms_of_table(args, table, args.frequencies)
    output.report_unused(table)
    output.write_prediction(args.output, output.carried_ids(table) | table.pairs(), prediction)


def terms_of_table(args: argparse.Namespace, table: "Table", hz: Any, **more: Any) -> "Prediction":
    """Each row's are those of its tectonic class. `more` goes to `terms_of_rows`."""
    import numpy as np

    from ..maps.output import report_coverage
    from ..model import Prediction
    from ..store.modelfile import load_model
    from ..tables.selection import stated_classes

    whole, (words, classes) = load_model(args.model), stated_classes(table)
    if args.tectonic_class:
        classes[:] = ""
    elif table.has("tectonic_class"):
        table.refuse((words != "") & (classes == ""), "tectonic_class", "{} is no tectonic class")
    parts = [
        _terms(
            args, earthquake.model_of(args, whole, name), table.select(classes == name), hz, more
        )
        for name in np.unique(classes).tolist()
    ]
    order = np.argsort(np.argsort(classes, kind="stable"))
    each = (np.concatenate([getattr(x, k) for x in parts]) for k in ("mean", "psi", "coverage"))
    report_coverage(prediction := Prediction(parts[0].frequencies, *(x[order] for x in each)))
    return prediction


def _terms(
    args: argparse.Namespace, model: "Model", table: "Table", hz: Any, more: dict[str, Any]
) -> "Prediction":
    from ..maps.output import report_other_models

    if earthquake.is_sized(args, model, table):
        from ..engine.offline.scenario import DEFAULT_BASE, on_rock_by_default, terms_of_rows

        rows, base = (
            on_rock_by_default(earthquake.rows_of(args, table)),
            args.gmpe_name or DEFAULT_BASE,
        )
        logger.info("the terms are those that a job on %s applies at each magnitude", base)
        return terms_of_rows(rows, model, hz, args.terms, base, **more)
    if not more and (args.gmpe_name or (args.vs30 and not model.knows_vs30)):
        raise InputError("--gmpe-name and --vs30 matter only with a magnitude; give it with --mag")
    pairs: dict[str, Any] = table.pairs()
    report_other_models(model.domain, pairs["lon"], pairs["lat"])
    vs30, progress = earthquake.vs30_of(args, model, table), console.progress("pairs")
    return model.predict(**pairs, frequencies=hz, terms=args.terms, progress=progress, vs30=vs30)


def register(add: console.AddCommand) -> None:
    command = add(predict)
    add_pairs(command)
    add_frequencies(command)
    earthquake.add_earthquake(command)
