"""Site terms that know Vs30, against the formulas written out."""

from dataclasses import replace

import numpy as np
import pytest

from helpers import DECODER, ROUNDING, compute, context
from oq_cgmfas import CGMFAS, InputError, load_model
from oq_cgmfas.model import realizations
from oq_cgmfas.model.kriging import PointField


@pytest.fixture
def field():
    """A soft station that amplifies, and a rock station 3 km away that does not."""
    points, vs30 = np.array([[0.0, 0], [3, 0]]), np.array([200.0, 900])
    lengths, scales, variances = np.array([20.0, 10]), np.array([2.0, 0]), np.array([[0.2, 0.05]])
    draft = PointField(points, lengths, variances, 0, np.full((1, 2), 50.0), np.log(vs30), scales)
    alpha = np.linalg.solve(
        covariance(draft, draft.places, draft.places) + np.eye(2) / 50, [0.8, 0]
    )
    return replace(draft, weights=np.outer(variances, alpha)[..., None])


def covariance(field, a, b):
    apart = a[:, None] - b
    return sum(
        variance * np.exp(-np.linalg.norm(apart * [1 / length, 1 / length, scale], axis=2))
        for variance, length, scale in zip(field.variances[0], field.lengths, field.vs30_scales)
    )


def test_one_position_has_a_term_for_each_vs30(field):
    places = np.array([[0.5, 0, np.log(vs30)] for vs30 in (200, 900, 200, 400)])
    mean, explained = field.evaluate(places, np.arange(4), np.eye(1))
    cross = covariance(field, places, field.places)
    gain = cross @ np.linalg.inv(covariance(field, field.places, field.places) + np.eye(2) / 50)
    np.testing.assert_allclose(mean[0], gain @ [0.8, 0], atol=ROUNDING)
    np.testing.assert_allclose(explained[0], (gain * cross).sum(axis=1) / 0.25, atol=DECODER)
    assert mean[0, 0] > 0.65 and mean[0, 1] < 0.1


def test_stations_that_are_known_too_well_for_float32_keep_their_doubt(field):
    twins = replace(field, points=np.zeros((2, 2)), ln_vs30=np.full(2, 6.0))
    twins = replace(twins, precision=np.full((1, 2), 1e8))
    explained = twins.evaluate(twins.places, np.arange(2), np.eye(1))[1]
    np.testing.assert_allclose(0.25 * (1 - explained), 1 / 2e8, rtol=1e-3)


def test_a_place_without_vs30_is_on_the_ground_of_the_station_beside_it(field):
    np.testing.assert_allclose(field.mean(field.points), field.mean(field.places), atol=1e-6)


@pytest.mark.parametrize("name", ["italy", "new_zealand", "california"])
def test_rock_beside_a_soft_station_gets_less_of_its_term_and_more_doubt(name):
    model = load_model(name)
    site = model.site
    band = np.abs(np.log(model.bands)).argmin()
    soft = (site.ln_vs30 < np.log(260)) & (site.precision[band] > np.median(site.precision[band]))
    lon, lat = model.domain.unproject(site.points[soft])
    own, rock = (
        model.predict(lon, lat, 8, lon, lat, model.bands[band], "site", vs30=vs30)
        for vs30 in (np.exp(site.ln_vs30[soft]), 1000)
    )
    assert soft.sum() > 5 and np.all(rock.psi > own.psi)
    assert np.std(rock.mean) < 0.8 * np.std(own.mean)
    with pytest.raises(InputError, match="vs30 must be one positive number"):
        model.predict(lon, lat, 8, lon, lat, terms="site", vs30=-1)


def test_the_gsim_gives_the_site_term_of_each_sites_vs30():
    model = load_model("california")
    ctx = context(6, mag=4, lon=-122.27, lat=37.87, vs30=np.geomspace(200, 1200, 6))
    found = compute(CGMFAS(model=model, terms=["site"]), ctx, "EAS(2)")[0, 0]
    found -= compute(CGMFAS(terms=[]), ctx, "EAS(2)")[0, 0]
    expected = model.predict(-122, 37.7, 8, ctx.lon, ctx.lat, 2, "site", vs30=ctx.vs30).mean[:, 0]
    np.testing.assert_allclose(found, expected, atol=ROUNDING)
    assert np.ptp(found) > 0.02


def test_realisations_correlate_in_vs30_as_the_prior_does():
    model, vs30 = load_model("new_zealand"), np.array([300.0, 400, 1000])
    site, geometry = model.site, np.tile([0.0, 0, 8, 10, 10], (3, 1))
    blocks = range(0, 60 * realizations.BLOCK, realizations.BLOCK)
    drawn = np.vstack(
        [
            realizations.gaussian_fields(model, "site", geometry, k, vs30=vs30).reshape(-1, 3)
            for k in blocks
        ]
    )
    shares = site.variances.mean(axis=0) / site.variances.mean(axis=0).sum()
    expected = np.exp(-np.outer(np.log(vs30 / vs30[0]), site.vs30_scales)) @ shares
    np.testing.assert_allclose(np.corrcoef(drawn.T)[0], expected, atol=0.05)
