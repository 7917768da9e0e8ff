"""Models of several regions, and folds by cluster and by region."""

from dataclasses import replace

import numpy as np
import pytest

from cgmfas_training.records import Records
from cgmfas_training.settings import Settings
from cgmfas_training.synthetic import synthesise
from cgmfas_training.training import train
from cgmfas_training.validation.folds import clusters, folds_of, in_box
from helpers import DECODER, QUICK, ROUNDING, compute, context, stock
from oq_cgmfas import CGMFAS, InputError, load_model
from oq_cgmfas.maps.knowledge import survey
from oq_cgmfas.model import COORDINATES
from oq_cgmfas.store.modelfile import save_model

CENTRES, MEANS = (10.0, 12.5), (0.6, -0.6)
WEST = (9.0, -1.0, 11.0, 1.0)


@pytest.fixture(scope="module")
def two():
    """Two regions 280 km apart, whose residuals average exactly MEANS."""
    parts = []
    for k, (lon, mean) in enumerate(zip(CENTRES, MEANS)):
        made = synthesise(400 - 50 * k, 30, 25, 3, k, (lon, 0), 50, 0)
        event, station = (
            np.unique(made.columns[name], return_inverse=True)[1] + 100 * k
            for name in ("event_id", "station_id")
        )
        coordinates = np.column_stack([made.columns[name] for name in COORDINATES])
        parts.append((event, station, coordinates, made.residuals - made.residuals.mean(0) + mean))
    event, station, coordinates, values = map(np.concatenate, zip(*parts))
    return Records(event, station, coordinates, made.frequencies, values)


@pytest.fixture(scope="module")
def both(two, tmp_path_factory):
    path = tmp_path_factory.mktemp("two") / "model.hdf5"
    settings = Settings(**QUICK | {"steps": 400, "iterations": 10}, kernel="exponential")
    save_model(train(two, settings).model, path)
    return load_model(path)


def test_each_regions_mean_is_its_regional_term_and_no_other(two, both):
    assert len(both.domain.outlines) == 2
    for rows, mean in zip((two.event < 100, two.event >= 100), MEANS):
        pairs = two.select(rows).pairs
        found = {term: both.predict(**pairs, terms=term) for term in (*both.terms, "regional")}
        np.testing.assert_allclose(found["regional"].mean, mean, atol=0.15)
        assert 0.05 < found["regional"].psi.min() < found["regional"].psi.max() < 0.4
        for term, most in (("path", 0.02), ("site", 0.1), ("source", 0.1)):
            assert np.abs(found[term].mean.mean(axis=0)).max() < most


def test_shifting_one_region_moves_only_its_regional_term(two, trained):
    from cgmfas_training.gp.joint import JointGP

    shifted = replace(two, values=two.values + 2.0 * (two.event >= 100)[:, None])
    before, after = (JointGP(records, trained.gp.hyper) for records in (two, shifted))
    np.testing.assert_allclose(
        after.region_means - before.region_means, [[0] * 3, [2] * 3], atol=1e-3
    )
    leak = 0.01 * 2.0  # the shift moves the variance ratios that centre the path term a little
    for name in ("site", "source"):
        fields = [getattr(gp, name) for gp in (before, after)]
        terms = [(each.correlations(each.points) @ each.weights).sum(axis=0) for each in fields]
        np.testing.assert_allclose(*terms, atol=leak)
    np.testing.assert_allclose(*(gp.path_mean(two.geometry) for gp in (before, after)), atol=leak)


@pytest.mark.parametrize("term", ["path", "site", "source", "regional"])
def test_between_regions_terms_fade_to_zero_and_psi_to_its_prior(both, term):
    lon = np.linspace(10.2, 12.3, 23_400)  # 10 m apart
    found = both.predict(lon, 0.05, 8, lon, 0.0, terms=term)
    gap = np.abs(lon - 11.25) < 0.6
    assert not found.mean[gap].any() and not found.coverage[gap].any()
    np.testing.assert_allclose(found.psi[gap] - both.prior_sd(term), 0, atol=ROUNDING)
    assert found.coverage[[0, -1]].min() == 1
    assert np.abs(np.diff([found.mean, found.psi], axis=1)).max() < 0.01


def test_a_job_between_regions_is_ergodic_and_told_so(both, caplog):
    ctx = context(5, hypo_lon=11.2, hypo_lat=0, lon=11.3, lat=0.1)
    ours = compute(CGMFAS(model=both, terms=["path", "site", "regional"]), ctx, "EAS(5)")
    np.testing.assert_allclose(ours, compute(stock(), ctx, "EAS(5)"), atol=DECODER)
    assert "outside the model's domain" in caplog.text


def test_the_survey_shows_knowledge_only_where_there_are_records(both):
    known = survey(both)
    apart = np.abs(known.lon[:, None] - CENTRES).min(axis=1)
    for share in known.shares.values():
        np.testing.assert_allclose(share[apart > 0.7], 1, atol=ROUNDING)
        assert share[(apart < 0.15) & (np.abs(known.lat) < 0.15)].mean() < 0.95


def test_a_wide_gap_setting_gives_one_region(two):
    assert len(replace(two, region_gap=400).domain.outlines) == 1


def test_a_file_whose_regions_and_means_disagree_is_refused(both, tmp_path):
    with pytest.raises(InputError, match="region_means does not fit"):
        save_model(replace(both, region_means=both.region_means[:1]), tmp_path / "m.hdf5")


def test_no_held_out_cluster_has_a_neighbour_in_training(two):
    settings = Settings(cluster_gap=5, folds=3)
    fold, places = folds_of(two, "cluster", settings), two.geometry[:, :2]
    apart = np.linalg.norm(places[:, None] - places, axis=2)
    assert apart[fold[:, None] != fold].min() > 5 and set(fold) == {0, 1, 2}
    by_event = folds_of(two, "event", settings)
    assert apart[by_event[:, None] != by_event].min() < 5
    assert len(set(clusters(two, 100))) == 2


@pytest.mark.parametrize("by", ["event", "cluster"])
def test_a_skill_region_gets_the_folds_of_its_own_model(two, by):
    settings, west = Settings(cluster_gap=5, skill_regions={"west": WEST}), in_box(two, WEST)
    np.testing.assert_array_equal(west, two.event < 100)
    alone = folds_of(two.select(west), by, Settings(cluster_gap=5))
    np.testing.assert_array_equal(folds_of(two, by, settings)[west], alone)
