"""Real `oq` runs with the models of the Aegean, Italy and New Zealand, in each calculator."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from helpers import RATE, ROOT, nrml, point_source
from oq_cgmfas.store import bundled
from ruptures import SITE, plane
from verification import RUPTURE, TABLES

PLACES = {  # the base, and a site
    "italy": ("LanzanoEtAl2019_RJB_OMO", 13.40, 42.35),
    "new_zealand": ("Stafford2022", 174.78, -41.29),
}
LEVELS = np.geomspace(0.01, 2, 8)


def branch(name):
    base = f'[CGMFAS]\ngmpe_name = "{PLACES[name][0]}"'
    return f'{base}\nmodel = "{name}"\nterms = ["path", "site"]'


def settings(engine, name, **more):
    _, lon, lat = PLACES[name]
    engine.write("source_model.xml", point_source(lon + 0.15, lat + 0.1))
    levels = {"SA(0.3)": LEVELS.round(6).tolist()}
    return {"sites": f"{lon} {lat}", "intensity_measure_types_and_levels": levels} | more


def source_of(row):
    """A source model with the one rupture of a row of a verification table."""
    corners = plane(*row[RUPTURE]).surface
    points = zip(corners.corner_lons, corners.corner_lats, corners.corner_depths)
    tags = "topLeft", "topRight", "bottomLeft", "bottomRight"
    surface = "".join(
        f'<{tag} lon="{x}" lat="{y}" depth="{z}"/>' for tag, (x, y, z) in zip(tags, points)
    )
    return nrml(
        '<sourceModel name="m"><sourceGroup name="g" tectonicRegion="Active Shallow Crust">'
        f'<characteristicFaultSource id="c" name="c"><arbitraryMFD><occurRates>{RATE}</occurRates>'
        f"<magnitudes>{row.mag}</magnitudes></arbitraryMFD><rake>{row.rake}</rake>"
        f"<surface><planarSurface>{surface}</planarSurface></surface>"
        "</characteristicFaultSource></sourceGroup></sourceModel>"
    )


@pytest.mark.parametrize("name", ["aegean", "italy", "new_zealand"])
def test_classical_hazard_is_the_normal_tail_of_the_released_numbers(engine, name):
    """Those of the verification table, at a station. The realisations' mean is the default's."""
    table = pd.read_csv(TABLES / f"{bundled.named(name).pinned}.csv")
    row = table[table.mag == 6.2].iloc[0]
    ours = f'[CGMFAS]\ngmpe_name = "{row.base}"\nmodel = "{name}"\n{row.arguments}'
    mean, sigma = row["SA(0.2) mean"], row["SA(0.2) sigma"]
    levels = np.exp(mean + sigma * np.arange(-2, 3))
    engine.write("source_model.xml", source_of(row))
    engine.run(
        ours,
        *(f"{ours}\nrealization = {number}" for number in range(16)),
        sites=f"{row.lon} {row.lat}",
        reference_vs30_value=row.vs30,
        reference_depth_to_1pt0km_per_sec=SITE["z1pt0"],
        intensity_measure_types_and_levels={"SA(0.2)": levels.tolist()},
        truncation_level=9,
    )
    curves, expected = engine.curves()[:, 0, 0], -np.expm1(-RATE * stats.norm.sf(range(-2, 3)))
    np.testing.assert_allclose(curves[0], expected, rtol=0.03)
    np.testing.assert_allclose(curves[1:].mean(axis=0), expected, rtol=0.05)
    assert np.ptp(np.log(curves[1:, -1])) > 0.3 and "CGMFAS:" not in engine.log


@pytest.mark.parametrize("name", PLACES)
def test_disaggregation_and_event_based_agree_with_classical(engine, name):
    bins = {"mag_bin_width": 1, "distance_bin_width": 50, "coordinate_bin_width": 1}
    given = settings(engine, name, calculation_mode="disaggregation", **bins)
    classical = engine.run(branch(name), **settings(engine, name)).curves()[0, 0, 0]
    given |= {"intensity_measure_types_and_levels": None, "iml_disagg": {"SA(0.3)": LEVELS.item(4)}}
    engine.run(branch(name), **given, num_epsilon_bins=2)
    assert engine.read("disagg-rlzs/Mag").sum() == pytest.approx(classical[4], rel=0.01)
    given = settings(engine, name, calculation_mode="event_based", ses_per_logic_tree_path=100_000)
    engine.run(branch(name), **given, minimum_intensity=0.001)
    motion = engine.read("gmf_data").filter(regex="gmv_0|SA").to_numpy()
    rates = (motion > LEVELS).sum(axis=0) / 100_000
    np.testing.assert_allclose(rates[:4], classical[:4], rtol=0.12)


def test_the_apennine_scenario_runs(engine):
    demo = ROOT / "demos/apennine_scenario"
    shutil.copytree(
        demo, engine.folder, dirs_exist_ok=True, ignore=shutil.ignore_patterns("output")
    )
    engine.write("job.ini", (demo / "job.ini").read_text().replace("spacing = 2.5", "spacing = 15"))
    fields = engine.command("run", "job.ini").read("gmf_data").sort_values(["eid", "sid"])
    ergodic, ours = np.log(fields.filter(regex="gmv_0|PGA").to_numpy()).reshape(2, -1)
    assert 0.1 < np.std(ours - ergodic) < 0.6 and abs(np.mean(ours - ergodic)) < 0.4
