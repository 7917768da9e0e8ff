"""Contexts made by hand, and real `oq` runs."""

import functools
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pandas as pd

from oq_cgmfas import Fault

ROOT = Path(__file__).parent.parent
SHARED = ROOT.parent / "shared"
DATA = ROOT / "tests" / "data"
BIN = Path(sys.executable).parent
QUICK = {"steps": 60, "iterations": 3, "width": 32}
HAYWARD = Fault(  # that of data/sketch/rupture.xml
    [
        -121.82,
        37.40,
        -121.97,
        37.56,
        -122.08,
        37.67,
        -122.18,
        37.78,
        -122.25,
        37.87,
        -122.37,
        38.01,
    ],
    0,
    12,
)

# Tolerances of arithmetic. A sum of n terms of size x is off by at most n x eps, in whatever order
# a processor or BLAS kernel adds them. Any other tolerance in the suite is a method's own error.
#: float64: sums of up to 4,000 terms (stations, frequencies) of ln values, which are under 20.
ROUNDING = 4000 * 20 * np.finfo(np.float64).eps
#: float32: the decoder's four layers, each a sum of up to 96 terms that add up to about 1.
DECODER = 4 * 96 * float(np.finfo(np.float32).eps)
#: float32: a probability as the engine stores it, which it takes as one minus a number near 1.
STORED = float(np.finfo(np.float32).eps)
#: float32, relative: the engine adds up some thousands of ruptures, in an order that its tasks set.
SUMMED = 1000 * STORED


def context(count=200, seed=0, **given):
    """Point-source pairs well inside the bundled model's data, unless `given` says otherwise."""
    from openquake.hazardlib.geo.geodetic import spherical_to_cartesian

    random = np.random.default_rng(seed)
    columns = {
        "hypo_lon": random.uniform(-122.3, -121.9, count),
        "hypo_lat": random.uniform(37.5, 37.9, count),
        "hypo_depth": random.uniform(2, 14, count),
        "lon": random.uniform(-122.3, -121.9, count),
        "lat": random.uniform(37.5, 37.9, count),
        "vs30": random.uniform(200, 900, count),
        "mag": 6.5,
        "rake": 180,
        "dip": 90,
        "width": 10,
        "z1pt0": 300,
        "z2pt5": 1.5,
        "vs30measured": 1,
        "rx": 5,
        "ry0": 0,
    } | given
    c = {name: np.broadcast_to(np.asarray(x, float), count).copy() for name, x in columns.items()}
    source = spherical_to_cartesian(c["hypo_lon"], c["hypo_lat"], c["hypo_depth"])
    site = spherical_to_cartesian(c["lon"], c["lat"], np.zeros(count))
    rrup = np.linalg.norm(source - site, axis=-1).reshape(count)
    derived = {"rrup": rrup, "rjb": np.sqrt(np.maximum(rrup**2 - c["hypo_depth"] ** 2, 0))}
    c = derived | {"clon": c["hypo_lon"], "clat": c["hypo_lat"], "ztor": c["hypo_depth"]} | c
    c["vs30measured"] = c["vs30measured"].astype(bool)
    return np.rec.fromarrays(list(c.values()), names=list(c))


def site_collection(count=0, lon=None, lat=None):
    """The engine's sites: `count` of them about the Hayward fault, or at the given places."""
    from openquake.hazardlib.site import SiteCollection

    if count:
        lon, lat = np.random.default_rng(0).uniform([-122.4, 37.4], [-121.8, 38.0], (count, 2)).T
    collection = SiteCollection.from_points(
        lon, lat, req_site_params=["vs30", "z1pt0", "vs30measured"]
    )
    collection.array["vs30"], collection.array["z1pt0"] = 400, 300
    return collection


def pairs(ctx):
    return ctx.hypo_lon, ctx.hypo_lat, ctx.hypo_depth, ctx.lon, ctx.lat


def path_correlation(prior, geometry):
    """The kernel between paths, written out."""
    ray = np.column_stack([geometry[:, 3:] - geometry[:, :2], geometry[:, 2]])
    length = np.linalg.norm(ray, axis=1, keepdims=True)
    features = np.hstack([geometry, ray[:, :2] / np.hypot(length, 1), length])
    apart = np.linalg.norm((features[:, None] - features)[:, :, None] * prior.path_scales, axis=3)
    return np.exp(-(apart**prior.path_power) / prior.path_power) @ prior.path_shares


def context_from(maker, sources, sites):
    """The engine's context for these sources, which engine 3.23 gives as a list."""
    ctx = maker.from_srcs(sources, sites)
    return np.concatenate(ctx).view(np.recarray) if isinstance(ctx, list) else ctx


def compute(gsim, ctx, *imts):
    """(4, IMTs, pairs): mean, sigma, tau and phi."""
    from openquake.hazardlib.imt import from_string

    out = np.zeros((4, len(imts), len(ctx)))
    if hasattr(gsim, "set_tables"):  # engine 3.23
        gsim.set_tables([f"{mag:.2f}" for mag in np.unique(ctx.mag)], imts)
    gsim.compute(ctx, [from_string(imt) for imt in imts], *out)
    return out


def stock(name="BaylessAbrahamson2018", **arguments):
    """An engine GSIM. Bayless-Abrahamson gets a new table, as use changes the shared one."""
    from openquake.hazardlib.gsim import bayless_abrahamson_2018 as module
    from openquake.hazardlib.gsim.base import CoeffsTable, registry

    gsim = registry[name](**arguments)
    if name == "BaylessAbrahamson2018":
        gsim.COEFFS = CoeffsTable(table=Path(module.BA_COEFFS).read_text())
    return gsim


def nrml(body):
    return (
        '<?xml version="1.0" encoding="UTF-8"?><nrml xmlns="http://openquake.org/xmlns/nrml/0.5" '
        f'xmlns:gml="http://www.opengis.net/gml">{body}</nrml>'
    )


RATE = 0.02  # a year, of `point_source`


def point_source(lon, lat):
    """A source model with one rupture, of M 6.3."""
    return nrml(
        '<sourceModel name="m"><sourceGroup name="g" tectonicRegion="Active Shallow Crust">'
        f'<pointSource id="p" name="p"><pointGeometry><gml:Point><gml:pos>{lon} {lat}</gml:pos>'
        "</gml:Point><upperSeismoDepth>0</upperSeismoDepth><lowerSeismoDepth>15</lowerSeismoDepth>"
        "</pointGeometry><magScaleRel>WC1994</magScaleRel><ruptAspectRatio>1.5</ruptAspectRatio>"
        f"<arbitraryMFD><occurRates>{RATE}</occurRates><magnitudes>6.3</magnitudes></arbitraryMFD>"
        '<nodalPlaneDist><nodalPlane probability="1" strike="30" dip="60" rake="90"/>'
        '</nodalPlaneDist><hypoDepthDist><hypoDepth probability="1" depth="8"/></hypoDepthDist>'
        "</pointSource></sourceGroup></sourceModel>"
    )


def logic_tree(*models):
    branches = "".join(
        f'<logicTreeBranch branchID="b{i}"><uncertaintyModel>\n{text}\n</uncertaintyModel>'
        f"<uncertaintyWeight>{1 / len(models)}</uncertaintyWeight></logicTreeBranch>"
        for i, text in enumerate(models)
    )
    return nrml(
        '<logicTree logicTreeID="t"><logicTreeBranchSet branchSetID="s" uncertaintyType='
        f'"gmpeModel" applyToTectonicRegionType="Active Shallow Crust">{branches}'
        "</logicTreeBranchSet></logicTree>"
    )


def environment(home, **extra):
    """The engine's database goes under `home`, and its sockets stay on loopback."""
    kept = {key: value for key, value in os.environ.items() if not key.startswith("OQ_")}
    (Path(home) / "oqdata").mkdir(exist_ok=True)
    kept["CI"] = "true"  # or the engine asks its makers' server for the latest version
    return kept | {"HOME": str(home), "PYTHONPATH": str(ROOT / "tests" / "loopback")} | extra


@functools.cache
def _forking(home):
    """It ends with our own process, when its input closes."""
    return subprocess.Popen(
        [sys.executable, "-P", ROOT / "tests" / "forking.py"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=environment(home, OQ_DISTRIBUTE="no"),
        text=True,
    )


def forked(home, folder, *command):
    """The exit status and the output of `oq` or `oq-cgmfas`, without the seconds of its start."""
    server, log = _forking(home), Path(home) / "command.log"
    print(json.dumps([[*map(str, command)], str(folder), str(log)]), file=server.stdin, flush=True)
    return int(server.stdout.readline()), log.read_text()


class Engine:
    """Writes a small job and runs the engine's own command on it."""

    SETTINGS = {
        "calculation_mode": "classical",
        "sites": "-122.27 37.87, -121.89 37.34",
        "source_model_logic_tree_file": "source_logic_tree.xml",
        "gsim_logic_tree_file": "tree.xml",
        "rupture_mesh_spacing": 4,
        "width_of_mfd_bin": 0.4,
        "area_source_discretization": 30,
        "reference_vs30_type": "measured",
        "reference_vs30_value": 500,
        "reference_depth_to_1pt0km_per_sec": 200,
        "reference_depth_to_2pt5km_per_sec": 1.5,
        "investigation_time": 1,
        "intensity_measure_types_and_levels": '{"EAS(5)": logscale(0.002, 1, 30)}',
        "truncation_level": 4,
        "maximum_distance": 200,
        "individual_rlzs": "true",
        "export_dir": "out",
    }

    def __init__(self, folder, home):
        self.folder, self.home, self.oq = folder, home, None
        (folder / "out").mkdir(parents=True)
        for path in (DATA / "sketch").glob("source_*.xml"):
            self.write(path.name, path.read_text())

    def write(self, name, text):
        (self.folder / name).write_text(text)

    def job(self, *models, **settings):
        if models:
            self.write("tree.xml", logic_tree(*models))
        lines = [f"{k} = {v}" for k, v in (self.SETTINGS | settings).items() if v is not None]
        self.write("job.ini", "\n".join(["[general]", "description = test", *lines, ""]))

    def command(self, *arguments, cwd=None, fails=False, distribute="no", **variables):
        if self.oq or variables or distribute != "no":
            done = subprocess.run(
                [*(self.oq or [BIN / "oq"]), *map(str, arguments)],
                cwd=cwd or self.folder,
                env=environment(self.home, OQ_DISTRIBUTE=distribute, **variables),
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                timeout=600,
            )
            status, self.log = done.returncode, done.stdout
        else:
            status, self.log = forked(self.home, cwd or self.folder, "oq", *arguments)
        assert bool(status) == fails, self.log[-4000:]
        return self

    def run(self, *models, **settings):
        self.job(*models, **settings)
        return self.command("run", "job.ini", "--exports", "csv")

    @property
    def path(self):
        """The last calculation's datastore."""
        found = (self.home / "oqdata").glob("calc_*[0-9].hdf5")
        return max(found, key=lambda path: int(re.search(r"\d+", path.name)[0]))

    def read(self, key):
        with h5py.File(self.path) as store:
            item = store[key]
            if isinstance(item, h5py.Dataset):
                return item[:]
            return pd.DataFrame(
                {name: item[name][:] for name in item.attrs["__pdcolumns__"].split()}
            )

    def curves(self):
        """(realisations, sites, IMTs, levels)."""
        return np.moveaxis(self.read("hcurves-rlzs"), 1, 0).astype(float)
