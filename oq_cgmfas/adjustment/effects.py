"""What a model's terms do to some intensity measures, whatever the base and the branch."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..geometry.domain import SITE
from ..geometry.paths import Paths
from ..model import Model, realizations
from .magnitude import SizedTerm, sized_term
from .measures import Measures
from .variance import RECORDED_MAGNITUDES, Spread


@dataclass(frozen=True)
class Effects:
    """Arrays are (M, N), for M measures at N pairs, in natural-log units or their squares."""

    shift: Array  # of the mean, by all terms together
    spreads: dict[str, Spread]
    #: (3, M, N or 1): the model's between-event, site and single-station variance.
    proportions: Array
    largeness: Array | None = None  # (N,); None where all earthquakes are small
    shares: dict[str, Array] | None = None  # of `shift`, by term; only with `largeness`
    #: The variance that small earthquakes were recorded with, and how far (0 to 1) it applies.
    recorded: tuple[Array, Array] | None = None
    draws: Array | None = None  # (8, M, N): the unit fields of one block of realisations

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        return self.shift.nbytes * (6 + 4 * len(self.spreads) + 8 * (self.draws is not None))


def effects_of(
    model: Model, measures: Measures, paths: Mapping[str, Paths], mag: Array | None,
    realization: int | None,
) -> Effects:  # fmt: skip
    """Of the terms in `paths`. Without `mag` the earthquakes are small.

    The result serves every realisation in the block of `realization`.
    """
    largeness = shares = draws = None
    if model.carry_over and mag is not None and mag.max() > model.carry_over.magnitudes[0]:
        largeness = model.carry_over.largeness(mag)
    terms = {
        name: sized_term(model, name, paths[name], measures.outputs, largeness) for name in paths
    }
    first, *others = (term.mean for term in terms.values())
    shift = measures.shift(sum(others, first))
    if largeness is not None:
        shares = dict(zip(terms, measures.shares(shift, list(terms.values()))))
    in_band = np.minimum(measures.linear(np.ones((len(model.bands), 1))) ** 2, 1.0)
    spreads = {
        name: Spread(
            coverage2=in_band * term.weight**2,
            prior=measures.variance(term.prior, model.correlation(name)),
            epistemic=measures.variance(term.psi, model.correlation(name)),
        )
        for name, term in terms.items()
    }
    if realization is not None:
        fields = np.zeros((realizations.FIELDS, *shift.shape))
        for name, term in terms.items():
            geometry = paths[name].geometry
            drawn = realizations.gaussian_fields(model, name, geometry, realization, paths[name])
            fields += measures.linear(term.psi * drawn)
        draws = realizations.stretched(fields)
    recorded = _recorded(model, measures, paths, terms, mag)
    return Effects(
        shift, spreads, _proportions(model, measures), largeness, shares, recorded, draws
    )


def _proportions(model: Model, measures: Measures) -> Array:
    prior = model.prior
    single_station, between = prior.path**2 + prior.within_path**2, prior.event**2 + prior.source**2
    site = prior.site**2
    if model.site is None:  # within-site data say nothing of these: take typical shares
        site, between = single_station, single_station / 2
    parts = (np.sqrt(part)[:, None] for part in (between, site, single_station))
    return np.array([measures.variance(sd, prior.correlation[0]) for sd in parts]) + 1e-12


def _recorded(
    model: Model, measures: Measures, paths: Mapping[str, Paths], terms: dict[str, SizedTerm],
    mag: Array | None,
) -> tuple[Array, Array] | None:  # fmt: skip
    scatter = model.aleatory.recorded if model.aleatory else None
    if scatter is None or mag is None or mag.min() >= RECORDED_MAGNITUDES[1]:
        return None
    geometry, _, starts = next(iter(paths.values()))
    sites = geometry[:, SITE] if starts is None else geometry[starts[:-1], SITE]
    sd = np.sqrt(model.domain.shares(sites) @ np.square(scatter)).T
    applies = np.max([term.weight for term in terms.values()], axis=0) ** 2
    share = applies * np.interp(mag, RECORDED_MAGNITUDES, [1.0, 0.0])
    return measures.variance(sd, model.prior.correlation[0]), share
