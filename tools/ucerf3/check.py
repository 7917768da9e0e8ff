"""Hazard from the reduced UCERF3, by `oq run`, beside the sum over all of UCERF3 and the USGS's.

The sum takes every rupture with its published depth, dip and width, its sections' bent traces, and
every background node and magnitude. It shares no geometry with the job.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
from openquake.hazardlib import contexts, geo, mfd, pmf, scalerel, site, source, tom, valid
from scipy import stats
from scipy.spatial.distance import cdist

import published
from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import SPHERE, cartesian
from oq_cgmfas.scoring.curves import motion_at
from published import Section

ROOT = Path(__file__).parents[2]
BASES = ("AbrahamsonEtAl2014", "BooreEtAl2014", "CampbellBozorgnia2014", "ChiouYoungs2014")
IMTS, POES, LEVELS = ["PGA", "SA(0.2)", "SA(1.0)"], (0.1, 0.02), np.geomspace(0.02, 5, 40)
SITES = {
    "San Francisco": (-122.40, 37.75), "Berkeley": (-122.27, 37.87), "San Jose": (-121.89, 37.34),
    "Napa": (-122.29, 38.30), "Los Angeles": (-118.25, 34.05),
}  # fmt: skip
#: In g, at San Francisco: the 2018 model, from the curves in the tests of the USGS's nshmp-haz.
USGS = np.array([[0.423, 0.983, 0.310], [0.742, 1.772, 0.609]])
ROCK = {"vs30": 760.0, "vs30measured": False, "z1pt0": 48.0, "z2pt5": 0.607}
TRUNCATION, MAX_DISTANCE, YEARS = 3.0, 200.0, 50


def reduced() -> Array:
    """(sites, IMTs, levels) probabilities, from the demo's sources and its ergodic tree."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for path in (ROOT / "demos/regional_map").glob("source_*.xml"):
            shutil.copy(path, folder)
        shutil.copy(ROOT / "demos/site_study/gsim_logic_tree.xml", folder)
        rows = pd.DataFrame(SITES.values(), columns=["lon", "lat"]).assign(**ROCK)
        rows.astype({"vs30measured": int}).to_csv(folder / "sites.csv", index=False)
        text = (ROOT / "demos/site_study/job.ini").read_text()
        levels = dict.fromkeys(IMTS, LEVELS.tolist())
        start = text.index("intensity_measure_types_and_levels = ") + 37
        (folder / "job.ini").write_text(f"{text[:start]}{levels}{text[text.index('}') + 1 :]}")
        (folder / "oqdata").mkdir()
        variables = {"CI": "true", "HOME": name, "PYTHONPATH": str(ROOT / "tests" / "loopback")}
        command = [str(Path(sys.executable).parent / "oq"), "run", "job.ini"]
        subprocess.run(command, cwd=name, env=os.environ | variables, check=True)
        with h5py.File(folder / "oqdata/calc_1.hdf5") as store:
            places = np.column_stack([store["sitecol/lon"], store["sitecol/lat"]])
            return store["hcurves-stats"][:, 0][cdist(list(SITES.values()), places).argmin(axis=1)]


def _to_sections(sections: list[Section], lon: float, lat: float) -> pd.DataFrame:
    rows, here = [], cartesian(np.array([lon]), np.array([lat]), 0.0)
    for section in sections:
        x, y, depth = section.points(0.25).T
        rrup, rjb = (cdist(cartesian(x, y, z), here).min() for z in (depth, 0.0))
        first, last = section.edge(section.top)[[0, -1], :2]
        (strike, _, length), (azimuth, _, apart) = (
            SPHERE.inv(*first, *b) for b in (last, (lon, lat))
        )
        along = apart * np.cos(np.radians(azimuth - strike))
        across = apart * np.sin(np.radians(azimuth - strike))
        side = np.sign(np.sin(np.radians(section.dip_direction - strike)))
        rows.append((rrup, rjb, side * across, max(-along, along - length, 0)))
    return pd.DataFrame(rows, columns=["rrup", "rjb", "rx", "ry0"])


def _on_faults(maker: contexts.ContextMaker, ruptures: pd.DataFrame, apart: pd.DataFrame) -> Array:
    rrup, rjb = apart.rrup.to_numpy(), apart.rjb.to_numpy()
    nearest = apart.iloc[[s[rrup[s].argmin()] for s in ruptures.sections]]
    middle = ruptures.depth + ruptures.width / 2 * np.sin(np.radians(ruptures.dip))
    ctx = maker.new_ctx(len(ruptures))
    given = {
        **nearest, **ruptures[["dip", "width", "rake"]], **ROCK, "mag": ruptures.m,
        "rjb": [rjb[s].min() for s in ruptures.sections], "ztor": ruptures.depth,
        "hypo_depth": middle, "occurrence_rate": ruptures.rate,
    }  # fmt: skip
    for name, values in given.items():
        ctx[name] = values
    return ctx


def _in_background(maker: contexts.ContextMaker, folder: Path, lon: float, lat: float) -> Array:
    nodes, mags, rates = published.read_background(folder)
    place = site.SiteCollection.from_points([lon], [lat], req_site_params=list(ROCK))
    for name, value in ROCK.items():
        place.array[name] = value
    near = cdist(cartesian(nodes.lon, nodes.lat, 0.0), place.xyz)[:, 0] < MAX_DISTANCE + 20
    sources = []
    for row in nodes[near & (rates.sum(axis=1) > 0)].itertuples():
        total, given = sum(getattr(row, k) for k in published.MECHANISMS), rates[row.Index] > 0
        planes = [
            (getattr(row, name) / total / 4, geo.NodalPlane(strike, dip, rake))
            for name, (dip, rake) in published.MECHANISMS.items()
            for strike in ((0, 45, 90, 135) if dip == 90 else (0, 90, 180, 270))
            if getattr(row, name)
        ]
        sources.append(source.PointSource(
            str(row.Index), "", "*", mfd.ArbitraryMFD(mags[given], rates[row.Index, given]), 2.0,
            scalerel.WC1994(), published.ASPECT_RATIO, tom.PoissonTOM(1), published.TOP,
            published.BOTTOM, geo.Point(row.lon, row.lat), pmf.PMF(planes),
            pmf.PMF([(1, published.HYPOCENTRE)]),
        ))  # fmt: skip
    return maker.from_srcs(sources, place)


def unreduced(folder: Path) -> Array:
    """As `reduced`."""
    sections, ruptures = published.read_sections(folder), published.read_ruptures(folder)
    maker = contexts.simple_cmaker([valid.gsim(name) for name in BASES], IMTS)
    epsilons = np.linspace(-TRUNCATION, TRUNCATION, 601)
    above = stats.truncnorm.sf(epsilons, -TRUNCATION, TRUNCATION)
    out = np.zeros((len(SITES), len(BASES), len(IMTS), len(LEVELS)))
    for rates, (lon, lat) in zip(out, SITES.values()):
        faults = _on_faults(maker, ruptures, _to_sections(sections, lon, lat))
        for ctx in (faults, _in_background(maker, folder, lon, lat)):
            ctx = ctx[ctx.rrup <= MAX_DISTANCE]
            mean, sigma = maker.get_mean_stds([ctx], split_by_mag=False)[:2]
            for k, level in enumerate(np.log(LEVELS)):
                exceeded = np.interp((level - mean) / sigma, epsilons, above)
                rates[..., k] += exceeded @ ctx.occurrence_rate
    return -np.expm1(-YEARS * out).mean(axis=1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder of sections, ruptures and grid")
    levels = np.tile(LEVELS, (len(IMTS), 1))
    ours, whole = (
        np.stack([motion_at(curves, levels, poe) for poe in POES], axis=1)
        for curves in (reduced(), unreduced(parser.parse_args().data))
    )
    rows = {f"{name}, against the whole": pair for name, *pair in zip(SITES, ours, whole)}
    print("| site |", *(f"{imt} at {poe:.0%} |" for poe in POES for imt in IMTS))
    for name, (value, beside) in (rows | {"San Francisco, against USGS": (ours[0], USGS)}).items():
        cells = (f"{a:.3f} ({a / b - 1:+.1%}) |" for a, b in zip(value.flat, beside.flat))
        print(f"| {name} |", *cells)


if __name__ == "__main__":
    main()
