"""What a model's terms do to some intensity measures, whatever the base and the branch."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import reduce

import numpy as np

from ..common import repeats
from ..common.arrays import Array
from ..geometry.domain import SITE
from ..geometry.paths import Paths
from ..model import Model, realizations
from ..model.parts import Part
from ..model.scatter import Budget, Scatter
from .held_out import Left, left_by
from .magnitude import SizedTerm, sized_term
from .measures import Measures, ResponseMeasures
from .variance import Spread


@dataclass(frozen=True)
class Effects:
    """Arrays are (M, N), for M measures at N pairs, in natural-log units or their squares."""

    shift: Array  # of the mean, by all terms together
    # From here to `recorded` they serve a `Budget`.
    spreads: dict[str, Spread]
    #: (3, M or 1, N or 1): the model's between-event, site and single-station variance.
    proportions: Array
    largeness: Array | None = None  # (N,); None where all earthquakes are small
    shares: dict[str, Array] | None = None  # of `shift`, by term; only with `largeness`
    #: The variance that small earthquakes were recorded with, and how far (0 to 1) it applies.
    recorded: tuple[Array, Array] | None = None
    draws: Array | None = None  # (8, M, N): the unit fields of one block of realisations
    rule: Budget | Left = field(default_factory=Budget)  # how sigma follows
    coverage: dict[str, Array] = field(default_factory=dict)  # (N,) the share of each that applies

    @property
    def nbytes(self) -> int:
        """About how much memory it holds."""
        return self.shift.nbytes * (6 + 4 * len(self.coverage)) + getattr(self.draws, "nbytes", 0)


def effects_of(
    model: Model,
    measures: Measures,
    paths: Mapping[str, Paths],
    mag: Array | None,
    realization: int | None,
    vs30: Array | None = None,
    rrup: Array | None = None,
) -> Effects:
    """Of the terms in `paths`. Without `mag` the earthquakes are small.

    `vs30` is in m/s, and `rrup` in km. The result serves the whole block of `realization`.
    """
    largeness = shares = draws = None
    beyond = model.extent.beyond(mag, rrup) if model.extent and mag is not None else None
    if (carried := model.carry_over) and mag is not None:
        is_sized = mag.max() > carried.magnitudes[0] or beyond is not None
        largeness = carried.largeness(mag) if is_sized else None
    terms, fields = {}, {}
    for name, given in paths.items():
        terms[name], fields[name] = _term(
            model.parts[name], given, measures, (largeness, beyond, vs30), realization
        )
    means = [term.mean for term in terms.values()]
    if isinstance(measures, ResponseMeasures):
        weights = [term.to_outputs for term in terms.values() if term.to_outputs is not None]
        shift = measures.shift(np.vstack(means), np.hstack(weights))
    else:
        shift = measures.shift(reduce(np.add, means))
    if realization is not None:
        draws = realizations.stretched(measures.linear(reduce(np.add, fields.values())))
    in_band = np.minimum(measures.linear(np.ones((len(model.bands), 1))) ** 2, 1.0)
    coverage, rule = {name: term.weight for name, term in terms.items()}, model.sigma_rule
    if isinstance(rule, Scatter):
        left = left_by(model, rule, measures, terms, in_band, mag, rrup)
        proportions = np.square(components(model)).mean(axis=1)[:, None, None]
        return Effects(shift, {}, proportions, draws=draws, rule=left, coverage=coverage)

    if largeness is not None:
        shares = dict(zip(terms, measures.shares(shift, list(terms.values()))))
    spreads = {
        name: Spread(
            coverage2=in_band * term.weight**2,
            prior=measures.variance(term.prior, model.correlation(name)),
            epistemic=measures.variance(term.psi, model.correlation(name)),
        )
        for name, term in terms.items()
    }
    correlation = model.prior.correlation[0]
    proportions = np.array(
        [measures.variance(sd[:, None], correlation) for sd in components(model)]
    )
    recorded = _recorded(model, rule, measures, paths, terms, mag)
    return Effects(
        shift, spreads, proportions + 1e-12, largeness, shares, recorded, draws, rule, coverage
    )


def _term(
    part: Part,
    paths: Paths,
    measures: Measures,
    by_pair: Sequence[Array | None],
    realization: int | None,
) -> tuple[SizedTerm, Array]:
    """A term, and psi times its fields (8, B, N); those are empty without a `realization`.

    `by_pair` are the largeness, `Extent.beyond` and Vs30. A site or source term is found once for
    all the pairs that have those and its place in common.
    """
    model, name, kinds = part.model, part.name, None
    if part.end and paths.starts is None and len(paths.weight) > repeats.FEW:
        others = (x for x in (paths.weight, *by_pair) if x is not None and np.ptp(x))
        rows, kinds = repeats.distinct([*paths.geometry[:, part.end].T, *others])
        paths = Paths(paths.geometry[rows], paths.weight[rows])
        by_pair = [None if x is None else x[rows] for x in by_pair]
    largeness, beyond, vs30 = by_pair
    response = isinstance(measures, ResponseMeasures)
    dtype = np.float32 if response else np.float64
    sizes = largeness, vs30, dtype, response, beyond
    term = sized_term(model, name, paths, measures.outputs, *sizes)
    fields = np.empty((0, len(paths.weight)))
    if realization is not None:
        given = paths.geometry, realization, paths, vs30, dtype
        fields = realizations.gaussian_fields(model, name, *given)
        fields *= term.psi
    return (term, fields) if kinds is None else (term.at(kinds), fields.take(kinds, -1))


def components(model: Model) -> Array:
    """(3, B): the standard deviations between events, between sites and at a single station."""
    prior = model.prior
    single_station, between = prior.path**2 + prior.within_path**2, prior.event**2 + prior.source**2
    site = prior.site**2
    if model.site is None:  # within-site data say nothing of these: take typical shares
        site, between = single_station, single_station / 2
    return np.sqrt([between, site, single_station])


def _recorded(
    model: Model,
    rule: Budget,
    measures: Measures,
    paths: Mapping[str, Paths],
    terms: dict[str, SizedTerm],
    mag: Array | None,
) -> tuple[Array, Array] | None:
    scatter = rule.recorded
    if scatter is None or mag is None or mag.min() >= rule.recorded_magnitudes[1]:
        return None
    geometry, _, starts = next(iter(paths.values()))
    sites = geometry[:, SITE] if starts is None else geometry[starts[:-1], SITE]
    sd = np.sqrt(model.domain.shares(sites) @ np.square(scatter)).T
    applies = np.max([term.weight for term in terms.values()], axis=0) ** 2
    share = applies * np.interp(mag, rule.recorded_magnitudes, [1.0, 0.0])
    return measures.variance(sd, model.prior.correlation[0]), share
