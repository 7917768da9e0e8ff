"""Learn what is left of an earthquake that the model never saw; `adjustment.held_out` applies it.

Earthquakes are left out of the joint Gaussian process one at a time, and predicted as the GSIM
would: over their ruptures, and with the carry-over. For each set of terms, in each band,

    left^2 = the residuals' mean square about their event's mean - the mean of (psi^2 + slip^2)

plus one standard error of that, since a few large earthquakes can all be mild ones. What
records near the rupture scatter beyond the others is fitted first, as one number for all bands.

psi is the model's, with the earthquake's own records taken out of the site term. They stay in the
path term's psi, which is then too small for them, so `left` errs on the wide side.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from oq_cgmfas.adjustment import FourierMeasures
from oq_cgmfas.adjustment.held_out import MIN_LARGE_EVENTS, uneven_slip
from oq_cgmfas.adjustment.joint_error import joint_psi
from oq_cgmfas.adjustment.magnitude import SizedTerm, sized_term
from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import SITE, path_features
from oq_cgmfas.geometry.paths import Paths
from oq_cgmfas.model import Model
from oq_cgmfas.model.scatter import APPLIED, Scatter, nearness
from oq_cgmfas.tables.planes import FINITE_FROM

from .carry_over import Evidence
from .records import LARGE_FROM, Records, correlation, levels

SMALL_UP_TO = FINITE_FROM  # the scatter of small earthquakes holds in full up to this magnitude
#: What the Fourier amplitudes of a record scatter beyond those that its response spectrum implies.
#: It is the most at any frequency of the Bay Area's records, which exist in both forms
#: (`benchmarks/two_forms.py`).
UNRESOLVED = 0.18
_SMALL_EVENTS, _SMALL_RECORDS = 15, 700  # at least so many of both are held out, if there are
_FEW_NEAR = 5.0  # with fewer records near their ruptures, their excess shrinks to zero
_FEW_RECORDS, _FEW_EVENTS = 20, 2  # a size with fewer follows both sizes together


def events_to_hold_out(records: Records, seed: int) -> list[int]:
    """Every earthquake of M 5 or more, and a sample of each class's smaller ones."""
    first, index = levels(records.event)
    small, random = records.magnitudes[first] < FINITE_FROM, np.random.default_rng(seed)
    chosen = [np.flatnonzero(~small)]
    for number in range(len(records.class_names)):
        order = random.permutation(np.flatnonzero(small & (records.tectonic[first] == number)))
        count = np.searchsorted(np.bincount(index)[order].cumsum(), _SMALL_RECORDS) + 1
        chosen.append(order[: max(count, _SMALL_EVENTS)])
    return records.event[first[np.concatenate(chosen)]].tolist()


@dataclass(frozen=True)
class _HeldOut:
    """One earthquake's N records in B bands, after each of the three sets of terms."""

    mag: float
    about_mean: Array  # (3, N, B) residuals about the event's mean; NaN where missing
    psi2: Array  # (3, N, B) psi^2 + slip^2
    mean: Array  # (B,) after both terms
    count: Array  # (B,) records
    nearness: Array  # (N,)


def _site_without(model: Model, records: Records, rows: Array) -> Array:
    """(B, N): the site term's psi^2 at these records' stations, without them, as a ratio."""
    assert model.site
    station, seen = levels(records.station)[1], np.isfinite(records.values[:, records.band_centres])
    out = np.empty((len(model.bands), len(rows)))
    for band, precision in enumerate(model.site.precision):
        counts = np.maximum(np.bincount(station, seen[:, band]), 1)
        lost = (precision / counts)[station[rows]] * seen[rows, band]
        with_them = model.site.covariance(band, model.site.places[station[rows]])
        without = np.linalg.solve(np.eye(len(rows)) - with_them * lost, with_them)
        out[band] = (without.diagonal() - with_them.diagonal()) / model.prior.site[band] ** 2
    return out.clip(0, 1)


def rrup_of(records: Records, event: int, rows: Array) -> Array:
    if fault := records.planes.get(event):
        return fault.distances(*records.coordinates[rows, SITE].T)
    return path_features(records.geometry[rows])[:, -1]


def _explained(model: Model, records: Records) -> Array:
    """(2, B): `Scatter.explained`."""
    some, outputs = slice(None, None, -(-len(records) // 1000)), model.outputs(model.bands)
    paths = Paths(records.geometry[some], np.ones(len(records))[some])
    vs30 = None if records.vs30 is None else records.vs30[some]
    terms = (sized_term(model, name, paths, outputs, None, vs30) for name in ("path", "site"))
    known = (1 - np.square(term.psi / (term.prior + 1e-30)) for term in terms)
    return np.array([each.clip(0, 1).mean(axis=1) for each in known]).clip(0.01)


def _held_out(
    model: Model, joint: tuple[Array, Array], records: Records, event: int, found: Evidence
) -> _HeldOut:
    assert model.carry_over
    in_bands = np.isfinite(records.values[:, records.band_centres]).sum(axis=1) > 0
    rows = np.flatnonzero(records.event == event)
    rows = rows if len(rows) == len(found.residuals) else rows[in_bands[rows]]
    outputs = model.outputs(model.bands)
    largeness = model.carry_over.largeness(np.full(len(rows), found.mag))
    path, trend, site = (
        model.carry_over.scaling(part, largeness)[0].T for part in ("path", "trend", "site")
    )
    means = {
        "path": path * found.rest + trend * (found.path - found.rest),
        "site": site * found.site,
    }
    at_sites = Paths(records.geometry[rows], np.ones(len(rows)))
    vs30 = None if records.vs30 is None else records.vs30[rows]
    terms: dict[str, SizedTerm] = {
        name: sized_term(model, name, paths, outputs, largeness, vs30)
        for name, paths in (("path", found.paths), ("site", at_sites))
    }
    gained = terms["site"].prior ** 2 * _site_without(model, records, rows)
    terms["site"] = replace(terms["site"], psi=np.sqrt(terms["site"].psi ** 2 + gained))
    measures, count = FourierMeasures(outputs), np.isfinite(found.residuals).sum(axis=0)
    psi2 = [joint_psi(model, *joint, measures, {k: terms[k] for k in each}) for each in APPLIED]
    slip = uneven_slip(model, terms["path"])
    psi2 = [part + slip if "path" in each else part for part, each in zip(psi2, APPLIED)]
    left = np.array([found.residuals - sum(means[k] for k in each) for each in APPLIED])
    mean = np.nansum(left, axis=1) / np.where(count, count, np.nan)
    return _HeldOut(
        found.mag,
        left - mean[:, None],
        np.array(psi2).swapaxes(1, 2),
        mean[-1],
        count,
        nearness(rrup_of(records, event, rows)),
    )


def _within(events: Sequence[_HeldOut]) -> tuple[Array, Array, Array]:
    """Sums (3, B) of squares and of psi^2, and their degrees of freedom (B,)."""
    squares = sum(np.nansum(each.about_mean**2, axis=1) for each in events)
    psi2 = sum(
        (each.psi2 * np.isfinite(each.about_mean)).sum(axis=1) * (1 - 1 / each.count.clip(1))
        for each in events
    )
    return squares, psi2, sum((each.count - 1).clip(0) for each in events)  # type: ignore[return-value]


def _near(events: Sequence[_HeldOut]) -> float:
    """The variance that records gain with `nearness`, after both terms, over all bands."""
    gram, moments = np.diag([1e-9, _FEW_NEAR]), np.zeros(2)
    for each in events:
        known = np.isfinite(each.about_mean[-1]) & (each.count > 1)
        excess = each.about_mean[-1] ** 2 * each.count / (each.count - 1).clip(1) - each.psi2[-1]
        design = np.column_stack([np.ones(len(known)), each.nearness])
        gram += design.T @ (design * known.mean(axis=1)[:, None])
        moments += design.T @ np.where(known, excess, 0).mean(axis=1)
    return max(float(np.linalg.solve(gram, moments)[1]), 0.0)


def _doubt(events: Sequence[_HeldOut]) -> Array | float:
    """(3, B): the standard error of left^2, by a jackknife over these earthquakes."""
    if len(events) < MIN_LARGE_EVENTS:
        return 0.0
    squares, psi2, freedom = map(np.array, zip(*(_within([each]) for each in events)))
    others = (squares - psi2).sum(axis=0) - (squares - psi2)
    others /= np.maximum(freedom.sum(axis=0) - freedom, 1)[:, None]
    return np.sqrt((len(events) - 1) * others.var(axis=0))


def _between(events: Sequence[_HeldOut], phi2: Array) -> tuple[Array, Array]:
    """(B,): the sum of squares of the events' means, less what `phi2` gives them; its freedom."""
    if len(events) < 2:
        return 0 * phi2, 0 * phi2
    means, count = (np.array([getattr(each, k) for each in events]) for k in ("mean", "count"))
    weight, means = count / (count + 3), np.nan_to_num(means)  # few records, less weight
    total = weight.sum(axis=0) + 1e-9
    kept = 1 - np.square(weight).sum(axis=0) / total**2
    squares = weight * np.square(means - (weight * means).sum(axis=0) / total)
    by_chance = kept * (weight * phi2 / count.clip(1)).sum(axis=0)
    return np.maximum(squares.sum(axis=0) - by_chance, 0), kept * total


def _valid(matrix: Array) -> Array:
    """A correlation matrix near one whose entries come from different records."""
    variances, axes = np.linalg.eigh(np.nan_to_num(matrix))
    out = (axes * variances.clip(1e-3)) @ axes.T
    return out / np.sqrt(np.outer(out.diagonal(), out.diagonal()))


def learn(
    model: Model, cancelled: Array, records: Records, evidence: dict[int, Evidence]
) -> Scatter:
    """From the `evidence` of `events_to_hold_out`, by event code, for the model of `records`."""
    assert model.aleatory
    explained = _explained(model, records)
    events = [_held_out(model, (cancelled, explained), records, *each) for each in evidence.items()]
    small = [each for each in events if each.mag < FINITE_FROM]
    large = [each for each in events if each.mag >= LARGE_FROM and each.count.max() > 1]
    all_squares, all_psi2, all_freedom = _within(events)
    overall, overall_psi2 = np.array([all_squares, all_psi2]) / np.maximum(all_freedom, 1)
    all_between, all_events = _between(events, overall[-1])
    overall_tau2 = all_between / np.maximum(all_events, 1)
    within, between, near = [], [], [_near(small), _near(large)]
    for size, gain in zip((small, large), near):
        size = [replace(each, psi2=each.psi2 + gain * each.nearness[:, None]) for each in size]
        squares, psi2, freedom = _within(size)
        phi2 = (squares + _FEW_RECORDS * overall) / (freedom + _FEW_RECORDS)
        psi2 = (psi2 + _FEW_RECORDS * overall_psi2) / (freedom + _FEW_RECORDS)
        # No terms can leave less than the noise of a single record.
        within.append(np.maximum(phi2 - psi2 + _doubt(size), np.square(model.aleatory.sd[:, 2])))
        squares, freedom = _between(size, phi2[-1])
        between.append((squares + _FEW_EVENTS * overall_tau2) / (freedom + _FEW_EVENTS))
    enough = large if len(large) >= 10 else events
    of_records = correlation(np.vstack([each.about_mean[-1] for each in enough]))
    of_events = correlation(np.array([each.mean for each in events]))
    share = 0.0 if records.from_response is None else records.from_response.mean()
    return Scatter(
        magnitudes=np.array([SMALL_UP_TO, LARGE_FROM]),
        within=np.sqrt(within).swapaxes(0, 1),
        near=np.sqrt(near),
        between=np.sqrt(between),
        correlation=np.array([_valid(of_records), _valid(of_events)]),
        cancelled=cancelled,
        explained=explained,
        unresolved=np.full(len(model.bands), UNRESOLVED * np.sqrt(share)),
        large_events=np.array(float(len(large))),
    )
