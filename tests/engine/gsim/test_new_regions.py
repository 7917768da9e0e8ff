"""Real `oq` runs with the models of Italy and New Zealand, in each calculator."""

import shutil

import numpy as np
import pytest
from openquake.hazardlib import valid
from scipy import stats

from helpers import RATE, ROOT, STORED, compute, point_source

PLACES = {  # the base, and a site
    "italy": ("LanzanoEtAl2019_RJB_OMO", 13.40, 42.35),
    "new_zealand": ("Stafford2022", 174.78, -41.29),
}
LEVELS = np.geomspace(0.01, 2, 8)


def branch(name, more=""):
    base = f'[CGMFAS]\ngmpe_name = "{PLACES[name][0]}"'
    return f'{base}\nmodel = "{name}"\nterms = ["path", "site"]\n{more}'


def settings(engine, name, **more):
    _, lon, lat = PLACES[name]
    engine.write("source_model.xml", point_source(lon + 0.15, lat + 0.1))
    levels = {"SA(0.3)": LEVELS.round(6).tolist()}
    return {"sites": f"{lon} {lat}", "intensity_measure_types_and_levels": levels} | more


@pytest.mark.parametrize("name", PLACES)
def test_classical_hazard_is_the_closed_form_of_the_stored_rupture(engine, name):
    """One rupture, so each curve is a normal tail. The realisations' mean is the default's."""
    drawn = (branch(name, f"realization = {number}") for number in range(14))
    engine.run(PLACES[name][0], branch(name), *drawn, **settings(engine, name, truncation_level=9))
    curves, stored = engine.curves()[:, 0, 0], engine.read("rup")
    site = {"lon": PLACES[name][1], "lat": PLACES[name][2], "vs30": 500.0, "z1pt0": 200.0}
    ctx = stored.assign(**site, vs30measured=True).to_records()
    gsim = valid.gsim(branch(name))
    mean, sigma = compute(gsim, ctx, "SA(0.3)")[:2, 0, 0]
    expected = -np.expm1(-RATE * stats.norm.sf(np.log(LEVELS), mean, sigma))
    np.testing.assert_allclose(curves[1], expected, rtol=1e-3, atol=STORED)
    assert np.abs(curves[1] / curves[0] - 1)[:6].max() > 0.05
    np.testing.assert_allclose(curves[2:].mean(axis=0)[:4], curves[1, :4], rtol=0.15)
    assert np.ptp(np.log(curves[2:, -2])) > 0.3 and "CGMFAS:" not in engine.log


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
