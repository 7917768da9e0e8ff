"""What the ruptures of a fault would gain if they shared the decoder's results on fixed patches.

The fault is straight and vertical, with the Hayward fault's ends. Its ruptures float as in the map
job. Each of their points would get the term that is interpolated between the patches.
"""

import numpy as np
from openquake.hazardlib import contexts, geo, mfd, scalerel, site, source, tom
from scipy.interpolate import RegularGridInterpolator
from timing import places, row

from oq_cgmfas import CGMFAS, load_model
from oq_cgmfas.engine.patches.surfaces import read_points

TRACE, DEPTH, SITES = np.array([[-121.82, 37.40], [-122.37, 38.01]]), 12.0, 40


def main() -> None:
    model, (lon, lat) = load_model(), places(SITES, 0)
    sites = site.SiteCollection.from_points(lon, lat, req_site_params=["vs30", "z1pt0"])
    fault = source.SimpleFaultSource(
        "h", "", "*", mfd.TruncatedGRMFD(6.0, 7.2, 0.2, 3.1, 0.8), 2.0, scalerel.WC1994(), 1.5,
        tom.PoissonTOM(1), 0, DEPTH, geo.Line([geo.Point(*end) for end in TRACE]), 90, 180,
    )  # fmt: skip
    ctx = contexts.simple_cmaker([CGMFAS()], ["EAS(5.0)"]).from_srcs([fault], sites)
    start, end = model.domain.project(*TRACE.T)
    length, points = np.hypot(*(end - start)), read_points(ctx)
    strike, first = (end - start) / length, ctx.sids == ctx.sids[0]
    by_magnitude = [points.count[first & (ctx.mag == mag)].sum() for mag in np.unique(ctx.mag)]
    print(f"Paths to a site: {sum(by_magnitude)}; {max(by_magnitude)} at most of one magnitude")
    print("| patches | to a site | error of a pair's term: RMS | greatest |\n|---|---|---|---|")

    def term(along: np.ndarray, depth: np.ndarray, place: np.ndarray) -> np.ndarray:
        ends = np.tile(place, (along.size, 1))
        geometry = np.column_stack([start + np.outer(along, strike), depth.ravel(), ends])
        return model.network.mean(geometry).reshape(*along.shape, -1)

    for spacing in (2.0, 1.0, 0.5):
        axes, errors = [np.arange(0, size + spacing, spacing) for size in (length, DEPTH)], []
        for sid, place in enumerate(model.domain.project(lon, lat)):
            own, nodes = points[ctx.sids == sid], term(*np.meshgrid(*axes, indexing="ij"), place)
            found = model.domain.project_cartesian(own.xyz.reshape(-1, 3))
            at = (found[:, :2] - start) @ strike, found[:, 2]
            shared = RegularGridInterpolator(axes, nodes, bounds_error=False, fill_value=0)(at)
            error = (shared - term(*at, place)).reshape(*own.xyz.shape[:2], -1)
            in_use = np.arange(error.shape[1]) < own.count[:, None]
            errors.append(error.mean(axis=1, where=in_use[..., None]))
        sizes = np.abs(np.concatenate(errors))
        figures = f"{np.sqrt(np.mean(sizes**2)):.4f}", f"{sizes.max():.4f}"
        row(f"{spacing:g} km", str(len(axes[0]) * len(axes[1])), *figures)


if __name__ == "__main__":
    main()
