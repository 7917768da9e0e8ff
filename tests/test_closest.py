"""Closest points in the engine's contexts, against the engine's own surfaces."""

import numpy as np
import pytest
from openquake.hazardlib import contexts, nrml, site, sourceconverter, valid
from openquake.hazardlib.geo import Mesh, geodetic

import sources
from oq_cgmfas import CGMFAS
from oq_cgmfas.model.geometry import depth_from_distance


def load(kind, folder):
    (folder / "source.xml").write_text(sources.source_model(kind))
    converter = sourceconverter.SourceConverter(1.0, 3.0, 3.0, 0.4, 15.0)
    [[source]] = nrml.to_python(str(folder / "source.xml"), converter)
    return list(source) if kind in ("areaSource", "multiPointSource") else [source]


def sites(count):
    lon, lat = np.random.default_rng(0).uniform([-122.4, 37.4], [-121.8, 38.0], (count, 2)).T
    collection = site.SiteCollection.from_points(lon, lat, req_site_params=["vs30", "z1pt0"])
    collection.array["vs30"], collection.array["z1pt0"] = 400, 300
    return collection


def make(gsim, parts, collection, **settings):
    maker = contexts.simple_cmaker([gsim], ["EAS(5.0)"], **settings)
    ctx = maker.from_srcs(parts, collection)
    return maker, ctx[0] if isinstance(ctx, list) else ctx  # a list of one on engine 3.23


@pytest.mark.parametrize("count", [3, 30])
@pytest.mark.parametrize("kind", sources.OTHERS)  # multi-fault sources: test_jobs
def test_closest_points_are_the_engines(kind, count, tmp_path, model):
    parts, collection = load(kind, tmp_path), sites(count)
    _, ctx = make(CGMFAS(), parts, collection, pointsource_distance={"default": 1000})
    geometry = model.domain.geometry(ctx.clon, ctx.clat, ctx.hypo_depth, ctx.lon, ctx.lat)
    depth = depth_from_distance(geometry, np.ascontiguousarray(ctx.rrup))
    found = geodetic.spherical_to_cartesian(ctx.clon, ctx.clat, depth)

    mesh, expected = Mesh(collection.lons, collection.lats), []
    for rupture in (rupture for part in parts for rupture in part.iter_ruptures()):
        pieces = getattr(rupture.surface, "surfaces", [rupture.surface])
        points = np.array([piece.get_closest_points(mesh).xyz for piece in pieces])
        nearest = np.argmin([piece.get_min_distance(mesh) for piece in pieces], axis=0)
        expected.append(points[nearest, np.arange(count)])
    assert len(ctx) == len(expected) * count
    # Rows come in another order, so each site's points are matched both ways; 20 m, depth included.
    for sid, theirs in enumerate(np.swapaxes(expected, 0, 1)):
        apart = np.linalg.norm(found[ctx.sids == sid][:, None] - theirs, axis=2)
        assert max(apart.min(axis=0).max(), apart.min(axis=1).max()) < 0.02


@pytest.mark.parametrize("kind", ["pointSource", "simpleFaultSource"])
def test_minimum_distance_moves_rrup_but_not_the_point(kind, tmp_path):
    parts = load(kind, tmp_path)
    _, plain = make(CGMFAS(), parts, sites(30))
    _, floored = make(CGMFAS(), parts, sites(30), minimum_distance=10)
    assert plain.rrup.min() < 10 == floored.rrup.min()
    np.testing.assert_array_equal(plain[["clon", "clat"]], floored[["clon", "clat"]])


def test_wrapped_gsim_gets_closest_points(tmp_path):
    text = "[ModifiableGMPE]\ngmpe.CGMFAS = {}\nset_scale_median_scalar.scaling_factor = 2.0"
    parts = load("pointSource", tmp_path)
    outer, plain = (make(gsim, parts, sites(30)) for gsim in (valid.gsim(text), CGMFAS()))
    doubled, single = (maker.get_mean_stds([ctx])[0] for maker, ctx in (outer, plain))
    np.testing.assert_allclose(doubled - single, np.log(2), atol=1e-12)


def test_other_gsims_keep_their_contexts(tmp_path):
    _, ctx = make(valid.gsim("BaylessAbrahamson2018"), load("pointSource", tmp_path), sites(30))
    assert "clon" not in ctx.dtype.names
