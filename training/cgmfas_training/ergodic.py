"""The ergodic base that turns amplitudes into total residuals."""

from typing import Any

import numpy as np

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.tables import Table
from oq_cgmfas.tables.fitted_base import TERMS, design_of
from oq_cgmfas.tables.spectra import PGA_HZ

from .gp.random_effects import RandomEffects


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
        from oq_cgmfas.engine.offline.spectra import table_median

        return table_median(gsim, table, frequencies, is_response), {"gsim": gsim}
    return fitted_base(table, event, station, frequencies, ln_amplitudes)


def fitted_base(
    table: Table, event: Array, station: Array, frequencies: Array, ln_amplitudes: Array
) -> tuple[Array, dict[str, Any]]:
    """(N, F) ln median of a base in magnitude, distance and depth, and its coefficients."""
    design = design_of(table)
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
        "terms": TERMS,
        "frequencies": np.minimum(frequencies, PGA_HZ).tolist(),
        "coefficients": coefficients.T.round(5).tolist(),
    }
