"""Hazard curves, uniform hazard spectra and maps: non-ergodic against ergodic."""

import logging
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from .. import files
from ..arrays import Array
from ..curves import Branches, Results, motion_at
from ..errors import InputError, unknown
from .basemap import Landmarks, MapSheet, save

MAX_SITES, MAX_IMTS = 10, 4
_BAND = (0.16, 0.84)
_COLOURS = {"ergodic": "0.25", "non-ergodic": "#c0392b"}
_UNITS = {
    "EAS": "g·s",
    "FAS": "the base model's unit",
    "SA": "g",
    "PGA": "g",
    "AvgSA": "g",
    "PGV": "cm/s",
}
logger = logging.getLogger("oq_cgmfas")


def plot_results(
    path: files.PathLike,
    results: Results,
    kind: str | None,
    imts: list[str] | None,
    poe: float | None,
    landmarks: Landmarks,
) -> None:
    """`kind` is "curves", "uhs" or "maps"; by default curves for few sites and maps for many."""
    few = len(results.lon) <= MAX_SITES
    kind = kind or ("curves" if few and results.levels is not None else "maps")
    if poe is not None and not 0 < poe < 1:
        raise InputError(f"the probability of exceedance must be between 0 and 1, not {poe}")
    if kind == "maps":
        _maps(path, results, _choose(results, imts), poe, landmarks)
        return
    if results.levels is None:
        raise InputError("a scenario has no hazard curves; use --kind maps")
    if not few:
        logger.warning("drawing the first %d of %d sites", MAX_SITES, len(results.lon))
    figure = _curves(results, _choose(results, imts)) if kind == "curves" else _uhs(results, poe)
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=3, frameon=False)
    save(figure, path)


def _label(imt: str) -> str:
    name, _, number = imt.rstrip(")").partition("(")
    try:
        return f"{name}({float(number):g})"
    except ValueError:
        return imt


def _describe(imt: str) -> tuple[str, str]:
    """Such as ("EAS at 5 Hz", "g·s")."""
    name, _, number = _label(imt).rstrip(")").partition("(")
    at = f" at {number} {'Hz' if name in ('EAS', 'FAS') else 's'}" if number else ""
    return name + at, _UNITS.get(name, "the engine's unit")


def _choose(results: Results, imts: list[str] | None) -> list[int]:
    labels = [_label(imt) for imt in results.imts]
    for imt in imts or ():
        if _label(imt) not in labels:
            raise unknown("IMT", imt, labels)
    if imts:
        return [labels.index(_label(imt)) for imt in imts]
    spread = np.linspace(0, len(labels) - 1, min(len(labels), MAX_IMTS)).round().astype(int)
    return spread[:: -1 if labels[0].startswith(("EAS", "FAS")) else 1].tolist()  # labels rise


def _sets(results: Results) -> dict[str, Branches]:
    both = {"ergodic": results.ergodic, "non-ergodic": results.non_ergodic}
    return {name: branches for name, branches in both.items() if branches}


def _site_name(results: Results, site: int) -> str:
    place = f"{results.lon[site]:.3f}°, {results.lat[site]:.3f}°"
    return f"{results.names[site]} ({place})" if results.names else place


def _lines(axes: Axes, results: Results, x: Array, read: Callable[[Array], Array]) -> None:
    """Mean lines, and the fractiles of non-ergodic branches. `read` takes (N, M, L) curves."""
    for name, branches in _sets(results).items():
        style: dict[str, Any] = {"color": _COLOURS[name], "ls": "--" if name == "ergodic" else "-"}
        axes.plot(x, read(branches.mean), label=f"{name} mean", **style)
        if name == "non-ergodic" and (len(branches.weights) > 2 or {*_BAND} <= {*branches.stored}):
            low, high = (read(branches.fractile(level)) for level in _BAND)
            label = "non-ergodic 16th to 84th fractile"
            axes.fill_between(x, low, high, color=_COLOURS[name], alpha=0.2, lw=0, label=label)
    axes.set(xscale="log", yscale="log")
    axes.grid(True, which="both", color="0.92")
    axes.set_axisbelow(True)


def _first_sites(results: Results) -> Results:
    def cut(branches: Branches | None) -> Branches | None:
        if not branches:
            return None
        stored = {level: curves[:MAX_SITES] for level, curves in branches.stored.items()}
        return Branches(branches.values[:, :MAX_SITES], branches.weights, stored)

    return replace(results, ergodic=cut(results.ergodic), non_ergodic=cut(results.non_ergodic))


def _curves(results: Results, chosen: list[int]) -> Figure:
    assert results.levels is not None and results.years
    levels, rows, years = results.levels, min(len(results.lon), MAX_SITES), results.years
    results = _first_sites(results)
    figure = Figure((max(3.3 * len(chosen), 7.5), 2.5 * rows + 1.0), layout="constrained")
    grid = figure.subplots(rows, len(chosen), squeeze=False, sharex="col", sharey=True)
    for (site, column), axes in np.ndenumerate(grid):
        m = chosen[column]

        def rate(curves: Array, site: int = site, m: int = m) -> Array:
            return -np.log1p(-curves[site, m].clip(1e-30, 1 - 1e-7)) / years

        _lines(axes, results, levels[m], rate)
        title, unit = _describe(results.imts[m])
        axes.set_title(_site_name(results, site), fontsize=9, parse_math=False)
        axes.set(xlabel=f"{title} ({unit})", ylabel="annual rate of exceedance")
        axes.label_outer()
    top = max(axes.dataLim.y1 for axes in grid.flat)
    grid[0, 0].set_ylim(min(1e-5, top / 1e3), 2 * top)
    return figure


def _poe(results: Results, poe: float | None) -> tuple[float, str]:
    poe = poe or (results.poes[0] if results.poes else 0.1)
    return poe, f"{100 * poe:.3g}% in {results.years:g} years"


def _motion(results: Results, curves: Array, poe: float) -> Array:
    assert results.levels is not None
    return motion_at(curves, results.levels, poe)


def _check_reached(values: Array, words: str) -> None:
    if np.isnan(values).all():
        raise InputError(f"no hazard curve reaches {words}; widen the job's levels or set --poe")
    if np.isnan(values).any():
        logger.warning("%d values are blank: their curves miss %s", np.isnan(values).sum(), words)


def _plain_ticks(axis: Axis, steps: tuple[float, ...] = (1, 2, 5)) -> None:
    axis.set_major_locator(LogLocator(subs=steps))
    axis.set_major_formatter(FormatStrFormatter("%g"))
    axis.set_minor_formatter(NullFormatter())


def _uhs(results: Results, poe: float | None) -> Figure:
    results, count = _first_sites(results), min(len(results.lon), MAX_SITES)
    poe, words = _poe(results, poe)
    fourier = results.imts[0].startswith(("EAS", "FAS"))
    x = 1 / results.periods if fourier else np.where(results.periods, results.periods, 0.01)
    spectral = ("EAS", "FAS") if fourier else ("PGA", "SA(")
    order = [m for m in np.argsort(x) if results.imts[m].startswith(spectral)]
    if not order:
        raise InputError("a uniform hazard spectrum needs SA, EAS or FAS among the job's IMTs")
    columns = min(count, 3)
    rows = -(-count // columns)
    _check_reached(
        np.array([_motion(results, b.mean, poe) for b in _sets(results).values()]), words
    )
    figure = Figure((max(4.2 * columns, 7.5), 3.6 * rows + 1.0), layout="constrained")
    for site in range(count):

        def spectrum(curves: Array, site: int = site) -> Array:
            return _motion(results, curves, poe)[site, order]

        axes = figure.add_subplot(rows, columns, site + 1)
        _lines(axes, results, x[order], spectrum)
        _plain_ticks(axes.xaxis, (1, 3))
        _plain_ticks(axes.yaxis)
        axes.set_title(_site_name(results, site), fontsize=10, parse_math=False)
        axes.set_xlabel("frequency (Hz)" if fourier else "period (s); PGA at 0.01")
        axes.set_ylabel(f"amplitude ({_describe(results.imts[order[0]])[1]})")
    figure.suptitle(f"Uniform hazard spectrum, {words}")
    return figure


def _maps(
    path: files.PathLike, results: Results, chosen: list[int], poe: float | None, marks: Landmarks
) -> None:
    if results.levels is None:
        heading = "Scenario: geometric mean of the ground-motion fields"
        maps = {name: b.geometric_mean[..., 0] for name, b in _sets(results).items()}
        if np.isnan(list(maps.values())).all():
            raise InputError("every median is under the job's minimum_intensity; lower that")
    else:
        poe, words = _poe(results, poe)
        heading = f"Mean hazard, {words}"
        maps = {name: _motion(results, b.mean, poe) for name, b in _sets(results).items()}
        _check_reached(np.array(list(maps.values()))[..., chosen], words)
    coverage = None
    if results.domain:
        lon, lat = results.lon, results.lat
        geometry = results.domain.geometry(lon, lat, np.zeros(len(lon)), lon, lat)
        coverage = results.domain.weights(geometry)["site"]
    shape = (len(chosen), 3 if len(maps) == 2 else 1)
    sheet = MapSheet(results.lon, results.lat, shape, marks, coverage, results.epicentre)
    for row, m in zip(sheet.axes, chosen):
        title, unit = _describe(results.imts[m])
        both = np.array([values[:, m] for values in maps.values()])
        both = both[np.isfinite(both)] if np.isfinite(both).any() else np.ones(1)
        scale = LogNorm(both.min() / 1.01, both.max() * 1.01)
        for axes, (name, values) in zip(row, maps.items()):
            bar = sheet.draw(axes, values[:, m], f"{title}, {name}", unit, "YlOrBr", scale)
            _plain_ticks(bar.ax.yaxis, (1, 1.5, 2, 3, 5, 7))
        if len(maps) == 2:
            ratio = maps["non-ergodic"][:, m] / maps["ergodic"][:, m]
            reach = np.exp(np.nanmax(np.abs(np.log(ratio)), initial=0.05))
            bar = sheet.draw(
                row[2], ratio, f"{title}, ratio", "non-ergodic / ergodic", "RdBu_r",
                LogNorm(1 / reach, reach),
            )  # fmt: skip
            ticks = reach ** np.linspace(-1, 1, 5)
            bar.set_ticks(ticks.tolist(), labels=[f"{tick:.2f}" for tick in ticks])
            bar.minorticks_off()
    sheet.save(path, heading)
