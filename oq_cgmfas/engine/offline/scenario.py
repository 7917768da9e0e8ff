"""The terms of an earthquake of a given magnitude and rupture, as a job applies them."""

import logging
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...common import limits
from ...common.arrays import Array
from ...common.errors import InputError, unknown
from ...geometry.fault import Fault
from ...model import COORDINATES, Model, Prediction, checked_pairs
from ...store.modelfile import load_model
from ...tables.names import ALIASES
from ..gsim import CGMFAS, checks
from ..gsim import DEFAULT_BASE as DEFAULT_BASE
from ..gsim.term_paths import paths_of_terms, points_of
from . import tabular

ROCK = 760.0  # m/s: the Vs30 where none is given; it moves the terms of SA a little
logger = logging.getLogger("oq_cgmfas")


def coverage(gsim: CGMFAS, ctx: Array) -> Array:
    """(N,): the least share that applies of any of the GSIM's terms."""
    paths = paths_of_terms(gsim, checks.columns_of(gsim, ctx), points_of(gsim, ctx))
    return np.min([np.ones(len(ctx)), *(each.coverage for each in paths.values())], axis=0)


def terms_of_rows(
    rows: tabular.Rows,
    model: Model,
    frequencies: ArrayLike | None,
    terms: str | Iterable[str],
    gmpe_name: str,
    response: bool | None = None,
) -> Prediction:
    """The change in the GSIM's mean from its base's, and in its mean from epsilon 0 to 1."""
    hz = model.outputs(model.frequencies if frequencies is None else frequencies).frequencies
    limits.check("pairs x frequencies", len(rows.pairs["lon"]) * len(hz), limits.RESULT_VALUES // 8)
    names = model.check_terms(terms)
    choices: list[dict[str, Any]] = [
        {"terms": []},
        *({"terms": names, "epsilon": e} for e in (0, 1)),
    ]
    own = {"tectonic_class": model.further_class}  # whatever the base declares
    gsims = [tabular.named(gmpe_name, model=model, **own, **choice) for choice in choices]
    gsims[2].said = gsims[1].said = gsims[0].said  # one notice for the three
    ctx, imts = rows.context(gsims[1]), tabular.imts_at(gsims[1], hz, response)
    if (wrong := ~((ctx["mag"] > 0) & (ctx["mag"] <= 10))).any():
        raise InputError(f"a magnitude must be over 0 and at most 10, not {ctx['mag'][wrong][0]:g}")
    point = ctx["mag"] >= 6
    for numbers, _ in rows.planes:
        point[numbers] = False
    if point.any() and "path" in names:
        logger.warning("%d pairs of M 6 or more have no fault plane: taken as points", point.sum())
    ergodic, mean, high = (tabular.evaluate(gsim, ctx, imts)[0] for gsim in gsims)
    return Prediction(hz, mean - ergodic, high - mean, coverage(gsims[1], ctx))


def rows_of(coordinates: tuple, fault: Fault | None, parameters: dict[str, Any]) -> tabular.Rows:
    """From the arguments of a public function, checked."""
    pairs = dict(zip(COORDINATES, checked_pairs(*coordinates)))
    count, arrays = len(pairs["lon"]), {}
    for name, values in parameters.items():
        if name not in ALIASES:
            raise unknown("parameter", name, ALIASES)
        try:
            arrays[name] = np.broadcast_to(np.asarray(values, float).ravel(), count)
        except ValueError:
            raise InputError(
                f"{name} must be one number, or one for each of {count} pairs"
            ) from None
    return tabular.Rows(pairs, arrays.get, [(np.arange(count), fault)] if fault else ())


def on_rock_by_default(rows: tabular.Rows) -> tabular.Rows:
    def given(name: str) -> Array | None:
        values = rows.given(name)
        return (
            np.full(len(rows.pairs["lon"]), ROCK) if values is None and name == "vs30" else values
        )

    return replace(rows, given=given)


def scenario_terms(
    hypo_lon: ArrayLike,
    hypo_lat: ArrayLike,
    hypo_depth: ArrayLike,
    lon: ArrayLike,
    lat: ArrayLike,
    *,
    mag: ArrayLike,
    fault: Fault | None = None,
    frequencies: ArrayLike | None = None,
    terms: str | Iterable[str] = ("path",),
    gmpe_name: str = DEFAULT_BASE,
    model: Model | None = None,
    **parameters: ArrayLike,
) -> Prediction:
    """What a job adds to `gmpe_name` for this earthquake, and its psi, in natural-log units.

    Unlike `Model.predict`, it averages over the `fault`, applies the carry-over for `mag`, and fits
    the terms into the base's sigma. On an SA base, the results are for SA at 1 / frequency.

    :param hypo_lon: the hypocentre's longitude in degrees; the five coordinates broadcast
    :param hypo_lat: its latitude in degrees
    :param hypo_depth: its depth in km
    :param lon: the site's longitude in degrees
    :param lat: its latitude in degrees
    :param mag: moment magnitude
    :param fault: the rupture's surface; without it, a point at the hypocentre
    :param frequencies: in Hz; by default the model's own
    :param terms: any of "path", "site", "source" and "regional"
    :param gmpe_name: the base, by its name in the engine
    :param model: by default the bundled bay_area
    :param parameters: the base's, by the engine's names and units: ``vs30`` in m/s (760 if absent),
        ``ztor`` in km, ``z1pt0`` in m and so on
    """
    rows = rows_of((hypo_lon, hypo_lat, hypo_depth, lon, lat), fault, parameters | {"mag": mag})
    return terms_of_rows(
        on_rock_by_default(rows), model or load_model(), frequencies, terms, gmpe_name
    )
