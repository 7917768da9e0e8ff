"""The picture of `oq-cgmfas score`."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, PercentFormatter

from ..common import files
from ..scoring.statistics import MODELS, Score
from .basemap import save

_LABELS = {
    "bias": "bias (ln units)",
    "within": "within-event sd (ln units)",
    "log_likelihood": "log-likelihood a value",
    "coverage": "90% intervals cover",
    "z": "z: within-event sd over phi",
    "total_bias": "total bias (ln units)",
    "total_z": "z: total residual over sigma",
}
_AXES = {"magnitude": "magnitude", "distance": "rrup (km)", "frequency": "frequency (Hz)"}
_STYLES = {"ergodic": ("ergodic", "0.25", "s", "--"), "cgmfas": ("CGMFAS", "#c0392b", "o", "-")}
_IDEAL = {"bias": 0.0, "coverage": 0.9, "z": 1.0, "total_bias": 0.0, "total_z": 1.0}


def plot_scores(path: files.PathLike, scores: list[Score], title: str) -> None:
    """A row for each measure, and a column for each way of grouping the records."""
    figure = Figure((11, 16), layout="constrained")
    grid = figure.subplots(len(_LABELS), len(_AXES), sharex="col", sharey="row")
    for row, measure in zip(grid, _LABELS):
        for axes, by in zip(row, _AXES):
            chosen = [score for score in scores if score.by == by]
            x = np.array([score.centre for score in chosen])
            for side, model in zip((-1, 1), MODELS):
                label, colour, marker, line = _STYLES[model]
                value, low, high = np.reshape(
                    [s.estimates[f"{model}_{measure}"] for s in chosen], (-1, 3)
                ).T
                beside = x * (1 + side * (0.003 if by == "magnitude" else 0.02))
                axes.plot(beside, value, color=colour, marker=marker, ls=line, ms=4, label=label)
                axes.vlines(beside, low, high, colour, alpha=0.5)
            if measure in _IDEAL:
                axes.axhline(_IDEAL[measure], color="0.6", lw=0.8, zorder=1)
            if by != "magnitude":
                axes.set_xscale("log")
                axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
            axes.set(xlabel=_AXES[by], ylabel=_LABELS[measure])
            axes.grid(True, color="0.93")
            axes.label_outer()
    grid[[*_LABELS].index("coverage"), 0].yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    figure.suptitle(title, parse_math=False, fontsize=10)
    figure.legend(
        *grid[0, 0].get_legend_handles_labels(),
        loc="outside lower center",
        ncols=2,
        frameon=False,
        title="bars: 95% intervals from resampling earthquakes, where there are three or more",
    )
    save(figure, path)
