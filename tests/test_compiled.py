"""Compiled code is kept once, is never stale, and can be done without."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from helpers import point_source
from oq_cgmfas.common import compiled

LOOPS = """
from .compiled import compiled
from .parts import step

@compiled
def twice(x):
    return step(step(x))
"""
PARTS = "from .compiled import inlined\n\n@inlined\ndef step(x):\n    return x + {}\n"
CALL = "from tiny.loops import twice; print(twice(0), sum(twice.stats.cache_misses.values()))"
AFTER_DOCTOR = """
import gc, pathlib, sys, numba
from openquake.hazardlib import contexts
import helpers, sources
from oq_cgmfas import CGMFAS
from oq_cgmfas.engine.offline.ahead import compile_loops

def ready():
    loops = [x for x in gc.get_objects() if type(x) is numba.core.registry.CPUDispatcher]
    return {(x.__name__, y) for x in loops for y in x.signatures if "cgmfas" in x.__module__}

compile_loops()
before = ready()
for kind in ("areaSource", "simpleFaultSource"):
    for base, imt in (("BaylessAbrahamson2018", "EAS(2.0)"), ("ChiouYoungs2014", "PGA")):
        gsim = CGMFAS(model="california", gmpe_name=base, terms=["path", "site"], epsilon=1)
        parts, maker = sources.load(kind, pathlib.Path(sys.argv[1])), contexts.simple_cmaker
        ctx = helpers.context_from(maker([gsim], [imt]), parts, helpers.site_collection(30))
        helpers.compute(gsim, ctx, imt)
print(len(before) > 15, ready() - before)
"""


@pytest.fixture
def package(tmp_path):
    (folder := tmp_path / "tiny").mkdir()
    shutil.copy(compiled.__file__, folder)
    (folder / "loops.py").write_text(LOOPS)
    (folder / "parts.py").write_text(PARTS.format(1))
    return folder


def called(package):
    """The result, and how many functions a new process had to compile for it."""
    variables = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
    command = [sys.executable, "-B", "-c", CALL]
    return subprocess.check_output(command, cwd=package.parent, env=variables, text=True)


def test_a_loop_is_compiled_once_and_again_when_a_called_function_changes(package):
    assert [called(package), called(package)] == ["2 1\n", "2 0\n"]
    (package / "parts.py").write_text(PARTS.format(5))
    assert called(package) == "10 1\n"
    assert len(list(package.glob("__pycache__/compiled-*"))) == 1


@pytest.mark.parametrize("suffix", [".nbi", ".nbc"])
def test_a_cached_file_that_is_cut_short_is_compiled_again(package, suffix):
    assert called(package) == "2 1\n"
    [file] = package.glob(f"__pycache__/compiled-*/*/*{suffix}")
    file.write_bytes(file.read_bytes()[:40])
    assert [called(package), called(package)] == ["2 1\n", "2 0\n"]


def test_doctor_compiles_every_loop_that_a_job_needs(tmp_path):
    folder = Path(__file__).parent
    done = subprocess.run(
        [sys.executable, "-c", AFTER_DOCTOR, tmp_path], cwd=folder, capture_output=True, text=True
    )
    assert done.stdout == "True set()\n", done.stdout + done.stderr


def test_a_job_without_compiling_gives_the_same_curves(engine):
    engine.write("source_model.xml", point_source(-122.1, 37.7))
    ours = '[CGMFAS]\ngmpe_name = "BooreEtAl2014"\nterms = ["path", "site"]\nrealization = 1'
    levels = '{"PGA": [0.05, 0.2], "SA(1.0)": [0.05, 0.2]}'
    expected = engine.run(ours, intensity_measure_types_and_levels=levels).curves()
    engine.command("run", "job.ini", NUMBA_DISABLE_JIT="1")
    assert "Warning" not in engine.log
    # A rate moves by a few times the 0.001 that the integer decoder is good to.
    np.testing.assert_allclose(engine.curves(), expected, rtol=3e-3)
