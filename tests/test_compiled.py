"""Compiled code is kept once, is never stale, and can be done without."""

import os
import shutil
import subprocess
import sys
from functools import partial

import numba
import numpy as np
from openquake.hazardlib import contexts

import sources
from helpers import compute, context_from, point_source, site_collection
from oq_cgmfas import CGMFAS
from oq_cgmfas.common import compiled
from oq_cgmfas.engine.gsim import ahead
from oq_cgmfas.model import carry_over, kernel, paths
from oq_cgmfas.model.integer import decoder

LOOPS = """
from .compiled import compiled
from .parts import step

@compiled
def twice(x):
    return step(step(x))
"""
PARTS = "from .compiled import inlined\n\n@inlined\ndef step(x):\n    return x + {}\n"
CALL = "from tiny.loops import twice; print(twice(0), sum(twice.stats.cache_misses.values()))"


def test_processes_compile_once_and_again_when_a_called_function_changes(tmp_path):
    (package := tmp_path / "tiny").mkdir()
    shutil.copy(compiled.__file__, package)
    (package / "loops.py").write_text(LOOPS)
    variables = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}

    def at_once(count):
        command = [sys.executable, "-B", "-c", CALL]
        started = [
            subprocess.Popen(
                command, cwd=tmp_path, env=variables, stdout=subprocess.PIPE, text=True
            )
            for _ in range(count)
        ]
        return sorted(each.communicate()[0] for each in started)

    (package / "parts.py").write_text(PARTS.format(1))
    assert at_once(3) == ["2 0\n", "2 0\n", "2 1\n"]
    (package / "parts.py").write_text(PARTS.format(5))
    assert at_once(1) == ["10 1\n"]
    assert len(list(package.glob("__pycache__/compiled-*"))) == 1


def test_only_the_first_to_ask_gets_a_piece_of_work(tmp_path, monkeypatch):
    monkeypatch.setattr(compiled, "cache_folder", lambda: tmp_path)
    assert [compiled.claim(work) for work in ("a", "b", "a", "b")] == [True, True, False, False]
    monkeypatch.setattr(compiled, "cache_folder", lambda: None)
    assert not compiled.claim("c")


def test_what_is_compiled_ahead_is_what_real_pairs_need(tmp_path, monkeypatch):
    calls = set()

    def record(name, loop, *given):
        calls.add((name, *map(numba.typeof, given)))
        return loop(*given)

    loops = {"_couples": kernel, "_variances": paths, "_shares_of_lengths": carry_over}
    for name, module in (loops | {"_forward": decoder}).items():
        monkeypatch.setattr(module, name, partial(record, name, getattr(module, name)))
    gsim, parts = CGMFAS(), sources.load("simpleFaultSource", tmp_path)
    ctx = context_from(contexts.simple_cmaker([gsim], ["EAS(5.0)"]), parts, site_collection(30))
    compute(gsim, ctx, "EAS(5.0)")
    calls.clear()
    compute(gsim, ctx, "EAS(5.0)")
    needed = calls.copy()
    calls.clear()
    monkeypatch.setattr(ahead, "_is_done", False)
    monkeypatch.setattr(compiled, "claim", lambda work: True)
    ahead.compile_a_share(gsim, ctx)
    assert calls == needed and {name for name, *_ in calls} >= set(loops)


def test_a_job_without_compiling_gives_the_same_curves(engine):
    engine.write("source_model.xml", point_source(-122.1, 37.7))
    ours = '[CGMFAS]\ngmpe_name = "BooreEtAl2014"\nterms = ["path", "site"]\nrealization = 1'
    levels = '{"PGA": [0.05, 0.2], "SA(1.0)": [0.05, 0.2]}'
    expected = engine.run(ours, intensity_measure_types_and_levels=levels).curves()
    engine.command("run", "job.ini", NUMBA_DISABLE_JIT="1")
    assert "Warning" not in engine.log
    # A rate moves by a few times the 0.001 that the integer decoder is good to.
    np.testing.assert_allclose(engine.curves(), expected, rtol=3e-3)
