"""Jobs with `site_labels`, and calculations that did not finish."""

import re
import shutil

import numpy as np
import pytest

from helpers import ROOT, STORED, SUMMED, forked, logic_tree, point_source
from oq_cgmfas import cli
from oq_cgmfas.engine.labels import trees_in_file
from oq_cgmfas.store import modelfile
from pictures import legend, lines, plot_of

BASE, OURS = "BooreEtAl2014", '[CGMFAS]\ngmpe_name = "BooreEtAl2014"\nterms = ["path", "site"]'
SETTINGS = {
    "sites": None,
    "site_model_file": "sites.csv",
    "site_labels": '{"Bay": 1}',
    "intensity_measure_types_and_levels": '{"PGA": logscale(0.01, 2, 12)}',
}


@pytest.fixture
def job(engine):
    """Writes a job whose first site has the tree Default, and whose second has Bay."""
    from openquake.commonlib.oqvalidation import OqParam

    if not hasattr(OqParam, "site_labels"):
        pytest.skip("this engine has no site_labels")
    engine.write("source_model.xml", point_source(-122.1, 37.7))
    engine.write("sites.csv", "lon,lat,vs30,ilabel\n-122.27,37.87,400,0\n-121.89,37.34,300,1\n")

    def write(default, bay, **settings):
        whole, other = logic_tree(*default), logic_tree(*bay)
        other = re.search("<logicTree .*</logicTree>", other, re.S)[0].replace('"t"', '"Bay"')
        engine.write(
            "tree.xml", whole.replace('"t"', '"Default"').replace("</nrml>", other + "</nrml>")
        )
        engine.job(**SETTINGS | settings)
        return engine

    return write


@pytest.mark.parametrize("kept", ["true", "false"])
def test_each_site_is_drawn_by_its_own_tree(job, kept):
    engine = job([BASE, "ChiouYoungs2014"], [OURS, f"{OURS}\nepsilon = 1"], individual_rlzs=kept)
    mean = engine.command("run", "job.ini").read("hcurves-stats")[:, 0, 0].astype(float)
    labelled = engine.read("sitecol").ilabel
    figure = plot_of(engine)
    for axes, curve, label in zip(figure.axes, mean, labelled):
        [(name, (_, rates))] = lines(axes).items()
        assert name == ("non-ergodic mean" if label else "ergodic mean")
        np.testing.assert_allclose(rates, -np.log1p(-curve), rtol=SUMMED, atol=STORED)
    assert sorted(legend(figure)) == ["ergodic mean", "non-ergodic mean"]


def test_a_parent_cannot_stand_in_for_a_labelled_tree(job):
    parent = job([BASE], [BASE]).command("run", "job.ini").path.stem.removeprefix("calc_")
    job([BASE], [BASE]).command("run", "job.ini", "--hc", parent)
    log = job([BASE], [OURS]).command("run", "job.ini", "--hc", parent, fails=True).log
    assert "with --hc the engine keeps the parent's GSIMs" in log


def test_two_trees_may_each_have_a_model_file_of_one_name(job, engine):
    for folder, source in (
        ("a", modelfile.BUNDLED),
        ("b", modelfile.BUNDLED.with_stem("bay_area_v1")),
    ):
        (engine.folder / folder).mkdir()
        shutil.copy(source, engine.folder / folder / "m.hdf5")
    files = ([f'{OURS}\nmodel_file = "{folder}/m.hdf5"'] for folder in "ab")
    found = job(*files).command("run", "job.ini").curves()
    expected = job([OURS], [f'{OURS}\nmodel = "bay_area_v1"']).command("run", "job.ini").curves()
    np.testing.assert_allclose(found, expected, rtol=SUMMED, atol=STORED)


def test_a_mistake_in_a_labelled_tree_stops_the_job(job):
    assert "gives only EAS" in job([BASE], ["CGMFAS"]).command("run", "job.ini", fails=True).log


def test_fields_ignore_the_labels_and_the_log_says_so(job):
    settings = {"calculation_mode": "event_based", "ses_per_logic_tree_path": 200}
    engine = job([BASE], [OURS], minimum_magnitude=5, minimum_intensity=1e-6, **settings)
    assert engine.command("run", "job.ini").log.count("heeds site_labels only for classical") == 1


def test_the_twin_wraps_and_checks_every_tree(job, capsys):
    folder = job([BASE], ["ChiouYoungs2014"]).folder
    command = ["logic-tree", "--from", str(folder / "tree.xml"), "-o", str(folder / "twin.xml")]
    assert cli.main(command) == 0
    bases = {
        label: type(tree.branches[0].gsim.gmpe).__name__
        for label, tree in trees_in_file(folder / "twin.xml").items()
    }
    assert bases == {"Default": BASE, "Bay": "ChiouYoungs2014"}
    job([BASE], ["NoSuchModel"])
    assert cli.main(command) == 1 and "NoSuchModel" in capsys.readouterr().err


def test_plot_says_that_a_calculation_did_not_finish(engine, capsys):
    shutil.copytree(ROOT / "demos/hayward_scenario", engine.folder, dirs_exist_ok=True)
    engine.write("sites.csv", "lon,lat,vs30\n-122.27,37.87,6000\n")
    text = re.sub(
        r"(?m)^(region|reference_vs30_value).*", "", (engine.folder / "job.ini").read_text()
    )
    engine.write("job.ini", f"{text}\nsite_model_file = sites.csv\n")
    assert "is not a Vs30 from 20 to 5000" in engine.command("run", "job.ini", fails=True).log
    status, log = forked(engine.home, engine.folder, "oq-cgmfas", "plot", "-o", "p.png")
    assert status == 1 and "did not finish: its status is 'failed'" in log
    copied = shutil.copy(engine.path, engine.folder / "calc_9999.hdf5")
    assert cli.main(["plot", str(copied), "-o", str(engine.folder / "p.png")]) == 1
    assert "did not finish" in capsys.readouterr().err
