"""The compiled Bayless-Abrahamson model against the engine's."""

from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openquake.hazardlib.gsim import bayless_abrahamson_2018 as engine_module

from helpers import ROUNDING, compute, context, stock
from oq_cgmfas import CGMFAS
from oq_cgmfas.adjustment import rvt
from oq_cgmfas.engine.gsim import base, bayless

BA = "BaylessAbrahamson2018"


def scattered(count, seed):
    random = np.random.default_rng(seed)
    vs30 = np.exp(random.uniform(np.log(40), np.log(2500), count))
    vs30[:8] = [200, 300, 360, 500, 759.999, 760, 1000, 50]
    return context(
        count,
        seed,
        mag=random.uniform(2, 9, count),
        rake=random.uniform(-180, 180, count),
        ztor=random.uniform(0, 30, count),
        rrup=random.exponential(30, count) ** 1.3,
        vs30=vs30,
        z1pt0=random.uniform(5, 3000, count),
    )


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


@pytest.fixture
def changed_engine(monkeypatch):
    """Patches the engine's module; what we know of it is forgotten before and after."""

    def forget():
        for known in (bayless.matches_engine, bayless.spectrum, bayless._coefficients):
            known.cache_clear()

    def patch(owner, name, value):
        monkeypatch.setattr(owner, name, value, raising=False)
        forget()

    yield patch
    forget()


def with_terms(base, *imts):
    return compute(CGMFAS(gmpe_name=base, terms=["path", "site"]), context(20), *imts)


def test_another_formula_in_the_engine_is_used_and_announced(changed_engine, caplog):
    fourier, response = with_terms(BA, "EAS(1)"), with_terms("BooreEtAl2014", "SA(0.2)")
    original = engine_module._linear_site_response
    changed_engine(engine_module, "_linear_site_response", lambda *a: original(*a) + 0.1)
    with mock.patch.object(engine_module, "_get_mean", side_effect=AssertionError):
        np.testing.assert_array_equal(with_terms("BooreEtAl2014", "SA(0.2)"), response)
    assert not caplog.text
    fourier[0] += 0.1
    np.testing.assert_allclose(with_terms(BA, "EAS(1)"), fourier, atol=3e-4)
    assert "the engine's is used" in caplog.text


def smoothed(change):
    """As in engine 3.27, the nonlinear term is smoothed over the table's frequencies."""
    hz = stock().COEFFS.get_coeffs(["f3"])[0]
    weights = np.clip(10 - np.abs(np.arange(len(hz)) - np.arange(len(hz))[:, None]), 0, None)
    weights = weights / weights.sum(axis=1, keepdims=True)

    def nonlinear(_, ctx, imt, ln_rock, hz, coefficients):
        f3, f4, f5 = coefficients.T[..., None]
        f2 = f4 * (np.exp(f5 * (np.minimum(ctx.vs30, 760) - 360)) - np.exp(f5 * 400))
        term = f2 * np.log1p(np.exp(ln_rock) / f3)
        flat = np.where(np.arange(len(hz))[:, None] >= term.argmin(axis=0), term.min(axis=0), term)
        return np.array([np.interp(imt.frequency, hz, each) for each in (weights @ flat).T])

    change(engine_module, "_get_nl_site_response", nonlinear)
    change(engine_module.BaylessAbrahamson2018, "LOWESS_MATRIX", weights)


def other_coefficients(change):
    table = stock().COEFFS
    for row in table._coeffs.values():
        row["c8"] *= 0.9
        row["s4"] += 0.05
    change(engine_module.BaylessAbrahamson2018, "COEFFS", table)


@pytest.mark.parametrize("how", [smoothed, other_coefficients])
def test_a_revised_engine_is_followed_at_full_speed(changed_engine, caplog, how):
    ctx, imts = scattered(300, 1), ["EAS(0.3)", "EAS(4.4)", "EAS(19)"]
    before, response = compute(stock(), ctx, *imts), with_terms("BooreEtAl2014", "SA(0.2)")
    how(changed_engine)
    expected = compute(bayless._unused(), ctx, *imts)
    assert np.abs(expected - before).max() > 0.005 and bayless.matches_engine()
    with mock.patch.object(engine_module, "_get_mean", side_effect=AssertionError):
        np.testing.assert_allclose(compute(CGMFAS(terms=[]), ctx, *imts), expected, atol=1e-6)
        np.testing.assert_array_equal(with_terms("BooreEtAl2014", "SA(0.2)"), response)
    assert not caplog.text


def test_the_spectrum_that_rvt_starts_from_is_the_engines():
    ctx = scattered(300, 2)
    pairs = tuple(ctx[name] for name in bayless.PARAMETERS)
    error = np.abs(
        rvt.core_spectrum().ln_eas(pairs) - bayless.with_engine(pairs, tuple(rvt.CORE))[0]
    )
    assert np.median(error) < 1e-5 and error.max() < 0.02


def test_frequencies_that_the_base_cannot_give(caplog):
    with pytest.raises(ValueError, match=r"EAS\(0.05\) is outside the range"):
        compute(CGMFAS(), context(), "EAS(0.05)")
    compute(CGMFAS(), context(), "EAS(40)")
    assert "EAS(40.000000): above 24 Hz" in caplog.text
