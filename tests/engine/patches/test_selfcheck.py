"""The functions of the engine that we wrap."""

import importlib
import logging
import re
import subprocess
import sys
import types

import numpy as np
import pytest
from openquake.hazardlib import contexts, scalerel
from openquake.hazardlib.calc import filters

from helpers import BIN, ROOT, STORED, SUMMED, compute, environment
from oq_cgmfas import CGMFAS
from oq_cgmfas.engine.patches import contexts as patches
from oq_cgmfas.engine.patches import notices, selfcheck, surfaces, trial

# The package gives that name to the command.
doctor = importlib.import_module("oq_cgmfas.cli.doctor")

# Run at Python's start, as on an engine that no longer calls one of the functions.
CHANGED_ENGINE = """
exec(open({loopback!r}).read())
import sys, _oq_cgmfas_hook
[finder] = [each for each in sys.meta_path if isinstance(each, _oq_cgmfas_hook.Finder)]
def change():
    maker = sys.modules["openquake.hazardlib.contexts"].ContextMaker
    maker.genctxs = maker.genctxs.__wrapped__
finder.then = lambda: (_oq_cgmfas_hook.register(), change())
"""


@pytest.mark.parametrize("name", selfcheck.CHECKS)
def test_each_wrapped_function_is_as_expected(name):
    assert selfcheck.problem(CGMFAS, name) is None


def test_on_an_engine_that_differs_doctor_fails_and_a_job_stops(engine, tmp_path):
    loopback = str(ROOT / "tests" / "loopback" / "sitecustomize.py")
    (tmp_path / "sitecustomize.py").write_text(CHANGED_ENGINE.format(loopback=loopback))
    engine.job("CGMFAS")
    log = engine.command("run", "job.ini", fails=True, PYTHONPATH=str(tmp_path)).log
    assert "its ContextMaker.genctxs is not as we expect" in log
    variables = environment(engine.home, PYTHONPATH=str(tmp_path))
    done = subprocess.run([BIN / "oq-cgmfas", "doctor"], env=variables, capture_output=True)
    assert done.returncode == 1 and b"FAIL" in done.stdout


def test_the_points_are_the_same_in_one_field_as_in_many():
    (quake, sites), maker = trial.scene(), trial.maker(CGMFAS)
    nearby, found = filters.SourceFilter(sites, maker.maximum_distance), []
    make = getattr(maker, "get_ctx_iter", None) or maker.get_ctxs
    for few in (1, 100):  # the engine stores the contexts of few sites
        maker.max_sites_disagg = few
        patches._batcher()(maker, nearby, [quake])
        found.append(np.concatenate(list(make(quake, sites))))
    joined, stored = found
    assert len(stored.dtype) - len(joined.dtype) == len(surfaces.FIELDS) - 1
    np.testing.assert_array_equal(joined[surfaces.JOINED].T, [stored[k] for k in surfaces.FIELDS])
    assert surfaces.read_points(joined).count.min() > 1


@pytest.mark.parametrize("kind", ["ruptures", "planes", "points"])
@pytest.mark.parametrize("other", [None, "closest"])
def test_unstored_contexts_have_closest_points_where_a_branch_uses_them(other, kind):
    quake, sites = trial.scene()
    if kind == "points":
        quake.magnitude_scaling_relationship = scalerel.PointMSR()
    given = list(quake.iter_ruptures()) if kind == "ruptures" else quake
    gsims = [trial.gsim(CGMFAS), *([trial.gsim(CGMFAS, source_point=other)] if other else [])]
    maker, found = contexts.simple_cmaker(gsims, ["EAS(5.0)"], investigation_time=1), []
    make = getattr(maker, "get_ctx_iter", None) or maker.get_ctxs
    for few in (1, 100):
        maker.max_sites_disagg = few
        patches._batcher()(maker, filters.SourceFilter(sites, maker.maximum_distance), [quake])
        found.append(np.concatenate(list(make(given, sites))))
    assert found[0]["clat"].any() == (bool(other) or kind == "points")
    for gsim in gsims:
        unstored, stored = (compute(gsim, ctx.view(np.recarray), "EAS(5.0)") for ctx in found)
        np.testing.assert_array_equal(unstored, stored)


def test_a_warning_in_a_task_travels_with_its_result(caplog):
    with notices.collected() as messages:
        logging.getLogger("oq_cgmfas").warning("the %s failed", "decoder")
    assert messages == {"the decoder failed"} and not caplog.text


def test_batches_stay_small_when_their_class_has_a_module_of_its_own(monkeypatch):
    """As from engine 3.27."""
    stock_class, moved = patches._batcher(), types.ModuleType("openquake.hazardlib.rmap_maker")
    unwrapped = type(
        patches.BATCHER, (stock_class,), {"__init__": stock_class.__init__.__wrapped__}
    )
    setattr(moved, patches.BATCHER, unwrapped)
    monkeypatch.delattr(contexts, patches.BATCHER, raising=False)
    monkeypatch.setitem(sys.modules, moved.__name__, moved)
    with pytest.raises(selfcheck.Unexpected, match="more memory"):
        patches.check_batches(CGMFAS)
    patches.limit_batches()
    patches.check_batches(CGMFAS)


@pytest.mark.parametrize(
    ("versions", "line"),
    [
        ({"openquake.engine": "3.26.2", "pandas": "3.0.1"}, 'WARN .*scenarios.*"pandas<3"'),
        ({"openquake.engine": "3.23.5", "numpy": "2.1.0"}, 'FAIL .*"numpy<2"'),
        ({"openquake.engine": "3.26.2", "pandas": "2.3.3"}, "ok .*pandas 2.3.3"),
    ],
)
def test_doctor_knows_the_libraries_that_an_engine_fails_on(monkeypatch, capsys, versions, line):
    monkeypatch.setattr(doctor.metadata, "version", lambda name: versions.get(name, "1.0"))
    assert doctor._passes("libraries", doctor._libraries) == ("FAIL" not in line)
    assert re.match(line, capsys.readouterr().out)


def test_oq_import_path_registers_the_gsim_without_the_hook(engine, tmp_path):
    loopback = (ROOT / "tests" / "loopback" / "sitecustomize.py").read_text()
    unhook = "sys.meta_path[:] = [f for f in sys.meta_path if 'cgmfas' not in type(f).__module__]"
    (tmp_path / "sitecustomize.py").write_text(f"{loopback}\nimport sys\n{unhook}\n")
    engine.oq = [sys.executable, BIN / "oq"]
    engine.job("CGMFAS")
    assert "CGMFAS" in engine.command("run", "job.ini", fails=True, PYTHONPATH=str(tmp_path)).log
    engine.command(
        "run",
        "job.ini",
        distribute="processpool",
        PYTHONPATH=str(tmp_path),
        OQ_IMPORT_PATH="oq_cgmfas.engine.gsim",
    )
    assert "outside the model's domain" in engine.log and engine.curves().max() > 0.01


def test_smaller_batches_give_the_same_hazard(engine, tmp_path):
    def result():
        timed = engine.read("performance_data")
        return engine.curves(), timed["counts"][timed["operation"] == b"computing mean_std"].sum()

    engine.run("CGMFAS")
    curves, calls = result()
    loopback = (ROOT / "tests" / "loopback" / "sitecustomize.py").read_text()
    smaller = "from oq_cgmfas.engine.patches import contexts\ncontexts.BATCH_PAIRS = 20"
    (tmp_path / "sitecustomize.py").write_text(f"{loopback}\n{smaller}\n")
    engine.command("run", "job.ini", PYTHONPATH=str(tmp_path))
    assert result()[1] > calls
    np.testing.assert_allclose(result()[0], curves, rtol=SUMMED, atol=STORED)
