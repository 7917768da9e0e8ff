"""Hazard curves, uniform hazard spectra and maps: non-ergodic against ergodic."""

import logging
import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ..common import files
from ..common.arrays import Array
from ..common.errors import InputError
from ..scoring.curves import Results
from . import causes
from .basemap import Landmarks, MapSheet, save
from .results import (
    COLOURS,
    MAX_SITES,
    check_reached,
    choose,
    describe,
    first_sites,
    motion,
    plain_ticks,
    probability,
    sets_of,
    site_name,
    spectral_axis,
)

_BAND = (0.16, 0.84)
logger = logging.getLogger("oq_cgmfas")


def plot_results(
    path: files.PathLike,
    results: Results,
    kind: str | None,
    imts: list[str] | None,
    poe: float | None,
    landmarks: Landmarks,
) -> None:
    """`kind` is "curves", "uhs", "sources", "terms" or "maps"; by default the first or last."""
    few = len(results.lon) <= MAX_SITES
    kind = kind or ("curves" if few and results.levels is not None else "maps")
    if poe is not None and not 0 < poe < 1:
        raise InputError(f"the probability of exceedance must be between 0 and 1, not {poe}")
    if kind == "maps":
        _maps(path, results, choose(results, imts), poe, landmarks)
        return
    if results.levels is None:
        raise InputError("a scenario has no hazard curves; use --kind maps")
    if not few:
        logger.warning("drawing the first %d of %d sites", MAX_SITES, len(results.lon))
    figures: dict[str, Callable[[], Figure]] = {
        "curves": lambda: _curves(results, choose(results, imts)),
        "uhs": lambda: _uhs(results, poe),
        "sources": lambda: causes.by_source(results, choose(results, imts), poe),
        "terms": lambda: causes.by_terms(results, poe),
    }
    figure = figures[kind]()
    figure.suptitle(_headed(figure.get_suptitle(), results), parse_math=False)
    drawn = {
        label: handle
        for axes in figure.axes
        for handle, label in zip(*axes.get_legend_handles_labels())
    }
    legend = figure.legend(
        drawn.values(), drawn, loc="outside lower center", ncols=3, frameon=False
    )
    for text in legend.get_texts():
        text.set_parse_math(False)
    save(figure, path)


def _headed(title: str, results: Results) -> str:
    return f"{title}\n{textwrap.shorten(results.job, 75)}".strip()


def _lines(
    axes: Axes, results: Results, site: int, x: Array, read: Callable[[Array], Array]
) -> None:
    """Mean lines, and the fractiles of non-ergodic branches. `read` takes (N, M, L) curves."""
    for name, branches in sets_of(results).items():
        if not (count := branches.count_at(site)):
            continue
        style: dict[str, Any] = {"color": COLOURS[name], "ls": "--" if name == "ergodic" else "-"}
        axes.plot(x, read(branches.mean), label=f"{name} mean", **style)
        if name == "non-ergodic" and (count > 2 or {*_BAND} <= {*branches.stored}):
            low, high = (read(branches.fractile(level)) for level in _BAND)
            label = "non-ergodic 16th to 84th fractile"
            if not results.has_draws:
                label = "16th to 84th of the tree's branches, without the terms' uncertainty"
            axes.fill_between(x, low, high, color=COLOURS[name], alpha=0.2, lw=0, label=label)
    axes.set(xscale="log", yscale="log")
    axes.grid(True, which="both", color="0.92")
    axes.set_axisbelow(True)


def _curves(results: Results, chosen: list[int]) -> Figure:
    assert results.levels is not None and results.years
    levels, rows, years = results.levels, min(len(results.lon), MAX_SITES), results.years
    results = first_sites(results)
    figure = Figure((max(3.3 * len(chosen), 7.5), 2.5 * rows + 1.4), layout="constrained")
    grid = figure.subplots(rows, len(chosen), squeeze=False, sharex="col", sharey=True)
    for (site, column), axes in np.ndenumerate(grid):
        m = chosen[column]

        def rate(curves: Array, site: int = site, m: int = m) -> Array:
            return -np.log1p(-curves[site, m].clip(1e-30, 1 - 1e-7)) / years

        _lines(axes, results, site, levels[m], rate)
        for poe in results.poes:
            at = -np.log1p(-poe) / years
            axes.axhline(at, color="0.5", lw=0.7, ls=":")
            axes.text(levels[m][0], at, " " + probability(results, poe)[1], size=7, va="bottom")
        title, unit = describe(results.imts[m])
        axes.set_title(site_name(results, site), fontsize=9, parse_math=False)
        axes.set(xlabel=f"{title} ({unit})", ylabel="annual rate of exceedance")
        axes.label_outer()
    top = max(axes.dataLim.y1 for axes in grid.flat)
    grid[0, 0].set_ylim(min(1e-5, top / 1e3), 2 * top)
    return figure


def _uhs(results: Results, poe: float | None) -> Figure:
    results, count = first_sites(results), min(len(results.lon), MAX_SITES)
    poe, words = probability(results, poe)
    order, x, x_label = spectral_axis(results)
    columns = min(count, 3)
    rows = -(-count // columns)
    check_reached(
        np.array([motion(results, b.mean, poe) for b in sets_of(results).values()]), words
    )
    figure = Figure((max(4.2 * columns, 7.5), 3.6 * rows + 1.0), layout="constrained")
    for site in range(count):

        def spectrum(curves: Array, site: int = site) -> Array:
            return motion(results, curves, poe)[site, order]

        axes = figure.add_subplot(rows, columns, site + 1)
        _lines(axes, results, site, x, spectrum)
        plain_ticks(axes.xaxis, (1, 3))
        plain_ticks(axes.yaxis)
        axes.set_title(site_name(results, site), fontsize=10, parse_math=False)
        axes.set_xlabel(x_label)
        axes.set_ylabel(f"amplitude ({describe(results.imts[order[0]])[1]})")
    figure.suptitle(f"Uniform hazard spectrum, {words}")
    return figure


def _maps(
    path: files.PathLike, results: Results, chosen: list[int], poe: float | None, marks: Landmarks
) -> None:
    if results.levels is None:
        heading = "Scenario: geometric mean of the ground-motion fields"
        maps = {name: b.geometric_mean[..., 0] for name, b in sets_of(results).items()}
        if np.isnan(list(maps.values())).all():
            raise InputError("every median is under the job's minimum_intensity; lower that")
    else:
        poe, words = probability(results, poe)
        heading = f"Mean hazard, {words}"
        maps = {name: motion(results, b.mean, poe) for name, b in sets_of(results).items()}
        check_reached(np.array(list(maps.values()))[..., chosen], words)
    coverage = None
    if results.domain:
        lon, lat = results.lon, results.lat
        geometry = results.domain.geometry(lon, lat, np.zeros(len(lon)), lon, lat)
        coverage = results.domain.weights(geometry)["site"]
    shape = (len(chosen), 3 if len(maps) == 2 else 1)
    sheet = MapSheet(results.lon, results.lat, shape, marks, coverage, results.epicentre)
    for row, m in zip(sheet.axes, chosen):
        title, unit = describe(results.imts[m])
        both = np.array([values[:, m] for values in maps.values()])
        both = both[np.isfinite(both)] if np.isfinite(both).any() else np.ones(1)
        scale = LogNorm(both.min() / 1.01, both.max() * 1.01)
        for axes, (name, values) in zip(row, maps.items()):
            bar = sheet.draw(axes, values[:, m], f"{title}, {name}", unit, "YlOrBr", scale)
            plain_ticks(bar.ax.yaxis, (1, 1.5, 2, 3, 5, 7))
        if len(maps) == 2:
            ratio = maps["non-ergodic"][:, m] / maps["ergodic"][:, m]
            extreme = np.exp(np.nanmax(np.abs(np.log(ratio)), initial=0.05))
            bar = sheet.draw(
                row[2],
                ratio,
                f"{title}, ratio",
                "non-ergodic / ergodic",
                "RdBu_r",
                LogNorm(1 / extreme, extreme),
            )
            ticks = extreme ** np.linspace(-1, 1, 5)
            bar.set_ticks(ticks.tolist(), labels=[f"{tick:.2f}" for tick in ticks])
            bar.minorticks_off()
    if results.rupture is not None:
        sheet.outline(results.rupture)
    sheet.save(path, _headed(heading, results))
