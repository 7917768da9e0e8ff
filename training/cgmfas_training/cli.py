"""The ``cgmfas-train`` command. Heavy imports wait until a subcommand needs them."""

import argparse
import contextlib
import importlib.util
import logging
import tomllib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from oq_cgmfas.commands import console
from oq_cgmfas.commands.console import READING_OPTIONS
from oq_cgmfas.commands.maps import add_map_options, write_map
from oq_cgmfas.common.errors import InputError

if TYPE_CHECKING:
    from .checkpoint import Checkpoint
    from .records import Records
    from .settings import Settings

logger = logging.getLogger(__name__)
# On a larger table the paper's GP would take a third of `fit`'s time, and is left to `validate`.
_COMPARED_RECORDS = 3000
# Settings that have an option of their own; --set reaches all.
_OPTIONS: dict[str, dict[str, Any]] = {
    "values": {"help": "what the table holds: total (default), within-site or amplitude"},
    "base": {
        "metavar": "GSIM",
        "help": "subtract this GSIM from amplitudes; default: fit a base. Once, or once a table",
        "action": "append",
    },
    "recipe": {"help": "distilled (default) or paper"},
    "seed": {"type": int},
    "folds": {"type": int, "help": "of the validation (default 5; 0 skips it)"},
    "hold_out": {"help": "what `fit` holds out together: event (default), cluster or station"},
    "hold_out_within": {
        "type": float,
        "metavar": "KM",
        "help": "also hide the neighbours of large events",
    },
    "hold_out_from": {"metavar": "DATE", "help": "train on all before it, and test on all after"},
    "workers": {"type": int, "help": "folds fitted at once (default: by cores and memory)"},
    "device": {"help": "passed to torch (default cpu)"},
}


def _toml_value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text


def _need_training_extra() -> None:
    for module in ("torch", "tqdm", "joblib"):
        if importlib.util.find_spec(module) is None:
            raise InputError(f"training needs {module}: install oq-cgmfas with its [train] extra")


def _settings(args: argparse.Namespace) -> "Settings":
    from .settings import load_settings

    given = {name: getattr(args, name) for name in (*_OPTIONS, *READING_OPTIONS, "encoding")}
    given = {name: value for name, value in given.items() if value is not None}
    bases = given.pop("base", [])
    if len(bases) == len(args.flatfile) > 1:
        given["tables"] = [{"base": base} for base in bases]
    elif len(bases) > 1 and len(args.flatfile) > 1:
        raise InputError(f"give --base once, or once for each of the {len(args.flatfile)} tables")
    elif bases:
        given["base"] = bases[-1]
    given |= {name: _toml_value(text) for name, text in args.set}
    return load_settings(args.config, **(given | {"columns": dict(args.column)}))


def _inputs(args: argparse.Namespace) -> tuple["Records", "Settings"]:
    _need_training_extra()
    from oq_cgmfas.common import files
    from oq_cgmfas.tables.account import findings_to

    from .cvae.optimise import check_device
    from .flatfile import read_flatfiles

    files.check_output(args.output, *args.flatfile, args.config)
    settings = _settings(args)
    check_device(settings.device)
    with findings_to(args.left_out, *args.flatfile, args.config, args.output):
        records = read_flatfiles(args.flatfile, settings)
    counts = ", ".join(f"{count:,} {name}" for name, count in records.counts.items())
    hz = records.frequencies
    logger.info("%s, %d frequencies from %g to %g Hz", counts, len(hz), hz[0], hz[-1])
    return records, settings


@contextlib.contextmanager
def _checkpoint(args: argparse.Namespace) -> Iterator["Checkpoint"]:
    """The named folder, which stays; or one beside the output, which goes once that is written."""
    from .checkpoint import Checkpoint

    checkpoint = Checkpoint(args.checkpoint or f"{args.output}.checkpoint")
    yield checkpoint
    if not args.checkpoint:
        checkpoint.clear()
    logger.info("wrote %s", args.output)


def check(args: argparse.Namespace) -> None:
    """Show how a flatfile is understood, and what is left out of it. Nothing is trained."""
    from oq_cgmfas.tables.account import findings_to

    each = _settings(args).of_tables(len(args.flatfile))
    with findings_to(args.left_out, *args.flatfile, args.config):
        print("\n\n".join(map(_account, args.flatfile, each)))


def _account(path: str, settings: "Settings") -> str:
    from oq_cgmfas.tables import account

    from .flatfile import obstacles
    from .tables.residuals import read_screened

    lenient = settings.replace(drop_incomplete=True, drop_duplicates=True, split_stations=True)
    lenient = lenient.replace(values="") if settings.values == "total" else lenient
    with console.quiet():  # the account has every warning
        read = read_screened(path, lenient)
    lines = [*account.describe(read, in_full=True), ""]
    reasons = " ".join([*read.account.rows_left_out, *read.account.cautions])
    spectrum = read.account.spectrum
    if read.is_amplitude and settings.values == "total" and not (spectrum and spectrum.unit):
        lines.append(
            "To take these values for amplitudes, `fit` needs --base or --values amplitude."
        )
    if "taken apart" in reasons and not settings.split_stations:
        lines.append("To take those stations apart, `fit` needs --split-stations.")
    if settings.base:
        from oq_cgmfas.engine.offline import tabular

        lines += tabular.assumptions(read.table, tabular.named(settings.base, terms=[]))
    for word, name in (("that lack", "drop_incomplete"), ("that repeat", "drop_duplicates")):
        if word in reasons and not getattr(settings, name):
            lines.append(f"To leave out those rows, `fit` needs --{name.replace('_', '-')}.")
    lines += [f"Too little to train on: {each}." for each in obstacles(read)]
    return "\n".join(lines).rstrip()


def fit(args: argparse.Namespace) -> None:
    """Train a model, measure its skill on held-out events, and write the model file."""
    records, settings = _inputs(args)
    from oq_cgmfas.store.modelfile import save_model
    from oq_cgmfas.store.summary import skill_lines

    from .training import train
    from .validation.held_out import validated_model

    folder = Path(args.fold_models).absolute() if args.fold_models else None
    if folder:
        if not settings.folds:
            raise InputError("--fold-models needs at least 2 folds")
        folder.mkdir(parents=True, exist_ok=True)
    with _checkpoint(args) as checkpoint:
        if settings.folds:
            compare = len(records) <= _COMPARED_RECORDS
            model = validated_model(records, settings, checkpoint, compare, folder)
        else:
            model = train(records, settings, checkpoint).model
        save_model(model, args.output)
    print("\n".join(skill_lines(model.metadata)))


def validate(args: argparse.Namespace) -> None:
    """Write an HTML report, and its figures as JSON, that says whether to trust a recipe."""
    if Path(args.output).suffix.lower() not in (".html", ".htm"):
        raise InputError(f"cannot write {args.output}: the report's name must end in .html")
    records, settings = _inputs(args)
    if not settings.folds:
        raise InputError("a validation report needs at least 2 folds")
    from .validation.report import analyse, write_report

    with _checkpoint(args) as checkpoint:
        write_report(analyse(records, settings, checkpoint), args.output)


def gp(args: argparse.Namespace) -> None:
    """Fit the Gaussian-process reference and save it."""
    records, settings = _inputs(args)
    from .gp.paper import PaperGP
    from .reference import fit_reference, save_reference

    fitted = fit_reference(records, settings, args.joint)
    save_reference(fitted, args.output)
    if isinstance(fitted, PaperGP):
        print("rho_S = {:.1f} km, rho_Az = {:.2f} rad, rho_R = {:.1f} km".format(*fitted.lengths))
        path, within = (sd[records.band_centres] for sd in (fitted.phi_p2p, fitted.phi_sp))
    else:
        path, within = fitted.prior.path, fitted.prior.within_path
    for row in zip(records.frequencies[records.band_centres], path, within):
        print("{:8.3f} Hz  phi_P2P = {:.3f}  phi_SP = {:.3f}".format(*row))


def gp_map(args: argparse.Namespace) -> None:
    """Map a saved reference's path term and psi for one earthquake."""
    _need_training_extra()
    from .reference import load_reference, predict_reference

    fitted = load_reference(args.reference)
    write_map(
        args,
        fitted.domain,
        lambda lon, lat: predict_reference(fitted, args.event, lon, lat, args.frequencies),
        "GP path term",
        args.reference,
    )


def synth(args: argparse.Namespace) -> None:
    """Write a synthetic flatfile with known path, site and source fields."""
    from oq_cgmfas.tables.write import write_table

    from .synthetic import synthesise

    sizes = (args.records, args.events, args.stations, args.frequencies)
    made = synthesise(*sizes, args.seed, tuple(args.centre), args.size, args.missing)
    write_table(args.output, made.columns, made.frequencies, {"EAS": made.residuals})
    if args.truth:
        write_table(args.truth, made.columns, made.frequencies, made.truth)


def _add_data_options(command: argparse.ArgumentParser, output: bool = True) -> None:
    console.add_reading_options(command, several=True)
    if output:
        command.add_argument("-o", "--output", required=True)
    command.add_argument("--config", help="a TOML file of settings; options override it")
    for name, details in _OPTIONS.items():
        command.add_argument("--" + name.replace("_", "-"), **details)
    command.add_argument(
        "--set",
        type=console.assignment,
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="any setting, as in the TOML file",
    )


def main(argv: Sequence[str] | None = None) -> int:
    parser, add = console.command_parser("cgmfas-train", "Train and validate CGM-FAS models.")
    _add_data_options(add(check), output=False)
    for action in (fit, validate):
        command = add(action)
        _add_data_options(command)
        command.add_argument("--checkpoint", metavar="FOLDER", help="keep finished stages here")
        if action is fit:
            command.add_argument(
                "--fold-models",
                metavar="FOLDER",
                help="write each fold's model, for `oq-cgmfas score`",
            )
    command = add(gp)
    _add_data_options(command)
    command.add_argument("--joint", action="store_true", help="fit the joint GP, not the paper's")
    command = add(gp_map)
    command.add_argument("reference", help="a file from `cgmfas-train gp`")
    add_map_options(command)
    command.set_defaults(terms=["path"])
    command = add(synth)
    command.add_argument("-o", "--output", required=True, help=".csv or .hdf5")
    command.add_argument("--truth", help="also write the true terms of each record here")
    sizes = {"records": 1500, "events": 80, "stations": 60, "frequencies": 12, "seed": 0}
    for name, default in sizes.items():
        command.add_argument(f"--{name}", type=int, default=default, help=f"default {default}")
    command.add_argument("--centre", type=float, nargs=2, default=(10, 0), metavar=("LON", "LAT"))
    command.add_argument("--size", type=float, default=80, help="km across (default 80)")
    command.add_argument("--missing", type=float, default=0.05, help="share of incomplete records")
    return console.run(parser, argv)
