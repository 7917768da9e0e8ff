"""Compile loops with numba: once for all processes, and never from another release's cache.

Numba's own cache goes by the date of the one file that defines a function, so it misses a change
to what that function calls. Ours is a folder named after all of the package's source.
"""

import contextlib
import functools
import gc
import hashlib
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numba
from numba.extending import register_jitable

_PACKAGE = Path(__file__).parents[__name__.count(".") - 1]
_PREFIX = "compiled-"
_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}
#: False under NUMBA_DISABLE_JIT=1, where every loop runs as plain Python.
ENABLED = not numba.config.DISABLE_JIT  # type: ignore[attr-defined]


def source_digest(package: Path = _PACKAGE) -> str:
    digest = hashlib.sha256()
    for path in sorted(package.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


@functools.cache
def cache_folder() -> Path | None:
    """Under NUMBA_CACHE_DIR, beside the package or in the user's cache: the first that is writable.

    Beside the package, what an earlier source left is removed.
    """
    own, chosen = _PACKAGE / "__pycache__", os.environ.get("NUMBA_CACHE_DIR")
    users = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for parent in [Path(chosen, "oq-cgmfas") if chosen else own, Path(users, "oq-cgmfas")]:
        folder = parent / f"{_PREFIX}{source_digest()}"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        for stale in set(own.glob(f"{_PREFIX}*")) - {folder} if parent == own else ():
            shutil.rmtree(stale, ignore_errors=True)
        return folder
    return None


def claim(work: str) -> bool:
    """True only for the first of all the processes that share our cache to ask for this `work`."""
    if ENABLED and (folder := cache_folder()):
        with contextlib.suppress(OSError):
            (folder / f"{work}.claimed").touch(exist_ok=False)
            return True
    return False


@contextlib.contextmanager
def _alone(lock: Path) -> Iterator[None]:
    """Wait while another process compiles the same function. Without locks, each does."""
    with contextlib.ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with contextlib.suppress(OSError):
                fcntl.flock(stack.enter_context(lock.open("a")), fcntl.LOCK_EX)
        yield


@contextlib.contextmanager
def _without_collection() -> Iterator[None]:
    """Python's collector would go through all of the engine's objects many times, for nothing."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def compiled(function: Callable, **options: Any) -> Any:
    """As ``numba.njit``. Division by zero follows NumPy, and a product and a sum may be fused."""
    if not ENABLED:
        return function
    dispatcher: Any = numba.njit(function, **_OPTIONS | options)
    if folder := cache_folder():
        config: Any = numba.config
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher.enable_caching()
        finally:
            config.CACHE_DIR = usual
        lock = folder / f"{function.__module__}.{function.__name__}.lock"
        dispatcher.compile = _alone(lock)(_without_collection()(dispatcher.compile))
    return dispatcher


def inlined(function: Callable) -> Any:
    """For a part of `compiled` loops. Called from Python, it is not compiled."""
    return register_jitable(**_OPTIONS, forceinline=True)(function)


def called(function: Callable) -> Any:
    """As `inlined`, for a part that is too long to copy into its callers."""
    return register_jitable(**_OPTIONS)(function)
