"""The terms of the ergodic base that training fits to amplitudes when no GSIM is named."""

import numpy as np

from ..arrays import Array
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
