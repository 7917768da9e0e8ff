"""`Model`: geometry, prediction and sampling."""

import numpy as np
import pyproj
import pytest
from scipy.spatial.distance import cdist

from helpers import DATA, ROUNDING, context, pairs
from oq_cgmfas import InputError, load_model
from oq_cgmfas.geometry.domain import Domain


@pytest.mark.parametrize("centre", [(-122.1, 37.6), (179.8, -41.0), (10.0, 0.0)])
def test_projection_is_pyprojs(centre):
    domain = Domain(np.array(centre), np.empty((0, 2)), np.array(1.0), np.array(1.0))
    lon, lat = (np.random.default_rng(0).uniform(-8, 8, (200, 2)) + centre).T
    lon = (lon + 180) % 360 - 180
    expected = np.transpose(pyproj.Proj(domain.crs)(lon, lat))
    np.testing.assert_allclose(domain.project(lon, lat), expected, atol=1e-6)


@pytest.mark.parametrize("term", ["path", "site", "source"])
def test_psi_grows_to_the_prior_away_from_data(model, term):
    near = model.predict(*pairs(context()), terms=term)
    far = model.predict(-118, 34, 8, -118.1, 34.1, terms=term)
    prior = getattr(model.prior, term)
    assert np.all(near.psi <= prior + ROUNDING) and np.all(near.psi.mean(axis=0) < 0.95 * prior)
    np.testing.assert_allclose(far.psi[0], prior)
    assert not far.mean.any() and far.coverage == 0


def test_path_term_ends_with_length_and_depth(model):
    long, deep = model.predict([-121.4, -122.2], [36.9, 37.8], [8, 40], -122.4, 37.9).coverage
    assert long == deep == 0


def test_site_field_is_kriging(model):
    field, band = model.site, 4
    places = np.vstack([field.points[:5], np.random.default_rng(0).uniform(-40, 40, (20, 2))])

    def kernel(a, b):
        parts = zip(field.variances[band], field.lengths)
        return sum(variance * np.exp(-cdist(a, b) / length) for variance, length in parts)

    cross = kernel(places, field.points)
    gram = kernel(field.points, field.points) + np.diag(1 / field.precision[band])
    variance = field.variances[band].sum() - np.sum(cross * np.linalg.solve(gram, cross.T).T, 1)
    lon, lat = model.domain.unproject(places)
    for _ in range(2):  # the second time from the cache
        psi = model.predict(lon, lat, 8, lon, lat, model.bands[band], "site").psi[:, 0]
        np.testing.assert_allclose(psi, np.sqrt(variance), atol=1e-4)


@pytest.mark.parametrize("name", ["model_v1.hdf5", "model_v1_paper.hdf5"])
def test_draws_are_seeded_and_centre_on_the_path_term(name):
    model, pair = load_model(DATA / name), (9.95, 0.02, 8, 10.06, -0.05)
    draws = model.sample(*pair, draws=20_000, seed=3)
    np.testing.assert_array_equal(draws, model.sample(*pair, draws=20_000, seed=3))
    assert not np.allclose(draws[:5], model.sample(*pair, draws=5, seed=4))
    # The paper's term is a mean of 200 draws, and so has an error of its own.
    error = draws.std(axis=0).max() * (3 / np.sqrt(200) if "paper" in name else 0.03)
    np.testing.assert_allclose(draws.mean(axis=0), model.predict(*pair).mean, atol=error)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((37.8, -122.2, 8, -122, 37), "hypo_lat = -122.2 .* longitude first"),
        ((-122, 37, 8000, -122, 37), "km, not metres"),
        ((-122, 37, 8, np.nan, 37), "lon = nan"),
        ((-122, 37, 8, [1, 2], [1, 2, 3]), "differ in shape"),
        ((-122, 37, 8, -122, 37, [0]), "frequencies must be positive"),
        ((-122, 37, 8, np.broadcast_to(-122.0, 10**8), 37), "over the limit"),
    ],
)
def test_wrong_pairs_are_refused(model, arguments, message):
    with pytest.raises(InputError, match=message):
        model.predict(*arguments)


def test_many_frequencies_outside_the_band_get_one_short_notice(model, caplog):
    model.predict(-122.1, 37.7, 8, -122.3, 37.8, np.arange(21, 121))
    [notice] = caplog.messages
    assert notice.startswith("21 Hz, 22 Hz") and "26 Hz, 93 more, 120 Hz: outside" in notice


def test_a_path_term_is_half_gone_and_gone_where_the_manual_says(model):
    longest, deepest = float(model.domain.max_length), float(model.domain.max_depth)
    middle = np.array(model.domain.outline.centroid.coords[0])
    along = np.array([-0.57, 0.82]) / np.hypot(-0.57, 0.82)  # the region's long axis
    for share, length, below in ((1, 1, 0), (0.5, 1.125, 7.5), (0, 1.25, 15)):
        half = along * length * longest / 2
        geometry = [[*(middle + half), 0, *(middle - half)], [*middle, deepest + below, *middle]]
        found = model.domain.weights(np.array(geometry))["path"]
        np.testing.assert_allclose(found, share, atol=ROUNDING)
