"""How sigma is found once terms are applied. A model has one of two rules, each as data."""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array

#: The sets of terms after which `Scatter.within` is measured, in its order.
APPLIED = (("path",), ("site",), ("path", "site"))
_NEAR, _FAR = 10.0, 40.0  # km


def nearness(rrup: Array) -> Array:
    """1 up to 10 km from the rupture, 0 from 40 km, and linear in ln distance between."""
    return np.interp(np.log(rrup.clip(1)), np.log([_NEAR, _FAR]), [1.0, 0.0])


@dataclass(frozen=True, eq=False)
class Scatter:
    """What held-out earthquakes show is left, as standard deviations in ln units.

    Each is given for small and for large earthquakes. `adjustment.held_out` applies it.
    """

    magnitudes: Array  # (2,): up to the first an earthquake is small, and from the second large
    within: Array  # (3, 2, B): within events after each of APPLIED, less those terms' psi
    near: Array  # (2,): what records near the rupture scatter beyond that; see `nearness`
    between: Array  # (2, B): between events, after path and site terms
    correlation: Array  # (2, B, B) between bands: within events, then between
    #: (3, B) variances that drop out of psi^2 within an earthquake: the level of the path term's
    #: error, that of the site term's, and twice the covariance by which the two cancel.
    cancelled: Array
    #: (2, B): the share of each term's prior variance that is known at the records. Where less is
    #: known, `cancelled` shrinks in proportion.
    explained: Array
    unresolved: Array  # (B,): of Fourier amplitudes, beyond what response spectra showed of them
    large_events: Array  # scalar: how many the figures of large earthquakes rest on


@dataclass(frozen=True, eq=False)
class Budget:
    """The rule of formats 1 to 3: a term's prior variance is taken out of the base's.

    `adjustment.variance` applies it. Its floors have no source in the data, and are kept so that
    results do not change.
    """

    recorded: Array | None = None  # `Aleatory.recorded`: small earthquakes scatter at least so much
    recorded_magnitudes: tuple[float, float] = (4.5, 5.0)  # in full to the first; 0 from the second
    phi_floor: float = 0.30  # the within-path sigma is not taken below this
    tau_kept: float = 0.5  # nor tau below this share of the base's
