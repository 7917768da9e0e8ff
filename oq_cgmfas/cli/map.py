"""``oq-cgmfas map``"""

import argparse
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any

from ..commands import console
from ..commands.maps import add_map_options, is_picture, map_points, table_of_sites, write_map
from ..common.errors import InputError
from . import earthquake
from .options import add_model

if TYPE_CHECKING:
    from ..model import Model, Prediction

_DEPTH = 8.0  # km


def map_terms(args: argparse.Namespace) -> None:
    """Terms and psi over a map: of one earthquake, or towards one site from all around it."""
    from ..maps.output import report_other_models
    from ..model import checked_pairs
    from ..store.modelfile import load_model

    model = earthquake.model_of(args, load_model(args.model))
    sized, fault = earthquake.is_sized(args, model), earthquake.fault_of(args)
    if not sized and (args.gmpe_name or (args.vs30 and not model.knows_vs30)):
        raise InputError("--gmpe-name and --vs30 matter only with a magnitude; give it with --mag")
    if args.site and fault:
        raise InputError("--fault is one earthquake's; with --site the sources are points")
    if args.event and args.depth is not None:
        raise InputError("--depth goes with --site; --event has a depth of its own")
    table = table_of_sites(args) if args.sites and not args.site else None  # else it has sources

    def evaluate(*pairs: Any) -> "Prediction":
        given = dict(zip(("hypo_lon", "hypo_lat", "hypo_depth", "lon", "lat"), pairs))
        given |= {"frequencies": args.frequencies, "terms": args.terms}
        if not sized:
            report_other_models(model.domain, *checked_pairs(*pairs)[3:])
            return model.predict(
                **given,
                progress=console.progress("pairs"),
                vs30=earthquake.vs30_of(args, model, table),
            )
        from ..engine.offline import scenario, tabular

        site = {} if args.vs30 is None else {"vs30": args.vs30}
        rows = scenario.rows_of(pairs, fault, site | {"mag": args.mag})
        if table:
            options, stated = rows.given, tabular.given_by(table, mag=args.mag, vs30=args.vs30)
            rows = replace(rows, given=lambda x: stated(x) if table.has(x) else options(x))
        base = args.gmpe_name or scenario.DEFAULT_BASE
        rows = scenario.on_rock_by_default(rows)
        return scenario.terms_of_rows(rows, model, args.frequencies, args.terms, base)

    label = " + ".join(model.check_terms(args.terms)).capitalize() + " term"
    if sized:
        label += f" of an M {args.mag:g}, on {args.gmpe_name or 'BaylessAbrahamson2018'},"
    if args.site:
        _towards_site(args, model, evaluate, label)
    else:
        write_map(args, model.domain, partial(evaluate, *args.event), label, args.model, fault)


def _towards_site(
    args: argparse.Namespace, model: "Model", evaluate: Callable[..., "Prediction"], label: str
) -> None:
    import numpy as np

    from ..maps.knowledge import recorded
    from ..maps.output import report_coverage, report_unused, write_prediction
    from ..model import COORDINATES, checked_pairs

    depth = _DEPTH if args.depth is None else args.depth
    checked_pairs(0, 0, depth, *args.site)
    lon, lat, ids = map_points(args, model.domain, args.model, args.site)
    pairs = np.array(np.broadcast_arrays(lon, lat, depth, *args.site))
    prediction = evaluate(*pairs)
    report_coverage(prediction)
    if args.sites:
        report_unused(table_of_sites(args))
    if not is_picture(args.output):
        write_prediction(args.output, ids | dict(zip(COORDINATES, pairs)), prediction)
        return
    from ..plotting.basemap import load_landmarks
    from ..plotting.terms import plot_towards_site

    title = "{} at {:g}°, {:g}°, by where the source is, {:g} km deep".format(
        label, *args.site, depth
    )
    marks = load_landmarks(args.faults, args.places)
    plot_towards_site(args.output, lon, lat, prediction, args.site, recorded(model), title, marks)


def register(add: console.AddCommand) -> None:
    command = add(map_terms, "map")
    add_model(command)
    add_map_options(command, towards_site=True)
    earthquake.add_earthquake(command)
