"""From a model's terms to changes in the mean and sigma of intensity measures."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..arrays import Array
from ..model import Model, Outputs, realizations
from ..model.paths import Paths
from . import rvt, variance
from .magnitude import SizedTerm, sized_term
from .options import Options


class Measures(Protocol):
    """How M intensity measures at N pairs respond to changes in the Fourier spectrum."""

    outputs: Outputs  # where they need the terms

    def shift(self, terms: Array) -> Array:
        """(M, N) for the summed terms at `outputs`. It is called before the other methods."""

    def shares(self, shift: Array, terms: list[SizedTerm]) -> list[Array]:
        """Each term's part (M, N) of their joint `shift`."""

    def linear(self, by_band: Array) -> Array:
        """(..., M, N) for small changes (..., B, N)."""

    def variance(self, sd: Array, correlation: Array) -> Array:
        """(M, N), or (M, 1), for a random change with this `sd` (B, N), or (B, 1)."""


@dataclass
class FourierMeasures:
    outputs: Outputs

    def shift(self, terms: Array) -> Array:
        return terms

    def shares(self, shift: Array, terms: list[SizedTerm]) -> list[Array]:
        return [term.mean for term in terms]

    def linear(self, by_band: Array) -> Array:
        return self.outputs.from_bands @ by_band

    def variance(self, sd: Array, correlation: Array) -> Array:
        return np.square(self.linear(sd))


@dataclass
class ResponseMeasures:
    """Peak oscillator responses. The mean is adjusted exactly, and variances to first order."""

    outputs: Outputs  # on rvt.GRID
    oscillators: rvt.Oscillators
    ln_spectrum: Array  # (G, N), ergodic
    seconds: Array

    def shift(self, terms: Array) -> Array:
        factor, self._sensitivity = self.oscillators.adjust(self.ln_spectrum, terms, self.seconds)
        return factor

    def shares(self, shift: Array, terms: list[SizedTerm]) -> list[Array]:
        if len(terms) == 1:
            return [shift]
        parts = np.array([self.linear(term.mean_by_band) for term in terms])
        # What is not of first order goes to the terms by their sizes.
        sizes = np.array([np.square(term.mean_by_band).sum(axis=0) for term in terms]) + 1e-300
        return list(parts + (shift - parts.sum(axis=0)) * (sizes / sizes.sum(axis=0))[:, None])

    def linear(self, by_band: Array) -> Array:
        return np.einsum("mbn,...bn->...mn", self._sensitivity, by_band)

    def variance(self, sd: Array, correlation: Array) -> Array:
        scaled = self._sensitivity * sd
        return np.einsum("mbn,mbn->mn", correlation @ scaled, scaled)


@dataclass(frozen=True)
class Moments:
    """A base model's results, (M, N); `adjust` changes them in place."""

    mean: Array
    sigma: Array
    tau: Array
    phi: Array
    phi_s2s: Array | None  # the site-to-site part of phi, where the base gives it

    def __getitem__(self, pairs: slice) -> "Moments":
        mean, sigma, tau, phi = (x[:, pairs] for x in (self.mean, self.sigma, self.tau, self.phi))
        phi_s2s = None if self.phi_s2s is None else self.phi_s2s[:, pairs]
        return Moments(mean, sigma, tau, phi, phi_s2s)


def adjust(
    model: Model,
    options: Options,
    measures: Measures,
    places: Mapping[str, tuple],
    moments: Moments,
    mag: Array | None = None,
) -> float:
    """Apply the terms. `places` has each one's `Paths`; without `mag` the earthquakes are small.

    Returns the least share of a term's mean that the base's sigma had room for.
    """
    paths = {name: Paths(*place) for name, place in places.items()}
    largeness = None
    if model.carry_over and mag is not None and mag.max() > model.carry_over.magnitudes[0]:
        largeness = model.carry_over.largeness(mag)
    terms = {
        name: sized_term(model, name, paths[name], measures.outputs, largeness) for name in paths
    }
    first, *others = (term.mean for term in terms.values())
    shift = measures.shift(sum(others, first))
    moments.mean[:] += shift

    spreads, in_band = {}, measures.linear(np.ones((len(model.bands), 1)))
    for name, term in terms.items():
        spreads[name] = variance.Spread(
            reach=np.minimum(in_band**2, 1.0) * term.weight**2,
            prior=measures.variance(term.prior, model.correlation(name)),
            epistemic=measures.variance(term.psi, model.correlation(name)),
        )
    tau2, site2, single_station2 = _components(model, measures, moments)
    cut = variance.reduction(
        spreads, tau2, site2, single_station2, not options.is_branch, options.phi_sp
    )
    least = 1.0
    # Small earthquakes are recorded to scatter more than the bases allow, and to follow their
    # terms in full. So only a large one's mean gives way to the base's sigma.
    if largeness is not None:
        for name, share in zip(terms, measures.shares(shift, list(terms.values()))):
            lost = largeness * (1 - cut.fit.get(name, 1.0))
            moments.mean[:] -= lost * share
            least = min(least, 1 - lost.max())
    if options.epsilon is not None:
        moments.mean[:] += options.epsilon * np.sqrt(cut.epistemic)
    elif (number := options.realization) is not None:
        fields = np.zeros((realizations.FIELDS, *moments.mean.shape))
        for name, term in terms.items():
            drawn = realizations.gaussian_fields(
                model, name, paths[name].geometry, number, paths[name]
            )
            fields += measures.linear(term.psi * drawn)
        moments.mean[:] += realizations.pick(fields, number) * np.sqrt(cut.epistemic)

    # Whatever else the total holds, such as Bayless-Abrahamson's c1a, stays.
    np.sqrt(moments.sigma**2 - cut.between - cut.within, out=moments.sigma)
    if moments.phi.any():
        np.sqrt(moments.phi**2 - cut.within, out=moments.phi)
        if "source" in terms:
            np.sqrt(moments.tau**2 - cut.between, out=moments.tau)
    return least


def _components(model: Model, measures: Measures, moments: Moments) -> tuple[Array, Array, Array]:
    """Tau, phi_S2S and phi_SS, squared. What the base does not split is split as in the model."""
    tau2, phi2 = moments.tau**2, moments.phi**2
    if moments.phi_s2s is not None:
        site2 = moments.phi_s2s**2
        return tau2, site2, phi2 - site2
    prior = model.prior
    single_station, between = prior.path**2 + prior.within_path**2, prior.event**2 + prior.source**2
    site = prior.site**2
    if model.site is None:  # within-site data say nothing of these: take typical shares
        site, between = single_station, single_station / 2
    site, single_station, between = (
        measures.variance(np.sqrt(part)[:, None], prior.correlation[0]) + 1e-12
        for part in (site, single_station, between)
    )
    if not moments.phi.any():
        tau2 = moments.sigma**2 * between / (between + site + single_station)
        phi2 = moments.sigma**2 - tau2
    site2 = phi2 * site / (site + single_station)
    return tau2, site2, phi2 - site2
