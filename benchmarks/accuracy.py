"""Print the numerical errors that the manual quotes."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import shapely
from openquake.hazardlib import contexts, nrml, site, sourceconverter, stats
from scipy import special
from sketch import SKETCH, sketch_sources
from timing import row

from oq_cgmfas import CGMFAS
from oq_cgmfas.engine.trees.logic_tree import TEN_POINT, THREE_POINT
from oq_cgmfas.maps.sites import grid
from oq_cgmfas.scoring.curves import motion_at

ROOT = Path(__file__).parent.parent
SCENARIO = ROOT / "demos/hayward_scenario/rupture.xml"
IMTS = {
    "BaylessAbrahamson2018": ["EAS(1.0)", "EAS(5.0)", "EAS(10.0)"],
    "BooreEtAl2014": ["PGA", "SA(0.2)", "SA(1.0)"],
}
TRUNCATIONS = np.array([5, 3])
LEVELS = np.geomspace(1e-3, 10, 40)


def sites(table: pd.DataFrame) -> Any:
    collection = site.SiteCollection.from_points(
        table.lon, table.lat, req_site_params=["vs30", "z1pt0"]
    )
    collection.array["vs30"], collection.array["z1pt0"] = table.vs30, table.z1pt0
    return collection


def sketch_context(base: str) -> Any:
    sources = sketch_sources(4.0, 0.4, 25.0)
    maker = contexts.simple_cmaker([CGMFAS(gmpe_name=base)], IMTS[base])
    return maker.from_srcs(sources, sites(pd.read_csv(SKETCH / "sites.csv")))


def tree_means() -> None:
    """The greatest difference in ground motion from the default branch, at rates 1e-2 to 1e-4."""
    print("| base | terms | truncation | default | three-point | 16 realisations | 32 |")
    print("|---" * 7 + "|")
    for base in IMTS:
        ctx = sketch_context(base)
        for terms in (["path"], ["path", "site", "source"]):
            rates = partial(curves, ctx, gmpe_name=base, terms=terms)
            drawn = [rates(realization=number) for number in range(32)]
            trees = [
                sum(weight * rates(epsilon=epsilon) for epsilon, weight in points)
                for points in (TEN_POINT, THREE_POINT)
            ]
            trees += [np.mean(drawn[:count], axis=0) for count in (16, 32)]
            for index, (level, single) in enumerate(zip(TRUNCATIONS, rates())):
                errors = (
                    np.abs(motions(tree[index]) / motions(single) - 1).max() for tree in trees
                )
                row(base, ", ".join(terms), str(level), *(f"{error:.1%}" for error in errors))


def curves(ctx: Any, **arguments: Any) -> Any:
    """(truncations, sites, IMTs, levels) annual rates."""
    maker = contexts.simple_cmaker([CGMFAS(**arguments)], IMTS[arguments["gmpe_name"]])
    mean, sigma = maker.get_mean_stds([ctx], split_by_mag=False)[:2, 0, :, :, None]
    by_site = (ctx.sids == np.unique(ctx.sids)[:, None]) * ctx.occurrence_rate
    above, tails = special.ndtr((mean - np.log(LEVELS)) / sigma), special.ndtr(-TRUNCATIONS)
    return np.swapaxes([by_site @ ((above - t) / (1 - 2 * t)).clip(0, 1) for t in tails], 1, 2)


def motions(rates: Any) -> Any:
    levels = np.tile(LEVELS, (rates.shape[1], 1))
    return np.array([motion_at(rates, levels, rate) for rate in (1e-2, 1e-3, 1e-4)])


def mesh_spacing() -> None:
    """The 5 Hz path term of the Hayward rupture on coarser meshes, against finer ones."""
    [node] = nrml.read(str(SCENARIO))
    lon, lat = np.random.default_rng(0).uniform([-122.6, 37.3], [-121.7, 38.1], (500, 2)).T
    places = sites(pd.DataFrame({"lon": lon, "lat": lat, "vs30": 500, "z1pt0": 200}))
    gsims = [CGMFAS(terms=[]), CGMFAS(model="bay_area"), CGMFAS(model="california")]
    gsims.append(CGMFAS(model="bay_area_v1", source_point="closest"))
    maker = contexts.simple_cmaker(gsims, ["EAS(5.0)"])

    def term(spacing: float) -> Any:
        rupture = sourceconverter.RuptureConverter(spacing).convert_node(node)
        means = maker.get_mean_stds(list(maker.genctxs([rupture], places, -1)))[0, :, 0]
        return means[1:] - means[0]

    print("\n| rupture_mesh_spacing | bay_area | california | bay_area_v1, closest point |")
    for spacing, finer in ((1, 0.25), (2, 0.25), (5, 0.25), (2, 1)):
        errors = term(spacing) - term(finer)
        cells = (f"{np.sqrt(np.mean(e**2)):.3f} ({np.abs(e).max():.3f})" for e in errors)
        row(f"{spacing} km against {finer}", *cells)


def fractiles() -> None:
    """The greatest error in ground motion of a tree's fractiles, by the engine's rule."""
    ctx, wanted = (
        sketch_context("BaylessAbrahamson2018"),
        (0.05, 0.15, 0.16, 0.25, 0.5, 0.75, 0.84, 0.85, 0.95),
    )
    print("\n| tree | terms |", *(f"{level:.0%} |" for level in wanted))
    for terms in (["path"], ["path", "site", "source"]):
        rates = partial(curves, ctx, gmpe_name="BaylessAbrahamson2018", terms=terms)
        exact = [motions(rates(epsilon=float(special.ndtri(level)))[0]) for level in wanted]
        for name, points in (("default", TEN_POINT), ("three-point", THREE_POINT)):
            branches = np.array([rates(epsilon=epsilon)[0] for epsilon, _ in points])
            weights = [weight for _, weight in points]
            errors = [
                (motions(stats.quantile_curve(level, branches, weights)) / truth - 1).ravel()
                for level, truth in zip(wanted, exact)
            ]
            row(name, ", ".join(terms), *(f"{e[np.nanargmax(np.abs(e))]:+.1%}" for e in errors))


def hayward() -> None:
    """The scenario demo's M 7 at 1-10 Hz: terms within 10 km, and the region's variance."""
    [node] = nrml.read(str(SCENARIO))
    rupture = sourceconverter.RuptureConverter(1.0).convert_node(node)
    lon, lat = grid(shapely.box(-123, 37, -121.3, 38.5), 2.0)
    places = sites(pd.DataFrame({"lon": lon, "lat": lat, "vs30": 500, "z1pt0": 230}))
    hz = (1, 1.333, 2, 2.5, 3.333, 4, 5, 6.667, 10)
    print("\n| base | arguments | median term | largest | variance over the ergodic |")
    for base, imts in zip(IMTS, ([f"EAS({f})" for f in hz], [f"SA({1 / f:.2f})" for f in hz])):
        for given in (
            *({"model": name} for name in ("bay_area", "california")),
            *({"model": name, "terms": ["path", "site"]} for name in ("bay_area", "california")),
            {"model": "bay_area_v1", "source_point": "closest"},
        ):
            gsims = [CGMFAS(gmpe_name=base, **given), CGMFAS(gmpe_name=base, terms=[])]
            maker = contexts.simple_cmaker(gsims, imts)
            [ctx] = maker.genctxs([rupture], places, -1)
            mean, sigma = maker.get_mean_stds([ctx])[:2]
            term, (ours, ergodic) = mean[0] - mean[1], np.square(sigma).mean(axis=2)
            near, budget = term[:, ctx.rrup < 10], (term.var(axis=1) + ours) / ergodic
            middle = np.median(near, axis=1)
            row(
                base,
                str(given),
                f"{middle.min():+.2f} to {middle.max():+.2f}",
                f"{np.abs(near).max():.2f}",
                f"{budget.min():.3f} to {budget.max():.3f}",
            )


if __name__ == "__main__":
    logging.getLogger("oq_cgmfas").setLevel(logging.ERROR)
    tree_means()
    fractiles()
    mesh_spacing()
    hayward()
