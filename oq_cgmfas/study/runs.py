"""Copy the job, write its twin, and have the engine run each unless that is done already."""

import configparser
import hashlib
import logging
import os
import re
import shutil
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path
from xml.etree import ElementTree

from openquake.baselib import __version__ as engine_version

from ..common import files
from ..common.compiled import source_digest
from ..common.errors import InputError
from ..engine.trees.logic_tree import write_one_branch
from ..engine.trees.twin import write_twin
from .plan import MAX_SITES, Plan

_MARK, _TREE, _MODEL = ".oq-cgmfas-study", "nonergodic_tree.xml", "nonergodic_model.hdf5"
_STORED = re.compile(r"Stored .* on (.*calc_\d+\.hdf5)")
_ROUTINE = re.compile(
    r"Sent |Stored |This is a calc|Using |Sending |Global RateMap|\S+@\S+ running"
)
_PROGRESS = re.compile(r"\] (\w+) +(\d+)% \[")
logger = logging.getLogger("oq_cgmfas")


@dataclass(frozen=True)
class Job:
    ini: Path
    checksum: str  # of its files, and of the code that runs it


@dataclass(frozen=True)
class Run:
    job: Job
    store: Path
    log: str

    def notices(self) -> list[str]:
        """Ours, and the engine's warnings."""
        lines = re.findall(r"^\[.*? (?:WARNING\] (.*)|INFO\] (CGMFAS .*))", self.log, re.M)
        return [each for each in dict.fromkeys(map("".join, lines)) if not _ROUTINE.match(each)]


def claim(folder: Path, plan: Plan) -> None:
    """A study replaces its own files, and never another's."""
    ours = [folder / name for name in ("ergodic", "twin", "runs", "report.html", "spectra.csv")]
    for path in ours:
        if any(each.resolve().is_relative_to(path.resolve()) for each in plan.inputs):
            raise InputError(f"the study would replace {path}, which the job needs; change -o")
        if path.exists() and not (folder / _MARK).exists():
            raise InputError(f"{path} exists and is not of a study; change -o")
    folder.mkdir(parents=True, exist_ok=True)
    (folder / _MARK).touch()
    for path in ours[-2:]:  # they would pass for the results of these jobs
        path.unlink(missing_ok=True)


def _copy(plan: Plan, folder: Path) -> tuple[Path, dict[Path, Path]]:
    """The copy of the job's own file, and of each of its inputs."""
    root = os.path.commonpath([each.parent for each in plan.inputs])
    copies = {each: folder / each.relative_to(root) for each in plan.inputs}
    for source, target in copies.items():
        target.parent.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(source, target)
    return copies[plan.job], copies


def _job(ini: Path, paths: list[Path], plan: Plan, **changes: str) -> Job:
    """With the `changes` made, and those that let a study read the result."""
    if not plan.oq.mean:
        changes["mean"] = "true"
    if plan.oq.max_sites_disagg < len(plan.lon):  # up to so many, the engine keeps the ruptures
        changes["max_sites_disagg"] = str(MAX_SITES)
    if changes:
        settings = configparser.ConfigParser(interpolation=None)
        settings.read(ini, encoding="utf-8-sig")
        for section in settings.sections():
            for name in changes:
                settings.remove_option(section, name)
        settings["oq-cgmfas study"] = changes
        with ini.open("w", encoding="utf-8") as stream:
            settings.write(stream)
    digest = hashlib.sha256(engine_version.encode())
    for path in paths:
        with path.open("rb") as content:
            digest.update(hashlib.file_digest(content, "sha256").digest())
        if path.name == _TREE:
            digest.update(source_digest().encode())
    return Job(ini, digest.hexdigest())


def write_jobs(plan: Plan, folder: Path) -> tuple[Job, Job]:
    """The ergodic job and its twin, each with all its files."""
    ini, copies = _copy(plan, folder / "ergodic")
    ergodic = _job(ini, list(copies.values()), plan)
    ini, copies = _copy(plan, folder / "twin")
    paths, tree = list(copies.values()), ini.with_name(_TREE)
    if "gsim_logic_tree" in plan.oq.inputs:
        original = copies[Path(plan.oq.inputs["gsim_logic_tree"])]
    else:
        write_one_branch(original := ini.with_name("ergodic_tree.xml"), plan.oq.gsim)
    if "AvgPoeGMPE" in original.read_text("latin-1"):
        raise InputError("a study cannot take an AvgPoeGMPE apart; give each member a branch")
    model: files.PathLike = plan.handle.name
    if plan.handle.entry:
        model = plan.handle.entry.pinned
    else:
        paths.append(model := Path(shutil.copyfile(plan.handle.file, ini.with_name(_MODEL))))
    write_twin(tree, original, plan.arguments, model, trt=plan.choices.trt)
    change = {"gsim_logic_tree_file": _TREE}
    if "gsim_logic_tree" not in plan.oq.inputs:  # no tree in a file serves every tectonic region
        change = {"gsim": ElementTree.parse(tree).findtext(".//{*}uncertaintyModel", "").strip()}
    return ergodic, _job(ini, [*paths, tree], plan, **change)


def _through_the_engine(job: Job, name: str, log: Path) -> Path:
    """The calculation's file."""
    command, told = [sys.executable, "-m", "openquake.commands", "run", job.ini.name], 0.0
    with (
        log.open("w", encoding="utf-8") as copy,
        subprocess.Popen(
            command,
            cwd=job.ini.parent,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            errors="replace",
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        ) as engine,
    ):
        for line in engine.stdout or ():
            copy.write(line)
            if (step := _PROGRESS.search(line)) and time.monotonic() > told + 5:
                logger.info("%s job: %s %s%%", name, *step.groups())
                told = time.monotonic()
    text = log.read_text("utf-8")
    if engine.returncode or not (stored := _STORED.search(text)):
        last = text.strip().rpartition("\n")[2]
        raise InputError(f"the {name} job failed: {last} (the engine's log is {log})")
    return Path(stored[1])


def finished(job: Job, name: str, folder: Path) -> Run:
    """A run gets its folder only once it is whole."""
    done = folder / "runs" / f"{name}-{job.checksum[:16]}"
    if done.is_dir():
        logger.info("reusing the %s job's finished run", name)
    else:
        logger.info("running the %s job, %s", name, job.ini)
        for stale in done.parent.glob(f"{name}-*"):
            shutil.rmtree(stale)
        (partial := done.with_suffix(".partial")).mkdir(parents=True)
        shutil.copy(_through_the_engine(job, name, partial / "engine.log"), partial)
        partial.rename(done)
    return Run(job, next(done.glob("calc_*.hdf5")), (done / "engine.log").read_text("utf-8"))
