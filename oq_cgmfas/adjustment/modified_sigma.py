"""What the user did to the base's sigma, done to ours as well.

The terms act on the base without those changes. Each of sigma, tau and phi is then multiplied by
the ratio of the user's to the unmodified one. Two changes are no such ratio:

- A single-station total takes the place of the unmodified one, and the scatter between sites stays
  out of ours. The site term may have removed it already, and a ratio would do so again.
- A fixed event term leaves no tau, so the total follows phi.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Array
from .effects import Effects
from .moments import Moments, apply_to_centre
from .options import Options


@dataclass(frozen=True)
class Unmodified:
    moments: Moments  # of the base without the user's changes
    single_station: Array | None  # (M, N): its total after the changes that make it so

    def __getitem__(self, pairs: slice | Array) -> "Unmodified":
        total = None if self.single_station is None else self.single_station[:, pairs]
        return Unmodified(self.moments[pairs], total)


def _copy(moments: Moments, mean: Array) -> Moments:
    sigmas = {name: getattr(moments, name).copy() for name in ("sigma", "tau", "phi")}
    return replace(moments, mean=mean, **sigmas)


def _ratio(top: Array, bottom: Array, otherwise: Array | float) -> Array:
    return np.where(bottom > 0, top / (bottom + 1e-300), otherwise)


def apply_in_proportion(
    effects: Effects, options: Options, stated: Moments, plain: Unmodified, unlearnt: Array | None
) -> tuple[float, Array | float]:
    """`apply_to_centre`, for the `stated` moments of a base whose sigma the user has changed.

    psi is scaled with sigma, so that epistemic branches still add up to the default one.
    """
    before, after = plain.moments, _copy(plain.moments, stated.mean)
    least, psi2 = apply_to_centre(effects, options, after, unlearnt)
    overall = _ratio(after.sigma, before.sigma, 1.0)  # serves a base that has only a total
    of_tau, of_phi = (
        _ratio(getattr(after, k), getattr(before, k), overall) for k in ("tau", "phi")
    )
    if (total := plain.single_station) is not None:
        phi = np.sqrt((before.phi**2 - before.sigma**2 + total**2).clip(0))
        before = Moments(before.mean, total, before.tau, phi, None, before.lacks | {"site"})
        after = _copy(before, np.zeros_like(total))
        psi2 = apply_to_centre(effects, options, after, unlearnt)[1]
    is_fixed = (stated.tau == 0) & (before.phi > 0)
    ratio = _ratio(stated.sigma, np.where(is_fixed, before.phi, before.sigma), 1.0)
    stated.sigma[:] = ratio * np.where(is_fixed, after.phi, after.sigma)
    stated.tau[:] *= of_tau
    stated.phi[:] *= of_phi
    return least, psi2 * ratio**2
