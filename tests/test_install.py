"""The wheel, installed outside the checkout in an environment without torch."""

import re
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from helpers import RATE, ROOT, environment, point_source
from oq_cgmfas.store import bundled


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A virtual environment's bin folder. It borrows our libraries, except torch and ourselves."""
    work = tmp_path_factory.mktemp("wheel")
    left_out = shutil.ignore_patterns(".*", "build", "*.egg-info", "output", "__pycache__")
    shutil.copytree(ROOT, work / "source", ignore=left_out)
    venv.create(work / "venv")
    [packages] = (work / "venv").glob("lib/*/site-packages")
    for item in Path(sysconfig.get_path("purelib")).iterdir():
        if not any(word in item.name for word in ("torch", "cgmfas", "__pycache__")):
            (packages / item.name).symlink_to(item)
    python = work / "venv/bin/python"
    pip = [python, "-m", "pip", "--quiet"]
    subprocess.run([*pip, "wheel", "--no-deps", "-w", work, work / "source"], check=True)
    subprocess.run([*pip, "install", "--no-deps", *work.glob("*.whl")], check=True)
    shutil.rmtree(work / "source")
    script = (Path(sys.executable).parent / "oq").read_text().split("\n", 1)[1]
    (python.parent / "oq").write_text(script)
    return python.parent


def call(home, *command, **variables):
    done = subprocess.run(
        command, cwd=home, env=environment(home, **variables), capture_output=True, text=True
    )
    return done.returncode, done.stdout + done.stderr


def test_demo_runs_from_the_wheel_without_torch(installed, engine):
    assert (
        "No module named 'torch'"
        in call(engine.home, installed / "python", "-c", "import torch")[1]
    )
    shutil.copytree(
        ROOT / "demos/fourier_hazard",
        engine.folder,
        dirs_exist_ok=True,
        ignore=shutil.ignore_patterns("output"),
    )
    (engine.folder / "output").mkdir()
    job = (engine.folder / "job.ini").read_text()
    engine.write("job.ini", re.sub(r' *"EAS\([12]\..*\n', "", job))  # the stock base is slow
    engine.oq = [installed / "python", installed / "oq"]
    engine.command("run", "job.ini", "--exports", "csv", distribute="processpool")
    ergodic, adjusted = (
        pd.read_csv(path, comment="#").filter(like="poe").to_numpy()
        for path in sorted(engine.folder.glob("output/hazard_curve-rlz-*-EAS(5.*.csv"))
    )
    assert ergodic.shape == (5, 25) and (adjusted[:, 0] > 0.9).all()
    change = np.abs(np.log(adjusted[:, 15] / ergodic[:, 15]))
    assert 0.1 < change.max() < 2 and change[-1] > 0.005  # the last site is Los Angeles
    assert call(engine.home, installed / "oq-cgmfas", "plot", "-o", "curves.svg")[0] == 0
    assert "non-ergodic mean" in (engine.home / "curves.svg").read_text()


@pytest.fixture
def only_new_zealand(installed):
    """The other bundled models are out of reach."""
    [data] = installed.parent.glob("lib/*/site-packages/oq_cgmfas/data")
    others = [
        path for path in data.glob("*.hdf5") if path.name != bundled.named("new_zealand").file
    ]
    hidden = [path.rename(path.with_suffix(".hidden")) for path in others]
    yield
    for path in hidden:
        path.rename(path.with_suffix(".hdf5"))


def test_a_job_at_wellington_runs_from_the_wheel(installed, engine, only_new_zealand):
    assert next(installed.parent.parent.glob("*.whl")).stat().st_size < 60e6
    engine.oq = [installed / "python", installed / "oq"]
    engine.write("source_model.xml", point_source(174.9, -41.2))
    ours = '[CGMFAS]\ngmpe.Bradley2013 = {}\nmodel = "new_zealand"\nterms = ["path", "site"]'
    levels = '{"PGA": [0.01, 0.3]}'
    engine.run(
        "Bradley2013", ours, sites="174.78 -41.29", intensity_measure_types_and_levels=levels
    )
    ergodic, adjusted = engine.curves()[:, 0, 0]
    assert adjusted[0] == pytest.approx(RATE, rel=0.02) and "CGMFAS:" not in engine.log
    assert 0.02 < abs(np.log(adjusted[1] / ergodic[1])) < 2


def test_the_wheel_has_every_module(installed):
    [packages] = installed.parent.glob("lib/*/site-packages")
    for root, name in ((ROOT, "oq_cgmfas"), (ROOT / "training", "cgmfas_training")):
        modules = [path.relative_to(root) for path in (root / name).rglob("*.py")]
        assert modules and not [path for path in modules if not (packages / path).exists()]


def test_score_needs_no_torch(installed, home, flatfile):
    status, text = call(home, installed / "oq-cgmfas", "score", flatfile, "-o", "score.png")
    assert status == 0 and "within-event sd" in text and (home / "score.png").exists()


def test_update_needs_no_torch(installed, home):
    (home / "two.csv").write_text(
        "event_id,station_id,hypo_lon,hypo_lat,hypo_depth,lon,lat,mag,EAS(1),EAS(5)\n"
        "a,S,-122.1,37.7,8,-122.4,37.75,4,0.6,-0.4\nb,S,-122.3,37.9,6,-122.4,37.75,3.5,0.8,0.1\n"
    )
    status, text = call(home, installed / "oq-cgmfas", "update", "two.csv", "-o", "two.hdf5")
    assert status == 0 and "2 records" in text and (home / "two.hdf5").exists()


def test_other_programs_import_only_the_hook(installed, home):
    def imported(names, *flags, first=""):
        shown = f"print([m for m in sys.modules if 'cgmfas' in m or m in {names}])"
        code = f"import site, sys; {first}{shown}"
        return call(home, installed / "python", *flags, "-c", code, PYTHONPATH="")[1]

    assert imported(["numpy"]) == "['_oq_cgmfas_hook']\n"
    # Another package's start-up file may import typing, so ours is run alone too.
    [packages] = map(str, installed.parent.glob("lib/*/site-packages"))
    ours = f"sys.path.append({packages!r}); site.addpackage({packages!r}, 'oq_cgmfas.pth', set()); "
    assert imported(["numpy", "typing"], "-S", first=ours) == "['_oq_cgmfas_hook']\n"


def test_doctor_and_training_without_torch(installed, home):
    status, text = call(home, installed / "oq-cgmfas", "doctor")
    assert status == 0 and "ok   registration" in text
    status, text = call(home, installed / "cgmfas-train", "fit", "f.csv", "-o", "m.hdf5")
    assert status == 1 and text.count("\n") == 1 and "[train] extra" in text


def test_a_failed_hook_spares_other_gsims_and_says_why(installed, home):
    [module] = installed.parent.glob("lib/*/site-packages/oq_cgmfas/adjustment/rvt.py")
    good = module.read_text()
    module.write_text("raise RuntimeError('broken on purpose')")
    code = (
        "from openquake.hazardlib import valid\n"
        "print(valid.gsim('BooreEtAl2014'), flush=True)\n"
        "valid.gsim('[CGMFAS]\\nepsilon = 1')"
    )
    try:
        _, job = call(home, installed / "python", "-c", code)
        status, doctor = call(home, installed / "oq-cgmfas", "doctor")
    finally:
        module.write_text(good)
    assert job.startswith("[BooreEtAl2014]") and "broken on purpose" in job.splitlines()[-1]
    assert status == 1 and "FAIL registration: ImportError: CGMFAS is installed but" in doctor
