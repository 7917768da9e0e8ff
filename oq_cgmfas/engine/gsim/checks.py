"""What CGMFAS checks in a job, its IMTs, its contexts and its results."""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from openquake.hazardlib.imt import IMT

from ...common.arrays import Array, doubles
from ...common.errors import InputError
from ...common.quantities import PARAMETERS
from ...model import Model, frequency
from ..patches import notices
from . import base, bayless, classes, parameters, traits
from .parameters import Columns as Columns
from .protocol import Checked as Checked

_KM_HINT = "z1pt0 is under 5 m at a site too soft for that; it must be in metres, not km"


def columns_of(gsim: Checked, ctx: Array) -> Columns:
    """The required parameters that are numbers, checked. Without terms, only the base's."""
    table, rule = ctx.view(np.ndarray), gsim.options.source_rule
    optional = {"clon", "clat"} - set(gsim.gmpe.REQUIRES_DISTANCES) if rule.needs_surface else set()
    required = gsim.requires() if gsim.options.terms else gsim.gmpe.requires()
    columns = parameters.read(
        table, [name for name in required if name not in optional], gsim.needs
    )
    if (
        {"vs30", "z1pt0"} <= columns.keys()
        and columns["z1pt0"].min() < 5
        and _depth_looks_like_km(columns["z1pt0"], columns["vs30"]).any()
    ):
        notices.tell(_KM_HINT, gsim.said)
    if rule.needs_closest and "depth" in (table.dtype.names or ()):
        columns["depth"] = np.nan_to_num(doubles(table["depth"]))
    return columns | parameters.closest_if_given(table, columns) if optional else columns


def _depth_looks_like_km(z1pt0: Array, vs30: Array) -> Array:
    """Where rock at `z1pt0` m would force a higher Vs30, even under soil of 100 m/s."""
    return (z1pt0 > 0) & (z1pt0 < 5) & (vs30 * (z1pt0 / 100 + (30 - z1pt0) / 1000) < 30)


def check_imts(gsim: Checked, imts: Sequence[IMT]) -> None:
    """Refuse what the base cannot give, or the terms cannot adjust."""
    base.check_imts(gsim.gmpe, imts)
    for imt in imts if gsim.options.terms else ():
        if base.kind(imt) not in base.ADJUSTABLE:
            raise InputError(
                f"CGMFAS cannot adjust {imt.string}, only EAS, FAS, SA, PGA and PGV, and what an "
                "averaging or conditional GSIM derives from those. Give this branch a weight of "
                "zero for it, or compute it with terms = []"
            )


def tell_of_imts(gsim: Checked, imts: tuple[IMT, ...]) -> None:
    """Tell of what is adjusted only in part, and of a base that the terms do not suit."""
    if "cautions" not in vars(gsim):
        vars(gsim)["cautions"] = _cautions(gsim)
    for message in vars(gsim)["cautions"]:
        notices.tell(message, gsim.said)
    for message in _imt_notices(gsim.handle.model, type(gsim.gmpe).__name__, imts):
        notices.tell(message, gsim.said)


def _cautions(gsim: Checked) -> list[str]:
    messages = [
        notices.Note(f"uses the {gsim.handle.title}"),
        *gsim.handle.model.cautions,
        *classes.cautions(gsim),
    ]
    if vars(gsim).get("is_amplified") and "site" in gsim.options.terms:
        messages.append(
            "the job's amplification_csv and the site term both hold the site's response, which "
            'so counts twice; take "site" out of terms, and see single_station'
        )
    if name := traits.own_terms(gsim.gmpe):
        messages.append(f"{name} has terms of particular places itself, which would count twice")
    return messages


@lru_cache(maxsize=64)
def _imt_notices(model: Model, base_name: str, imts: tuple[IMT, ...]) -> list[str]:
    messages, beyond = [], []
    for imt in imts:
        fourier = base.kind(imt) in base.FOURIER
        # A stiff oscillator follows lower frequencies, so only long periods leave the band.
        counts = fourier or imt.period * model.frequencies[0] > 1
        if counts and frequency.outside(model.frequencies, np.array(imt.frequency)):
            beyond.append(f"{imt.string} at {imt.frequency:g} Hz")
        if base_name == "BaylessAbrahamson2018" and imt.frequency > bayless.LAST_FITTED + 1e-6:
            messages.append(
                f"{imt.string}: above 24 Hz the engine's BaylessAbrahamson2018 has a placeholder "
                "for c1a, so its total sigma, and hazard from it, are meaningless"
            )
    if beyond:
        messages.append(model.band_notice(beyond))
    return messages


def check_job(gsim: Checked, oq: Any) -> None:
    """What can be known from job.ini alone, before any source is processed."""
    if gsim.options.interfrequency_correlation and "station_data" in oq.inputs:
        raise InputError("interfrequency_correlation cannot reach fields conditioned on stations")
    if "site_model" in oq.inputs or getattr(oq, "hazard_calculation_id", None):
        return
    needs = gsim.REQUIRES_SITES_PARAMETERS
    vs30 = np.array(getattr(oq, "reference_vs30_value", None), float)
    depth = np.array(getattr(oq, "reference_depth_to_1pt0km_per_sec", None), float)
    if "vs30" in needs:
        PARAMETERS["vs30"].check("reference_vs30_value", vs30)
    if {"vs30", "z1pt0"} <= needs and _depth_looks_like_km(depth, vs30):
        raise InputError(f"reference_depth_to_1pt0km_per_sec = {depth:g}: {_KM_HINT}")


def check_result(gsim: Checked, columns: Columns, mean: Array, sigma: Array) -> None:
    if not np.isfinite(mean.sum() + sigma.sum()):
        if unknown := parameters.missing(columns, gsim.gmpe.requires() & columns.keys()):
            raise InputError("; ".join(unknown))
        row = np.isfinite(mean + sigma).all(axis=0).argmin()
        given = ", ".join(f"{name} = {values[row]:g}" for name, values in columns.items())
        raise InputError(f"{type(gsim.gmpe).__name__} gives no finite result for {given}")
