"""Why a site's non-ergodic hazard differs from the ergodic: by source, and by term."""

from itertools import cycle

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from ..common.arrays import Array
from ..common.errors import InputError
from ..scoring.curves import Branches, Results
from .results import (
    COLOURS,
    MAX_SITES,
    check_reached,
    describe,
    first_sites,
    motion,
    plain_ticks,
    probability,
    site_name,
    spectral_axis,
)

_SHOWN_SOURCES = 6


def _both(results: Results) -> tuple[Branches, Branches]:
    if not (results.ergodic and results.non_ergodic):
        raise InputError("this picture needs ergodic and non-ergodic branches; see --ergodic")
    return results.ergodic, results.non_ergodic


def rates_by_source(results: Results, site: int, m: int, level: float) -> dict[str, Array]:
    """Each source's ergodic and non-ergodic annual rate of exceeding `level`, greatest first."""
    assert results.levels is not None
    sets, logs = _both(results), np.log(results.levels[m])
    if not all(branches.sources for branches in sets):
        raise InputError(
            "rates by source need two jobs with disagg_by_src = true, one ergodic and one not; "
            "name the first with --ergodic"
        )

    def rate(branches: Branches, name: str) -> float:
        curve = branches.sources[name][site, m] if name in branches.sources else 0 * logs
        return float(np.exp(np.interp(np.log(level), logs, np.log(np.maximum(curve, 1e-30)))))

    names = {name for branches in sets for name in branches.sources}
    rates = {name: np.array([rate(branches, name) for branches in sets]) for name in sorted(names)}
    return dict(sorted(rates.items(), key=lambda item: -item[1].sum()))


def by_source(results: Results, chosen: list[int], poe: float | None) -> Figure:
    results, count = first_sites(results), min(len(results.lon), MAX_SITES)
    poe, words = probability(results, poe)
    levels = motion(results, _both(results)[0].mean, poe)
    check_reached(levels[:, chosen], words)
    figure = Figure((max(4.2 * len(chosen), 7.5), 3.2 * count + 1.2), layout="constrained")
    grid = figure.subplots(count, len(chosen), squeeze=False)
    for (site, column), axes in np.ndenumerate(grid):
        m = chosen[column]
        found = list(rates_by_source(results, site, m, levels[site, m]).items())
        shown, rest = found[:_SHOWN_SOURCES], [rates for _, rates in found[_SHOWN_SOURCES:]]
        if rest:
            shown.append(("all others", np.sum(rest, axis=0)))
        names, rates = zip(*shown)
        shares, rows = np.transpose(rates) / np.sum(rates, axis=0)[0], np.arange(len(names))
        for step, share, (label, colour) in zip((-0.2, 0.2), shares, COLOURS.items()):
            axes.barh(rows + step, share, 0.4, color=colour, label=label)
        axes.set_yticks(rows, [name.replace("_", " ") for name in names], size=8, parse_math=False)
        axes.invert_yaxis()
        axes.xaxis.set_major_formatter(PercentFormatter(1, decimals=0))
        axes.grid(True, axis="x", color="0.92")
        axes.set(axisbelow=True, xlabel="share of the ergodic rate")
        name, unit = describe(results.imts[m])
        title = f"{name} over {levels[site, m]:.2f} {unit}; non-ergodic total {shares[1].sum():.0%}"
        axes.set_title(f"{site_name(results, site)}\n{title}", fontsize=9, parse_math=False)
    figure.suptitle(f"How often each source exceeds the ergodic motion of {words}")
    return figure


def by_terms(results: Results, poe: float | None) -> Figure:
    """A line for each choice of terms and model among the non-ergodic branches."""
    results, count = first_sites(results), min(len(results.lon), MAX_SITES)
    (ergodic, ours), (poe, words) = _both(results), probability(results, poe)
    (order, x, x_label), base = spectral_axis(results), motion(results, ergodic.mean, poe)
    ratios = {name: motion(results, b.mean, poe) / base for name, b in ours.by_label().items()}
    check_reached(np.array(list(ratios.values()))[..., order], words)
    columns = min(count, 3)
    rows = -(-count // columns)
    figure = Figure((max(4.2 * columns, 7.5), 3.6 * rows + 1.2), layout="constrained")
    for site in range(count):
        axes = figure.add_subplot(rows, columns, site + 1)
        for (label, ratio), marker in zip(ratios.items(), cycle("osD^v")):
            axes.plot(x, ratio[site, order], marker=marker, ms=4, label=label)
        axes.axhline(1, color=COLOURS["ergodic"], ls="--", lw=1)
        axes.set(xscale="log", xlabel=x_label, ylabel="non-ergodic / ergodic")
        axes.grid(True, which="both", color="0.92")
        plain_ticks(axes.xaxis, (1, 3))
        axes.set_title(site_name(results, site), fontsize=10, parse_math=False)
    figure.suptitle(f"Ratio of mean uniform hazard spectra, {words}")
    return figure
