"""``oq-cgmfas score``"""

import argparse
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from ..commands import console
from ..commands.maps import PICTURES
from ..common.errors import InputError
from .options import add_gsim_options, add_terms, gsim_arguments, reading_of

if TYPE_CHECKING:
    from ..model import Model
    from ..scoring.statistics import Predictions
    from ..tables.flatfile import Reading, Recordings


def score(args: argparse.Namespace) -> None:
    """How well the GSIM predicts recorded EAS or SA, beside its ergodic base."""
    from ..tables.account import findings_to

    with findings_to(args.left_out, args.flatfile, *args.output, *args.model or ()):
        _score(args)


def _score(args: argparse.Namespace) -> None:
    import numpy as np

    from .. import screening
    from ..common import files
    from ..engine.offline.recordings import predict_recordings
    from ..plotting.scores import plot_scores
    from ..scoring import report, statistics
    from ..store.modelfile import load_model
    from ..tables import flatfile, seen, write

    for path in args.output:
        write.suffix(path, (*write.SUFFIXES, *PICTURES))
        files.check_output(path, args.flatfile, *args.model or ())
    models = [load_model(path) for path in args.model or [None]]
    reading, whole = _read(args, models[0])
    [name] = reading.classes or [""]
    stations, within = np.max([seen.fold_test(model) for model in models], axis=0)
    args.unseen = args.unseen or bool(
        stations or within or models[0].metadata.get("fold", {}).get("from")
    )  # other records test no fold
    usual = "BooreEtAl2014" if whole.is_response else "BaylessAbrahamson2018"
    own = models[0].of_class(name).own_gsim(whole.is_response) if name in models[0].further else ""
    base, arguments = args.gmpe_name or own or usual, gsim_arguments(args)
    arguments |= {"tectonic_class": name} if args.classes else {}
    amplitudes, band = whole.is_amplitude, tuple(args.skill_band)
    recordings = screening.screen(whole, reading, base)

    def predicted(read: flatfile.Recordings) -> "Predictions":
        found = predict_recordings(read, models, base, amplitudes, **arguments)
        return _chosen(found, read, args)

    predictions = predicted(recordings)
    seen.tell_of_doubts(recordings, np.min([seen.sureness(x, recordings) for x in models], axis=0))
    scores = statistics.score(predictions, band)
    if not scores or scores[0].by != "all":
        raise InputError("no chosen record has a value in the band; see --band and --skill-band")
    if len(recordings.event) < len(whole.event):
        with console.quiet():
            unscreened = statistics.score(
                predicted(replace(whole, account=flatfile.Account(0))), band
            )
        scores.insert(1, replace(unscreened[0], by="screening", group="with the screened rows"))

    hz = predictions.frequencies
    low, high = hz[statistics.pooled_columns(hz, tuple(args.skill_band))][[0, -1]]
    quantity = "SA at 1 / frequency" if recordings.is_response else "Fourier amplitudes"
    terms, base = " + ".join(args.terms), " ".join(base.split())
    heading = [
        f"{Path(args.flatfile).name}: {quantity}, {terms} on {base}",
        f"Groups of magnitude and distance pool {low:.4g}-{high:.4g} Hz.",
    ]
    if stations:
        heading.append("Each record's event and station are both unseen.")
    if date := models[0].metadata.get("fold", {}).get("from"):
        heading.append(f"The model saw nothing from {date} on, and only those records are scored.")
    if within:
        heading.append(f"No event within {within:g} km of a large one was seen.")
    heading += _cautions(predictions, amplitudes)
    print(*heading, "Pairs are ergodic > CGMFAS; 95% intervals in brackets.\n", sep="\n")
    print(report.as_text(scores))
    for path in args.output:
        if Path(path).suffix.lower() in PICTURES:
            plot_scores(path, scores, "\n".join(heading))
        else:
            report.write_scores(path, scores)


def _read(args: argparse.Namespace, model: "Model") -> tuple["Reading", "Recordings"]:
    """The records of one tectonic class."""
    from .. import screening
    from ..model.tectonics import CRUSTAL, SLAB
    from ..tables import flatfile

    reading = screening.of_class(reading_of(args, drop_duplicates=True), args.gmpe_name or "")
    if len(reading.classes) > 1:
        raise InputError("each tectonic class has a base of its own; score one at a time")
    # Where no column says, a model of both tells its slab from its crust by depth, as in training.
    by_depth = reading.classes == (SLAB,) and SLAB in model.further
    given = replace(reading, classes=(CRUSTAL, SLAB)) if by_depth else reading
    read = flatfile.read_recordings(args.flatfile, given, needs=("mag", "vs30"), with_pga=True)
    return reading, read.leave_out(by_depth & (read.classes != SLAB), "of crustal earthquakes")


def _chosen(
    predictions: "Predictions", read: "Recordings", args: argparse.Namespace
) -> "Predictions":
    (smallest, largest), mag = args.magnitudes, predictions.mag
    rows = (mag >= smallest) & (mag < largest) & (predictions.rrup <= args.max_distance)
    if not rows.any():
        raise InputError("no record is within --magnitudes and --max-distance")
    predictions = predictions.select(rows)
    read = read.leave_out(~rows, "beyond --magnitudes or --max-distance")
    if not args.unseen:
        return predictions
    if predictions.seen.all():
        raise InputError("--unseen leaves nothing: the model was trained on every event")
    read.leave_out(predictions.seen, "that training saw")
    return predictions.select(~predictions.seen)


def _cautions(predictions: "Predictions", amplitudes: bool) -> list[str]:
    lines, count = [], len(predictions.event)
    if not amplitudes:
        lines.append("The table's residuals are taken to be this base's.")
    if outside := int((predictions.coverage == 0).sum()):
        lines.append(f"{outside:,} of {count:,} records lie beyond the model's data.")
    if seen := len(set(predictions.event[predictions.seen].tolist())):
        lines.append(
            f"NOT A MEASURE OF SKILL: the model was trained on {seen} of these earthquakes. "
            "--unseen leaves them out."
        )
    return lines


def register(add: console.AddCommand) -> None:
    command = add(score)
    console.add_reading_options(command)
    command.add_argument(
        "-o",
        "--output",
        nargs="+",
        action="extend",
        default=[],
        metavar="FILE",
        help="any of a picture (.png, .pdf, .svg) and a table (.csv, .hdf5)",
    )
    command.add_argument(
        "--model",
        nargs="+",
        help="a bundled name or a file; of several, each event gets one that never saw it",
    )
    add_terms(command)
    command.add_argument(
        "--gmpe-name",
        "--base",
        metavar="GSIM",
        help="default: BaylessAbrahamson2018, or BooreEtAl2014 for SA",
    )
    add_gsim_options(command)
    command.add_argument(
        "--values",
        choices=("amplitude", "total"),
        default="",
        help="amplitudes, or total residuals in ln units (default: amplitudes if none is negative)",
    )
    command.add_argument(
        "--magnitudes", type=float, nargs=2, default=(0, 11), metavar=("FROM", "BELOW")
    )
    command.add_argument("--max-distance", type=float, default=float("inf"), metavar="KM")
    command.add_argument(
        "--skill-band",
        type=float,
        nargs=2,
        default=(2, 15),
        metavar=("LOW", "HIGH"),
        help="Hz that groups of magnitude and distance pool (default 2 15)",
    )
    command.add_argument("--unseen", action="store_true", help="leave out events of the training")
