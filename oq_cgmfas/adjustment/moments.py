"""From the effects of a model's terms to a base's mean and sigma."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from ..common.arrays import Array
from ..geometry.paths import Paths
from ..model import Model, realizations
from . import held_out, variance
from .effects import Effects, effects_of
from .held_out import Left
from .measures import Measures
from .options import Options


@dataclass(frozen=True)
class Moments:
    """A base model's results, (M, N); `apply` changes them in place."""

    mean: Array
    sigma: Array
    tau: Array
    phi: Array
    phi_s2s: Array | None  # the site-to-site part of phi, where the base gives it
    lacks: frozenset[str] = frozenset()  # terms whose variance the base has already left out

    def __getitem__(self, pairs: slice | Array) -> "Moments":
        # To take is faster than to index, but it would read a mask as the numbers 0 and 1.
        numbers = np.arange(self.mean.shape[1])[pairs]

        def of(values: Array) -> Array:
            return values[:, pairs] if isinstance(pairs, slice) else values.take(numbers, 1)

        phi_s2s = None if self.phi_s2s is None else of(self.phi_s2s)
        return Moments(
            of(self.mean), of(self.sigma), of(self.tau), of(self.phi), phi_s2s, self.lacks
        )

    def __setitem__(self, pairs: slice | Array, other: "Moments") -> None:
        for name in ("mean", "sigma", "tau", "phi"):
            for row, values in zip(getattr(self, name), getattr(other, name)):
                row[pairs] = values  # by rows it is several times as fast


def adjust(
    model: Model,
    options: Options,
    measures: Measures,
    places: Mapping[str, tuple],
    moments: Moments,
    mag: Array | None = None,
) -> float:
    """`effects_of`, then `apply`. `places`, a released name, has each term's `Paths`."""
    paths = {name: Paths(*place) for name, place in places.items()}
    return apply(effects_of(model, measures, paths, mag, options.realization), options, moments)


def apply(effects: Effects, options: Options, moments: Moments) -> float:
    """Add the terms to the mean, and set sigma by the model's rule.

    Returns the least share of a term's mean that the base's sigma could hold.
    """
    least, psi2 = apply_to_centre(effects, options, moments)
    if options.is_branch:
        moments.mean[:] += offset(options, np.sqrt(psi2), effects.draws)
    return least


def offset(options: Options, psi: Array, draws: Array | None) -> Array:
    """How far an epistemic branch's mean lies from the centre of all such branches."""
    if options.epsilon is not None:
        return options.epsilon * psi
    assert draws is not None and options.realization is not None
    return realizations.member(draws, options.realization) * psi


def apply_to_centre(
    effects: Effects, options: Options, moments: Moments, unlearnt: Array | None = None
) -> tuple[float, Array | float]:
    """`apply` without the `offset`. It returns psi squared too.

    As far as a pair is `unlearnt` (N,), sigma and psi together are not under the base's sigma.
    """
    mean, sigma, tau, phi = moments.mean, moments.sigma, moments.tau, moments.phi
    mean += effects.shift
    # Some bases replace their total sigma by a smaller one, and leave tau and phi as they were.
    total, parts = np.square(sigma), np.square(tau) + np.square(phi)
    scale = np.where(parts > total * (1 + 1e-9), total / (parts + 1e-300), 1.0) + 1e-300
    tau2, site2, single_station2 = components = _components(effects.proportions, moments, scale)
    choices, least = (not options.is_branch, options.phi_sp, moments.lacks), 1.0
    if isinstance(effects.rule, Left):
        phi2 = site2 + single_station2
        new_tau2, new_phi2, epistemic = held_out.variances(effects.rule, tau2, phi2, *choices)
        extra = effects.rule.psi_regional
        taken = variance.Reduction(tau2 - new_tau2, phi2 - new_phi2, epistemic, extra=extra)
    else:
        taken = variance.reduction(effects.spreads, *components, *choices, effects.rule)
        least = _scale_to_sigma(effects, taken, mean)
        if effects.recorded and options.phi_sp is None and not moments.lacks:
            recorded, share = effects.recorded
            taken = replace(taken, within=taken.within - share * np.maximum(recorded - total, 0.0))
    if unlearnt is not None:
        chosen = 0.0 if options.phi_sp is None else effects.coverage["path"]
        in_the_mean = taken.epistemic if options.is_branch else 0.0
        lost = taken.between + taken.within + taken.extra - in_the_mean
        taken = replace(taken, within=taken.within - unlearnt * (1 - chosen) * np.maximum(lost, 0))

    # Whatever else the total holds, such as Bayless-Abrahamson's c1a, stays.
    np.sqrt(total - taken.between - taken.within, out=sigma)
    split = True if phi.min(initial=1) > 0 else phi > 0
    np.sqrt(np.square(phi) - taken.within / scale, out=phi, where=split)
    if np.any(taken.between):
        np.sqrt(np.square(tau) - taken.between / scale, out=tau, where=split)
    return least, taken.epistemic


def _scale_to_sigma(effects: Effects, taken: variance.Reduction, mean: Array) -> float:
    """Cut a large earthquake's terms to what the base's sigma can hold; the least share left.

    Small earthquakes are recorded to scatter more than the bases allow, and keep their terms.
    """
    least = 1.0
    for name, share in (effects.shares or {}).items():
        lost = effects.largeness * (1 - taken.fit.get(name, np.ones(1)))
        mean -= lost * share
        least = min(least, 1 - lost.max())
    return least


def _components(proportions: Array, moments: Moments, scale: Array) -> tuple[Array, Array, Array]:
    """Tau, phi_S2S and phi_SS, squared. What the base does not split is split as in the model."""
    tau2, phi2 = scale * moments.tau**2, scale * moments.phi**2
    if moments.phi_s2s is not None:
        site2 = scale * moments.phi_s2s**2
        return tau2, site2, phi2 - site2
    between, site, single_station = proportions
    if "site" in moments.lacks:
        site = np.zeros_like(site)
    if (whole := moments.phi <= 0).any():
        share = between / (between + site + single_station)
        tau2 = np.where(whole, moments.sigma**2 * share, tau2)
        phi2 = np.where(whole, moments.sigma**2 * (1 - share), phi2)
    site2 = phi2 * site / (site + single_station)
    return tau2, site2, phi2 - site2
