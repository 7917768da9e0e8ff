"""An update against a dense Gaussian solve, written out, with random gaps in the bands."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from helpers import context, pairs, path_correlation
from oq_cgmfas import load_model
from oq_cgmfas.store import modelfile
from oq_cgmfas.updating.conditioning import Observed, condition

EVENTS, STATIONS, ELSEWHERE = 8, 7, 12
COUNT, VS30, LEVEL = EVENTS * STATIONS, 420.0, 0.2


@pytest.fixture(scope="module", params=["bay_area", "california"])
def case(request):
    """The parent, its records, their paths and then some others, and the updated model."""
    model, random = load_model(request.param), np.random.default_rng(3)
    event, station = np.divmod(np.arange(COUNT), STATIONS)
    ends = np.column_stack(pairs(context(EVENTS + ELSEWHERE, 5)))
    paths = np.vstack([np.column_stack([ends[event, :3], ends[station, 3:]]), ends[EVENTS:]])
    values = random.normal(0.5, 0.6, (COUNT, len(model.frequencies)))
    low, high = np.sort(random.integers(0, len(model.frequencies) - 1, (2, COUNT, 1)), axis=0)
    at = np.arange(len(model.frequencies))
    values[(at < low) | (at > high) | (random.random(values.shape) < 0.15)] = np.nan
    observed = Observed(event, paths[:COUNT], values, level_sd=LEVEL, vs30=np.full(COUNT, VS30))
    return model, observed, paths, condition(model, observed)


def ground(model, places):
    """ln Vs30, drawn by up to a tenth to the nearest station's, as far as its own term reaches."""
    km = cdist(places, model.site.points)
    gap = model.site.ln_vs30[km.argmin(axis=1)] - np.log(VS30)
    return np.log(VS30) + np.exp(-km.min(axis=1) / model.site.lengths[0]) * gap.clip(-0.1, 0.1)


def field_errors(model, field, band, places):
    """The covariance that kriging leaves, from its points and their precisions."""
    if field.ln_vs30 is not None:
        places = np.column_stack([places, ground(model, places)])
    both = np.vstack([places, field.places])
    prior = 0
    for k, length in enumerate(field.lengths):
        scaled = both / length
        if field.vs30_scales is not None:
            scaled[:, 2] = both[:, 2] * field.vs30_scales[k]
        prior = prior + field.variances[band, k] * np.exp(-cdist(scaled, scaled))
    new, old = slice(len(places)), slice(len(places), None)
    noisy = prior[old, old] + np.diag(1 / field.precision[band])
    return prior[new, new] - prior[new, old] @ np.linalg.solve(noisy, prior[old, new])


def dense(model, observed, paths, band):
    """Each term's covariance between all `paths`, the records' whole one, and their residuals."""
    hz, geometry = model.bands[band], model.domain.geometry(*paths.T)
    psi = model.predict(*paths.T, hz).psi
    rho = path_correlation(model.prior, geometry) / model.prior.path_shares.sum()
    for end in (geometry[:, :2], geometry[:, 3:]):
        apart = cdist(end, end) / 100
        rho *= (1 - apart) ** 4 * (1 + 4 * apart)
    errors = {
        "path": psi * psi.T * rho,
        "site": field_errors(model, model.site, band, geometry[:, 3:]),
        "source": field_errors(model, model.source, band, geometry[:, :2]),
    }
    event, own, noise = model.aleatory.sd[band] ** 2
    one_part = replace(
        model.prior, path_shares=np.ones(1), path_scales=model.aleatory.scales[None], path_power=1
    )
    same = observed.event[:, None] == observed.event
    total = same * (event + own * path_correlation(one_part, geometry[:COUNT]))
    total += noise * np.eye(COUNT) + sum(errors.values())[:COUNT, :COUNT]
    total += model.predict(*paths[0], hz, "regional").psi.item() ** 2 + LEVEL**2
    known = model.predict(*paths[:COUNT].T, hz, [*errors, "regional"], vs30=VS30).mean[:, 0]
    return errors, total, observed.values[:, band] - known


@pytest.mark.parametrize("band", [0, 4, 9])
def test_an_update_is_exact_conditioning(case, band, tmp_path):
    model, observed, paths, updated = case
    modelfile.save_model(updated.model, tmp_path / "m.hdf5")
    errors, total, left = dense(model, observed, paths, band)
    seen = np.flatnonzero(np.isfinite(left))
    assert 2 < len(seen) < COUNT / 2
    for name, covariance in errors.items():
        gain = np.linalg.solve(total[np.ix_(seen, seen)], covariance[seen]).T
        before, after = (
            each.predict(*paths.T, model.bands[band], name, vs30=VS30)
            for each in (model, load_model(tmp_path / "m.hdf5"))
        )
        np.testing.assert_allclose((after.mean - before.mean)[:, 0], gain @ left[seen], atol=1e-5)
        exact = np.sqrt((covariance - gain @ covariance[seen]).diagonal())
        # A file holds a field's psi as a precision at each point, which is near but not exact.
        np.testing.assert_allclose(after.psi[:, 0], exact, rtol=1e-4 if name == "path" else 0.015)


def test_the_check_is_what_the_other_events_would_have_taught(case):
    model, observed, paths, updated = case
    errors, total, left = dense(model, observed, paths, 6)
    for event in range(EVENTS):
        own = np.flatnonzero(observed.event == event)
        rest = np.flatnonzero((observed.event != event) & np.isfinite(left))
        cross = (errors["path"] + errors["site"])[np.ix_(own, rest)]
        taught = cross @ np.linalg.solve(total[np.ix_(rest, rest)], left[rest])
        np.testing.assert_allclose(updated.held_out[own, 6], left[own] - taught, atol=1e-5)


@pytest.mark.parametrize(
    ("terms", "frequencies"), [(["regional"], slice(None)), (["path", "site", "source"], -1)]
)
def test_psi_stays_where_the_mean_cannot_move(case, terms, frequencies):
    """No record has the last frequency."""
    model, _, paths, updated = case
    before, after = (
        each.predict(*paths.T, model.frequencies[frequencies], terms, vs30=VS30)
        for each in (model, updated.model)
    )
    np.testing.assert_allclose([after.mean, after.psi], [before.mean, before.psi], atol=1e-4)


def test_between_two_bands_psi_needs_the_records_own_frequencies(model):
    """With more frequencies than bands, a value at a band's own cannot lower psi beside it."""
    assert model.frequencies[8] == model.bands[8]
    finer = replace(model, bands=np.where(np.arange(13) == 9, model.bands[9] * 1.1, model.bands))
    ctx, values = context(6), np.full((6, 13), np.nan)
    values[:, 8] = 1.0
    child = condition(finer, Observed(np.arange(6), np.column_stack(pairs(ctx)), values)).model
    before, after = (
        each.predict(*pairs(ctx), model.frequencies[8:10], ["path", "site"])
        for each in (finer, child)
    )
    assert np.all(after.mean[:, 0] > before.mean[:, 0] + 0.1)
    np.testing.assert_allclose(after.mean[:, 1], before.mean[:, 1], atol=1e-6)
    np.testing.assert_allclose(after.psi[:, 1], before.psi[:, 1], atol=1e-4)


def test_records_that_the_model_foretells_leave_no_residual_in_a_region_with_few_records():
    """Sion, where the regional mean is shrunk."""
    model, paths = load_model("italy"), np.array([[7.3, 46.3, 8, 7.36, 46.23]] * 2)
    values = model.predict(*paths.T, model.frequencies, list(model.parts), vs30=VS30).mean
    updated = condition(model, Observed(np.arange(2), paths, values, vs30=np.full(2, VS30)))
    np.testing.assert_allclose(updated.before, 0, atol=1e-4)
