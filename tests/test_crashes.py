"""A full disk, a killed writer or a changed engine costs one line, and no file."""

import os
import subprocess
import sys

import pytest

from oq_cgmfas.common import files

TABLE = (
    "event_id,station_id,hypo_lon,hypo_lat,hypo_depth,lon,lat,mag,EAS(1),EAS(5)\n"
    "a,S,-122.1,37.7,8,-122.4,37.75,4,0.6,-0.4\nb,S,-122.3,37.9,6,-122.4,37.75,3.5,0.8,0.1\n"
)
LIMITED = """
import resource, sys
from oq_cgmfas.cli import main
resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))
sys.exit(main(["update", "two.csv", "-o", "new.hdf5"]))
"""
KILLED = """
import os
from oq_cgmfas.common import files
with files.atomic("a[1].hdf5") as scratch:
    scratch.write_text("half")
    os._exit(9)
"""
MOVED = """
import sys
from openquake.hazardlib import contexts, valid
from openquake.hazardlib.calc import gmf
for name in [name for name in sys.modules if name.startswith("oq_cgmfas")]:
    del sys.modules[name]
sys.modules["openquake.hazardlib.cross_correlation"] = None
from oq_cgmfas import CGMFAS
print(CGMFAS(terms=["path"]).options.terms, flush=True)
CGMFAS(interfrequency_correlation=True)
"""


def python(code, folder):
    return subprocess.run([sys.executable, "-c", code], cwd=folder, capture_output=True, text=True)


@pytest.mark.skipif(sys.platform == "win32", reason="has no limit on a file's size")
def test_an_update_that_cannot_be_written_ends_in_one_line(tmp_path):
    (tmp_path / "two.csv").write_text(TABLE)
    (tmp_path / "new.hdf5").write_text("older")
    done = python(LIMITED, tmp_path)
    assert done.returncode == 1 and "Traceback" not in done.stderr
    assert done.stderr.splitlines()[-1].endswith("File too large: 'new.hdf5'")
    assert sorted(os.listdir(tmp_path)) == ["new.hdf5", "two.csv"]
    assert (tmp_path / "new.hdf5").read_text() == "older"


def test_the_next_writer_clears_what_a_killed_one_left_and_spares_a_live_one(tmp_path):
    assert python(KILLED, tmp_path).returncode == 9
    [left] = tmp_path.iterdir()
    (live := tmp_path / f".a[1].partial-{os.getppid()}.hdf5").touch()
    files.write_text(tmp_path / "a[1].hdf5", "whole")
    assert not left.exists() and set(tmp_path.iterdir()) == {live, tmp_path / "a[1].hdf5"}


def test_an_engine_without_its_cross_correlation_loses_only_that_option(tmp_path):
    done = python(MOVED, tmp_path)
    assert done.stdout == "('path',)\n", done.stderr
    assert "cannot run on engine" in done.stderr and "cross_correlation" in done.stderr
