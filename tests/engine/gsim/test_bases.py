"""What the GSIM knows of its base: its difference from the model's, its sigma and its unit."""

import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from openquake.hazardlib.gsim.base import registry

from helpers import DECODER, ROUNDING, compute, context, stock
from oq_cgmfas import CGMFAS, InputError, load_model
from oq_cgmfas.cli import main
from oq_cgmfas.engine.gsim import bayless, traits
from oq_cgmfas.engine.inspection import FOURIER, declared

BOTH, ITA18 = ["path", "site"], "LanzanoEtAl2019_RJB_OMO"
IMTS = ["PGA", "SA(0.13)", "SA(1.0)"]


def apennines(**given):
    random = np.random.default_rng(0)
    lon, lat = random.uniform([12.2, 41.9], [14.0, 43.6], (150, 2)).T
    place = {"hypo_lon": 13.2, "hypo_lat": 42.7, "hypo_depth": 8, "lon": lon, "lat": lat}
    return context(150, **place | {"mag": 6.0, "rake": -90} | given)


def median(base, ctx, model="italy", terms=BOTH):
    gmpe = base if isinstance(base, dict) else {base: {}}
    return compute(CGMFAS(gmpe=gmpe, model=model, terms=terms), ctx, *IMTS)[0]


@pytest.fixture(scope="module")
def unaware():
    return replace(load_model("italy"), base=None)


def test_the_models_own_base_gets_the_terms_as_they_are(unaware):
    ctx = apennines()
    np.testing.assert_allclose(median(ITA18, ctx), median(ITA18, ctx, unaware), atol=0.005)


@pytest.mark.parametrize("base", ["BooreEtAl2014", "AkkarEtAlRjb2014"])
def test_another_base_comes_to_scale_with_distance_and_vs30_as_the_own_does(base, unaware):
    ctx = apennines()
    before, after = (median(base, ctx, m) - median(ITA18, ctx, m) for m in (unaware, "italy"))
    assert after.std(axis=1).mean() < 0.4 * before.std(axis=1).mean()


def test_bases_keep_their_levels_and_their_scaling_with_magnitude_near_the_source():
    small, large = (apennines(mag=mag, rrup=12, rjb=9) for mag in (5.5, 7.5))
    ours, theirs = (
        [
            median("BooreEtAl2014", ctx, terms=t) - median(ITA18, ctx, terms=t)
            for ctx in (small, large)
        ]
        for t in (BOTH, [])
    )
    np.testing.assert_allclose(ours[1] - ours[0], theirs[1] - theirs[0], atol=DECODER)
    scaled = {"gmpe": {"BooreEtAl2014": {}}, "set_scale_median_scalar": {"scaling_factor": 1.3}}
    ratio = median({"ModifiableGMPE": scaled}, large) - median("BooreEtAl2014", large)
    np.testing.assert_allclose(ratio, np.log(1.3), atol=DECODER)


def test_a_known_trend_is_found_and_its_level_goes_to_the_regional_term():
    base = load_model("italy").base
    mag, rrup, vs30 = (base.columns[name] for name in ("mag", "rrup", "vs30"))
    found = base.difference((0.5 * mag - 0.3 * np.log(rrup + 5) + 0.2 * np.log(vs30))[:, None])
    km, speeds = np.array([15.0, 145.0]), np.array([300.0, 900.0])
    assert np.diff(found.of_term("path", km, speeds)) == pytest.approx(-0.3 * np.log(7.5), abs=0.02)
    assert np.diff(found.of_term("site", km, speeds)) == pytest.approx(0.2 * np.log(3), abs=0.02)
    level = base.difference(np.full((len(mag), 1), 0.4))
    assert level.level == pytest.approx(0.4) and np.abs(level.by_distance).max() < 1e-9


def test_a_base_that_cannot_be_compared_gets_the_plain_terms_and_a_notice(unaware, caplog):
    base, imt, ctx = "BaylessAbrahamson2018", "EAS(5)", apennines()
    cause = "the model knows that base only in response spectra"
    found, plain = (
        compute(CGMFAS(gmpe_name=base, model=m, terms=BOTH), ctx, imt) for m in ("italy", unaware)
    )
    np.testing.assert_allclose(found, plain, atol=ROUNDING)
    assert caplog.text.count(f"how {base} differs") == 1 and cause in caplog.text


def test_the_base_is_run_on_the_scenarios_once_and_the_result_travels(monkeypatch):
    gsim, ctx = CGMFAS(gmpe_name="BooreEtAl2014", model="italy"), apennines()
    first = compute(gsim, ctx, *IMTS)
    monkeypatch.setattr("oq_cgmfas.engine.gsim.medians.where_given", None)
    np.testing.assert_array_equal(compute(pickle.loads(pickle.dumps(gsim)), ctx, *IMTS), first)


def wrapped(name):
    return {
        "ModifiableGMPE": {"gmpe": {name: {}}, "set_scale_median_scalar": {"scaling_factor": 1}}
    }


@pytest.mark.parametrize(
    "base",
    [
        *({name: {}} for name in traits.SINGLE_STATION),
        {"EdwardsFah2013Foreland60Bars": {}},
        {"Boore2015NGAEastA04TotalSigma": {}},
        wrapped("ChiouYoungs2008SWISS01"),
        {"TromansEtAl2019": {"gmpe_name": "BooreEtAl2014", "phi_ds2s": False}},
    ],
    ids=lambda base: next(iter(base)),
)
def test_site_variance_leaves_a_single_station_base_only_once(base):
    ctx = context(10, rhypo=30, rvolc=0, vs30=760)
    path, both = (
        compute(CGMFAS(gmpe=base, terms=terms, epsilon=0), ctx, "SA(0.2)")[1]
        for terms in (["path"], BOTH)
    )
    np.testing.assert_allclose(both, path, atol=0.005)  # RVT weighs the bands by the terms


@pytest.mark.parametrize("how", ["wrapped", "slower"])
def test_every_bayless_abrahamson_gives_the_plain_ones_numbers(how, monkeypatch):
    ctx, imts = context(30, mag=7), ("EAS(1)", "EAS(5)")
    plain = compute(CGMFAS(terms=BOTH), ctx, *imts)
    if how == "slower":
        monkeypatch.setattr(bayless, "matches_engine", lambda: False)
    base = wrapped("BaylessAbrahamson2018") if how == "wrapped" else None
    # The engine's nonlinear term drifts by 2e-4 as its table of coefficients grows.
    np.testing.assert_allclose(compute(CGMFAS(gmpe=base, terms=BOTH), ctx, *imts), plain, atol=1e-3)


def test_every_fourier_gsim_of_the_engine_has_a_known_unit():
    classes = {name: cls for name, cls in registry.items() if isinstance(cls, type)}
    fourier = {name for name, cls in classes.items() if declared(cls) & {*FOURIER}} - {"CGMFAS"}
    assert fourier == set(traits.FOURIER_UNITS)
    with pytest.raises(InputError, match="unit of BooreEtAl2014's Fourier amplitudes is not known"):
        traits.ln_fourier_unit(stock("BooreEtAl2014"))


def test_amplitudes_in_g_s_are_scored_on_a_base_in_m_s(tmp_path):
    """The two models were fitted to NGA-West2, so each is nearly unbiased against the other."""
    ctx = context(
        60, mag=np.repeat([4.0, 4.5, 4.9], 20), hypo_lon=-122.1, hypo_lat=37.7, hypo_depth=8
    )
    table = pd.DataFrame({name: ctx[name] for name in ctx.dtype.names if name != "vs30measured"})
    table = table.assign(event_id=ctx.mag, station_id=range(60))
    table["EAS(5)"] = np.exp(compute(stock(), ctx, "EAS(5)")[0, 0])
    table.to_csv(tmp_path / "f.csv", index=False)
    for scale in ("", "--amplitude-scale 9.81"):
        command = f"score {tmp_path}/f.csv --base BoraEtAl2019 {scale} -o {tmp_path}/s.csv"
        assert main(command.split()) == 0
        assert abs(pd.read_csv(tmp_path / "s.csv").ergodic_bias[0]) < 0.5


@pytest.mark.parametrize(
    ("base", "told"),
    [("SgobbaEtAl2020", "would count twice"), ("ZhaoEtAl2006SInter", "crustal earthquakes only")],
)
def test_a_base_that_the_terms_do_not_suit_is_named(base, told, caplog):
    compute(CGMFAS(gmpe_name=base, model="italy"), apennines(sids=0)[:3], "PGA")
    assert caplog.text.count(told) == 1
