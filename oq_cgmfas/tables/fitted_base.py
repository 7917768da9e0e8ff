"""The terms of the ergodic base that training fits to amplitudes when no GSIM is named."""

import numpy as np

from ..common.arrays import Array
from .table import Table, distance

TERMS = "1, M - 5, (M - 5)^2, ln sqrt(R^2 + 25), (M - 5) ln sqrt(R^2 + 25), R / 100, depth / 10"


def design_of(table: Table) -> Array:
    """Magnitude, distance and depth scaling, without Vs30, like the paper's base."""
    x0, y0, depth, x1, y1 = table.pairs().values()
    rrup = np.hypot(distance(x0, y0, x1, y1), depth)
    if table.has("rrup"):
        given = table.numbers("rrup")
        rrup = np.where(np.isnan(given), rrup, given)
    mag, spreading = table.numbers("mag", required=True) - 5, np.log(np.hypot(rrup, 5))
    ones = np.ones_like(mag)
    return np.column_stack([ones, mag, mag**2, spreading, mag * spreading, rrup / 100, depth / 10])


def robust_trend(table: Table, values: Array) -> Array:
    """(N, F): the trend of `values` with magnitude, distance and Vs30, which outliers hardly move.

    It is fitted by least absolute deviations. A parameter that a row lacks adds nothing.
    """
    x0, y0, depth, x1, y1 = table.pairs().values()
    near = np.fmin(table.optional("rrup"), np.hypot(table.optional("rjb"), 5))
    rrup = np.fmin(near, np.hypot(distance(x0, y0, x1, y1), depth))
    mag, spreading = np.nan_to_num(table.optional("mag") - 5), np.log(np.hypot(rrup, 5))
    ground = np.log(table.optional("vs30") / 500)
    columns = [mag, mag**2, spreading, mag * spreading, rrup / 100, np.nan_to_num(ground)]
    design, out = np.column_stack([np.ones(len(mag)), np.isnan(ground), *columns]), values * 0
    for column, trend in zip(values.T, out.T):
        known = np.isfinite(column)
        given, weight = design[known], np.ones(known.sum())
        for _ in range(15):
            gram = given.T * weight @ given + 1e-3 * np.eye(design.shape[1])
            trend[known] = given @ np.linalg.solve(gram, given.T @ (weight * column[known]))
            weight = 1 / np.maximum(np.abs(column - trend)[known], 0.1)
    return out
