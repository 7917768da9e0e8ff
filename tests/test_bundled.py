"""The bundled models. Tests against the data that they were trained on need ../shared."""

import re

import numpy as np
import pytest
import shapely

from cgmfas_training.flatfile import read_flatfiles
from cgmfas_training.gp.random_effects import partition
from cgmfas_training.records import correlation
from cgmfas_training.settings import Settings, load_settings
from helpers import ROOT, compute, context
from oq_cgmfas import CGMFAS, load_model
from oq_cgmfas.common import files
from oq_cgmfas.store import bundled, coverage
from verification import TABLES as VERIFIED

TABLES = {name: entry.tables for name, entry in bundled.newest().items()}
#: Records, events and stations. The tables' own counts, less the rows that the log names.
SIZES = {
    "aegean": (26789, 1426, 704),
    "bay_area": (2104, 59, 283),
    "california": (8798, 241, 1284),
    "italy": (9927, 217, 1705),
    "new_zealand": (3811, 270, 397),
}


@pytest.fixture(scope="module", params=SIZES)
def name(request):
    return request.param


@pytest.fixture(scope="module")
def recipe(name):
    return load_settings(ROOT / "training" / f"{name}.toml")


@pytest.fixture(scope="module")
def seen(real_flatfile, name, recipe):
    paths = [real_flatfile.with_name(table) for table in TABLES[name]]
    if not load_model(name).extent:  # it is older than the screening and the thinning
        recipe = recipe.replace(keep_all=True, most_per_path=0)
    return read_flatfiles(paths, recipe.replace(carry_over_elsewhere=False))


def test_all_models_together_take_under_57_mb():
    """That keeps the wheel under 60."""
    assert sum(each.path.stat().st_size for each in bundled.entries().values()) < 57e6


@pytest.mark.parametrize("entry", bundled.entries().values(), ids=lambda entry: entry.pinned)
def test_a_pinned_name_means_the_released_file_and_has_its_numbers_stored(entry):
    handle = CGMFAS(model=entry.pinned, terms=[]).handle
    assert handle.checksum == entry.sha256 and handle.entry is entry
    older = ("bay_area", "bay_area_v1", "california_v1")  # test_compatibility.py has these
    assert entry.pinned in older or (VERIFIED / f"{entry.pinned}.csv").exists()


def test_a_name_without_a_number_means_the_newest():
    pinned = {name: bundled.named(name).pinned for name in ("bay_area", "new_zealand")}
    assert pinned == {"bay_area": "bay_area", "new_zealand": "new_zealand_v2"}


def test_it_was_made_by_todays_recipe(name, recipe):
    assert Settings(**load_model(name).metadata["settings"] | {"workers": 0}) == recipe


def test_it_was_made_from_these_data(name, seen):
    assert load_model(name).metadata["data"] == seen.provenance | seen.counts
    assert tuple(seen.counts.values()) == SIZES[name]


def test_the_outlines_are_those_of_the_models(name):
    domain = load_model(name).domain
    low, high = np.reshape(domain.outline.buffer(50).bounds, (2, 2))
    points = np.random.default_rng(0).uniform(low, high, (2000, 2))
    points = points[shapely.distance(domain.covered.boundary, shapely.points(points)) > 1]
    lon, lat = domain.unproject(points)
    found = shapely.contains_xy(coverage.outlines()[name], lon % 360, lat)
    np.testing.assert_array_equal(found, shapely.contains_xy(domain.covered, *points.T))


@pytest.mark.parametrize(
    ("chosen", "lon", "lat", "named"),
    [
        ("bay_area", 12.5, 41.9, "italy"),
        ("italy", 174.78, -41.29, "new_zealand"),
        ("bay_area", -118.24, 34.05, "california"),
        ("california", 2.35, 48.86, None),
        ("italy", 12.5, 41.9, None),
    ],
)
def test_the_log_names_the_model_that_holds_a_site(chosen, lon, lat, named, caplog, monkeypatch):
    opened, read = set(), files.read_bytes
    monkeypatch.setattr(
        files, "read_bytes", lambda path, *a: opened.add(path.stem) or read(path, *a)
    )
    ctx = context(2, lon=lon, lat=lat, hypo_lon=lon + 0.1, hypo_lat=lat)
    compute(CGMFAS(gmpe_name="BooreEtAl2014", model=chosen), ctx, "PGA")
    assert re.findall(r'but inside model = "(\w+)"', caplog.text) == [named] * bool(named)
    assert opened == {bundled.named(chosen).path.stem}


def test_path_and_site_terms_leave_out_each_regions_mean(name, seen):
    model, region = load_model(name), seen.shares.argmax(axis=1)[seen.tectonic == 0]
    seen = seen.select(seen.tectonic == 0)
    path, site = (
        model.predict(*seen.paths.T, terms=term, vs30=seen.vs30) for term in ("path", "site")
    )
    assert path.coverage.mean() > 0.999
    # The decoder's error, and what a smooth field leaves in a region, grow with a model's extent.
    of_path, of_site = (0.02, 0.15) if name == "bay_area" else (0.05, 0.3)
    for number in np.flatnonzero(np.bincount(region) > 100):
        stations = np.unique(seen.station[region == number], return_index=True)[1]
        allowed = of_path * (1 if np.sum(region == number) > 500 else 2)
        assert np.abs(path.mean[region == number].mean(axis=0)).max() < allowed
        assert np.abs(site.mean[region == number][stations].mean(axis=0)).max() < of_site


@pytest.mark.parametrize("name", [x for x in SIZES if load_model(x).extent], scope="module")
def test_station_terms_hold_against_vs30_and_none_on_soil_is_under_a_quarter(name):
    model = load_model(name)
    (lon, lat), vs30 = model.domain.unproject(model.site.points), np.exp(model.site.ln_vs30)
    gsims = [CGMFAS(gmpe_name=model.own_gsim(True), model=name, terms=x) for x in (["site"], [])]

    def term(factor):
        ctx = context(
            len(lon), lon=lon, lat=lat, hypo_lon=lon, hypo_lat=lat + 0.2, vs30=vs30 * factor
        )
        return np.subtract(*(compute(x, ctx, "PGA", "SA(0.2)", "SA(1.0)")[0] for x in gsims))

    moved = np.abs(np.expm1([term(0.8), term(1.2)] - term(1))).max(axis=(0, 1))
    assert np.mean(moved > 0.3) <= 0.01
    assert term(1).max(axis=0)[vs30 < 500].min() > np.log(0.25)


def test_interfrequency_correlation_is_within_0_05(name, seen):
    seen = seen.select(seen.tectonic == 0)
    generated = np.concatenate(load_model(name).sample(**seen.pairs, draws=10))
    error = correlation(generated) - correlation(partition(seen).within_site)
    assert np.sqrt(np.square(error).sum(axis=0) / (len(error) - 1)).max() < 0.05


def test_california_knows_los_angeles_and_not_the_central_valley():
    model = load_model("california")
    found = model.predict([-118.1, -119.9], [34.1, 36.9], 10, [-118.3, -119.8], [34.0, 36.75], [5])
    assert found.coverage.tolist() == [1, 0] and found.mean[0] != 0 == found.mean[1]
    assert found.psi[0] < found.psi[1] == pytest.approx(model.prior.path[model.bands == 5])


def test_an_alpine_region_with_no_record_of_long_periods_keeps_a_usable_regional_term():
    """Sion. The mean of its few records at 0.1 Hz has a standard error of 17."""
    found = load_model("italy").predict(7.3, 46.3, 8, 7.36, 46.23, [0.1], terms=["regional"])
    assert abs(found.mean.item()) < 0.1 and 0.5 < found.psi.item() <= 1


def test_a_vs30_within_a_tenth_of_a_stations_gets_its_whole_term():
    model = load_model("italy")
    row = np.argmax(model.stations.records * (model.stations.assumed == 0))
    lon, lat = model.domain.unproject(model.site.points[[row] * 4])
    vs30 = np.exp(model.site.ln_vs30[row]) * np.array([1, 0.92, 1.09, 2])
    mean = model.predict(lon, lat + 0.2, 8, lon, lat, [1, 5], terms=["site"], vs30=vs30).mean
    np.testing.assert_allclose(mean[1:3], mean[[0, 0]], atol=1e-3)
    assert np.abs(mean[3] - mean[0]).max() > 0.05
