"""The bundled models. Tests against the data that they were trained on need ../shared."""

import numpy as np
import pytest

from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.gp.random_effects import partition
from cgmfas_training.records import correlation
from cgmfas_training.settings import Settings, load_settings
from helpers import ROOT
from oq_cgmfas import load_model
from oq_cgmfas.modelfile import BUNDLED, NAMES

SIZES = {"bay_area": (2104, 59, 283), "california": (5921, 228, 1225)}


@pytest.fixture(scope="module", params=SIZES)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def recipe(name):
    return load_settings(ROOT / "training" / f"{name}.toml")


@pytest.fixture(scope="module")
def seen(real_flatfile, recipe):
    return read_flatfile(real_flatfile, recipe.replace(carry_over_elsewhere=False))


def test_all_models_together_take_under_15_mb():
    assert sum(BUNDLED.with_stem(each).stat().st_size for each in NAMES) < 15e6


def test_it_was_made_by_todays_recipe(name, recipe):
    assert Settings(**load_model(name).metadata["settings"]) == recipe


def test_it_was_made_from_these_data(name, seen):
    assert load_model(name).metadata["data"] == seen.provenance | seen.counts
    assert tuple(seen.counts.values()) == SIZES[name]


def test_path_and_site_terms_leave_out_each_regions_mean(name, seen):
    model, region = load_model(name), seen.shares.argmax(axis=1)
    path, site = (model.predict(**seen.pairs, terms=term) for term in ("path", "site"))
    assert path.coverage.min() == 1
    for number in np.flatnonzero(np.bincount(region) > 100):
        stations = np.unique(seen.station[region == number], return_index=True)[1]
        assert np.abs(path.mean[region == number].mean(axis=0)).max() < 0.02
        assert np.abs(site.mean[region == number][stations].mean(axis=0)).max() < 0.15


def test_interfrequency_correlation_is_within_0_05(name, seen):
    generated = np.concatenate(load_model(name).sample(**seen.pairs, draws=10))
    error = correlation(generated) - correlation(partition(seen).within_site)
    assert np.sqrt(np.square(error).sum(axis=0) / (len(error) - 1)).max() < 0.05


def test_california_knows_los_angeles_and_not_the_central_valley():
    model = load_model("california")
    found = model.predict([-118.1, -119.9], [34.1, 36.9], 10, [-118.3, -119.8], [34.0, 36.75], [5])
    assert found.coverage.tolist() == [1, 0] and found.mean[0] != 0 == found.mean[1]
    assert found.psi[0] < found.psi[1] == pytest.approx(model.prior.path[model.bands == 5])
