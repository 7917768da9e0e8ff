"""What the pictures of a calculation share: names, units, and the choice of sites and IMTs."""

import logging
from dataclasses import replace

import numpy as np
from matplotlib.axis import Axis
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter
from openquake.hazardlib.imt import from_string

from ..common.arrays import Array
from ..common.errors import InputError, unknown
from ..scoring.curves import Branches, Results, motion_at

MAX_SITES, MAX_IMTS = 10, 4
COLOURS = {"ergodic": "0.25", "non-ergodic": "#c0392b"}
_UNITS = {
    "EAS": "g·s",
    "FAS": "the base model's unit",
    "SA": "g",
    "PGA": "g",
    "AvgSA": "g",
    "PGV": "cm/s",
}
logger = logging.getLogger("oq_cgmfas")


def _label(imt: str) -> str:
    name, _, number = imt.rstrip(")").partition("(")
    try:
        return f"{name}({float(number):g})"
    except ValueError:
        return imt


def describe(imt: str) -> tuple[str, str]:
    """Such as ("EAS at 5 Hz", "g·s")."""
    name, _, number = _label(imt).rstrip(")").partition("(")
    at = f" at {number} {'Hz' if name in ('EAS', 'FAS') else 's'}" if number else ""
    return name + at, _UNITS.get(name, "the engine's unit")


def choose(results: Results, imts: list[str] | None) -> list[int]:
    labels = [_label(imt) for imt in results.imts]
    for imt in imts or ():
        if _label(imt) not in labels:
            raise unknown("IMT", imt, labels)
    if imts:
        return [labels.index(_label(imt)) for imt in imts]
    spread = np.linspace(0, len(labels) - 1, min(len(labels), MAX_IMTS)).round().astype(int)
    return spread[:: -1 if labels[0].startswith(("EAS", "FAS")) else 1].tolist()  # labels rise


def sets_of(results: Results) -> dict[str, Branches]:
    both = {"ergodic": results.ergodic, "non-ergodic": results.non_ergodic}
    return {name: branches for name, branches in both.items() if branches}


def site_name(results: Results, site: int) -> str:
    place = f"{results.lon[site]:.3f}°, {results.lat[site]:.3f}°"
    return f"{results.names[site]} ({place})" if results.names else place


def first_sites(results: Results) -> Results:
    ergodic, ours = (
        b and b.of_sites(slice(MAX_SITES)) for b in (results.ergodic, results.non_ergodic)
    )
    return replace(results, ergodic=ergodic, non_ergodic=ours)


def probability(results: Results, poe: float | None) -> tuple[float, str]:
    poe = poe or (results.poes[0] if results.poes else 0.1)
    assert results.years
    period = f"{float(f'{results.years / -np.log1p(-poe):.4g}'):,.0f} years"
    chance = f" ({100 * poe:.3g}% in {results.years:g})"
    return poe, period + chance * (results.years != 1)


def motion(results: Results, curves: Array, poe: float) -> Array:
    assert results.levels is not None
    return motion_at(curves, results.levels, poe)


def check_reached(values: Array, words: str) -> None:
    if np.isnan(values).all():
        raise InputError(f"no hazard curve reaches {words}; widen the job's levels or set --poe")
    if blank := np.isnan(values).sum():
        logger.warning("%d values are blank: no curve of theirs reaches %s", blank, words)


def plain_ticks(axis: Axis, steps: tuple[float, ...] = (1, 2, 5)) -> None:
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


def spectrum_of(imts: list[str]) -> tuple[list[int], Array, str]:
    """The IMTs that form a spectrum, where each stands on its axis, and that axis's label."""
    fourier, periods = imts[0].startswith(("EAS", "FAS")), [from_string(x).period for x in imts]
    x = np.array([each or 0.01 for each in periods]) ** (-1 if fourier else 1)
    spectral = ("EAS", "FAS") if fourier else ("PGA", "SA(")
    order = [m for m in np.argsort(x) if imts[m].startswith(spectral)]
    return order, x[order], "frequency (Hz)" if fourier else "period (s); PGA at 0.01"


def spectral_axis(results: Results) -> tuple[list[int], Array, str]:
    if not (found := spectrum_of(results.imts))[0]:
        raise InputError("a uniform hazard spectrum needs SA, EAS or FAS among the job's IMTs")
    return found
