"""Interface and slab ruptures of M 8 to 9 under Wellington, for which no record speaks."""

import os

import numpy as np
import pytest
from candidates import branch_sets, neighbours
from openquake.hazardlib import geo
from openquake.hazardlib.geo.geodetic import spherical_to_cartesian

from helpers import compute
from oq_cgmfas import CGMFAS
from oq_cgmfas.engine.gsim import base as bases
from oq_cgmfas.engine.gsim import traits
from oq_cgmfas.engine.patches import surfaces
from ruptures import context_at, plane

BOTH, IMTS = ["path", "site"], ["PGA", "SA(0.2)", "SA(1.0)", "SA(3.0)"]
SITES = {"lon": [174.7811, 174.7682, 175.6], "lat": [-41.2906, -41.2841, -40.95]}
SHAPES = {  # the magnitude, length, top, bottom and dip; the first of each is within the records
    "interface": [(6.8, 30, 35, 42, 15), (8, 200, 15, 38, 12), (9, 600, 8, 40, 10)],
    "slab": [(6, 10, 45, 55, 60), (8, 150, 40, 80, 60), (8.4, 220, 40, 90, 60)],
}
SETS = {
    name: [{name: {"epistemic": each}} for each in ("Lower", "Central", "Upper")]
    for name in ("Atkinson2022SInter", "Atkinson2022SSlab")
} | {k: x for path in os.getenv("AUDIT_TREES", "").split() for k, x in branch_sets(path).items()}
pytestmark = pytest.mark.filterwarnings("ignore")


def stock_of(base):
    return bases.instance(*next(iter(base.items())))


def results(base, shape):
    """The stock's moments, ours, and psi."""
    mag, length, *rest = shape
    ours = [CGMFAS(gmpe=base, model="new_zealand", terms=BOTH, epsilon=x) for x in (None, 0, 1)]
    rupture = plane(mag, 175.0, -41.2, 225, length, *rest, rake=90)
    ctx = context_at(ours[:1], rupture, **SITES, vs30=np.array([267, 800, 400]), backarc=False)
    theirs, whole, centre, branch = (compute(x, ctx, *IMTS) for x in (stock_of(base), *ours))
    return theirs, whole, branch[0] - centre[0]


@pytest.mark.parametrize("name", SETS)
def test_the_users_branches_stand(name):
    if (kind := traits.tectonic_class(stock_of(SETS[name][0]))) not in SHAPES:
        pytest.skip("it is not of subduction")
    own = {CGMFAS(gmpe=SETS[name][0], model="new_zealand").handle.model.own_gsim(): {}}
    recorded, *great = SHAPES[kind]
    for shape in great:
        found, (theirs, ours, psi) = [results(x, shape) for x in SETS[name]], results(own, shape)
        assert psi.mean() > 1.1 * results(own, recorded)[2].mean()
        for stock, adjusted, _ in found:
            assert np.abs(adjusted[0] - stock[0] - ours[0] + theirs[0]).max() <= 0.15
            assert (adjusted[1] >= stock[1] - 1e-9).all()
        for i, j, _ in neighbours(SETS[name]):
            stock, adjusted = (found[j][k][0] - found[i][k][0] for k in (0, 1))
            assert (adjusted[np.abs(stock) > 0.1] / stock[np.abs(stock) > 0.1] >= 0.85).all()


def test_the_points_of_a_great_rupture_weigh_it_as_the_integral_does():
    """The mean of a smooth field over the points, against 1 / (r^2 + 25) on a fine mesh."""
    rupture = plane(9, 175.0, -41.2, 225, 600, 8, 40, 10, rake=90)
    ctx = context_at([CGMFAS(model="new_zealand")], rupture, **SITES)
    mesh = geo.PlanarSurface.get_surface_boundaries_3d(rupture.surface)
    corners = spherical_to_cartesian(*map(np.array, mesh))[[0, 1, 3, 2]].reshape(2, 2, 3)
    u, v = ((np.arange(n) + 0.5) / n for n in (90, 300))
    fine = np.einsum("ai,bj,abk->ijk", [1 - u, u], [1 - v, v], corners).reshape(-1, 3)
    for points, site in zip(surfaces.read_points(ctx).xyz, spherical_to_cartesian(*SITES.values())):
        weight = 1 / (np.square(fine - site).sum(axis=1) + 25)
        for field in (lambda x: x / 100, lambda x: np.log(np.linalg.norm(x, axis=1))):
            expected = np.average(field(fine - site), axis=0, weights=weight)
            np.testing.assert_allclose(field(points - site).mean(axis=0), expected, atol=0.1)
