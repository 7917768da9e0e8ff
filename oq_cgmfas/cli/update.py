"""``oq-cgmfas update``"""

import argparse
import logging
from typing import TYPE_CHECKING

from ..commands import console
from ..common.errors import InputError
from .options import reading_of

if TYPE_CHECKING:
    from ..common.arrays import Array
    from ..model import Model
    from ..tables.flatfile import Recordings

OTHER_BASE_SD = 0.2  # ln units between two bases' regional means; see docs/skill.md
_FAR_OFF = 2.5  # ln units: a typical residual beyond it is a mistake of unit
logger = logging.getLogger("oq_cgmfas")


def update(args: argparse.Namespace) -> None:
    """Condition a model on more recordings, and write the result as a new model file."""
    from ..tables.account import findings_to

    with findings_to(args.left_out, args.flatfile, args.output, args.model):
        _update(args)


def _update(args: argparse.Namespace) -> None:
    from dataclasses import replace
    from functools import partial

    import numpy as np

    from .. import screening
    from ..common import files
    from ..store.modelfile import ModelHandle, choice, save_model
    from ..tables import account, flatfile
    from ..updating import conditioning, inputs, report

    handle = ModelHandle(**choice(args.model))
    files.check_output(args.output, args.flatfile, handle.file)
    parent, within_site = handle.model, args.values == "within-site"
    for caution in parent.cautions:
        logger.warning("%s", caution)
    if args.base and within_site:
        raise InputError("--base applies only to amplitudes")
    base = args.base or parent.own_gsim()
    reading = reading_of(args, values="amplitude" if args.base else args.values, base=base)
    reading = screening.of_class(reading, parent.own_gsim())
    read = flatfile.read_recordings(args.flatfile, reading, with_pga=True)
    if read.is_amplitude and parent.base and bool(parent.base.is_fourier) != read.is_response:
        # Another base scales otherwise with magnitude, and new stations would take the blame.
        if base != (own := parent.own_gsim(read.is_response)) and own:
            logger.info("the amplitudes are measured by the model's own base, %s", own)
        base = own or base
    read = inputs.suitable(parent, read, within_site, args.skip_seen, args.new_events)
    read = screening.screen(read, reading, base or partial(inputs.fitted_median, parent))
    residuals, level_sd = _residuals(parent, read, base if read.is_amplitude else args.residuals_of)
    if np.isnan(residuals).all():
        raise InputError(f"{args.flatfile} has no usable value at the model's frequencies")
    vs30 = inputs.vs30_of(parent, read)
    observed = conditioning.Observed(
        read.event, read.coordinates, residuals, within_site, level_sd, vs30
    )
    updated = conditioning.condition(parent, observed)
    data = account.provenance(args.flatfile, read) | ({"base": base} if read.is_amplitude else {})
    child = replace(updated.model, metadata=report.with_update(parent, handle.checksum, read, data))
    counts = child.metadata["updates"][-1]["data"]
    left_out = sum(read.account.rows_left_out.values())
    lines = [
        "{records:,} records, {events} events, {stations} stations".format(**counts)
        + f"; {left_out:,} of the table's {read.account.rows:,} rows are left out" * bool(left_out),
        *report.what_moved(parent, child, read, within_site),
        "",
        *report.check(updated, read.event),
    ]
    save_model(child, args.output)
    print("\n".join(lines))


def _residuals(parent: "Model", read: "Recordings", base: str) -> tuple["Array", float]:
    """(N, F) Fourier residuals against the model's base, and how far off their level may be.

    `base` is the GSIM that the table's amplitudes are measured by, or that its residuals are of.
    """
    import numpy as np

    from ..tables.planes import planes_of
    from ..updating import inputs

    values, table, level_sd = read.values, read.table, 0.0
    if base or read.is_response:
        from ..engine.offline import residuals  # imports the engine

        mag = table.numbers("mag") if table.has("mag") else np.zeros(len(table))
        rows = residuals.rows_of(read, planes_of(table, read.event, mag))
    if read.is_amplitude:
        median = residuals.median(base, read, rows) if base else inputs.fitted_median(parent, read)
        values = values - median
    if np.isfinite(values).any() and abs(typical := np.nanmedian(values)) > _FAR_OFF:
        raise InputError(
            f"{table.name}: its values are typically {np.exp(typical):.2g} times the base's; "
            "check --values, and give the factor to g, or g s, with --amplitude-scale"
        )
    if base and base != parent.trained_on.get("base", {}).get("gsim"):
        difference = residuals.on_own_base(parent, base, read, rows)
        values, level_sd = values - (0 if difference is None else difference), OTHER_BASE_SD
    if read.is_response:
        return residuals.as_fourier(read, rows, values, parent.frequencies), level_sd
    return inputs.at_frequencies(parent, read.frequencies, values), level_sd


def register(add: console.AddCommand) -> None:
    command = add(update)
    console.add_reading_options(command)
    command.add_argument("-o", "--output", required=True, help="the new model file")
    command.add_argument("--model", help="the parent: a file, or a bundled name (default bay_area)")
    command.add_argument(
        "--values",
        choices=("total", "within-site", "amplitude"),
        default="total",
        help="what the table holds (default: total residuals, in ln units)",
    )
    command.add_argument(
        "--base", metavar="GSIM", help="subtract it from amplitudes (default: the model's own base)"
    )
    command.add_argument(
        "--residuals-of",
        metavar="GSIM",
        default="",
        help="of residuals (default: the model's own base)",
    )
    command.add_argument(
        "--skip-seen", action="store_true", help="leave out events that the model already has"
    )
    command.add_argument(
        "--new-events",
        nargs="+",
        default=[],
        metavar="ID",
        help="take these events as new, though they match one that the model has",
    )
