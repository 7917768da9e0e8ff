"""Sigma from what held-out earthquakes leave, against closed forms."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from helpers import DECODER, HAYWARD, ROUNDING, compute, context, pairs, path_correlation, stock
from oq_cgmfas import CGMFAS, load_model
from oq_cgmfas.engine.offline.scenario import rows_of
from oq_cgmfas.model.scatter import Scatter

BOTH, BSSA = ["path", "site"], "BooreEtAl2014"
LEFT = {"path": (0.6, 0.5), "site": (0.5, 0.42), "both": (0.4, 0.3)}  # small and large
TAU, CANCELLED = (0.2, 0.7), np.array([0.004, 0.003, 0.002])
APENNINES = {"hypo_lon": 13.2, "hypo_lat": 42.7, "hypo_depth": 8}


@pytest.fixture(scope="module")
def flat(model):
    """bay_area with a scatter that is the same in every band, and its terms in full."""
    ones = np.ones(len(model.bands))
    scatter = Scatter(
        magnitudes=np.array([4.5, 5.5]),
        within=np.multiply.outer(list(LEFT.values()), ones),
        near=np.zeros(2),
        between=np.outer(TAU, ones),
        correlation=np.array([np.outer(ones, ones)] * 2),
        cancelled=np.outer(CANCELLED, ones),
        explained=np.outer([1e-9, 1e-9], ones),
        unresolved=0 * ones,
        large_events=np.array(20.0),
    )
    return replace(model, scatter=scatter, carry_over=None)


def moments(model, ctx, imt="EAS(5)", **arguments):
    gsim = CGMFAS(model=model, source_point="hypocentre", **arguments)
    return compute(gsim, ctx, imt)[:, 0]


@pytest.mark.parametrize(("mag", "large"), [(4, 0), (5.25, 0.75), (7, 1)])
@pytest.mark.parametrize("terms", [["path"], ["site"], BOTH])
def test_phi_is_what_is_left_plus_the_joint_psi(flat, mag, large, terms):
    ctx = context(40, mag=mag)
    left = np.square(LEFT["both" if terms == BOTH else terms[0]]) @ [1 - large, large]
    known = flat.predict(*pairs(ctx), 5, "path").psi[:, 0] < flat.prior.path[flat.bands == 5]
    path, site = known * ("path" in terms), np.full(len(ctx), "site" in terms)
    gone = CANCELLED @ [path, site, path & site]
    psi2 = flat.predict(*pairs(ctx), 5, terms).psi[:, 0] ** 2 - gone
    base = compute(stock(), ctx, "EAS(5)")[:, 0]
    tau2 = np.maximum(base[2] ** 2, np.square(TAU) @ [1 - large, large])
    rest = base[1] ** 2 - base[2] ** 2 - base[3] ** 2  # Bayless-Abrahamson's c1a
    mean, *sigmas = moments(flat, ctx, terms=terms)
    expected = [tau2 + left + psi2 + rest, tau2, left + psi2]
    np.testing.assert_allclose(np.square(sigmas), expected, atol=DECODER)
    high, _, _, phi = moments(flat, ctx, terms=terms, epsilon=1)
    np.testing.assert_allclose([high - mean, phi**2], [psi2**0.5, left + 0 * phi], atol=DECODER)


def test_less_cancels_where_less_is_known_than_at_the_records(flat):
    usual = replace(flat, scatter=replace(flat.scatter, explained=0 * flat.scatter.explained + 0.9))
    ctx, prior = context(40, mag=4), flat.prior.site[flat.bands == 5]
    psi2 = flat.predict(*pairs(ctx), 5, "site").psi[:, 0] ** 2
    expected = LEFT["site"][0] ** 2 + psi2 - CANCELLED[1] * (1 - psi2 / prior**2) / 0.9
    np.testing.assert_allclose(moments(usual, ctx, terms=["site"])[3] ** 2, expected, atol=DECODER)


def test_a_tenth_of_psi_squared_stays_however_much_cancels(flat):
    eager = replace(flat, scatter=replace(flat.scatter, cancelled=flat.scatter.cancelled + 5))
    ctx = context(40, mag=4)
    psi2 = flat.predict(*pairs(ctx), 5, "site").psi[:, 0] ** 2
    expected = LEFT["site"][0] ** 2 + psi2 / 10
    np.testing.assert_allclose(moments(eager, ctx, terms=["site"])[3] ** 2, expected, atol=DECODER)


def test_a_rupture_adds_the_variance_that_its_average_leaves_out(flat):
    lon, lat = np.array([-122.2, -121.7]), np.array([37.7, 37.9])
    rows = rows_of((-122.1, 37.7, 6, lon, lat), HAYWARD, {"mag": 7, "vs30": 500})
    gsim = CGMFAS(model=flat, epsilon=0)
    phi = compute(gsim, rows.context(gsim), "EAS(5)")[3, 0]
    points, prior = HAYWARD.source_points(lon, lat), flat.prior.path[flat.bands == 5]
    for site, xyz, count, found in zip(
        flat.domain.project(lon, lat), points.xyz, points.count, phi
    ):
        sources = flat.domain.project_cartesian(xyz[:count])
        rho = path_correlation(flat.prior, np.hstack([sources, np.tile(site, (count, 1))]))
        expected = LEFT["path"][1] ** 2 + prior**2 * (1 - rho.mean())
        assert found**2 == pytest.approx(expected, abs=1e-3) and rho.mean() < 0.9


def test_records_near_the_rupture_scatter_more(flat):
    near = replace(flat, scatter=replace(flat.scatter, near=np.array([0.1, 0.3])))
    ctx = context(4, mag=7, rrup=[2, 10, 20, 45])
    a, b = (moments(each, ctx, terms=BOTH)[3] for each in (flat, near))
    np.testing.assert_allclose(b**2 - a**2, 0.3**2 * np.array([1, 1, 0.5, 0]), atol=DECODER)


def test_phi_sp_and_a_single_station_base_set_their_parts(flat):
    ctx = context(20, mag=7)
    of_sites = LEFT["path"][1] ** 2 - LEFT["both"][1] ** 2
    for terms, site in ((BOTH, 0), (["path"], of_sites)):
        phi = moments(flat, ctx, terms=terms, phi_sp=0.45, epsilon=0)[3]
        np.testing.assert_allclose(phi**2, 0.45**2 + site, atol=DECODER)
        for base, stays in ((BSSA, site), ("ChiouYoungs2008SWISS01", 0)):
            phi = moments(flat, ctx, "SA(0.3)", gmpe_name=base, terms=terms, epsilon=0)[3]
            np.testing.assert_allclose(
                phi**2, LEFT["both"][1] ** 2 + stays, atol=0.012
            )  # a little is out of band


def test_without_large_earthquakes_their_phi_is_not_under_the_bases(flat):
    flat = replace(flat, scatter=replace(flat.scatter, within=flat.scatter.within / 2))
    unsupported = replace(flat, scatter=replace(flat.scatter, large_events=np.array(0.0)))
    ctx = context(100, mag=7)
    learnt, floored = (moments(each, ctx, terms=["path"])[3] for each in (flat, unsupported))
    base = compute(stock(), ctx, "EAS(5)")[3, 0]
    assert (learnt < base).any()
    np.testing.assert_allclose(floored, np.maximum(learnt, base), atol=DECODER)


def test_fourier_amplitudes_get_what_response_spectra_could_not_show(flat):
    rough = replace(flat, scatter=replace(flat.scatter, unresolved=flat.scatter.unresolved + 0.25))
    for imt, base, gain in (("EAS(5)", "BaylessAbrahamson2018", 0.25**2), ("SA(0.2)", BSSA, 0)):
        a, b = (moments(each, context(5), imt, gmpe_name=base)[3] for each in (flat, rough))
        np.testing.assert_allclose(b**2 - a**2, gain, atol=DECODER)


@pytest.mark.parametrize("base", ["LanzanoEtAl2019_RJB_OMO", "Idriss2014"])  # one has only a total
@pytest.mark.parametrize("terms", [BOTH, [*BOTH, "source", "regional"]])
def test_the_default_branch_has_the_mean_hazard_of_the_epistemic_ones(base, terms):
    ctx = context(20, **APENNINES, lon=np.linspace(12.6, 14.4, 20), lat=42.4, vs30=600)
    given = {"gmpe_name": base, "terms": terms, "imt": "SA(0.3)"}
    model, (nodes, weights) = load_model("italy"), np.polynomial.hermite_e.hermegauss(15)
    mean, sigma, _, _ = moments(model, ctx, **given)
    level = mean + 2 * sigma
    branches = (moments(model, ctx, **given, epsilon=float(node))[:2] for node in nodes)
    mixed = np.average([stats.norm.sf(level, *each) for each in branches], 0, weights)
    np.testing.assert_allclose(mixed, stats.norm.sf(2), rtol=2e-3)


def test_phi_is_least_at_a_well_recorded_station_and_the_bases_outside():
    model = load_model("italy")
    near = np.hypot(*(model.site.points - model.domain.project([13.2], [42.7])).T) < 40
    best = np.flatnonzero(near)[model.site.precision[10, near].argmax()]
    lon, lat = model.domain.unproject(model.site.points[[best]] + [[0, 0], [3, 0]])
    ctx = context(
        4,
        hypo_lon=[13.2, 13.2, 15.8, 2],
        hypo_lat=[42.7, 42.7, 41.0, 48],
        hypo_depth=8,
        lon=[*lon, 15.95, 2.2],
        lat=[*lat, 41.1, 48],
        vs30=np.exp(model.site.ln_vs30[best]),
    )
    found = moments(model, ctx, "SA(0.2)", gmpe_name=BSSA, terms=BOTH)
    assert found[3, 0] + 0.05 < found[3, 1] < found[3, 2] - 0.02
    base = compute(stock(BSSA), ctx, "SA(0.2)")[:, 0]
    np.testing.assert_allclose(found[:, 3], base[:, 3], atol=ROUNDING)
