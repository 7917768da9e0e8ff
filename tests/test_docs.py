"""The manual's examples run, page by page in an empty folder, and its links lead somewhere."""

import dataclasses
import re
import shlex
import shutil
import subprocess
from pathlib import Path
from xml.etree import ElementTree

import pytest
from openquake.hazardlib import valid

from cgmfas_training import cli as train_cli
from cgmfas_training.settings import Settings
from helpers import DATA, ROOT, forked
from oq_cgmfas import CGMFAS, cli
from oq_cgmfas.adjustment.options import Options

PAGES = {path.name: path for path in [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]}
BLOCK = re.compile(r"^```(sh|python|xml|csv|toml) ?(\S*)\n(.*?)^```", re.M | re.S)


def copy_demos(folder):
    """The site study gets a few faults for UCERF3, which takes the engine a minute in each run."""
    shutil.copytree(ROOT / "demos", folder, ignore=shutil.ignore_patterns("output"))
    for path in (DATA / "sketch").glob("source_*.xml"):
        shutil.copy(path, folder / "site_study")
    job = folder / "site_study" / "job.ini"
    coarse = "rupture_mesh_spacing = 4\nwidth_of_mfd_bin = 0.4\narea_source_discretization = 30"
    job.write_text(job.read_text().replace("rupture_mesh_spacing = 2.0", coarse))


def run_line(line, home):
    program, *arguments = shlex.split(line)
    if program == "cgmfas-train":
        return train_cli.main(arguments)
    if program == "oq-cgmfas" and arguments[0] not in ("plot", "study"):  # those need `home`
        return cli.main(arguments)
    if program.startswith("oq"):
        status, log = forked(home, Path.cwd(), program, *arguments)
        print(log[-4000:])
        return status
    return subprocess.run([program, *arguments]).returncode


@pytest.mark.parametrize("name", [name for name in PAGES if BLOCK.search(PAGES[name].read_text())])
def test_examples(name, tmp_path, home, monkeypatch):
    monkeypatch.chdir(tmp_path)
    copy_demos(tmp_path / "demos")
    for language, file_name, text in BLOCK.findall(PAGES[name].read_text()):
        if file_name:
            (tmp_path / file_name).write_text(text)
        elif language == "python":
            exec(text, {})
        elif language == "xml":
            gsim = valid.gsim(ElementTree.fromstring(text).text)
            assert isinstance(gsim, CGMFAS) or isinstance(gsim.gmpe, CGMFAS)
        else:
            for line in text.splitlines():
                assert run_line(line, home) == 0, line
                for output in re.findall(r" -o (\S+)", line):
                    assert (tmp_path / output).stat().st_size


@pytest.mark.parametrize("name", PAGES)
def test_links(name):
    for target, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", PAGES[name].read_text()):
        path = PAGES[name].parent / target if target else PAGES[name]
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize(
    ("page", "options"), [("arguments.md", Options), ("training.md", Settings)]
)
def test_every_option_is_documented(page, options):
    text = PAGES[page].read_text()
    assert not [item.name for item in dataclasses.fields(options) if f"`{item.name}`" not in text]
