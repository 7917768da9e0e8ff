"""Closest points in the engine's contexts, against the engine's own surfaces."""

import numpy as np
import pytest
from openquake.hazardlib import contexts, valid
from openquake.hazardlib.geo import Mesh, geodetic

import sources
from helpers import ROUNDING, context_from, site_collection
from oq_cgmfas import CGMFAS
from oq_cgmfas.geometry.domain import depth_from_distance


def make(gsim, parts, collection, **settings):
    maker = contexts.simple_cmaker([gsim], ["EAS(5.0)"], **settings)
    return maker, context_from(maker, parts, collection)


@pytest.mark.parametrize("count", [3, 30])
@pytest.mark.parametrize("kind", sources.OTHERS)  # multi-fault sources: test_jobs
def test_closest_points_are_the_engines(kind, count, tmp_path, model):
    parts, collection = sources.load(kind, tmp_path), site_collection(count)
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
    parts = sources.load(kind, tmp_path)
    _, plain = make(CGMFAS(), parts, site_collection(30))
    _, floored = make(CGMFAS(), parts, site_collection(30), minimum_distance=10)
    assert plain.rrup.min() < 10 == floored.rrup.min()
    np.testing.assert_array_equal(plain[["clon", "clat"]], floored[["clon", "clat"]])


def test_wrapped_gsim_gets_closest_points(tmp_path):
    text = "[ModifiableGMPE]\ngmpe.CGMFAS = {}\nset_scale_median_scalar.scaling_factor = 2.0"
    parts = sources.load("pointSource", tmp_path)
    outer, plain = (make(gsim, parts, site_collection(30)) for gsim in (valid.gsim(text), CGMFAS()))
    doubled, single = (maker.get_mean_stds([ctx])[0] for maker, ctx in (outer, plain))
    np.testing.assert_allclose(doubled - single, np.log(2), atol=ROUNDING)


def test_other_gsims_keep_their_contexts(tmp_path):
    _, ctx = make(
        valid.gsim("BaylessAbrahamson2018"),
        sources.load("pointSource", tmp_path),
        site_collection(30),
    )
    assert "clon" not in ctx.dtype.names
