"""The bundled model against the data that it was trained on. These need ../shared."""

import numpy as np
import pytest

from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.gp.random_effects import partition
from cgmfas_training.records import correlation
from cgmfas_training.settings import Settings, load_settings
from helpers import ROOT


@pytest.fixture(scope="module")
def bay_area(real_flatfile):
    return read_flatfile(real_flatfile, load_settings(ROOT / "training" / "bay_area.toml"))


def test_it_was_made_by_todays_recipe(model):
    assert Settings(**model.metadata["settings"]) == load_settings(ROOT / "training/bay_area.toml")


def test_it_was_made_from_these_data(model, bay_area):
    assert model.metadata["data"] == bay_area.provenance | bay_area.counts
    assert bay_area.counts == {"records": 2104, "events": 59, "stations": 283}


def test_path_term_leaves_out_the_regional_constant(model, bay_area):
    path = model.predict(**bay_area.pairs)
    assert path.coverage.min() == 1 and np.abs(path.mean.mean(axis=0)).max() < 0.02


def test_interfrequency_correlation_is_within_0_05(model, bay_area):
    generated = np.concatenate(model.sample(**bay_area.pairs, draws=10))
    error = correlation(generated) - correlation(partition(bay_area).within_site)
    assert np.sqrt(np.square(error).sum(axis=0) / (len(error) - 1)).max() < 0.05
