"""The carry-over to large earthquakes and the regional term: as applied, and as learnt."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import shapely
from openquake.hazardlib import geo
from openquake.hazardlib.imt import EAS
from scipy import stats

from cgmfas_training import carry_over
from cgmfas_training.carry_over_prior import REGIONS, prior_at
from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.gp.joint import JointGP
from cgmfas_training.settings import Settings
from cgmfas_training.training import train
from helpers import DECODER, HAYWARD, QUICK, ROUNDING, compute, context, pairs, stock
from oq_cgmfas import CGMFAS, Fault, InputError, load_model
from oq_cgmfas.engine.offline import scenario, tabular
from oq_cgmfas.geometry.paths import Paths
from oq_cgmfas.maps import sites
from oq_cgmfas.model.carry_over import CarryOver
from oq_cgmfas.tables.planes import fit_plane


def with_factors(model, factor, sd=0.0, slope=0.0):
    """Factors from M 7 on, in the order of PARTS, and a trend of `slope` (50 km - length)."""
    ones, lengths = np.ones(len(model.bands)), np.array([0.0, 200.0])
    factor, sd = (np.outer(np.broadcast_to(x, 5), ones) for x in (factor, sd))
    trend = np.outer(slope * (50 - lengths), ones)
    return replace(model, carry_over=CarryOver(np.array([5.0, 7.0]), factor, sd, lengths, trend))


def changes(model, ctx, imt="EAS(5)", **arguments):
    """The term, its psi, and the variance that an epistemic branch loses."""
    base = compute(CGMFAS(**arguments | {"terms": []}), ctx, imt)[:, 0]
    zero, one = (
        compute(CGMFAS(model=model, epsilon=e, **arguments), ctx, imt)[:, 0] for e in (0, 1)
    )
    return zero[0] - base[0], one[0] - zero[0], base[1] ** 2 - zero[1] ** 2


@pytest.mark.parametrize(("name", "factor"), [("path", 0.3), ("site", 0.4), ("source", 0.5)])
@pytest.mark.parametrize(("mag", "largeness"), [(6.5, 0.75), (8, 1)])
def test_mean_psi_and_variance_scale_together(model, name, factor, mag, largeness):
    """These factors leave every term room in the base's sigma."""
    sized, ctx = with_factors(model, [0.3, 0.3, 0.4, 0.5, 1]), context(mag=mag)
    a, point = 1 - largeness * (1 - factor), model.predict(*pairs(ctx), 5, name)
    mean, psi, variance = changes(sized, ctx, terms=[name], source_point="hypocentre")
    np.testing.assert_allclose(mean, a * point.mean[:, 0], atol=DECODER)
    np.testing.assert_allclose(psi, a * point.psi[:, 0], atol=DECODER)
    np.testing.assert_allclose(variance, (a * getattr(model.prior, name)[model.bands == 5][0]) ** 2)


def test_they_scale_together_where_sigma_has_too_little_room(model):
    ctx, whole = context(mag=7), with_factors(model, 1)
    room = stock().COEFFS[EAS(5.0)]["s6"] ** 2 - 0.3**2
    fit, point = np.sqrt(room) / model.prior.path[model.bands == 5], model.predict(*pairs(ctx), 5)
    mean, psi, variance = changes(whole, ctx, source_point="hypocentre")
    assert fit < 0.6
    np.testing.assert_allclose(
        [mean, psi], fit * np.hstack([point.mean, point.psi]).T, atol=DECODER
    )
    np.testing.assert_allclose(variance, room)


def test_response_spectra_scale_as_their_terms_do(model):
    ctx, given = context(mag=7), {"gmpe_name": "BooreEtAl2014", "terms": ["path", "site"]}
    mean, psi, variance = np.array(changes(with_factors(model, 0.1), ctx, "SA(0.2)", **given))
    doubled = changes(with_factors(model, 0.2), ctx, "SA(0.2)", **given)
    np.testing.assert_allclose(doubled, [2 * mean, 2 * psi, 4 * variance], atol=0.003)
    # With no room for either, each is cut to the same size, whatever its factor.
    one, two = (changes(with_factors(model, a), ctx, "SA(0.2)", **given) for a in (0.9, 1))
    assert np.std(one[0]) > 0.1
    np.testing.assert_allclose(one, two, atol=0.015)


def test_the_trend_has_its_own_factor_and_doubt_goes_to_psi(model):
    ctx = context(mag=7)
    point, geometry = model.predict(*pairs(ctx), 5), model.domain.geometry(*pairs(ctx))
    trend = 0.002 * (
        50 - np.hypot(np.hypot(*(geometry[:, :2] - geometry[:, 3:]).T), geometry[:, 2])
    )
    sized = with_factors(model, [0.4, 0.1, 1, 1, 1], [0.05, 0.1, 0, 0, 0], slope=0.002)
    mean, psi, _ = changes(sized, ctx, source_point="hypocentre")
    rest, gain = point.mean[:, 0] - trend, 0.4**2 + 0.05**2
    np.testing.assert_allclose(mean, 0.4 * rest + 0.1 * trend, atol=DECODER)
    expected = gain * point.psi[:, 0] ** 2 + (0.05 * rest) ** 2 + (0.1 * trend) ** 2
    most = gain * model.prior.path[model.bands == 5] ** 2
    np.testing.assert_allclose(psi**2, np.minimum(expected, most), atol=DECODER)


def test_small_earthquakes_keep_their_terms_also_among_large_ones(model):
    ctx = context(mag=np.tile([4.0, 7.0], 100))
    given = {"terms": ["path", "site", "source"], "source_point": "hypocentre"}
    found = changes(model, ctx, **given)[0]
    expected = model.predict(*pairs(ctx), 5, given["terms"]).mean[:, 0]
    np.testing.assert_allclose(found[::2], expected[::2], atol=DECODER)
    assert found[1::2].std() < 0.7 * expected[1::2].std()


def test_a_base_with_no_room_says_so(caplog):
    ctx = context(mag=7, vs30=400)
    compute(CGMFAS(gmpe_name="BooreEtAl2014", terms=["path", "site"]), ctx, "PGA")
    assert not caplog.text
    compute(CGMFAS(gmpe_name="BooreEtAl2014"), context(mag=7, vs30=200), "PGA")  # phi is 0.425
    assert "too small to hold" in caplog.text


@pytest.fixture(scope="module")
def hayward_rows():
    lon, lat = sites.grid(shapely.box(-123, 37, -121.3, 38.5), 4.0)  # the scenario demo's region
    return scenario.rows_of((-122.1, 37.7, 6, lon, lat), HAYWARD, {"mag": 7, "vs30": 500})


@pytest.mark.parametrize("base", ["BaylessAbrahamson2018", "BooreEtAl2014"])
def test_hayward_m7_has_no_blanket_rise_and_its_variance_adds_up(model, hayward_rows, base):
    gsim = tabular.named(base)
    ctx = hayward_rows.context(gsim)
    imts = tabular.imts_at(gsim, model.bands[(model.bands >= 1) & (model.bands <= 10)], None)
    ours, ergodic = (tabular.evaluate(g, ctx, imts) for g in (gsim, tabular.named(base, terms=[])))
    term = ours[0] - ergodic[0]
    near = term[ctx.rrup < 10]
    assert np.abs(np.median(near, axis=0)).max() < 0.15 and 0.1 < np.abs(near).max() < 0.55
    budget = (term.var(axis=0) + np.mean(ours[1] ** 2, axis=0)) / np.mean(ergodic[1] ** 2, axis=0)
    assert budget.min() > 0.97 and budget.max() < 1.03


@pytest.mark.parametrize("name", ["bay_area", "bay_area_v1"])
def test_regional_term_is_the_constant_and_adds_its_psi(name):
    model, ctx, imts = load_model(name), context(20, mag=4), ["EAS(0.5)", "EAS(20)"]
    base = compute(stock(), ctx, *imts)
    folded, high = (
        compute(CGMFAS(model=name, terms=["regional"], **branch), ctx, *imts)
        for branch in ({}, {"epsilon": 1})
    )
    np.testing.assert_allclose(
        (folded - base)[0].T, np.tile(model.constant[[0, -1]], (20, 1)), atol=1e-6
    )
    psi = high[0] - folded[0]
    np.testing.assert_allclose(high[1:], base[1:], atol=1e-6)
    np.testing.assert_allclose(folded[1] ** 2, base[1] ** 2 + psi**2, atol=1e-6)
    # No better than the mean of 59 independent events, and no worse than one source term.
    prior = model.prior
    assert np.all((prior.event[[0, -1]] / np.sqrt(59) < psi.T) & (prior.source[[0, -1]] > psi.T))
    drawn = compute(CGMFAS(model=name, terms=["regional"], realization=2), ctx, *imts) - folded
    assert np.ptp(drawn[0], axis=1).max() < ROUNDING < np.abs(drawn[0]).min()
    assert "regional" not in CGMFAS().options.terms + model.terms
    assert not model.predict(-118, 34, 8, -118.1, 34.1, terms="regional").mean.any()


def test_error_of_a_fields_level_is_generalised_least_squares(model):
    field = model.source
    covariance = np.tensordot(field.variances[3], field.correlations(field.points), 1)
    precision = np.linalg.inv(covariance + np.diag(1 / field.precision[3]))
    assert field.variance_of_levels(np.ones((len(field.points), 1)))[3, 0] == pytest.approx(
        1 / precision.sum()
    )


def test_leaving_an_event_out_is_fitting_without_it(trained):
    records, hyper = trained.gp.records, trained.gp.hyper
    event = records.event[0]
    blind = JointGP(records, hyper, [event]).without(event)
    held = records.geometry[records.event == event]
    refit = JointGP(records.select(records.event != event), hyper)
    there = refit.domain.geometry(*records.coordinates[records.event == event].T)

    def total(gp, geometry):
        fields = ((gp.site, geometry[:, 3:]), (gp.source, geometry[:, :2]))
        kriged = sum((field.correlations(at) @ field.weights).sum(axis=0) for field, at in fields)
        return gp.constant + gp.path_mean(geometry) + kriged

    # The two differ a little in projection, and in the basis of the path kernel.
    error = np.abs(total(blind, held) - total(refit, there)).max()
    assert error < 0.02 < np.abs(total(trained.gp, held) - total(refit, there)).max() / 5


def made_up_evidence(count, factors, full, noise, random):
    """Events whose residuals hold these factors of made-up terms, at three bands."""
    events = []
    for mag in random.uniform(5, 7.5, count):
        r = np.interp(mag, [5, full], [0, 1])
        rest, site = random.normal(0, 0.3, (2, 40, 3))
        source, constant = random.normal(0, 0.3, (1, 3)), np.array([0.5, 0.3, -0.4])
        geometry = np.column_stack([np.zeros((40, 4)), random.uniform(0, 100, 40)])
        trend = np.outer(0.01 * (50 - geometry[:, 4]), np.ones(3))
        a = 1 - r * (1 - np.array(factors))
        residuals = a[0] * rest + a[1] * trend + a[2] * site + a[3] * source + a[4] * constant
        residuals += random.normal(0, noise, (40, 3)) + random.normal(0, noise / 4, 3)
        residuals[:5, 0] = np.nan
        paths = Paths(geometry, np.ones(40))
        events.append(
            carry_over.Evidence(mag, residuals, site, rest + trend, rest, source, constant, paths)
        )
    return events


def learn(here, elsewhere=(), priors=((0.5, np.inf),) * 5):
    trend = np.outer([0.5, -0.5], np.ones(3))
    return carry_over.learn(
        here, elsewhere, np.array([1.0, 3, 9]), np.array([0.0, 100]), trend, priors
    )[0]


def test_known_factors_are_recovered_within_their_errors():
    truth, random = np.array([0.7, 0.2, 0.5, 0.4, 0.8]), np.random.default_rng(0)
    fits = [learn(made_up_evidence(40, truth, 6.5, 0.3, random)) for _ in range(25)]
    assert np.mean([fit.magnitudes[1] == 6.5 for fit in fits]) > 0.8
    errors = np.array([fit.factor - truth[:, None] for fit in fits])
    assert np.abs(errors.mean(axis=(0, 2))).max() < 0.02
    standard = np.sqrt(np.mean(np.square(errors / [fit.sd for fit in fits]), axis=(0, 2)))
    assert standard.min() > 0.6 and standard.max() < 1.3


def test_no_evidence_gives_the_prior_and_other_regions_give_no_regional_factor():
    events = made_up_evidence(30, [0.7, 0.2, 0.5, 0.4, 0.9], 6, 0.1, np.random.default_rng(0))
    none, foreign = learn(events[:2]), learn([], events)
    np.testing.assert_allclose(
        [none.factor, none.sd], np.ones((2, 5, 3)) * [[[0.5]], [[12**-0.5]]], atol=1e-3
    )
    np.testing.assert_allclose(foreign.factor[:, 1], [0.7, 0.2, 0.5, 0.4, 0.5], atol=0.05)


def test_without_evidence_the_carry_over_is_that_of_the_other_regions():
    for centre in (None, np.array([12.5, 42.0])):
        priors = prior_at(centre)
        at, width = np.transpose(priors)
        cut = stats.truncnorm(-at / width, (1 - at) / width, at, width)
        found = learn([], priors=priors)
        np.testing.assert_allclose(found.factor[:, 0], cut.mean(), atol=2e-3)
        np.testing.assert_allclose(found.sd[:, 0], cut.std(), atol=2e-3)
    site = [REGIONS[name].slopes[2] for name in ("california_v1", "new_zealand")]
    assert prior_at(centre)[2][0] == pytest.approx(np.minimum(site, 1).mean(), abs=0.02)


def test_training_finds_that_large_events_follow_half_the_site_term(flatfile, synthetic, tmp_path):
    frame = pd.read_csv(flatfile)
    large = pd.factorize(frame.event_id)[0] % 5 == 0
    frame.loc[large, "mag"] = 7.0
    frame["length"], frame["width"], frame["strike"] = 1.0, 1.0, 0.0
    columns = [name for name in frame if name.startswith("EAS")]
    frame[columns] -= 0.5 * synthetic.truth["site"] * large[:, None]
    frame.to_csv(tmp_path / "f.csv", index=False)
    settings = Settings(**QUICK | {"iterations": 10})
    model = train(read_flatfile(tmp_path / "f.csv", settings), settings).model
    path, _, site = model.carry_over.factor.mean(axis=1)[:3]
    # The terms are learnt from all events, so they are a tenth too small, and the factor larger.
    assert model.metadata["carry_over"]["events"] == 12
    assert site == pytest.approx(0.5 / 0.9, abs=0.12) and path > 0.75
    with pytest.raises(InputError, match="outside the region"):
        read_flatfile(
            tmp_path / "f.csv", Settings(region=(9, -1, 11, 1), carry_over_elsewhere=True)
        )


@pytest.mark.parametrize("stated", [("dip", "ztor"), ("dip", "ztor", "strike", "length", "width")])
def test_a_plane_is_found_from_the_engines_distances(stated):
    truth = {"strike": 125.0, "dip": 40.0, "length": 30.0, "width": 18.0, "ztor": 4.0}
    fault = Fault.plane(-118.5, 34.3, 4, 125, 40, 30, 18)
    (start, end), (below_start, below_end) = [[geo.Point(*p) for p in edge] for edge in fault.edges]
    surface = geo.PlanarSurface.from_corner_points(start, end, below_end, below_start)
    assert (surface.get_strike(), surface.get_dip()) == pytest.approx((125, 40), abs=0.2)
    lon, lat = np.random.default_rng(0).uniform([-119, 33.9], [-118, 34.7], (25, 2)).T
    hypocentre = np.array([[0.1, 0.05], [0.6, 0.25]]).ravel() @ fault.edges.reshape(4, 3)
    mesh = geo.Mesh(lon, lat)
    rows = dict(zip(("hypo_lon", "hypo_lat", "hypo_depth"), hypocentre), mag=6.7)
    rows = {k: np.full(25, v) for k, v in (rows | {k: truth[k] for k in stated}).items()}
    rows |= {"lon": lon, "lat": lat, "rrup": surface.get_min_distance(mesh)}
    found, error = fit_plane(rows | {"rjb": surface.get_joyner_boore_distance(mesh)})
    assert error < 0.05
    np.testing.assert_allclose(found.edges[..., :2], fault.edges[..., :2], atol=0.005)  # 500 m
