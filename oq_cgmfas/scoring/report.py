"""Scores as text and as a table."""

import math

import numpy as np

from ..common import files
from ..tables.write import write_table
from .statistics import MODELS, TAILS, Estimate, Score

_STYLES = {"bias": "+.2f", "within": ".3f", "log_likelihood": ".3f", "coverage": ".1%", "z": ".2f"}
_STYLES |= {"total_bias": "+.2f", "total_z": ".2f"} | dict.fromkeys(TAILS, ".1f")


def _number(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def with_interval(estimate: Estimate, style: str) -> str:
    if math.isnan(estimate.value):
        return "-"
    value, low, high = (format(number, style) for number in estimate)
    return value if math.isnan(estimate.low) else f"{value} ({low} to {high})"


def pair(score: Score, measure: str, sign: str = " > ") -> str:
    """The ergodic figure, then that of CGMFAS."""
    values = (score.estimates[f"{model}_{measure}"].value for model in MODELS)
    return sign.join(_number(value, _STYLES[measure]) for value in values)


def scatter_cells(score: Score) -> dict[str, str]:
    return {
        "events": f"{score.events:,}",
        "records": f"{score.records:,}",
        "bias": pair(score, "bias"),
        "within-event sd": pair(score, "within"),
        "reduction": with_interval(score.estimates["reduction"], ".1%"),
        "log-likelihood": pair(score, "log_likelihood"),
        "gain": with_interval(score.estimates["gain"], "+.2f"),
        "90% intervals cover": pair(score, "coverage"),
        "z": pair(score, "z"),
    }


def level_cells(score: Score) -> dict[str, str]:
    cells = {"total bias": pair(score, "total_bias"), "total z": pair(score, "total_z")}
    for name, share in TAILS.items():
        counts = f"{pair(score, name)} ({score.expected(name):.1f})"
        cells[f"records over {100 * share:g}th (expected)"] = counts
    return cells


def _table(scores: list[Score], cells: list[dict[str, str]]) -> str:
    rows = [["", *cells[0]], *([s.group, *each.values()] for s, each in zip(scores, cells))]
    widths = [max(map(len, column)) for column in zip(*rows)]
    kinds, lines = ["all", *(score.by for score in scores)], []
    for row, kind, before in zip(rows, kinds, ["all", *kinds]):
        if kind != before:
            lines.append("")
        lines.append("  ".join(cell.rjust(width) for cell, width in zip(row, widths)))
    return "\n".join(lines)


def as_text(scores: list[Score]) -> str:
    """Each measure as "ergodic > CGMFAS"; all their intervals are in `write_scores`' table."""
    scatter, level = (_table(scores, [*map(of, scores)]) for of in (scatter_cells, level_cells))
    return f"{scatter}\n\nThe level: total residuals, which hold each earthquake's own.\n\n{level}"


def write_scores(path: files.PathLike, scores: list[Score]) -> None:
    """A row for each group; NAME_low and NAME_high are the ends of NAME's interval."""
    columns = {
        name: [getattr(s, name) for s in scores] for name in ("by", "group", "events", "records")
    }
    for name in scores[0].estimates:
        for ending, values in zip(("", "_low", "_high"), zip(*(s.estimates[name] for s in scores))):
            columns[name + ending] = list(values)
    for name in TAILS:
        columns[f"expected_{name}"] = [score.expected(name) for score in scores]
    write_table(path, columns, np.empty(0), {})
