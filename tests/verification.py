"""Verification tables of the bundled models, as hazardlib has for its GSIMs.

A table holds what a model gave on its own base when it was released. This writes a new model's:

    python tests/verification.py PINNED_NAME [MODEL]
"""

import sys
import tomllib

import numpy as np
import pandas as pd
import shapely

from helpers import DATA, compute
from oq_cgmfas import CGMFAS, load_model
from ruptures import away_from, context_at, plane

TABLES = DATA / "tables"
IMTS = ["PGA", "SA(0.13)", "SA(0.2)", "SA(1.0)", "SA(3.0)"]
RESULTS = ["mean", "sigma", "tau", "phi"]
RUPTURE = ["mag", "hypo_lon", "hypo_lat", "strike", "length", "top", "bottom", "dip", "rake"]
SITE = ["lon", "lat", "vs30"]
BOTH = 'terms = ["path", "site"]'
BRANCHES = [
    BOTH,
    f"{BOTH}; epsilon = 1.5",
    f"{BOTH}; realization = 5",
    'terms = ["path"]',
    'terms = ["path", "site", "source", "regional"]',
]
#: The class, magnitude, strike, length, top, bottom, dip and rake of each rupture.
SHAPES = [
    ("crustal", 4.5, 0, 1, 7, 8, 90, 0),
    ("crustal", 6.2, 140, 16, 2, 11, 50, -90),
    ("crustal", 7.4, 20, 90, 0, 14, 90, 180),
    ("slab", 6.0, 40, 10, 70, 80, 60, -90),
    ("slab", 7.5, 40, 60, 60, 90, 60, -90),
    ("interface", 6.5, 220, 25, 30, 36, 15, 90),
    ("interface", 8.5, 220, 300, 12, 38, 15, 90),
]


def results(inputs, choice):
    """(rows, IMTs, results). `choice` is the argument that names the model."""
    out = np.empty((len(inputs), len(IMTS), len(RESULTS)))
    for (base, arguments, *rupture), rows in inputs.groupby(["base", "arguments", *RUPTURE]):
        gsim = CGMFAS(gmpe_name=base, **choice, **tomllib.loads(arguments.replace("; ", "\n")))
        lon, lat, vs30 = rows[SITE].to_numpy().T
        out[rows.index] = compute(
            gsim, context_at([gsim], plane(*rupture), lon, lat, vs30=vs30), *IMTS
        ).T
    return out


def inputs_for(model):
    """Small to great ruptures beside the best-known station; sites from there to past the data."""
    field, domain = model.site, model.domain
    best = field.precision.mean(axis=0).argmax()
    station = *(x[0] for x in domain.unproject(field.points[[best]])), np.exp(field.ln_vs30[best])
    turns = np.radians(np.arange(0, 360, 10))
    ends = field.points[best] + 240 * np.column_stack([np.sin(turns), np.cos(turns)])
    bearing = np.degrees(turns[shapely.distance(domain.covered, shapely.points(ends)).argmin()])
    lon, lat, rows = round(station[0] + 0.05, 4), round(station[1], 4), []
    for name, mag, *shape in SHAPES:
        if name not in model.classes:
            continue
        base, rupture = model.of_class(name).own_gsim(True), (mag, lon, lat, *shape)
        others = zip(
            *away_from(plane(*rupture), [2, 30, 120, 240, 290], bearing), [250, 400, 800] * 2
        )
        for site in (station, *others):
            rows += [(base, each, *rupture, *np.round(site, 4)) for each in BRANCHES]
    return pd.DataFrame(rows, columns=["base", "arguments", *RUPTURE, *SITE])


def write(name, model):
    inputs = inputs_for(load_model(model))
    key = "model_file" if model.endswith(".hdf5") else "model"
    found = results(inputs, {key: model}).reshape(len(inputs), -1).round(5)
    columns = [f"{imt} {result}" for imt in IMTS for result in RESULTS]
    with open(TABLES / f"{name}.csv", "x") as stream:  # a table is never made again
        inputs.join(pd.DataFrame(found, columns=columns)).to_csv(stream, index=False)


if __name__ == "__main__":
    write(*[*sys.argv[1:], sys.argv[1]][:2])
