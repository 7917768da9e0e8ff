"""A site's pictures in the report."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from ..common.arrays import Array
from ..maps.sites import KM_PER_DEGREE
from ..plotting.basemap import MapSheet, load_landmarks
from ..plotting.results import COLOURS, MAX_IMTS, describe, plain_ticks, spectrum_of
from .findings import Findings
from .plan import Plan

_WIDTH = 9.0  # inches
_REACH = {"Stations within 15 km": 15.0, "Stations and earthquakes within 150 km": 150.0}
_EARTHQUAKES = ("#e08214", "#5e3c99", "#1b9e77")


def _lines(axes: Axes, x: Array, y: Mapping[str, Array], marker: str = "") -> None:
    ours = COLOURS["non-ergodic"]
    style: dict[str, Any] = {"marker": marker, "ms": 3}
    axes.plot(x, y["ergodic"], ls="--", color=COLOURS["ergodic"], label="ergodic mean", **style)
    axes.plot(x, y["nonergodic"], color=ours, label="non-ergodic mean", **style)
    label = "its 16th to 84th fractile"
    axes.fill_between(x, y["q16"], y["q84"], color=ours, alpha=0.2, lw=0, label=label)
    if "mixed" in y:
        axes.plot(x, y["mixed"], ls=":", color="#1f6fa8", label="mixed mean", **style)
    axes.grid(True, which="both", color="0.92")
    axes.set(xscale="log", axisbelow=True)


def _with_legend(figure: Figure) -> Figure:
    entries = figure.axes[0].get_legend_handles_labels()
    figure.legend(*entries, loc="outside lower center", ncols=4, frameon=False)
    return figure


def spectra(plan: Plan, found: Findings, site: int) -> Figure | None:
    """None for a job with fewer than two spectral measures."""
    order, x, label = spectrum_of(found.imts)
    if len(order) < 2:
        return None
    columns = min(len(plan.years), 3)
    rows = -(-len(plan.years) // columns)
    figure = Figure((_WIDTH, 2.8 * rows + 0.5), layout="constrained")
    for year, years in enumerate(plan.years):
        axes = figure.add_subplot(rows, columns, year + 1)
        _lines(axes, x, {k: each[site, order, year] for k, each in found.values.items()}, "o")
        plain_ticks(axes.xaxis, (1, 3))
        unit = describe(found.imts[order[0]])[1]
        axes.set(xlabel=label, ylabel=f"amplitude ({unit})", title=f"{years:,.0f} years")
        axes.set_ylim(bottom=0)
    return _with_legend(figure)


def shown(found: Findings) -> Array:
    """The measures that a picture or a table by cause has room for."""
    count = len(found.imts)
    return np.linspace(0, count - 1, min(count, MAX_IMTS)).round().astype(int)


def curves(plan: Plan, found: Findings, site: int) -> Figure:
    figure = Figure((_WIDTH, 3.1), layout="constrained")
    grid = figure.subplots(1, len(shown(found)), sharey=True, squeeze=False)[0]
    for axes, m in zip(grid, shown(found)):
        poes = {name: each[site, m].clip(1e-30, 1 - 1e-7) for name, each in found.curves.items()}
        rates = {name: -np.log1p(-each) / plan.oq.investigation_time for name, each in poes.items()}
        _lines(axes, found.levels[m], rates)
        for years in plan.years:
            axes.axhline(1 / years, color="0.5", lw=0.7, ls=":")
            axes.text(found.levels[m, 0], 1 / years, f"{years:,.0f} years", size=7, va="bottom")
        limits = 0.05 / plan.years.max(), 30 / plan.years.min()
        axes.set(yscale="log", ylim=limits, xlabel="{} ({})".format(*describe(found.imts[m])))
        axes.xaxis.set_minor_formatter(NullFormatter())
    grid[0].set_ylabel("annual rate of exceedance")
    return _with_legend(figure)


def records(plan: Plan, site: int) -> Figure:
    """The stations and earthquakes that the model learnt from, near the site and further out."""
    whole, place = plan.handle.whole, np.array([[plan.lon[site], plan.lat[site]]])
    sheet = MapSheet(place[:, 0], place[:, 1], (1, len(_REACH)), load_landmarks())
    sheet.figure.set_size_inches(_WIDTH, 5.0)
    for axes, (title, km) in zip(sheet.axes[0], _REACH.items()):
        half = km / KM_PER_DEGREE * np.array([-1, 1])
        sheet.frame(axes, sheet.x + half * sheet.stretch, sheet.y + half, title)
    shared: dict[bytes, list[str]] = {}  # classes may have one source field
    for name in whole.classes or ("",):
        if source := whole.of_class(name).source:
            shared.setdefault(source.points.tobytes(), []).append(name)
    for (points, names), colour in zip(shared.items(), _EARTHQUAKES):
        places = np.column_stack(whole.domain.unproject(np.frombuffer(points).reshape(-1, 2)))
        label = f"{' or '.join(names)} earthquake".strip()
        sheet.mark(label, places, marker="o", ms=5, mfc="none", mec=colour)
    if whole.site:
        places = np.column_stack(whole.domain.unproject(whole.site.points))
        sheet.mark("station", places, marker="^", ms=3.5, color="0.25", mew=0)
    sheet.mark(
        "the site", place, marker="*", ms=13, mfc="none", mec=COLOURS["non-ergodic"], mew=1.5
    )
    return sheet.with_legend()
