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
    from ..tables.flatfile import Reading, Recordings
    from ..updating.conditioning import Updated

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

    import numpy as np

    from ..common import files
    from ..store.modelfile import ModelHandle, choice, save_model
    from ..tables import account
    from ..updating import report

    handle = ModelHandle(**choice(args.model))
    files.check_output(args.output, args.flatfile, handle.file)
    parent = child = handle.whole
    for caution in parent.cautions:
        logger.warning("%s", caution)
    if args.base and args.values == "within-site":
        raise InputError("--base applies only to amplitudes")
    reading, read = _read(args, parent)
    lines: list[str] = []
    used: list[int] = []
    bases: list[str] = []
    for name in (names := np.unique(read.classes).tolist()):
        before, own = child.of_class(name), read.select(read.classes == name)
        own, updated, base = _conditioned(args, before, reading, own)
        child = child.with_class(name, updated.model)
        lines += [f"\nThe {name} earthquakes:"] * (len(names) > 1)
        lines += report.what_moved(before, updated.model, own, args.values == "within-site")
        lines += ["", *report.check(updated, own.event)]
        used.extend(own.table.lines)
        bases.append(base)
    read = read.select(np.isin(read.table.lines, used))
    data = account.provenance(args.flatfile, read)
    data |= {"base": ", ".join(bases)} if read.is_amplitude else {}
    child = replace(child, metadata=report.with_update(parent, handle.checksum, read, data))
    counts = child.metadata["updates"][-1]["data"]
    heading = "{records:,} records, {events} events, {stations} stations".format(**counts)
    if left_out := read.account.rows - len(used):
        heading += f"; {left_out:,} of the table's {read.account.rows:,} rows are left out"
    save_model(child, args.output)
    print(heading, *lines, sep="\n")


def _read(args: argparse.Namespace, model: "Model") -> tuple["Reading", "Recordings"]:
    """Rows are of the class that an option, a base or a column names, or else of the first."""
    from dataclasses import replace

    import numpy as np

    from .. import screening
    from ..tables import flatfile

    values, named = "amplitude" if args.base else args.values, args.base or args.residuals_of
    reading = reading_of(args, values=values, base=args.base or model.own_gsim())
    learnt = model.classes or screening.of_class(flatfile.Reading(), model.own_gsim()).classes
    for name in set(reading.classes) - set(learnt or ["crustal"]):
        raise InputError(f"the model has no {name} class, and an update cannot add one")
    asked = [x for x in screening.of_class(reading, named).classes if x in learnt]
    reading = replace(reading, classes=tuple(asked or learnt[: 1 if named else None]))
    read = flatfile.read_recordings(args.flatfile, reading, with_pga=True)
    if learnt and not (asked or read.table.has("tectonic_class")):
        read = replace(read, classes=np.full(len(read.event), learnt[0]))
    return reading, read


def _conditioned(
    args: argparse.Namespace, model: "Model", reading: "Reading", read: "Recordings"
) -> tuple["Recordings", "Updated", str]:
    """For one class: the records that are used, the result, and the base of any amplitudes."""
    from functools import partial

    import numpy as np

    from .. import screening
    from ..updating import conditioning, inputs

    base, within_site = args.base or model.own_gsim(), args.values == "within-site"
    if read.is_amplitude and model.base and bool(model.base.is_fourier) != read.is_response:
        # Residuals against another base would hold its different scaling with magnitude, and
        # the update would put that into the new stations' site terms.
        if base != (own := model.own_gsim(read.is_response)) and own:
            logger.info("the amplitudes are measured by the model's own base, %s", own)
        base = own or base
    read = inputs.suitable(model, read, within_site, args.skip_seen, args.new_events)
    read = screening.screen(read, reading, base or partial(inputs.fitted_median, model))
    residuals, level_sd = _residuals(model, read, base if read.is_amplitude else args.residuals_of)
    if np.isnan(residuals).all():
        raise InputError(f"{args.flatfile} has no usable value at the model's frequencies")
    given = read.event, read.coordinates, residuals, within_site, level_sd
    observed = conditioning.Observed(*given, inputs.vs30_of(model, read))
    return read, conditioning.condition(model, observed), base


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
        fill = bool(parent.gaps and parent.gaps.everywhere)
        return residuals.as_fourier(read, rows, values, parent.frequencies, fill), level_sd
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
