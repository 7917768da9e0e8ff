"""Our compiled Bayless-Abrahamson model in place of the engine's, whose loops run in Python.

It takes the engine's own coefficients, and is checked against the engine once in a process. It is
within 1e-6 ln units of the engine's first call; the engine's later calls drift by up to 2e-4.
"""

import copy
from functools import cache, lru_cache

import numpy as np
from openquake.hazardlib.gsim import bayless_abrahamson_2018 as stock
from openquake.hazardlib.gsim.base import GMPE
from openquake.hazardlib.imt import EAS

from ...adjustment.bayless_abrahamson import LAST_FITTED as LAST_FITTED
from ...adjustment.bayless_abrahamson import MEDIAN, SIGMA, Coefficients, published
from ...adjustment.bayless_abrahamson import PARAMETERS as PARAMETERS
from ...adjustment.bayless_abrahamson import Spectrum as Spectrum
from ...adjustment.bayless_abrahamson import usual_z1pt0 as usual_z1pt0
from ...common.arrays import Array, doubles
from ...common.errors import InputError

TOLERANCE = 1e-6


def _unused() -> GMPE:
    """The engine's GSIM, as before its first call.

    Up to engine 3.26 its table gains a row for each frequency that it is asked for, which moves
    its later nonlinear terms by up to 2e-4. Those rows are dropped from this copy.
    """
    gsim = stock.BaylessAbrahamson2018()
    gsim.COEFFS = table = copy.copy(gsim.COEFFS)
    knots = {EAS(hz) for hz in published().hz}
    if knots <= set(table._coeffs):
        table._coeffs = {imt: row for imt, row in table._coeffs.items() if imt in knots}
    else:
        table._coeffs = dict(table._coeffs)
    return gsim


@cache
def _coefficients() -> Coefficients:
    gsim = _unused()
    hz, columns = gsim.COEFFS.get_coeffs(MEDIAN + SIGMA)
    rows = doubles(columns).view([(name, float) for name in MEDIAN + SIGMA])[:, 0]
    return Coefficients(hz, rows, getattr(gsim, "LOWESS_MATRIX", None))  # from engine 3.27


@lru_cache(maxsize=64)
def spectrum(frequencies: tuple[float, ...]) -> Spectrum:
    """With the engine's coefficients, at `frequencies` in Hz."""
    hz, table = np.array(frequencies), _coefficients()
    low, high = table.hz[[0, -1]]
    if (outside := (hz < low * (1 - 1e-9)) | (hz > high * (1 + 1e-9))).any():
        raise InputError(
            f"EAS({hz[outside][0]:g}) is outside the range of BaylessAbrahamson2018, "
            f"{low:g}-{high:g} Hz"
        )
    return Spectrum(table, hz)


def with_engine(pairs: tuple[Array, ...], frequencies: tuple[float, ...]) -> Array:
    """(4, M, N) from the engine's own code, as on its first call."""
    out = np.zeros((4, len(frequencies), len(pairs[0])))
    ctx = np.rec.fromarrays(pairs, [(name, float) for name in PARAMETERS])
    with np.errstate(invalid="ignore"):
        _unused().compute(ctx, [*map(EAS, frequencies)], *out)
    return out


@cache
def matches_engine() -> bool:
    """Whether this engine's version gives our numbers on rows that take every branch."""
    rows = [
        (3.2, 0, 8, 60, 1100, 5),
        (4.6, -90, 25, 140, 450, -999),
        (5.5, 90, 3, 12, 280, 400),
        (7.0, -100, 0, 1, 170, 2600),
        (8.0, 180, 1, 25, 620, 90),
    ]
    pairs, hz = tuple(doubles(column) for column in np.array(rows).T), (0.2, 1.7, 9.0, 23.0, 40.0)
    try:
        theirs, ours = with_engine(pairs, hz), spectrum(hz)
        both = np.array([ours.ln_eas(pairs), *ours.sigmas(pairs[0])[:3]])
    except (AttributeError, KeyError, OSError, TypeError, ValueError):
        return False  # its tables or its parameters have changed
    # Engine 3.23 has no meaning for a z1pt0 of -999, and gives NaN there.
    known = np.isfinite(theirs)
    return known.mean() > 0.9 and np.allclose(both[known], theirs[known], 0, TOLERANCE)
