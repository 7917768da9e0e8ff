"""The compiled Bayless-Abrahamson model against the engine's."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openquake.hazardlib.gsim import bayless_abrahamson_2018 as engine_module

from helpers import ROUNDING, compute, context, stock
from oq_cgmfas import CGMFAS
from oq_cgmfas.engine.gsim import base, bayless


def scattered(count, seed):
    random = np.random.default_rng(seed)
    vs30 = np.exp(random.uniform(np.log(40), np.log(2500), count))
    vs30[:8] = [200, 300, 360, 500, 759.999, 760, 1000, 50]
    return context(
        count, seed, mag=random.uniform(2, 9, count), rake=random.uniform(-180, 180, count),
        ztor=random.uniform(0, 30, count), rrup=random.exponential(30, count) ** 1.3, vs30=vs30,
        z1pt0=random.uniform(5, 3000, count),
    )  # fmt: skip


@given(st.integers(0, 2**31), st.lists(st.floats(0.1001, 23.98), min_size=1, max_size=3))
def test_within_1e_6_of_the_engine(seed, frequencies):
    ctx, imts = scattered(300, seed), [f"EAS({hz:.6f})" for hz in frequencies]
    ours = compute(CGMFAS(terms=[]), ctx, *imts)
    np.testing.assert_allclose(ours, compute(stock(), ctx, *imts), rtol=0, atol=1e-6)


def test_ends_of_the_table_and_the_kappa_tail():
    ctx, imts = scattered(3000, 0), [f"EAS({hz})" for hz in (0.1, 23.988321, 24.5, 60, 97.7)]
    ours, theirs = compute(CGMFAS(terms=[]), ctx, *imts), compute(stock(), ctx, *imts)
    np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-6)


def test_unknown_basin_depth_is_the_usual_one():
    ctx = context(z1pt0=-999)
    usual = context(z1pt0=base.usual_z1pt0(ctx.vs30))
    ours = compute(CGMFAS(terms=[]), ctx, "EAS(1)")
    np.testing.assert_allclose(ours, compute(stock(), usual, "EAS(1)"), atol=ROUNDING)


def test_a_changed_engine_is_used_and_announced(monkeypatch, caplog, request):
    ctx = context(20)
    before = compute(CGMFAS(terms=[]), ctx, "EAS(1)")[0]
    response = compute(CGMFAS(gmpe_name="BooreEtAl2014"), ctx, "SA(0.2)")
    original = engine_module._linear_site_response
    monkeypatch.setattr(engine_module, "_linear_site_response", lambda *a: original(*a) + 0.1)
    bayless.matches_engine.cache_clear()
    request.addfinalizer(bayless.matches_engine.cache_clear)
    np.testing.assert_allclose(compute(CGMFAS(terms=[]), ctx, "EAS(1)")[0] - before, 0.1, atol=1e-4)
    assert "the engine's is used" in caplog.text
    np.testing.assert_allclose(
        compute(CGMFAS(gmpe_name="BooreEtAl2014"), ctx, "SA(0.2)"), response, atol=1e-5
    )


def test_frequencies_that_the_base_cannot_give(caplog):
    with pytest.raises(ValueError, match=r"EAS\(0.05\) is outside the range"):
        compute(CGMFAS(), context(), "EAS(0.05)")
    compute(CGMFAS(), context(), "EAS(40)")
    assert "EAS(40.000000): above 24 Hz" in caplog.text
