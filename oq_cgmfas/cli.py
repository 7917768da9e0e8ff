"""The ``oq-cgmfas`` command. Heavy imports wait until a subcommand needs them."""

import argparse
import json
import logging
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

from . import console
from .errors import InputError

if TYPE_CHECKING:
    from .arrays import Array
    from .geometry import Domain
    from .model import Prediction
    from .tables import Table

logger = logging.getLogger("oq_cgmfas")
_CARRIED_IDS = ("event_id", "station_id", "site_id")


def _ids(table: "Table") -> dict[str, Any]:
    return {name: table.ids(name) for name in _CARRIED_IDS if table.has(name)}


def _report_coverage(prediction: "Prediction") -> None:
    if beyond := int((prediction.coverage < 1).sum()):
        logger.warning(
            "%d of %d pairs reach past the model's data (see the coverage column)",
            beyond, len(prediction.coverage),
        )  # fmt: skip


def _write_prediction(path: str, columns: dict[str, Any], prediction: "Prediction") -> None:
    from .tables.write import write_table

    spectra = {"mean": prediction.mean, "psi": prediction.psi}
    write_table(path, columns | {"coverage": prediction.coverage}, prediction.frequencies, spectra)


def info(args: argparse.Namespace) -> None:
    """Describe a model file."""
    from .modelfile import load_model
    from .summary import describe

    model = load_model(args.model_file or args.model)
    print(json.dumps(model.metadata, indent=1) if args.json else describe(model))


def predict(args: argparse.Namespace) -> None:
    """Terms and psi for a table of source-site pairs."""
    from . import files
    from .modelfile import load_model
    from .tables import read_table, write

    write.suffix(args.output)
    files.check_output(args.output, args.pairs, args.model)
    table = read_table(args.pairs, dict(args.column), args.encoding)
    pairs = table.pairs()
    prediction = load_model(args.model).predict(
        **pairs, frequencies=args.frequencies, terms=args.terms, progress=console.progress("pairs")
    )
    _report_coverage(prediction)
    _write_prediction(args.output, _ids(table) | pairs, prediction)


def add_map_options(command: argparse.ArgumentParser) -> None:
    """The options that `write_map` reads."""
    command.add_argument(
        "--event", type=float, nargs=3, required=True, metavar=("LON", "LAT", "DEPTH"),
        help="the source point, in degrees and km",
    )  # fmt: skip
    where = command.add_mutually_exclusive_group()
    where.add_argument(
        "--grid", type=float, nargs=4, metavar=("WEST", "SOUTH", "EAST", "NORTH"),
        help="default: all that the model reaches",
    )  # fmt: skip
    where.add_argument("--polygon", help="a GeoJSON or WKT file, or 'lon lat, lon lat, ...'")
    where.add_argument("--sites", help="a table with lon and lat")
    command.add_argument("--spacing", type=float, default=2.0, help="km (default 2)")
    _add_frequencies(command)
    console.add_table_options(command)
    _add_landmarks(command)
    command.add_argument("-o", "--output", required=True, help=".csv, .hdf5 or .png")


def write_map(
    args: argparse.Namespace,
    domain: "Domain",
    evaluate: Callable[["Array", "Array"], "Prediction"],
    label: str,
    model_path: str | None,
) -> None:
    """Lay out the sites, `evaluate` them, and write a table or a picture."""
    from . import files, sites
    from .tables import read_table, write

    kind = write.suffix(args.output, (*write.SUFFIXES, ".png"))
    files.check_output(args.output, args.sites, model_path)
    if kind == ".png" and not 1 <= len(args.frequencies or ()) <= 6:
        raise InputError("a picture needs --frequencies, and takes at most six")
    columns = {}
    if args.sites:
        table = read_table(args.sites, dict(args.column), args.encoding, headerless=("lon", "lat"))
        lon, lat = sites.from_table(table, domain)
        columns = _ids(table)
    else:
        source = args.event[:2] if args.terms == ["path"] else None
        lon, lat = sites.grid(sites.area(domain, args.grid, args.polygon, source), args.spacing)
    prediction = evaluate(lon, lat)
    _report_coverage(prediction)
    if kind == ".png":
        from .plotting.basemap import load_landmarks
        from .plotting.terms import plot_terms

        landmarks = load_landmarks(args.faults, args.places)
        plot_terms(args.output, lon, lat, prediction, args.event, label, landmarks)
    else:
        _write_prediction(args.output, columns | {"lon": lon, "lat": lat}, prediction)


def map_terms(args: argparse.Namespace) -> None:
    """Terms and psi for one earthquake over a grid, a polygon or a site file."""
    from .modelfile import load_model

    model = load_model(args.model)
    hypo_lon, hypo_lat, depth = args.event

    def evaluate(lon: "Array", lat: "Array") -> "Prediction":
        options = (args.frequencies, args.terms, console.progress("sites"))
        return model.predict(hypo_lon, hypo_lat, depth, lon, lat, *options)

    label = " + ".join(model.check_terms(args.terms)).capitalize() + " term"
    write_map(args, model.domain, evaluate, label, args.model)


def spectra(args: argparse.Namespace) -> None:
    """Seeded scenario spectra for a table of pairs, correlated between frequencies."""
    import numpy as np

    from . import files
    from .modelfile import load_model
    from .tables import read_table, write

    write.suffix(args.output)
    files.check_output(args.output, args.pairs, args.model)
    table, model = read_table(args.pairs, dict(args.column), args.encoding), load_model(args.model)
    pairs: dict[str, Any] = table.pairs()
    values = model.sample(**pairs, draws=args.draws, seed=args.seed, terms=args.terms)
    _report_coverage(model.predict(**pairs, frequencies=model.frequencies[:1], terms=args.terms))
    name = "residual"
    if args.gmpe_name:
        from .engine.spectra import table_median

        name, values = "amplitude", values + table_median(args.gmpe_name, table, model.frequencies)
        np.exp(values, out=values)
    columns = {"draw": np.repeat(np.arange(args.draws), len(table))}
    columns |= {key: np.tile(column, args.draws) for key, column in (_ids(table) | pairs).items()}
    write.write_table(args.output, columns, model.frequencies, {name: np.concatenate(values)})


def logic_tree(args: argparse.Namespace) -> None:
    """Write a GSIM logic tree of epistemic branches."""
    from .engine.logic_tree import write_logic_tree

    names = ("gmpe_name", "terms", "source_point", "phi_sp", "magnitude_taper")
    arguments = {name: getattr(args, name) for name in names if getattr(args, name) is not None}
    write_logic_tree(args.output, arguments, args.model, args.realizations, args.trt, args.ergodic)


def plot(args: argparse.Namespace) -> None:
    """Plot a finished engine calculation: non-ergodic against ergodic."""
    from .engine.results import read_results
    from .plotting.basemap import load_landmarks
    from .plotting.hazard import plot_results
    from .tables.write import suffix

    suffix(args.output, (".png", ".pdf", ".svg"))
    results = read_results(args.calculation, args.ergodic)
    landmarks = load_landmarks(args.faults, args.places)
    plot_results(args.output, results, args.kind, args.imts, args.poe, landmarks)


def doctor(args: argparse.Namespace) -> int:
    """Check the engine's version, the GSIM's registration and the bundled model."""
    from .doctor import examine

    return 0 if examine() else 1


def _add_frequencies(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "-f", "--frequencies", type=float, nargs="+", metavar="HZ", help="default: the model's"
    )


def _add_landmarks(command: argparse.ArgumentParser) -> None:
    command.add_argument("--faults", help="GeoJSON lines to draw, in place of the Bay Area's")
    command.add_argument("--places", help="a table of name, lon and lat to label, likewise")


def _add_model(command: argparse.ArgumentParser) -> None:
    command.add_argument("--model", help="a model file (default: the bundled Bay Area model)")
    command.add_argument(
        "--terms", nargs="+", default=["path"], help="path (default), site, source"
    )


def main(argv: Sequence[str] | None = None) -> int:
    parser, add = console.command_parser("oq-cgmfas", "Non-ergodic terms for OpenQuake.")

    command = add(info)
    command.add_argument("model_file", nargs="?", help="default: the bundled Bay Area model")
    command.add_argument("--model", help="the same, as an option")
    command.add_argument("--json", action="store_true", help="print the metadata as JSON")

    command = add(map_terms, "map")
    _add_model(command)
    add_map_options(command)

    tabular = {action: add(action) for action in (predict, spectra)}
    for command in tabular.values():
        command.add_argument("pairs", help="a table with hypo_lon, hypo_lat, hypo_depth, lon, lat")
        command.add_argument("-o", "--output", required=True, help=".csv or .hdf5")
        _add_model(command)
        console.add_table_options(command)
    _add_frequencies(tabular[predict])
    tabular[spectra].add_argument("--draws", type=int, default=100, help="default 100")
    tabular[spectra].add_argument("--seed", type=int, default=0)
    tabular[spectra].add_argument("--gmpe-name", help="give amplitudes, on this Fourier GSIM")

    command = add(logic_tree)
    command.add_argument("-o", "--output", required=True, help="the XML file")
    _add_model(command)
    command.add_argument(
        "--realizations", type=int, metavar="N",
        help="N seeded branches, best a multiple of 16 (default: three epsilon branches)",
    )  # fmt: skip
    command.add_argument("--gmpe-name", default="BaylessAbrahamson2018")
    command.add_argument("--source-point")
    command.add_argument("--phi-sp", type=float)
    command.add_argument("--magnitude-taper", type=float, nargs=2, metavar=("FULL", "NONE"))
    command.add_argument("--trt", default="Active Shallow Crust", help="tectonic region type")
    command.add_argument(
        "--ergodic", type=float, default=0.0, metavar="WEIGHT", help="add the base as a branch"
    )

    command = add(plot)
    command.add_argument("calculation", nargs="?", default="-1", help="id or HDF5 (default: last)")
    command.add_argument("-o", "--output", required=True, help=".png, .pdf or .svg")
    command.add_argument("--kind", choices=("curves", "uhs", "maps"), help="default: by site count")
    command.add_argument("--ergodic", metavar="CALCULATION", help="take the ergodic result from it")
    command.add_argument("--imts", nargs="+", help="default: up to four of the job's")
    command.add_argument(
        "--poe", type=float, help="for maps and spectra (default: the job's first)"
    )
    _add_landmarks(command)

    add(doctor)
    return console.run(parser, argv)
