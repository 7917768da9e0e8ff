"""Where each term is evaluated, how much of it applies there, and what the log says of that."""

import numpy as np

from ...adjustment.source_rules import Hypocentre, SourceRule
from ...common.arrays import Array
from ...geometry.domain import SITE
from ...geometry.paths import Paths
from ...geometry.rupture import SourcePoints
from ...store import coverage, stations
from ..patches import notices, surfaces
from .checks import Checked, Columns

_FEW_SITES = 10  # the engine's own limit of a site-specific job
_LARGE = 5.5  # from this magnitude, a rupture's size and the carry-over matter


def points_of(gsim: Checked, ctx: Array) -> SourcePoints | None:
    return surfaces.read_points(ctx) if gsim.options.source_rule.needs_surface else None


def paths_of_terms(
    gsim: Checked, columns: Columns, points: SourcePoints | None
) -> dict[str, Paths]:
    return placed(gsim, columns, points)[0]


def placed(
    gsim: Checked, columns: Columns, points: SourcePoints | None
) -> tuple[dict[str, Paths], dict[str, Array]]:
    """Each term's paths, and the *reach* (N,) of those that fade with a path's length.

    The reach is the share of the term that would apply, were no path too long. A source term is
    the whole event's, at its hypocentre; a site term needs only the site.
    """
    options, domain = gsim.options, gsim.handle.model.domain
    _tell_of_large_ruptures(gsim, columns, points)
    _tell_of_missed_stations(gsim, columns)
    by_rule: dict[type[SourceRule], tuple[Array, Array | None, dict[str, Array]]] = {}
    out, reach = {}, {}
    for name in options.terms:
        part = gsim.handle.model.parts[name]
        rule = options.source_rule if part.follows_rupture else Hypocentre()
        if part.end == SITE and by_rule:  # any path to the site will do
            geometry, starts, weights = next(iter(by_rule.values()))
            first = slice(None) if starts is None else starts[:-1]
            out[name] = Paths(geometry[first], weights[name][first])
            continue
        if type(rule) not in by_rule:
            geometry, starts = rule.paths(domain, columns, points)
            by_rule[type(rule)] = geometry, starts, domain.weights(geometry)
        geometry, starts, weights = by_rule[type(rule)]
        weight = weights[name]
        if weight.min() < 1:
            _tell_of_fading(gsim, name, weights)
            first = slice(None) if starts is None else starts[:-1]
            _tell_of_outside(gsim, columns, weights["site"][first])
        if part.follows_rupture:
            reach[name] = Paths(geometry, weights["site"] * weights["source"], starts).coverage
        if options.magnitude_taper and part.is_of_the_source:
            taper = np.interp(columns["mag"], options.magnitude_taper, [1, 0])
            weight = weight * (taper if starts is None else np.repeat(taper, np.diff(starts)))
            if name in reach:
                reach[name] *= taper
        out[name] = Paths(geometry, weight, starts)
    return out, reach


def _tell_of_fading(gsim: Checked, name: str, weights: dict[str, Array]) -> None:
    domain, terms = gsim.handle.model.domain, gsim.options.terms
    outside = weights["site"] < 1
    if name != "source" and outside.any():
        gone = "the terms fade to zero, and the result to the ergodic one"
        if "source" in terms and weights["source"][outside].any():
            gone = "all terms but the source term fade to zero"
        message = f"some sites lie outside the model's domain; there {gone}"
        notices.tell(message + gsim.handle.wider, gsim.said)
    if (weights[name] < (1 if terms == ("source",) else weights["site"])).any():
        far = f", or over {domain.max_length:.0f} km from a site" if name != "source" else ""
        stays = "; the site term still applies, so the result is not ergodic" * ("site" in terms)
        notices.tell(
            "some ruptures lie outside the model's domain, or deeper than "
            f"{domain.max_depth:.0f} km{far}; for them the {name} term fades to zero{stays}"
            + gsim.handle.wider,
            gsim.said,
        )


def _has_few_sites(columns: Columns) -> bool:
    return "sids" in columns and columns["sids"].max() < _FEW_SITES


def _tell_of_outside(gsim: Checked, columns: Columns, share: Array) -> None:
    """`share` (N,) is how far each pair's site lies inside the model."""
    if not (outside := share < 1).any():
        return
    lon, lat, domain = columns["lon"][outside], columns["lat"][outside], gsim.handle.model.domain
    if message := coverage.advice(lon, lat, domain.in_degrees):
        notices.tell(message, gsim.said)
    for x, y, part in set(zip(lon, lat, share[outside])) if _has_few_sites(columns) else ():
        notices.tell(
            f"the site ({x:.5f}, {y:.5f}) gets {np.floor(100 * part):.0f}% of the "
            f"{gsim.handle.tectonic_class} terms",
            gsim.said,
        )


def _tell_of_missed_stations(gsim: Checked, columns: Columns) -> None:
    """A station's own term is gone within some hundred metres, so a rough position loses it."""
    if "site" in gsim.options.terms and _has_few_sites(columns):
        for site in set(zip(columns["lon"].tolist(), columns["lat"].tolist())):
            if message := stations.just_missed(gsim.handle.model, *site):
                notices.tell(notices.Note(message), gsim.said)


def _tell_of_large_ruptures(gsim: Checked, columns: Columns, points: SourcePoints | None) -> None:
    large = columns["mag"] >= _LARGE
    if gsim.options.terms and not gsim.handle.model.carry_over and large.any():
        notices.tell(
            "this model is of format 1 and has no carry-over: it applies the terms of small "
            "earthquakes in full to large ones, which recordings do not support",
            gsim.said,
        )
    if points and (large & (points.count == 0) & np.isnan(columns["clon"])).any():
        notices.tell(
            "a context made by hand has neither a rupture surface nor a closest point (clon, "
            "clat), so its path starts at the hypocentre",
            gsim.said,
        )
