"""Scores as text and as a table."""

import math

import numpy as np

from .. import files
from ..tables.write import write_table
from .statistics import MEASURES, MODELS, Estimate, Score

_STYLES = {"bias": "+.2f", "within": ".3f", "log_likelihood": ".3f", "coverage": ".1%", "z": ".2f"}


def _number(value: float, style: str) -> str:
    return "-" if math.isnan(value) else format(value, style)


def with_interval(estimate: Estimate, style: str) -> str:
    if math.isnan(estimate.value):
        return "-"
    value, low, high = (format(number, style) for number in estimate)
    return value if math.isnan(estimate.low) else f"{value} ({low} to {high})"


def as_text(scores: list[Score]) -> str:
    """Each measure as "ergodic > CGMFAS"; all their intervals are in `write_scores`' table."""
    rows = [["", "events", "records", "bias", "within-event sd", "reduction", "log-likelihood"]]
    rows[0] += ["gain", "90% intervals cover", "z"]
    for score in scores:
        found = score.estimates
        bias, within, likelihood, coverage, z = (
            " > ".join(_number(found[f"{model}_{name}"].value, _STYLES[name]) for model in MODELS)
            for name in MEASURES
        )
        reduction, gain = (
            with_interval(found["reduction"], ".1%"),
            with_interval(found["gain"], "+.2f"),
        )
        counts = f"{score.events:,}", f"{score.records:,}"
        rows.append([score.group, *counts, bias, within, reduction, likelihood, gain, coverage, z])
    widths = [max(map(len, column)) for column in zip(*rows)]
    kinds, lines = ["all", *(score.by for score in scores)], []
    for row, kind, before in zip(rows, kinds, ["all", *kinds]):
        if kind != before:
            lines.append("")
        lines.append("  ".join(cell.rjust(width) for cell, width in zip(row, widths)))
    return "\n".join(lines)


def write_scores(path: files.PathLike, scores: list[Score]) -> None:
    """A row for each group; NAME_low and NAME_high are the ends of NAME's interval."""
    columns = {
        name: [getattr(s, name) for s in scores] for name in ("by", "group", "events", "records")
    }
    for name in scores[0].estimates:
        for ending, values in zip(("", "_low", "_high"), zip(*(s.estimates[name] for s in scores))):
            columns[name + ending] = list(values)
    write_table(path, columns, np.empty(0), {})
