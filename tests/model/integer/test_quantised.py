"""The decoder in 16-bit integers, against the direct calculation in floating point."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from openquake.hazardlib import contexts

import sources
from helpers import DECODER, ROUNDING, compute, context_from, site_collection
from oq_cgmfas import CGMFAS, load_model
from oq_cgmfas.geometry.paths import Paths
from oq_cgmfas.model.correction import Correction
from oq_cgmfas.model.integer import decoder as quantised
from oq_cgmfas.model.integer import simd
from oq_cgmfas.model.network import hardswish
from oq_cgmfas.store.modelfile import NAMES

ALLOWED = 0.005  # ln units, for any approximation that is made for speed
MODELS = list(NAMES)
needs_avx2 = pytest.mark.skipif(not simd.available(), reason="this processor has no AVX2")


def random_paths(model, pairs=3000):
    """One to eight a pair, some of them faded or beyond the data."""
    random, domain = np.random.default_rng(0), model.domain
    counts, reach = random.integers(1, 9, pairs), float(domain.max_length) / 2
    sites = model.site.points[random.integers(len(model.site.points), size=pairs)]
    sites = sites + random.normal(0, 3, sites.shape)
    middles = np.repeat(sites + random.normal(0, reach, sites.shape), counts, axis=0)
    origins, depths = (
        middles + random.normal(0, 5, middles.shape),
        random.uniform(0, 25, len(middles)),
    )
    geometry = np.column_stack([origins, depths, np.repeat(sites, counts, axis=0)])
    return Paths(geometry, domain.weights(geometry)["path"], np.append(0, np.cumsum(counts)))


def errors(model, paths):
    """Of each pair: the greatest in the mean or psi, at any frequency."""
    outputs = model.outputs(model.frequencies)
    quick = model.quick_term("path", paths, outputs, np.arange(len(model.bands)))
    direct = model.term("path", *paths[:2], outputs, paths.starts)
    return np.abs(np.vstack([quick.mean - direct.mean, quick.psi - direct.psi])).max(axis=0)


def fault_context(gsim, imts, folder):
    maker = contexts.simple_cmaker([gsim], imts)
    return context_from(maker, sources.load("simpleFaultSource", folder), site_collection(30))


@numba.njit
def layer(inputs, weights, starts, peaks, out):
    own, start_of = np.empty(len(peaks), np.int32), np.zeros(len(peaks), np.intp)
    for row in range(0, len(peaks), simd.ROWS):
        simd.survey(inputs, own, peaks, row)
        for number in range(len(weights)):
            simd.tile(inputs, own, weights, 14, starts, start_of, out, row, number)


@needs_avx2
@pytest.mark.parametrize("sparse", [False, True])
def test_a_layer_is_numpys(sparse):
    random = np.random.default_rng(0)
    inputs = random.integers(-simd.MAX_VALUE, simd.MAX_VALUE, (12, 64), np.int16)
    inputs = inputs * (random.random(inputs.shape) < 0.02) if sparse else inputs
    weights = random.integers(-simd.MAX_WEIGHT, simd.MAX_WEIGHT, (64, 48))
    bias, peaks = random.integers(-(10**7), 10**7, 48), np.zeros((12, 16), np.uint16)
    table = inputs.reshape(12, 4, 16).swapaxes(0, 1).copy()
    raw, activated = np.empty((3, 12, 16), np.int32), np.empty((3, 12, 16), np.int16)
    for out in (raw, activated):
        layer(table, *simd.packed(weights, bias), peaks, out)
    sums = (inputs @ weights + bias).astype(np.int32)
    np.testing.assert_array_equal(np.hstack(raw), sums)
    expected = simd.ONE * hardswish((sums >> 14).clip(max=32767) / simd.ONE)
    np.testing.assert_allclose(np.hstack(activated), expected, rtol=2**-13, atol=0.5 + ROUNDING)
    np.testing.assert_array_equal(peaks.max(axis=1), np.abs(inputs).max(axis=1))


@needs_avx2
@pytest.mark.parametrize("name", MODELS)
def test_averages_are_near_the_direct_ones_and_single_paths_are_direct(name):
    model = load_model(name)
    paths = random_paths(model)
    assert (paths.weight == 0).any() and 0.3 < paths.weight.mean() < 0.95
    found, single = errors(model, paths), np.diff(paths.starts) == 1
    assert found[single].max() < DECODER < found[~single].max() < ALLOWED


@pytest.mark.parametrize("name", ["bay_area", "california", "bay_area_v1"])
@pytest.mark.parametrize("branch", [{}, {"epsilon": 2}, {"realization": 5}])
@pytest.mark.parametrize(
    ("base", "imts"),
    [("BaylessAbrahamson2018", ["EAS(0.4)", "EAS(6.0)"]), ("BooreEtAl2014", ["PGA", "SA(1.0)"])],
)
def test_the_gsim_is_near_its_direct_calculation(name, branch, base, imts, tmp_path, monkeypatch):
    gsim = CGMFAS(gmpe_name=base, model=name, terms=["path", "site"], **branch)
    ctx = fault_context(gsim, imts, tmp_path)
    quick = compute(gsim, ctx, *imts)
    monkeypatch.setattr("oq_cgmfas.model.integer.quantise", lambda *_: None)
    difference = np.abs(quick - compute(gsim, ctx, *imts)).max()
    assert difference < ALLOWED and (difference > DECODER) == simd.available()


def test_an_updated_model_is_near_its_direct_calculation(model):
    paths, random = random_paths(model, 300), np.random.default_rng(1)
    recorded, bands = paths.geometry[::40], np.array([2, 7])
    correction = Correction(
        recorded,
        random.normal(0, 0.3, (len(recorded), len(model.frequencies))),
        random.normal(0, 0.2, (len(recorded), len(model.bands), 3)),
    )
    updated, outputs = replace(model, corrections=(correction,)), model.outputs(model.bands[bands])
    before, direct = (x.term("path", *paths[:2], outputs, paths.starts) for x in (model, updated))
    quick = updated.quick_term("path", paths, outputs, bands)
    assert (
        np.abs(quick.mean - direct.mean).max() < ALLOWED < np.abs(before.mean - direct.mean).max()
    )
    assert np.abs(quick.psi - direct.psi[bands]).max() < ALLOWED < (before.psi - direct.psi).max()


def test_a_frequency_does_not_depend_on_the_others_that_are_asked_for(model, tmp_path):
    gsim, every = CGMFAS(epsilon=1), [f"EAS({hz})" for hz in (0.3, 0.55, 1, 2.2, 3, 5, 8, 15, 22)]
    ctx = fault_context(gsim, every, tmp_path)
    apart = np.concatenate([compute(gsim, ctx, imt) for imt in every], axis=1)
    np.testing.assert_allclose(apart, compute(gsim, ctx, *every), rtol=0, atol=DECODER)


@needs_avx2
def test_a_pair_does_not_depend_on_its_batch(model):
    paths, bands = random_paths(model, 500), np.array([2, 7])
    network, chosen = quantised.quantise(model.network, model.domain), np.arange(500) % 3 == 1
    chosen &= np.diff(paths.starts) > 1
    whole, part = (network.averaged(each, bands)[0] for each in (paths, paths.of_pairs(chosen)))
    np.testing.assert_allclose(part, whole[chosen], rtol=0, atol=ROUNDING)


@needs_avx2
@pytest.mark.parametrize("column", [0, 2, 3])  # the source, its depth, the site
def test_an_input_too_large_for_the_integers_is_not_cut_off(model, column):
    paths = random_paths(model, 200)
    paths.geometry[:, column] += 26 / model.network.scale[column] * 1.2
    paths.weight[:] = 1
    assert errors(model, paths).max() < 30 * DECODER  # of values thirty times the usual


@needs_avx2
def test_a_hidden_value_too_large_for_the_integers_is_not_cut_off(model):
    bias = model.network.hidden_bias.copy()
    bias[-1, 40] = 30
    network = replace(model.network, hidden_bias=bias)
    paths, bands = random_paths(model, 200), np.arange(len(model.bands))
    found = quantised.QuantisedNetwork(network).averaged(paths, bands)[0]
    direct = paths.average(network.evaluate(paths.geometry, np.flatnonzero(paths.weight))[0])
    np.testing.assert_allclose(found, direct, rtol=0, atol=30 * DECODER)


@pytest.mark.parametrize("change", [{"basis": 100}, {"source_grid": 100}, {"last": 0}])
def test_an_unusual_network_is_still_right(model, change):
    scaled = {name: getattr(model.network, name) * factor for name, factor in change.items()}
    odd = replace(model, network=replace(model.network, **scaled))
    assert errors(odd, random_paths(odd, 300)).max() < ALLOWED


@needs_avx2
@pytest.mark.parametrize(("width", "layers", "channels"), [(20, 0, 5), (40, 1, 11), (96, 2, 24)])
def test_networks_of_other_sizes(model, width, layers, channels):
    whole, inputs = model.network, [*range(8 + channels), *range(32, 32 + channels - 2)]
    network = replace(
        whole,
        source_grid=whole.source_grid[..., :channels].copy(),
        site_grid=whole.site_grid[..., : channels - 2].copy(),
        first=whole.first[inputs, :width].copy(),
        first_bias=whole.first_bias[:width],
        hidden=whole.hidden[:layers, :width, :width].copy(),
        hidden_bias=whole.hidden_bias[:layers, :width].copy(),
        last=whole.last[:width].copy(),
    )
    smaller = replace(model, network=network)
    assert DECODER < errors(smaller, random_paths(smaller, 300)).max() < ALLOWED


def test_without_the_instructions_the_result_is_the_direct_one(model, monkeypatch):
    monkeypatch.setattr(simd, "available", lambda: False)
    fresh = replace(model, network=replace(model.network))
    assert errors(fresh, random_paths(fresh, 300)).max() < ROUNDING


@pytest.mark.parametrize("broken", ["_forward", "_trial_paths"])
def test_if_it_fails_the_plain_decoder_serves_and_the_log_says_so(
    model, monkeypatch, caplog, broken
):
    def fail(*_):
        raise RuntimeError("broken on purpose")

    monkeypatch.setattr(quantised, broken, fail)
    monkeypatch.setattr(simd, "available", lambda: True)
    own = replace(model, network=replace(model.network))
    for _ in range(2):
        assert errors(own, random_paths(own, 50)).max() < ROUNDING
    assert caplog.text.count("the integer decoder failed") == 1
