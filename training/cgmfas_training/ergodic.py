"""The ergodic base that turns amplitudes into total residuals."""

from typing import Any

import numpy as np

from oq_cgmfas.arrays import Array
from oq_cgmfas.tables import Table
from oq_cgmfas.tables.table import distance

from .gp.random_effects import RandomEffects

_TERMS = "1, M - 5, (M - 5)^2, ln sqrt(R^2 + 25), (M - 5) ln sqrt(R^2 + 25), R / 100, depth / 10"


def base_motion(
    table: Table,
    event: Array,
    station: Array,
    frequencies: Array,
    ln_amplitudes: Array,
    gsim: str,
    is_response: bool,
) -> tuple[Array, dict[str, Any]]:
    """(N, F) ln median of the named GSIM, or else of a fitted base, and a description of it."""
    if gsim:
        from oq_cgmfas.engine.spectra import table_median  # imports the engine

        return table_median(gsim, table, frequencies, is_response), {"gsim": gsim}
    design = _design(table)
    coefficients = np.empty((design.shape[1], len(frequencies)))
    ratios = None
    for k, column in enumerate(ln_amplitudes.T):
        rows = np.isfinite(column)
        # Generalised least squares, so that a well-recorded event does not outweigh the others.
        # The variance ratios matter little here, and are renewed about 16 times across the band.
        renew = k % max(len(frequencies) // 16, 1) == 0
        solver = RandomEffects(event[rows], station[rows], design[rows])
        effects = solver.fit(column[rows], None if renew else ratios)
        coefficients[:, k], ratios = effects.fixed, effects.ratios
    return design @ coefficients, {
        "terms": _TERMS,
        "coefficients": coefficients.T.round(5).tolist(),
    }


def _design(table: Table) -> Array:
    """Magnitude, distance and depth scaling, without Vs30, like the paper's base."""
    x0, y0, depth, x1, y1 = table.pairs().values()
    rrup = np.hypot(distance(x0, y0, x1, y1), depth)
    if table.has("rrup"):
        given = table.numbers("rrup")
        rrup = np.where(np.isnan(given), rrup, given)
    mag, spreading = table.numbers("mag", required=True) - 5, np.log(np.hypot(rrup, 5))
    ones = np.ones_like(mag)
    return np.column_stack([ones, mag, mag**2, spreading, mag * spreading, rrup / 100, depth / 10])
