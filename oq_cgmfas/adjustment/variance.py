"""The variance budget of formats 1 to 3: what the terms explain leaves the base's sigma.

A term with prior variance V and epistemic variance psi^2 draws on one component of the base's
variance, of which so much is available (ln units squared):

    path: phi_SS^2 - 0.30^2        site: phi_S2S^2        source: 0.75 tau^2

    s^2       = min(1, available / V)
    aleatory  = base variance - s^2 V
    epistemic = s^2 psi^2

For a large earthquake the term's mean is multiplied by s too. Over a region the mean then has
the variance s^2 (V - psi^2), and the three add up to the base's, as a partition of ergodic
variance must (Al Atik et al. 2010). The regional term takes nothing, and its psi is extra. So is
that of a term whose variance the base has already left out, as a single-station sigma has.

Under M 5 the base's variance is first raised to that of the model's records, where it is less.
"""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from ..common.arrays import Array
from ..model.scatter import Budget

# Released names of the rule's numbers.
PHI_FLOOR, TAU_KEPT = Budget.phi_floor, Budget.tau_kept
RECORDED_MAGNITUDES = Budget.recorded_magnitudes
_RELEASED = Budget()


@dataclass(frozen=True)
class Spread:
    """A term's variances in the intensity measure, (M, N), after fading."""

    coverage2: Array  # the square of the share of the term that applies
    prior: Array  # what the term contributes to ergodic scatter
    epistemic: Array  # psi squared: the part of it that the data leave unknown


@dataclass(frozen=True)
class Reduction:
    """Changes to the base's variances, and the epistemic variance that goes with them."""

    between: Array | float
    within: Array | float
    epistemic: Array | float
    fit: dict[str, Array] = field(default_factory=dict)  # s, of each term that has one
    extra: Array | float = 0.0  # the part of `epistemic` that the base's variance never held


def reduction(
    spreads: dict[str, Spread],
    tau2: Array,
    site2: Array,
    single_station2: Array,
    fold_epistemic: bool,
    phi_sp: float | None = None,
    lacks: Collection[str] = (),
    rule: Budget = _RELEASED,
) -> Reduction:
    """How much to take from tau squared and phi squared (`site2` + `single_station2`).

    With `fold_epistemic`, psi squared stays in sigma: that one branch then has the mean hazard of
    the epistemic branches. `phi_sp` sets what the path term leaves, in place of the floor.
    `lacks` are the terms whose variance the base has already left out.
    """
    between: Array | float = 0.0
    within: Array | float = 0.0
    total: Array | float = 0.0
    extra: Array | float = 0.0
    fit = {}
    for name, spread in spreads.items():
        if name == "regional" or name in lacks:
            removed, epistemic, extra = np.zeros(1), spread.epistemic, extra + spread.epistemic
        elif name == "path" and phi_sp is not None:
            removed, epistemic = spread.coverage2 * (single_station2 - phi_sp**2), spread.epistemic
        else:
            if name == "path":
                available = np.maximum(single_station2 - rule.phi_floor**2, 0.0)
            else:
                available = site2 if name == "site" else (1.0 - rule.tau_kept**2) * tau2
            removed = np.minimum(spread.prior, spread.coverage2 * available)
            prior = spread.prior + 1e-300
            epistemic = removed * np.minimum(spread.epistemic / prior, 1.0)
            fit[name] = np.sqrt((removed + 1e-300) / prior)
        total = total + epistemic
        if fold_epistemic:
            removed = removed - epistemic
        if name == "source":
            between = removed
        else:
            within = within + removed
    return Reduction(between, within, total, fit, extra)
