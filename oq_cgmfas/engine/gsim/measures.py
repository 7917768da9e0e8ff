"""The engine's intensity measures, as things that respond to a change in the Fourier spectrum."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from openquake.hazardlib.imt import IMT

from ...adjustment import FourierMeasures, Measures, ResponseMeasures, rvt
from ...common.arrays import Array
from ...model import Model, Outputs
from ..inspection import FOURIER, kind
from . import bayless
from .checks import Columns


def oscillators_of(imts: Sequence[IMT], from_bands: Array) -> rvt.Oscillators:
    """For SA, PGA and PGV. `from_bands` is that of `rvt.Oscillators`."""
    periods, damping = np.array([(imt.period, imt.damping / 100) for imt in imts]).T
    velocity = np.array([kind(imt) == "PGV" for imt in imts])
    return rvt.Oscillators(periods, damping, from_bands, velocity)


def ergodic_motion(columns: Columns) -> tuple[Array, Array]:
    """What RVT starts from: the ln Fourier spectrum on `rvt.GRID` (G, N), and the duration in s."""
    mag, vs30 = columns["mag"], columns["vs30"]
    depth = columns.get("z1pt0", np.full(len(mag), -999.0))
    columns = columns | {"z1pt0": np.where(depth >= 0, depth, -999.0)}
    ln_core = rvt.core_spectrum().ln_eas(tuple(columns[name] for name in bayless.PARAMETERS))
    return rvt.extend(ln_core, mag, vs30), rvt.duration(mag, columns["rrup"], vs30)


@lru_cache(maxsize=64)
def _outputs(model: Model, frequencies: tuple[float, ...]) -> Outputs:
    return model.outputs(frequencies)


@lru_cache(maxsize=64)
def _oscillators(model: Model, imts: tuple[IMT, ...]) -> rvt.Oscillators:
    return oscillators_of(imts, _outputs(model, tuple(rvt.GRID)).from_bands)


def measures_of(model: Model, columns: Columns, imts: tuple[IMT, ...]) -> Measures:
    """`imts` are all of Fourier amplitudes, or all of peak responses."""
    if kind(imts[0]) in FOURIER:
        return FourierMeasures(_outputs(model, tuple(imt.frequency for imt in imts)))
    outputs = _outputs(model, tuple(rvt.GRID))
    return ResponseMeasures(outputs, _oscillators(model, imts), *ergodic_motion(columns))
