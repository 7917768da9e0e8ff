"""Print the numerical errors that docs/method.md quotes, on the site_hazard demo."""

import logging
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from openquake.hazardlib import contexts, nrml, site, sourceconverter
from scipy import special
from timing import row

from oq_cgmfas import CGMFAS
from oq_cgmfas.curves import motion_at
from oq_cgmfas.engine.logic_tree import THREE_POINT

DEMO = Path(__file__).parent.parent / "demos" / "site_hazard"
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


def tree_means() -> None:
    """The greatest difference in ground motion from the default branch, at rates 1e-2 to 1e-4."""
    converter = sourceconverter.SourceConverter(1.0, 4.0, 4.0, 0.4, 25.0)
    [group] = nrml.to_python(str(DEMO / "source_model.xml"), converter)
    sources = [part for item in group for part in (item if item.code == b"A" else [item])]
    places = sites(pd.read_csv(DEMO / "sites.csv"))
    print("| base | terms | truncation | three-point | 16 realisations | 32 |\n" + "|---" * 6 + "|")
    for base, imts in IMTS.items():
        ctx = contexts.simple_cmaker([CGMFAS(gmpe_name=base)], imts).from_srcs(sources, places)
        for terms in (["path"], ["path", "site", "source"]):
            rates = partial(curves, ctx, gmpe_name=base, terms=terms)
            drawn = [rates(realization=number) for number in range(32)]
            trees = [sum(weight * rates(epsilon=epsilon) for epsilon, weight in THREE_POINT)]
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
    """The 5 Hz path term of the Hayward rupture on coarser meshes, against one of 0.25 km."""
    [node] = nrml.read(str(DEMO.parent / "hayward_scenario" / "rupture.xml"))
    lon, lat = np.random.default_rng(0).uniform([-122.6, 37.3], [-121.7, 38.1], (500, 2)).T
    places = sites(pd.DataFrame({"lon": lon, "lat": lat, "vs30": 500, "z1pt0": 200}))
    maker = contexts.simple_cmaker([CGMFAS(), CGMFAS(terms=[])], ["EAS(5.0)"])

    def term(spacing: float) -> Any:
        rupture = sourceconverter.RuptureConverter(spacing).convert_node(node)
        return np.subtract(*maker.get_mean_stds(list(maker.genctxs([rupture], places, -1)))[0])

    fine = term(0.25)
    print("\n| rupture_mesh_spacing | RMS error | greatest |\n|---|---|---|")
    for spacing in (1, 2, 5):
        error = term(spacing) - fine
        row(f"{spacing} km", f"{np.sqrt(np.mean(error**2)):.3f}", f"{np.abs(error).max():.3f}")


if __name__ == "__main__":
    logging.getLogger("oq_cgmfas").setLevel(logging.ERROR)
    tree_means()
    mesh_spacing()
