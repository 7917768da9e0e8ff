"""`CGMFAS.compute`: means, sigma, branches, and mistakes."""

import dataclasses
import itertools
import pickle
import re
import shutil

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from openquake.hazardlib import valid
from openquake.hazardlib.imt import EAS
from scipy import stats

from helpers import DATA, DECODER, ROUNDING, compute, context, pairs, path_correlation, stock
from oq_cgmfas import CGMFAS, InputError, load_model, scenario_spectra
from oq_cgmfas.store import modelfile

ALL = ["path", "site", "source"]
COMBINATIONS = [list(c) for n in (1, 2, 3) for c in itertools.combinations(ALL, n)]
BASES = {
    "BaylessAbrahamson2018": ["EAS(0.4)", "EAS(1)", "EAS(7)", "EAS(20)"],
    "BoraEtAl2019": ["FAS(1)", "FAS(7)"],
    "BooreEtAl2014": ["PGA", "SA(0.2)", "SA(1.0)"],
}


@pytest.mark.parametrize(
    ("base", "imt"), [("BaylessAbrahamson2018", "EAS"), ("BoraEtAl2019", "FAS")]
)
@pytest.mark.parametrize("point", ["hypocentre", "closest", "rupture"])
def test_mean_is_the_base_plus_the_term_in_log_frequency(model, base, imt, point):
    ctx, imts = context(mag=4.5), [f"{imt}(5)", f"{imt}(8)"]
    added = compute(CGMFAS(gmpe_name=base, source_point=point), ctx, *imts) - compute(
        stock(base), ctx, *imts
    )
    at_knots = model.predict(*pairs(ctx)).mean
    logs = np.log(model.frequencies)
    expected = np.transpose([np.interp(np.log([5, 8]), logs, row) for row in at_knots])
    assert expected.std() > 0.1
    np.testing.assert_allclose(added[0], expected, atol=1e-4)


def test_path_starts_at_the_chosen_point_and_source_term_at_the_hypocentre(model):
    near, ctx = context(), context(hypo_lon=-121.8, hypo_lat=37.45, mag=4.5)
    ctx.clon, ctx.clat, ctx.rrup = near.clon, near.clat, near.rrup
    ergodic = compute(stock(), ctx, "EAS(5)")[0, 0]
    source = model.predict(*pairs(ctx), 5, "source").mean[:, 0]
    for point, start in (("closest", near), ("hypocentre", ctx)):
        ours = compute(CGMFAS(terms=["path", "source"], source_point=point), ctx, "EAS(5)")[0, 0]
        path = model.predict(*pairs(start), 5).mean[:, 0]
        np.testing.assert_allclose(ours - ergodic, path + source, atol=1e-4)


@pytest.mark.parametrize("terms", COMBINATIONS, ids="+".join)
@pytest.mark.parametrize("base", BASES)
def test_sigma_is_consistent_from_m3_to_m8_5(model, base, terms):
    imts = BASES[base]
    given = {"gmpe_name": base, "terms": terms, "model": dataclasses.replace(model, aleatory=None)}
    for mag in (3, 4.5, 6, 7, 8.5):
        ctx = context(40, mag=mag)
        _, sigma0, tau0, phi0 = compute(stock(base), ctx, *imts)
        folded = compute(CGMFAS(**given), ctx, *imts)
        branch = compute(CGMFAS(**given, epsilon=1), ctx, *imts)
        for _, sigma, tau, phi in (folded, branch):
            assert min(tau.min(), phi.min()) > 0.1 and np.all(sigma <= sigma0 + ROUNDING)
            np.testing.assert_allclose(
                sigma**2 - tau**2 - phi**2, sigma0**2 - tau0**2 - phi0**2, atol=ROUNDING
            )
            assert np.allclose(tau, tau0, 0, ROUNDING) == ("source" not in terms)
            assert np.allclose(phi, phi0, 0, ROUNDING) == (terms == ["source"])
        psi = branch[0] - folded[0]
        assert psi.min() > 0
        np.testing.assert_allclose(folded[1] ** 2, branch[1] ** 2 + psi**2, atol=ROUNDING)


@pytest.mark.parametrize(("mag", "share"), [(3, 1), (4.5, 1), (4.75, 0.5), (5, 0), (7, 0)])
def test_small_earthquakes_scatter_at_least_as_the_records_did(model, mag, share):
    def variance(recorded):
        scatter = dataclasses.replace(
            model.aleatory, recorded=np.full((1, len(model.bands)), recorded)
        )
        gsim = CGMFAS(model=dataclasses.replace(model, aleatory=scatter))
        return compute(gsim, ctx, "EAS(5)")[1] ** 2

    ctx = context(40, mag=mag)
    expected = share * (1.5**2 - compute(stock(), ctx, "EAS(5)")[1] ** 2)
    np.testing.assert_allclose(variance(1.5) - variance(0.1), expected, atol=ROUNDING)


def test_sigma_follows_the_documented_rule(model):
    c, prior = stock().COEFFS[EAS(20.0)], model.prior.path[-1]
    small, large = context(mag=3), context(mag=7)
    # At M 3 there is room for the whole prior, and psi is the model's own.
    one, zero = (compute(CGMFAS(epsilon=e), small, "EAS(20)")[:, 0] for e in (1, 0))
    np.testing.assert_allclose(zero[3] ** 2, c["s3"] ** 2 + c["s5"] ** 2 - prior**2)
    psi = model.predict(*pairs(small), 20).psi[:, 0]
    np.testing.assert_allclose(one[0] - zero[0], psi, atol=1e-4)
    c = stock().COEFFS[EAS(10.0)]
    for arguments, within_path in (({}, 0.3), ({"phi_sp": 0.4}, 0.4)):  # the floor; as given
        phi = compute(CGMFAS(epsilon=0, **arguments), large, "EAS(10)")[3]
        np.testing.assert_allclose(phi, np.hypot(c["s4"], within_path))
    phi = compute(CGMFAS(epsilon=0, phi_sp=0.4, terms=["path", "site"]), context(mag=5), "EAS(10)")[
        3
    ]
    np.testing.assert_allclose(phi, 0.4)


def test_base_with_only_a_total_sigma():
    ctx = context()
    ours, theirs = (
        compute(g, ctx, "PGA")
        for g in (CGMFAS(gmpe_name="SadighEtAl1997", terms=ALL), stock("SadighEtAl1997"))
    )
    assert np.all((ours[1] > 0.2) & (ours[1] < theirs[1])) and not ours[2:].any()


@pytest.mark.parametrize("arguments", [{}, {"epsilon": 2}, {"realization": 3}, {"phi_sp": 0.4}])
@pytest.mark.parametrize("base", BASES)
def test_outside_the_domain_the_base_remains(base, arguments, caplog):
    lon = np.array([-118.2, 179.9, -179.9, 57.923, -122.1])  # the fourth is the antipode
    lat = np.array([34.0, 37.6, 37.6, -37.607, 90.0])
    ctx = context(5, lon=lon, lat=lat, hypo_lon=lon, hypo_lat=lat - 0.1)
    gsim = CGMFAS(gmpe_name=base, terms=ALL, **arguments)
    for _ in range(2):
        ours = compute(gsim, ctx, *BASES[base])
    np.testing.assert_allclose(ours, compute(stock(base), ctx, *BASES[base]), atol=ROUNDING)
    assert caplog.text.count("outside the model's domain") == 1


def test_inside_the_data_nothing_is_logged(caplog):
    compute(CGMFAS(terms=ALL), context(), "EAS(0.5)", "EAS(20)")
    assert not caplog.text


def test_terms_fade_in_frequency_with_a_warning(model, caplog):
    ctx, imts = context(mag=4.5), ["EAS(0.2)", "EAS(0.375)", "EAS(0.5)"]
    added = compute(CGMFAS(), ctx, *imts) - compute(stock(), ctx, *imts)
    np.testing.assert_allclose(added[:, 0], 0, atol=ROUNDING)
    np.testing.assert_allclose(added[0, 1], added[0, 2] / 2, atol=ROUNDING)
    assert "EAS(0.200000)" in caplog.text and "EAS(0.500000)" not in caplog.text


def test_magnitude_taper():
    gsim = CGMFAS(magnitude_taper=[6, 7])
    for mag, share in ((5.5, 1), (6.5, 0.5), (7.2, 0)):
        ctx = context(mag=mag)
        ergodic, full, tapered = (compute(g, ctx, "EAS(5)") for g in (stock(), CGMFAS(), gsim))
        np.testing.assert_allclose(
            tapered[0] - ergodic[0], share * (full - ergodic)[0], atol=ROUNDING
        )
    np.testing.assert_allclose(tapered, ergodic, atol=ROUNDING)


@pytest.mark.parametrize("base", ["BaylessAbrahamson2018", "BooreEtAl2014"])
def test_sixteen_realisations_have_the_mean_and_psi(base):
    ctx, imts = context(30), BASES[base]
    zero, one = (compute(CGMFAS(gmpe_name=base, terms=ALL, epsilon=e), ctx, *imts) for e in (0, 1))
    drawn = np.array(
        [
            compute(CGMFAS(gmpe_name=base, terms=ALL, realization=r), ctx, *imts)
            for r in range(16, 32)
        ]
    )
    np.testing.assert_allclose(drawn[:, 0].mean(axis=0), zero[0], atol=ROUNDING)
    np.testing.assert_allclose(drawn[:, 0].std(axis=0), one[0] - zero[0], atol=ROUNDING)
    assert np.median(stats.kurtosis(drawn[:, 0], fisher=False)) == pytest.approx(3, abs=0.02)
    np.testing.assert_allclose(drawn[5, 1:], zero[1:])


@pytest.mark.parametrize("name", ["bay_area", "california"])  # the two kernels
def test_realisations_are_correlated_like_the_prior(name):
    model = load_model(name)

    lon = np.array([-122.0, -121.99, -121.9, -122.45])
    ctx = context(4, hypo_lon=-122.2, hypo_lat=37.8, hypo_depth=8, lon=lon, lat=37.7, vs30=400)
    imts = ["EAS(1)", "EAS(4)", "EAS(5)"]
    drawn = np.array(
        [compute(CGMFAS(model=model, realization=r), ctx, *imts)[0] for r in range(0, 800, 2)]
    )
    in_space = path_correlation(model.prior, model.domain.geometry(*pairs(ctx)))
    np.testing.assert_allclose(np.corrcoef(drawn[:, 2].T), in_space, atol=0.12)
    bands = np.isin(model.bands, [1, 4, 5])
    in_frequency = model.prior.correlation[0][np.ix_(bands, bands)]
    np.testing.assert_allclose(np.corrcoef(drawn[:, :, 0].T), in_frequency, atol=0.12)


BRANCHES = st.sampled_from([{}, {"epsilon": -1.5}, {"realization": 7}, {"phi_sp": 0.35}])


@given(st.sampled_from(list(BASES)), st.sampled_from(COMBINATIONS), BRANCHES, st.integers(0, 2**31))
def test_any_rows_in_any_batches(base, terms, branch, seed):
    assume("path" in terms or "phi_sp" not in branch)
    random, count = np.random.default_rng(seed), 70
    lon, lat = random.uniform([-124.2, 36], [-120.3, 39.6], (count, 2)).T
    x, y = lon + random.normal(0, 0.4, count), lat + random.normal(0, 0.4, count)
    x[0], y[0] = lon[0], lat[0]  # a site on the epicentre
    depth = random.uniform(0, 40, count) * (random.random(count) < 0.9) + 0.01
    ctx = context(
        count,
        seed,
        lon=lon,
        lat=lat,
        hypo_lon=x,
        hypo_lat=y,
        hypo_depth=depth,
        mag=random.uniform(3, 8.5),
    )
    gsim, imts = CGMFAS(gmpe_name=base, terms=terms, **branch), BASES[base]
    whole = compute(gsim, ctx, *imts)
    assert np.isfinite(whole).all() and whole[1:].min() > 0
    for rows in np.split(random.permutation(count), [1, 30]):
        part = compute(gsim, ctx[rows], *imts[::-1])[:, ::-1]
        np.testing.assert_allclose(part, whole[:, :, rows], rtol=0, atol=DECODER)
    np.testing.assert_allclose(compute(gsim, ctx, imts[1])[:, 0], whole[:, 1], rtol=0, atol=DECODER)


@given(st.floats(0, 2 * np.pi), st.booleans(), BRANCHES)
def test_no_step_on_the_way_out_of_the_domain(azimuth, source_follows, branch):
    steps = np.linspace(-0.01, 2.5, 6000)  # 45 m apart; the first cross the epicentre
    lon, lat = -122.1 + steps * np.sin(azimuth), 37.7 + steps * np.cos(azimuth)
    hypo = (lon + 0.1, lat) if source_follows else (-122.1, 37.7)
    ctx = context(
        len(steps), lon=lon, lat=lat, hypo_lon=hypo[0], hypo_lat=hypo[1], hypo_depth=6, vs30=500
    )
    # A realisation of the source field is rough by nature, and would hide a step.
    terms = ["path"] if "realization" in branch else ["path", "source"]
    change = compute(CGMFAS(terms=terms, **branch), ctx, "EAS(5)")
    change -= compute(CGMFAS(terms=[]), ctx, "EAS(5)")
    assert np.abs(np.diff(change[:2])).max() < 0.04
    if source_follows:
        np.testing.assert_allclose(change[:, 0, -1], 0, atol=ROUNDING)


def test_large_batches_are_split_without_trace():
    ctx = context(7000)
    whole = compute(CGMFAS(), ctx, "EAS(5)")
    np.testing.assert_allclose(
        whole[..., -20:], compute(CGMFAS(), ctx[-20:], "EAS(5.000000)"), atol=DECODER
    )


@pytest.mark.parametrize("base", BASES)
def test_a_realisation_is_the_same_in_a_large_batch_as_in_a_small(base):
    gsim, ctx = CGMFAS(gmpe_name=base, terms=ALL, realization=5), context(2500)
    whole, few = (compute(gsim, each, *BASES[base]) for each in (ctx, ctx[::-119]))
    np.testing.assert_allclose(whole[..., ::-119], few, atol=DECODER)


@pytest.mark.parametrize("base", BASES)
def test_empty_context(base):
    assert compute(CGMFAS(gmpe_name=base), context()[:0], *BASES[base]).shape[2] == 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ('sorce_point = "closest"', "'sorce_point'; did you mean 'source_point'"),
        ('source_point = "centroid"', "source_point 'centroid'"),
        ('terms = ["paht"]', "term 'paht'; did you mean 'path'"),
        ("terms = 3", "unknown term 3"),
        ('gmpe_name = "BaylessAbrahamson2019"', "did you mean 'BaylessAbrahamson2018'"),
        ('gmpe_name = "CGMFAS"', "not CGMFAS itself"),
        ('gmpe_name = "AllenEtAl2012"', "none of EAS, FAS, SA and PGA"),
        ('gmpe_name = "BooreEtAl2014"\nregoin = "JPN"', "'regoin'; did you mean 'region'"),
        ("epsilon = 1\nrealization = 0", "epsilon and realization"),
        ('epsilon = "1"', "epsilon must be a number"),
        ("epsilon = nan", "epsilon must be a number"),
        ("realization = 1.5", "realization must be a whole number"),
        ("realization = -1", "realization must be a whole number"),
        ("phi_sp = 0", "phi_sp must be"),
        ('phi_sp = 0.4\nterms = ["site"]', 'add "path"'),
        ("magnitude_taper = [7, 6]", "two rising magnitudes"),
        ('model_file = "gone.hdf5"', "gone.hdf5 does not exist"),
    ],
)
def test_wrong_arguments_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        valid.gsim("[CGMFAS]\n" + arguments)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"vs30": np.nan}, "vs30 is missing or NaN at the site -122"),
        ({"vs30": -999}, "vs30 is missing or not positive"),
        ({"z1pt0": np.nan}, "z1pt0 is missing or NaN.*use -999"),
        ({"z1pt0": -5}, "z1pt0 is negative"),
        ({"clon": np.nan}, "clon is missing"),
    ],
)
def test_wrong_site_parameters_are_named(given, message):
    with pytest.raises(InputError, match=message):
        compute(CGMFAS(), context(**given), "EAS(5)")


def test_basin_depth_in_km_is_noticed(caplog):
    compute(CGMFAS(), context(z1pt0=2.0, vs30=1200), "EAS(5)")
    assert not caplog.text
    compute(CGMFAS(), context(z1pt0=0.3, vs30=400), "EAS(5)")
    assert "metres, not km" in caplog.text


@pytest.mark.parametrize(
    ("base", "imt"),
    [
        ("CampbellBozorgnia2014", "CAV"),
        ("BooreEtAl2014", "EAS(5.000000)"),
        ("BaylessAbrahamson2018", "SA(1.0)"),
    ],
)
def test_an_imt_that_cannot_be_adjusted_is_named(base, imt):
    with pytest.raises(InputError, match=re.escape(imt)):
        compute(CGMFAS(gmpe_name=base), context(), imt)


def test_base_takes_its_own_arguments():
    ctx = context(z1pt0=600)
    ours = compute(CGMFAS(gmpe_name="BooreEtAl2014", terms=[], region="CAL"), ctx, "SA(2.0)")
    np.testing.assert_array_equal(
        ours, compute(stock("BooreEtAl2014", region="CAL"), ctx, "SA(2.0)")
    )
    assert not np.allclose(ours, compute(stock("BooreEtAl2014"), ctx, "SA(2.0)"))


def test_pickle_is_small_and_outlives_its_file(tmp_path, monkeypatch):
    path = shutil.copy(DATA / "model_v1.hdf5", tmp_path / "m.hdf5")
    gsim = CGMFAS(model_file=path)
    ctx = context(lon=10.1, lat=0.05, hypo_lon=9.9, hypo_lat=0)
    expected, small = compute(gsim, ctx, "EAS(5)"), pickle.dumps(gsim)
    assert max(len(small), len(pickle.dumps(CGMFAS()))) < 3000
    monkeypatch.setattr(modelfile, "_loaded", {})  # as in a new worker
    shutil.copy(modelfile.BUNDLED, path)
    with pytest.raises(InputError, match="not the one that the job started with"):
        compute(pickle.loads(small), ctx, "EAS(5)")
    path.unlink()
    np.testing.assert_array_equal(
        compute(pickle.loads(pickle.dumps(gsim)), ctx, "EAS(5)"), expected
    )


def test_scenario_spectra_centre_on_the_gsim():
    ctx = context(2, mag=6.8, vs30=400, z1pt0=200)
    given = {name: ctx[name] for name in ("mag", "vs30", "z1pt0", "rrup")}
    hz, spectra = scenario_spectra(*pairs(ctx), draws=4000, seed=1, **given)
    expected = compute(CGMFAS(), ctx, *(f"EAS({f})" for f in hz))[0].T
    np.testing.assert_allclose(np.log(spectra).mean(axis=0), expected, atol=0.03)
    with pytest.raises(InputError, match="needs vs30"):
        scenario_spectra(*pairs(ctx), mag=6)
