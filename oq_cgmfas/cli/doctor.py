"""Check an installation as the engine will meet it."""

import argparse
import functools
import importlib.util
import re
import subprocess
import sys
from collections.abc import Callable
from importlib import metadata

from ..commands import console
from ..common.errors import InputError

TESTED = ("3.23.5", "3.25.1", "3.26.2")  # docs/install.md says how
# A fresh interpreter that imports only the engine, as `oq` and its workers do.
_PROBE = """import os
if os.environ.get("OQ_IMPORT_PATH"): import openquake.calculators
from openquake.hazardlib import valid
valid.gsim("[CGMFAS]\\nterms = []")"""


def _engine() -> str:
    version = metadata.version("openquake.engine")
    if version.split(".")[:2] not in [tested.split(".")[:2] for tested in TESTED]:
        raise InputError(f"{version} is untested; tested are {', '.join(TESTED)}")
    return version


class Caution(Exception):
    """Some jobs will fail or be slow, but not all."""


def _release(package: str) -> tuple[int, ...]:
    return tuple(int(part) for part in re.findall(r"\d+", metadata.version(package))[:2])


def _libraries() -> str:
    """The engine's own requirements allow versions that it does not run on."""
    if _release("openquake.engine") < (3, 24) and _release("numpy") >= (2, 0):
        raise InputError('this engine does not import on NumPy 2; run: pip install "numpy<2"')
    if _release("openquake.engine") < (3, 27) and _release("pandas") >= (3, 0):
        raise Caution(
            "this engine's scenarios and event-based jobs fail on pandas 3, with any GSIM; "
            'run: pip install "pandas<3"'
        )
    if not importlib.util.find_spec("fiona"):
        raise Caution("the engine imports fiona for maps and shapes; run: pip install fiona")
    return ", ".join(f"{name} {metadata.version(name)}" for name in ("numpy", "pandas", "numba"))


def _compiling() -> str:
    from ..common import compiled

    if not compiled.ENABLED:
        raise Caution("NUMBA_DISABLE_JIT is set, so jobs are hundreds of times slower")
    if not (folder := compiled.cache_folder()):
        raise Caution("no folder is writable, so every process compiles; set NUMBA_CACHE_DIR")
    return f"kept in {folder}"


def _registration() -> str:
    print("     importing the engine; the first import compiles for a minute or two", flush=True)
    run = subprocess.run([sys.executable, "-P", "-c", _PROBE], capture_output=True, text=True)
    if run.returncode:
        cause = (run.stderr.strip().splitlines() or [f"exit status {run.returncode}"])[-1]
        if "Unknown GSIM" in cause:
            cause += (
                "; oq_cgmfas.pth did not run, so install oq-cgmfas with pip, beside the engine, or "
                "set OQ_IMPORT_PATH=oq_cgmfas.engine.gsim"
            )
        raise InputError(cause)
    return "the engine finds CGMFAS"


def _bundled_model() -> str:
    from ..store.modelfile import ModelHandle

    handle = ModelHandle()
    lon, lat = handle.model.domain.centre
    if not handle.model.predict(lon, lat, 8, lon + 0.2, lat).mean.any():
        raise InputError("it gives no path term at the centre of its domain")
    return f"{handle.model.metadata['name']} (SHA-256 {handle.checksum[:12]})"


def _base_model() -> str:
    from ..engine.gsim import bayless

    if bayless.matches_engine():
        return "the compiled BaylessAbrahamson2018 matches the engine's"
    raise Caution("the engine's BaylessAbrahamson2018 differs from ours: EAS jobs are slower")


def _loops() -> str:
    from ..engine.offline.ahead import compile_loops

    compile_loops()
    return "compiled"


def _wrapped(name: str) -> str:
    from ..engine.gsim import CGMFAS
    from ..engine.patches import BATCHER, selfcheck

    if found := selfcheck.problem(CGMFAS, name):
        speed_only = name.startswith(BATCHER)
        raise (Caution if speed_only else InputError)(f"not as we expect: {found}")
    return "as we expect"


def _passes(name: str, check: Callable[[], str]) -> bool:
    try:
        print(f"ok   {name}: {check()}", flush=True)
    except Caution as caution:
        print(f"WARN {name}: {caution}", flush=True)
    except Exception as error:  # whatever it is, naming it is this command's job
        print(f"FAIL {name}: {error}", flush=True)
        return False
    return True


def examine() -> bool:
    """Print a line for each check, and return whether none failed."""
    checks: dict[str, Callable[[], str]] = {
        "engine": _engine,
        "libraries": _libraries,
        "compiled code": _compiling,
        "registration": _registration,
        "bundled model": _bundled_model,
        "base model": _base_model,
    }
    passed = {name: _passes(name, check) for name, check in checks.items()}
    if passed["registration"]:
        from ..engine.patches.selfcheck import CHECKS

        passed |= {name: _passes(name, functools.partial(_wrapped, name)) for name in CHECKS}
        passed["loops"] = _passes("our loops", _loops)
    return all(passed.values())


def doctor(args: argparse.Namespace) -> int:
    """Check the engine and each function of it that we wrap, and compile our loops."""
    return 0 if examine() else 1


def register(add: console.AddCommand) -> None:
    add(doctor)
