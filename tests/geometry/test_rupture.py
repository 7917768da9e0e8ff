"""The path term averaged over a rupture, against sums over the engine's own surfaces."""

import numpy as np
import pytest
from openquake.hazardlib import contexts, geo, nrml, sourceconverter
from openquake.hazardlib.source.rupture import PointRupture

import sources
from averages import QUADRATURE, cells, direct_average
from helpers import (
    DATA,
    DECODER,
    HAYWARD,
    compute,
    context,
    context_from,
    path_correlation,
    site_collection,
    stock,
)
from oq_cgmfas import CGMFAS, Fault, InputError, load_model, scenario_terms
from oq_cgmfas.engine.patches import surfaces
from oq_cgmfas.geometry import rupture
from oq_cgmfas.geometry.domain import cartesian
from oq_cgmfas.geometry.paths import Paths
from oq_cgmfas.model.realizations import gaussian_fields

V1 = {"model": "bay_area_v1"}  # it has no carry-over, so a job gives the plain average


def maker_of(gsims, imts, **settings):
    for number, gsim in enumerate(gsims):  # engine 3.23 takes GSIMs of one class for equal
        gsim._toml = f"[{type(gsim).__name__}]\nnumber = {number}"
    return contexts.simple_cmaker(gsims, imts, **settings)


def contexts_of(rupture, sites, *gsims, **settings):
    maker = maker_of(gsims, ["EAS(5.0)"], **settings)
    return maker, maker.recarray(list(maker.genctxs([rupture], sites, -1)))


def term(rupture, sites, **arguments):
    maker, ctx = contexts_of(rupture, sites, CGMFAS(**arguments), CGMFAS(terms=[]))
    return np.subtract(*maker.get_mean_stds([ctx])[0])[0]


def hayward(spacing):
    [node] = nrml.read(str(DATA / "sketch/rupture.xml"))
    return sourceconverter.RuptureConverter(spacing).convert_node(node)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize("count", [4, 40])
@pytest.mark.parametrize("kind", sources.OTHERS)  # multi-fault sources: test_jobs
def test_every_kind_of_source_gives_the_energy_weighted_average(kind, count, tmp_path):
    source, sites = sources.load(kind, tmp_path, spacing=1.0)[0], site_collection(count)
    maker = maker_of(
        [CGMFAS(**V1), CGMFAS(terms=[])], ["EAS(5.0)"], pointsource_distance={"default": 1000}
    )
    ctx = context_from(maker, [source], sites)
    last = list(source.iter_ruptures())[-1]
    rrup = last.surface.get_min_distance(geo.Mesh(sites.lons, sites.lats))
    misfit = np.where(np.isclose(ctx.mag, last.mag), np.abs(ctx.rrup - rrup[ctx.sids]), np.inf)
    # Of the ruptures of that magnitude, the last one that has its distances.
    rows = [np.flatnonzero((ctx.sids == sid) & (misfit < 0.01))[-1] for sid in sites.sids]
    found = np.subtract(*maker.get_mean_stds([ctx[rows]])[0])[0]
    expected = direct_average(cells(last.surface), sites)
    assert rms(found - expected) < QUADRATURE < rms(expected) / 2


def test_a_long_rupture_and_its_weights():
    sites, broken = site_collection(60), hayward(1.0)
    found, pieces = term(broken, sites, **V1), cells(broken.surface)
    assert rms(found - direct_average(pieces, sites)) < QUADRATURE
    # The test can tell the weights apart from even ones, and from the closest point.
    even = [
        load_model("bay_area_v1").predict(*pieces[:3], x, y, 5).mean.mean()
        for x, y in zip(sites.lons, sites.lats)
    ]
    for other in (even, term(broken, sites, source_point="closest", **V1)):
        assert rms(found - other) > 2 * QUADRATURE


def test_points_have_the_closed_form_centroid():
    """Beside the end of a thin line of length L, it is at (h/2) ln(1 + L^2/h^2) / atan(L/h)."""
    line = np.zeros((2, 2, 3))
    line[:, 1, 0], line[1, :, 2] = 60, 0.01
    points = rupture.source_points(rupture.strips(line), np.array([[0, 12.0, 0]]))
    h = np.hypot(12, 5)
    expected = h / 2 * np.log(1 + (60 / h) ** 2) / np.arctan(60 / h)
    assert points.count[0] == 8 and points.xyz[0, :, 0].mean() == pytest.approx(expected, rel=0.005)


def test_many_planes_and_sites_get_the_points_of_each_alone():
    planes = np.zeros((3, 2, 2, 3))
    planes[:, :, 1, 0], planes[:, 1, :, 2] = [[400], [3], [20]], [[15], [2], [10]]
    sites = np.random.default_rng(0).uniform(-50, 50, (95, 3))
    points = rupture.source_points_of_planes(planes, sites)
    alone = [
        rupture.source_points(rupture.strips(plane), site[None]).xyz[0]
        for plane in planes
        for site in sites
    ]
    assert points.count.tolist() == [8] * 95 + [1] * 95 + [8] * 95
    assert rupture.strips(planes[0])[:, 12].sum() == pytest.approx(400)
    np.testing.assert_allclose(points.xyz, alone, rtol=0, atol=1e-9)


def test_a_cloud_of_points():
    sites, pieces = site_collection(30), cells(hayward(2.0).surface)
    cloud = geo.GriddedSurface(geo.Mesh(*pieces[:3, None]))
    points = rupture.source_points(surfaces.strips(cloud), sites.xyz)
    xyz = cartesian(*pieces[:3])
    for site, found in zip(sites.xyz, points.xyz):
        centroid = np.average(xyz, axis=0, weights=1 / (np.square(xyz - site).sum(axis=1) + 25))
        np.testing.assert_allclose(found.mean(axis=0), centroid, rtol=0, atol=1e-6)


@pytest.mark.parametrize("model", ["bay_area", "bay_area_v1"])
def test_halving_the_mesh_spacing_moves_the_term_by_under_0_02(model):
    sites = site_collection(300)
    coarse, fine = (term(hayward(spacing), sites, model=model) for spacing in (2.0, 1.0))
    assert rms(coarse - fine) < 0.02 < rms(fine) / 2


def test_the_end_from_which_a_fault_is_listed_does_not_matter():
    sites, backwards = site_collection(20), Fault(HAYWARD.trace[::-1], 0, 12)
    one, two = (fault.source_points(sites.lons, sites.lats).xyz for fault in (HAYWARD, backwards))
    np.testing.assert_allclose(one, two, rtol=0, atol=1e-6)


def test_no_streaks_along_the_fault(monkeypatch):
    """The closest point jumps from node to node; the average must not."""
    steps = np.linspace(0, 1, 400)  # 100 m apart, 4 km east of the trace
    sites = site_collection(lon=-121.93 - 0.27 * steps, lat=37.57 + 0.3 * steps)
    rounded = term(hayward(2.0), sites, **V1)
    monkeypatch.setattr("oq_cgmfas.model.integer.quantise", lambda *_: None)
    np.testing.assert_allclose(rounded, term(hayward(2.0), sites, **V1), rtol=0, atol=0.0005)
    averaged, closest = (
        np.abs(np.diff(term(hayward(2.0), sites, source_point=rule, **V1), 2)).max()
        for rule in ("rupture", "closest")
    )
    assert averaged < 0.003 < closest / 10


@pytest.mark.parametrize("settings", [{}, {"minimum_distance": 15}])
def test_a_point_rupture_gives_the_closest_point_rule(settings, tmp_path):
    sites, gsims = (
        site_collection(30),
        [CGMFAS(epsilon=1), CGMFAS(epsilon=1, source_point="closest")],
    )
    point = PointRupture(6.5, "*", geo.Point(-122.1, 37.7, 8), 0.01, None)
    maker, ctx = contexts_of(point, sites, *gsims, **settings)
    [source] = sources.load("pointSource", tmp_path, scaling="PointMSR")
    for each in (ctx, maker.from_srcs([source], sites)):
        ours, closest = np.moveaxis(
            maker.get_mean_stds(each if isinstance(each, list) else [each]), 1, 0
        )
        np.testing.assert_array_equal(ours, closest)


def test_a_context_made_by_hand(caplog):
    near, ctx = context(), context(hypo_lon=-121.8, hypo_lat=37.45)
    ctx.clon, ctx.clat, ctx.rrup = near.clon, near.clat, near.rrup
    closest, hypocentre = (
        compute(CGMFAS(source_point=rule), ctx, "EAS(5)") for rule in ("closest", "hypocentre")
    )
    np.testing.assert_array_equal(compute(CGMFAS(), ctx, "EAS(5)"), closest)
    assert not caplog.text

    gsim = CGMFAS()
    maker = maker_of([gsim], ["EAS(5.0)"])
    zeros, old_style = maker.new_ctx(len(ctx)), contexts.RuptureContext()
    names = sorted(set(gsim.requires()) - {"clon", "clat"})
    for name in names:
        zeros[name] = ctx[name]
        setattr(old_style, name, ctx[name])
    old_style.sids, old_style.rup_id, old_style.src_id = np.arange(len(ctx)), 0, 0
    for without in (ctx[names], zeros, maker.recarray([old_style])):
        np.testing.assert_allclose(compute(gsim, without, "EAS(5)"), hypocentre, atol=DECODER)
    assert caplog.text.count("starts at the hypocentre") == 1


def test_a_sites_elevation_is_ignored():
    low, high = site_collection(20), site_collection(20)
    high.array["depth"] = -0.5
    np.testing.assert_allclose(term(hayward(2.0), high), term(hayward(2.0), low), atol=1e-4)


def paths_of(model, sites):
    points = HAYWARD.source_points(sites.lons, sites.lats)
    ends = np.repeat(model.domain.project(sites.lons, sites.lats), 8, axis=0)
    geometry = np.column_stack([model.domain.project_cartesian(points.xyz.reshape(-1, 3)), ends])
    return Paths(geometry, model.domain.weights(geometry)["path"], np.arange(len(sites) + 1) * 8)


@pytest.mark.parametrize("name", ["bay_area", "california"])  # the two kernels
def test_psi_is_that_of_the_average(name):
    model = load_model(name)
    paths, outputs = paths_of(model, site_collection(10)), model.outputs(5)
    averaged = model.term("path", *paths[:2], outputs, paths.starts)
    each = model.term("path", *paths[:2], outputs)
    for n, rows in enumerate(np.arange(80).reshape(10, 8)):
        rho = path_correlation(model.prior, paths.geometry[rows])
        for found, single in ((averaged.psi, each.psi), (averaged.prior, each.prior)):
            expected = np.einsum("bi,ij,bj->b", single[:, rows], rho, single[:, rows]) / 64
            np.testing.assert_allclose(found[:, n] ** 2, expected, rtol=1e-6)
    assert np.all(averaged.psi.mean(axis=1) < 0.9 * each.psi.mean(axis=1))


def test_a_realisation_is_the_average_of_the_points_realisations(model):
    paths = paths_of(model, site_collection(6))
    averaged = gaussian_fields(model, "path", paths.geometry, 5, paths)
    each = gaussian_fields(model, "path", paths.geometry, 5) * paths.weight
    expected = each.reshape(-1, 6, 8).mean(axis=2)
    for found, wanted in zip(averaged.reshape(-1, 6).T, expected.T):
        assert np.corrcoef(found, wanted)[0, 1] > 1 - DECODER
    many = [gaussian_fields(model, "path", paths.geometry, 16 * k, paths) for k in range(40)]
    np.testing.assert_allclose(np.std(many, axis=(0, 1, 2)), 1, atol=0.1)


@pytest.mark.parametrize("base", ["BaylessAbrahamson2018", "BooreEtAl2014"])
def test_scenario_terms_are_what_the_engine_gives(base):
    sites, broken, terms = site_collection(50), hayward(0.5), ["path", "site", "source", "regional"]
    gsims = [CGMFAS(gmpe_name=base, terms=terms, epsilon=e) for e in (0, 1)] + [stock(base)]
    imt = "EAS(5.0)" if base.startswith("Bayless") else "SA(0.2)"
    maker = maker_of(gsims, [imt])
    mean, high, ergodic = maker.get_mean_stds(list(maker.genctxs([broken], sites, -1)))[0, :, 0]
    found = scenario_terms(
        -122.1,
        37.7,
        6,
        sites.lons,
        sites.lats,
        mag=7,
        fault=HAYWARD,
        frequencies=5,
        terms=terms,
        gmpe_name=base,
        vs30=400,
        z1pt0=300,
    )
    # The engine's mesh is a whole number of steps long, and so differs by some hundred metres.
    np.testing.assert_allclose(found.mean[:, 0], mean - ergodic, atol=0.005)
    np.testing.assert_allclose(found.psi[:, 0], high - mean, atol=0.005)


def test_a_dipping_fault_lies_where_the_engine_puts_it():
    fault = Fault([(-122.0, 37.5), (-122.1, 37.7), (-122.3, 37.8)], 2, 14, 40)
    line = geo.Line([geo.Point(*place) for place in fault.trace])
    surface = geo.SimpleFaultSurface.from_fault_data(line, 2, 14, 40, 0.2)
    assert surface.get_min_distance(geo.Mesh(*fault.edges.reshape(-1, 3).T)).max() < 0.25


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([-122, 37, -122], 0, 10), "pairs of longitude and latitude"),
        (([37, -122, 38, -122], 0, 10), "longitude first"),
        (([-122, 37, -122, 37], 0, 10), "two different points"),
        (([-122, 37, -122, 38], 10, 0), "rising depths"),
        (([-122, 37, -122, 38], 0, 10, 120), "dip must be"),
    ],
)
def test_a_wrong_fault_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Fault(*arguments)
