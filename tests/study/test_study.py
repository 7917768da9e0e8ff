"""`oq-cgmfas study`, against jobs written by hand and the engine's own statistics."""

import html
import logging
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openquake.hazardlib import map_array, stats

from helpers import RATE, forked, logic_tree, nrml, point_source
from oq_cgmfas import cli
from oq_cgmfas.store import bundled
from oq_cgmfas.study import runs

LEVELS = np.geomspace(0.003, 8, 30)
IMTS, POES = ["PGA", "SA(1.0)"], -np.expm1(-1 / np.array([475, 2475]))
JOB = {
    "intensity_measure_types_and_levels": str(dict.fromkeys(IMTS, LEVELS.tolist())),
    "sites": "174.7811 -41.2906, 175.1 -41.1",  # the station TEPS, and no station
}
CRUST, SLAB = ["Bradley2013", "BooreEtAl2014"], "AbrahamsonGulerce2020SSlab"


def ours(base, terms=("path", "site"), **more):
    arguments = {"model": '"new_zealand"', "terms": list(terms)} | more
    return "\n".join(
        ["[CGMFAS]", f"gmpe.{base} = {{}}", *(f"{k} = {x}" for k, x in arguments.items())]
    )


@pytest.fixture
def study(engine, monkeypatch):
    """Gives spectra.csv and the report's text. The engine is forked, to spare its start."""

    def through_the_engine(job, name, log):
        status, text = forked(engine.home, job.ini.parent, "oq", "run", job.ini.name)
        assert not status, text[-3000:]
        log.write_text(text)
        return engine.path

    def run(*options, fails=False):
        out = engine.folder.parent / "out"
        assert (
            cli.main(["study", str(engine.folder / "job.ini"), "-o", str(out), *options]) == fails
        )
        if fails:
            return out, ""
        text = re.sub(r"<[^>]*>", " ", (out / "report.html").read_text("utf-8"))
        return pd.read_csv(out / "spectra.csv"), html.unescape(text)

    monkeypatch.setattr(runs, "_through_the_engine", through_the_engine)
    engine.write("source_model.xml", point_source(174.9, -41.2))
    return run


def motions(curves, levels=LEVELS):
    """From (N, M, L), in the order of spectra.csv."""
    found = [map_array.compute_hazard_maps(x, levels, POES) for x in curves.swapaxes(0, 1)]
    return np.transpose(found, (1, 2, 0)).ravel()


def two_source_models(engine):
    engine.write("other.xml", point_source(175.0, -41.4).replace('id="p"', 'id="q"'))
    branches = "".join(
        f'<logicTreeBranch branchID="{name}"><uncertaintyModel>{name}.xml</uncertaintyModel>'
        f"<uncertaintyWeight>{weight}</uncertaintyWeight></logicTreeBranch>"
        for name, weight in (("source_model", 0.7), ("other", 0.3))
    )
    head = '<logicTree logicTreeID="s"><logicTreeBranchSet branchSetID="b" uncertaintyType='
    tree = f'{head}"sourceModel">{branches}</logicTreeBranchSet></logicTree>'
    engine.write("source_logic_tree.xml", nrml(tree))


def test_means_and_fractiles_are_the_engines(engine, study, monkeypatch, caplog):
    two_source_models(engine)
    engine.job(*CRUST, **JOB)
    job = engine.folder / "job.ini"
    job.write_text(job.read_text().replace("= test", "= <b>mine</b> & Ōtaki"), "utf-8")
    (engine.folder / "out").rmdir()
    before = {path: path.read_bytes() for path in engine.folder.iterdir()}
    table, text = study("--ergodic", "0.25")
    assert {path: path.read_bytes() for path in engine.folder.iterdir()} == before
    assert "<b>mine</b> & Ōtaki" in text and bundled.named("new_zealand").sha256 in text
    assert "the station were known" in text and "the station were unseen" in text
    assert table.years.tolist()[:4] == [475, 475, 2475, 2475] and table.imt.tolist()[:2] == IMTS
    twin = engine.folder.parent / "out/twin"
    assert bundled.named("new_zealand").pinned in (twin / "nonergodic_tree.xml").read_text()

    monkeypatch.setattr(runs, "_through_the_engine", None)
    with caplog.at_level(logging.INFO):
        again = study()[0]
    assert caplog.text.count("reusing") == 2
    assert again.q84.equals(table.q84) and "mixed" not in again

    (engine.folder / "out").mkdir()
    means = [engine.run(*x, **JOB).read("hcurves-stats")[:, 0] for x in (CRUST, map(ours, CRUST))]
    mixed = 0.25 * means[0] + 0.75 * means[1]
    for name, curves in zip(("ergodic", "nonergodic", "mixed"), [*means, mixed]):
        np.testing.assert_allclose(table[name], motions(curves), rtol=1e-4)
    drawn = [ours(base, realization=number) for base in CRUST for number in range(64)]
    found = engine.run(*drawn, **JOB, quantiles="0.16 0.84").read("hcurves-stats")
    np.testing.assert_allclose(table.q16, motions(found[:, 1]), rtol=0.015)
    np.testing.assert_allclose(table.q84, motions(found[:, 2]), rtol=0.015)
    assert (table.q84 / table.q16).min() > 1.3


def with_a_slab(engine, crust, slab):
    shallow = point_source(174.9, -41.2)
    group = re.search("<sourceGroup.*</sourceGroup>", point_source(174.7, -41.1))[0]
    for old, new in {
        "Active Shallow Crust": "Deep",
        'id="p"': 'id="deep"',
        ">0<": ">35<",
        ">15<": ">70<",
        'depth="8"': 'depth="50"',
        f">{RATE}<": f">{4 * RATE}<",
    }.items():
        group = group.replace(old, new)
    engine.write("source_model.xml", shallow.replace("</sourceModel>", f"{group}</sourceModel>"))
    second = re.search("<logicTreeBranchSet.*</logicTreeBranchSet>", logic_tree(*slab), re.S)[0]
    second = second.replace("Active Shallow Crust", "Deep").replace('ID="', 'ID="deep')
    engine.write("tree.xml", logic_tree(*crust).replace("</logicTree>", f"{second}</logicTree>"))
    engine.job(**JOB, reference_backarc="false")
    return engine


def test_one_draw_serves_all_tectonic_regions(engine, study):
    with_a_slab(engine, CRUST, [SLAB])
    table, text = study("--realizations", "16")
    assert "Deep (slab terms)" in text and "source deep" in text
    assert (table.adjusted_share == 1).all()
    crust = [ours(base, realization=number) for base in CRUST for number in range(16)]
    with_a_slab(engine, crust, [ours(SLAB, realization=number) for number in range(16)])
    every = engine.command("run", "job.ini").curves()
    shared = every.reshape(2, 16, 16, *every.shape[1:])[:, range(16), range(16)]
    for name, level in (("q16", 0.16), ("q84", 0.84)):
        expected = stats.quantile_curve(level, shared.reshape(32, *every.shape[1:]))
        np.testing.assert_allclose(table[name], motions(expected), rtol=0.015)
    independent = motions(stats.quantile_curve(0.16, every))
    assert np.mean(independent / table.q16) > 1.02


def test_the_adjusted_share_is_that_of_the_wrapped_region(engine, study):
    with_a_slab(engine, CRUST[:1], [SLAB])
    table, text = study("--trt", "Active Shallow Crust", "--realizations", "16")
    assert "Deep (left ergodic)" in text
    engine.write("source_model.xml", point_source(174.9, -41.2))
    crust = -np.log1p(-engine.run(CRUST[0], **JOB).curves()[0])
    rows = zip(table.ergodic, np.ndindex(2, 2, 2))
    expected = [
        np.exp(np.interp(np.log(x), np.log(LEVELS), np.log(crust[site, m] + 1e-30)))
        * [475, 2475][y]
        for x, (site, y, m) in rows
    ]
    np.testing.assert_allclose(table.adjusted_share, expected, atol=0.02)
    assert table.adjusted_share.min() < 0.9 and (table.path_share == table.adjusted_share).all()


def test_the_steps_of_one_rupture_are_its_terms(engine, study):
    """Under the base's sigma, a design value moves as the median of the one rupture does."""
    engine.job(**JOB, gsim_logic_tree_file=None, gsim="Bradley2013")
    table = study("--realizations", "16")[0]
    engine.write("tree.xml", logic_tree(CRUST[0], ours(CRUST[0], ["path"]), ours(CRUST[0])))
    half = -np.expm1(-RATE / 2)  # the probability of exceeding the median
    medians = [
        np.repeat([map_array.compute_hazard_maps(x, LEVELS, [half])[:, 0] for x in each], 2, axis=0)
        for each in engine.run(**JOB).curves()
    ]
    base, path, both = np.reshape(medians, (3, -1))
    np.testing.assert_allclose(table.allowance_factor, 1, atol=1e-3)  # it is the model's own base
    np.testing.assert_allclose(table.path_factor, path / base, rtol=0.02)
    np.testing.assert_allclose(table.site_factor, both / path, rtol=0.02)
    assert np.abs(np.log(table.site_factor)).max() > 0.1
    product = table.filter(like="_factor").prod(axis=1)
    np.testing.assert_allclose(product, table.nonergodic / table.ergodic, rtol=1e-4)


def test_cautions(engine, study):
    engine.write("source_model.xml", point_source(172.7, -43.55).replace(">6.3<", ">8.1<"))
    levels = str({"SA(1.0)": (LEVELS / 100).tolist(), "SA(1.5)": LEVELS.tolist()})
    sites = "172.6199 -43.5293, 174.5 -44.2"  # a quiet station, and the open sea
    engine.job(
        CRUST[0], sites=sites, intensity_measure_types_and_levels=levels, reference_vs30_value=197
    )
    table, text = study("--years", "100", "--realizations", "16")
    assert set(table.years) == {100} and table.query("imt == 'SA(1.0)'").ergodic.isna().any()
    assert "above the highest of the job's intensity levels: SA(1.0) at 100 years" in text
    assert re.search(r"Under 80% of the ergodic value: SA\(1.5\).* rests on the site term", text)
    assert "larger than any that the model learnt from: M 7.8 (crustal)" in text
    assert (
        "gets 0% of the terms" in text and "(174.50000, -44.20000) gets 0% of the crustal" in text
    )
    outside = table.query("lon == 174.5 and imt == 'SA(1.5)'").iloc[0]
    assert outside.adjusted_share == 0 and outside.nonergodic == outside.ergodic


@pytest.mark.parametrize("sigma", [0.3, 0.0])
def test_a_site_response_of_ones_own(engine, study, sigma):
    table = f"ampcode,PGA,SA(1.0),sigma_PGA,sigma_SA(1.0)\nA,1.3,1.8,{sigma},{sigma}\n"
    engine.write("amplification.csv", f'#,,,,"vs30_ref=500"\n{table}')
    soil = np.geomspace(0.02, 8, 25)
    settings = JOB | {
        "amplification_csv": "amplification.csv",
        "soil_intensities": " ".join(map(str, soil)),
        "vs30_tolerance": -1,
    }
    engine.job(CRUST[0], **settings)
    table, text = study("--realizations", "16")
    assert "so the site term is left out" in text and ("single_station" in text) == bool(sigma)
    more = {"single_station": "true"} if sigma else {}
    drawn = [ours(CRUST[0], ["path"], **more, realization=number) for number in range(16)]
    curves = engine.run(
        ours(CRUST[0], ["path"], **more), ours(CRUST[0]), *drawn, **settings
    ).curves()
    assert "amplification_csv and the site term" in engine.log
    np.testing.assert_allclose(table.nonergodic, motions(curves[0], soil), rtol=1e-4)
    expected = stats.quantile_curve(0.84, curves[2:])
    np.testing.assert_allclose(table.q84, motions(expected, soil), rtol=0.01)


def test_a_sampled_tree_and_a_model_file(engine, study, tmp_path):
    mine = tmp_path / "mine.hdf5"
    mine.write_bytes(bundled.named("new_zealand_v1").path.read_bytes() + b"\0")
    two_source_models(engine)
    engine.job(*CRUST, **JOB, number_of_logic_tree_samples=7)
    table, text = study("--model", str(mine), "--realizations", "16")
    assert "7 sampled branches" in text and "No figure is known" in text
    mine.unlink()
    engine.command("run", "job.ini", cwd=tmp_path / "out/twin")
    mean = motions(engine.read("hcurves-stats")[:, 0])
    np.testing.assert_allclose(table.nonergodic, mean, rtol=1e-4)
    assert (table.q16 < mean).all() and (mean < table.q95).all()


@pytest.mark.parametrize(
    ("settings", "options", "message"),
    [
        ({"sites": "139.7 35.7"}, [], r"no bundled model .* holds any of the sites: site 1 \(139"),
        (
            {"sites": "13.4 42.35, 174.78 -41.29"},
            [],
            "italy holds site 1.*new_zealand holds site 2",
        ),
        ({}, ["--model", "italy"], "italy holds none of the sites"),
        ({"sites": ", ".join(f"175.{x:02} -41" for x in range(11))}, [], "11 sites, and a report"),
        ({"calculation_mode": "event_based"}, [], "event_based, and a study needs classical"),
        ({"gsim_logic_tree_file": "absent.xml"}, [], "cannot read .*absent.xml"),
        ({"source_model_logic_tree_file": "sources.zip"}, [], "names a zip file"),
        ({}, ["--ergodic", "1"], "weight must be from 0 to under 1"),
        ({}, ["--terms", "paths"], "paths"),
    ],
)
def test_refusals_come_before_anything_runs(engine, study, capsys, settings, options, message):
    engine.job(CRUST[0], **JOB | settings)
    assert not study(*options, fails=True)[0].exists()
    assert re.search(message, capsys.readouterr().err)


def test_files_that_are_not_a_studys_stay(engine, study, capsys):
    engine.job(CRUST[0], **JOB)
    (mine := engine.folder.parent / "out/report.html").parent.mkdir()
    mine.write_text("mine")
    study(fails=True)
    assert mine.read_text() == "mine" and "is not of a study" in capsys.readouterr().err
    assert [path.name for path in Path(mine.parent).iterdir()] == ["report.html"]
