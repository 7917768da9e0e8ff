"""``oq-cgmfas update``"""

import argparse
import logging
from typing import TYPE_CHECKING

from .. import console
from ..errors import InputError
from .options import reading_of

if TYPE_CHECKING:
    from ..arrays import Array
    from ..model import Model
    from ..tables.flatfile import Recordings

OTHER_BASE_SD = 0.2  # ln units between two bases' regional means; see docs/large-earthquakes.md
_FAR_OFF = 2.5  # ln units: a typical residual beyond it is a mistake of unit
logger = logging.getLogger("oq_cgmfas")


def update(args: argparse.Namespace) -> None:
    """Condition a model on more recordings, and write the result as a new model file."""
    from dataclasses import replace

    import numpy as np

    from .. import files
    from ..modelfile import ModelHandle, choice, save_model
    from ..tables import account, flatfile
    from ..updating import conditioning, inputs, report

    handle = ModelHandle(**choice(args.model))
    files.check_output(args.output, args.flatfile, handle.file)
    parent, within_site = handle.model, args.values == "within-site"
    if args.base and within_site:
        raise InputError("--base applies only to amplitudes")
    own_base = inputs.trained_on(parent).get("base", {})
    base, values = args.base or own_base.get("gsim", ""), "amplitude" if args.base else args.values
    read = flatfile.read_recordings(args.flatfile, reading_of(args, values=values, base=base))
    read = inputs.suitable(parent, read, within_site, args.skip_seen)
    residuals, level_sd = read.values, 0.0
    if read.is_amplitude:
        residuals = residuals - _median(parent, read, base)
        level_sd = OTHER_BASE_SD * (base != own_base.get("gsim", ""))
    residuals = inputs.at_frequencies(parent, read.frequencies, residuals)
    if np.isnan(residuals).all():
        raise InputError(f"{args.flatfile} has no usable value at the model's frequencies")
    if abs(typical := np.nanmedian(residuals)) > _FAR_OFF:
        raise InputError(
            f"{args.flatfile}: its values are typically {np.exp(typical):.2g} times the base's; "
            "check --values, and give the factor to g s with --amplitude-scale"
        )
    observed = conditioning.Observed(read.event, read.coordinates, residuals, within_site, level_sd)
    updated = conditioning.condition(parent, observed)
    data = account.provenance(args.flatfile, read) | ({"base": base} if read.is_amplitude else {})
    child = replace(updated.model, metadata=report.with_update(parent, handle.checksum, read, data))
    counts = child.metadata["updates"][-1]["data"]
    lines = [
        "{records:,} records, {events} events, {stations} stations".format(**counts),
        *report.what_moved(parent, child, read, within_site),
        "",
        *report.check(updated, read.event),
    ]
    save_model(child, args.output)
    print("\n".join(lines))


def _median(parent: "Model", read: "Recordings", base: str) -> "Array":
    from ..updating import inputs

    if base:
        from ..engine.offline.spectra import table_median

        return table_median(base, read.table, read.frequencies, read.is_response)
    if "coefficients" not in inputs.trained_on(parent).get("base", {}):
        raise InputError(
            "amplitudes need a base, and the model was trained on residuals; name the base of your "
            "jobs, as in --base BaylessAbrahamson2018"
        )
    return inputs.fitted_median(parent, read)


def register(add: console.AddCommand) -> None:
    command = add(update)
    console.add_reading_options(command)
    command.add_argument("-o", "--output", required=True, help="the new model file")
    command.add_argument("--model", help="the parent: a file, or a bundled name (default bay_area)")
    command.add_argument(
        "--values", choices=("total", "within-site", "amplitude"), default="total",
        help="what the table holds (default: total residuals, in ln units)",
    )  # fmt: skip
    command.add_argument(
        "--base", metavar="GSIM", help="subtract it from amplitudes (default: the model's own base)"
    )
    command.add_argument(
        "--skip-seen", action="store_true", help="leave out events that the model already has"
    )
