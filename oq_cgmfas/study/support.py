"""What a site's numbers rest on, and where a reader must take care, in plain words."""

from collections.abc import Iterator

import numpy as np

from ..common.arrays import Array
from ..store import stations
from ..tables.seen import largest_magnitude
from .findings import Findings
from .plan import Plan, site_coverage
from .ruptures import NEIGHBOUR

AT_A_STATION = 0.1  # km
LOW = 0.8  # of the ergodic value
_NOTABLE, _MISMATCH = 0.05, 0.05  # shares of the rate
STEP_NAMES = {
    "allowance": "allowance for the base",
    "path": "path term",
    "site": "site term",
    "sigma": "sigma",
}
_TESTS = (
    "the earthquake was unseen, but its neighbours and the station were known",
    f"the earthquake and all within {NEIGHBOUR:g} km of it were unseen, but the station was known",
    "both the earthquake and the station were unseen",
)


def span(values: Array, style: str = ".0%") -> str:
    low, high = (format(each, style) for each in (np.nanmin(values), np.nanmax(values)))
    return low if low == high else f"{low} to {high}"


def nearest_station(plan: Plan, site: int) -> tuple[str, float]:
    """In words, and its distance in km."""
    model = plan.handle.whole
    if not model.site:
        return "The model holds no stations.", np.inf
    name, km = stations.nearest(model, plan.lon[site], plan.lat[site])
    table = stations.table(model)
    row = stations.nearest_row(model, plan.lon[site], plan.lat[site])[0]
    facts = [
        (table["vs30"][row], "a Vs30 of {:.0f} m/s"),
        (table["records"][row], "{:.0f} records"),
    ]
    known = " and ".join(words.format(x) for x, words in facts if np.isfinite(x))
    away = f"{km:.1f} km" if km >= 1 else f"{1000 * km:.0f} m"
    name, known = name.removeprefix("station "), known and f", with {known}"
    return f"The nearest station is {name}, {away} away{known}.", km


def resemblance(plan: Plan, found: Findings, site: int) -> str:
    """Which test of skill this site is like, and that test's figure."""
    shares = {name: each[site].mean() for name, each in found.sums.shares.items()}
    if not shares["adjusted"]:
        return "None of this site's hazard is adjusted, so no test of skill applies."
    near = shares["neighboured"] / shares["adjusted"]
    is_known = nearest_station(plan, site)[1] <= AT_A_STATION
    test = int(near < 0.5) if is_known else 2
    text = (
        f"This site is {'at' if is_known else 'not at'} a station, and {near:.0%} of its adjusted "
        f"hazard comes from within {NEIGHBOUR:g} km of a recorded earthquake. So it resembles the "
        f"test of skill in which {_TESTS[test]}. "
    )
    skill = plan.handle.entry.skill if plan.handle.entry else {}
    falls = [f"{skill[k][test]:.0f}% for {k}" for k in skill if k in found.sums.classes.values()]
    if not falls:
        return f"{text}No figure is known for this model; `oq-cgmfas score` measures one."
    return (
        f"{text}There, path and site terms lowered the scatter of recorded SA at 0.1–1 s, from "
        f"M 5.5 up and on the model's own base, by {', '.join(falls)} earthquakes."
    ).replace("-0%", "0%")


def _cases(plan: Plan, found: Findings, chosen: Array) -> str:
    """Those of (M, Y)."""
    return "; ".join(
        f"{', '.join(np.array(found.imts)[column])} at {years:,.0f} years"
        for years, column in zip(plan.years, chosen.T)
        if column.any()
    )


def _low_values(plan: Plan, found: Findings, site: int) -> Iterator[str]:
    ratio = found.values["nonergodic"][site] / found.values["ergodic"][site]
    if not (low := ratio < LOW).any():
        return
    lowest = np.unravel_index(np.nanargmin(ratio), ratio.shape)
    steps = sorted((x[site][lowest], name) for name, x in found.steps.items())
    causes = [
        f"{'the ' * (name != 'sigma')}{STEP_NAMES[name]} (−{1 - x:.0%})"
        for x, name in steps
        if x < 0.97
    ]
    station, km = nearest_station(plan, site)
    support = (
        "The site stands at a station, and the cut holds only if it is on the same ground."
        if km <= AT_A_STATION
        else "No station stands on the site, so the cut is borrowed from records made elsewhere."
    )
    yield (
        f"Under {LOW:.0%} of the ergodic value: {_cases(plan, found, low)}. The lowest is "
        f"{ratio[lowest]:.0%} of it, and rests on {' and '.join(causes) or 'several small steps'}. "
        f"{support} {station} "
        "Have the cut reviewed before you design to it."
    )


def _outside_levels(plan: Plan, found: Findings, site: int) -> Iterator[str]:
    for side, end, beyond in (
        ("above the highest", -1, np.greater),
        ("below the lowest", 0, np.less),
    ):
        outside = {k: beyond(x[site, :, end, None], plan.poes) for k, x in found.curves.items()}
        outside.pop("q05"), outside.pop("q95"), outside.pop("q50")
        if (chosen := np.any([*outside.values()], axis=0)).any():
            what = "A mean" if (outside["ergodic"] | outside["nonergodic"]).any() else "A fractile"
            yield (
                f"{what} lies {side} of the job's intensity levels: {_cases(plan, found, chosen)}. "
                "The engine clips such a value in its own output. Here it has no number: widen the "
                "levels, and run the study again."
            )


def cautions(plan: Plan, found: Findings, site: int) -> Iterator[str]:
    shares, whole = found.sums.shares, plan.handle.whole
    if (inside := site_coverage(plan.handle, plan.lon, plan.lat)[site]) < 1:
        yield f"The site lies outside the model or at its edge, and gets {inside:.0%} of the terms."
    elif shares["adjusted"][site].min() < 0.5:
        yield f"Only {span(shares['adjusted'][site])} of the hazard is adjusted at all."
    yield from _low_values(plan, found, site)
    if shares["beyond"][site].max() > _NOTABLE:
        used = sorted(set(found.sums.classes.values()) - {""})
        largest = ", ".join(f"M {largest_magnitude(whole.of_class(k)):.1f} ({k})" for k in used)
        yield (
            f"{span(shares['beyond'][site])} of the hazard gets terms although it comes from "
            f"earthquakes larger than any that the model learnt from: {largest}. No record shows "
            "that the terms hold for those."
        )
    yield from _outside_levels(plan, found, site)
    if found.mismatch[site] > _MISMATCH:
        yield (
            "The fractiles, steps and shares are approximate here. They come from a sum over "
            f"independent ruptures, which misses the engine's rates by up to "
            f"{found.mismatch[site]:.0%}, as with mutually exclusive or clustered sources. The "
            "means are the engine's own."
        )
