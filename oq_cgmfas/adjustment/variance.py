"""Move the variance of the applied terms out of a base model's sigma. See docs/method.md."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array

PHI_FLOOR = 0.30  # the within-path sigma is not taken below this
TAU_KEPT = 0.5  # nor tau below this share of the base's


@dataclass(frozen=True)
class Spread:
    """A term's variances in the intensity measure, (M, N), after fading."""

    reach: Array  # the square of the share of the term that applies
    prior: Array  # what the term contributes to ergodic scatter
    epistemic: Array  # psi squared: the part of it that the data leave unknown


@dataclass(frozen=True)
class Reduction:
    """Changes to the base's variances, and the epistemic variance that goes with them."""

    between: Array | float
    within: Array | float
    epistemic: Array | float


def reduction(
    spreads: dict[str, Spread],
    tau2: Array,
    site2: Array,
    single_station2: Array,
    fold_epistemic: bool,
    phi_sp: float | None = None,
) -> Reduction:
    """How much to take from tau squared and phi squared (`site2` + `single_station2`).

    A term takes its prior variance from its own component. Where the floor leaves less room than
    that, its prior and epistemic variances shrink in proportion. So the mean hazard over epistemic
    branches is that of the one branch with `fold_epistemic`, and sigma never grows.
    `phi_sp` replaces this rule for the path term.
    """
    between: Array | float = 0.0
    within: Array | float = 0.0
    total: Array | float = 0.0
    for name, spread in spreads.items():
        if name == "path" and phi_sp is not None:
            taken, epistemic = spread.reach * (single_station2 - phi_sp**2), spread.epistemic
        else:
            if name == "path":
                room = np.maximum(single_station2 - PHI_FLOOR**2, 0.0)
            else:
                room = site2 if name == "site" else (1.0 - TAU_KEPT**2) * tau2
            taken = np.minimum(spread.prior, spread.reach * room)
            epistemic = taken * np.minimum(spread.epistemic / (spread.prior + 1e-300), 1.0)
        total = total + epistemic
        if fold_epistemic:
            taken = taken - epistemic
        if name == "source":
            between = taken
        else:
            within = within + taken
    return Reduction(between, within, total)
