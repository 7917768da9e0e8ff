"""Compile loops with numba, and keep the result until any of our source changes.

Numba's own cache goes by the date of the one file that defines a function, so it misses a change
to what that function calls. Ours is a folder named after all of the package's source.
"""

import contextlib
import functools
import hashlib
import os
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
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


class _Cache(FunctionCache):
    """A damaged file, or a full disk, only means that the function is compiled again."""

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except Exception:  # a pickle that is cut short fails in many ways
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, sig: Any, data: Any) -> None:
        with contextlib.suppress(OSError):
            super().save_overload(sig, data)


def compiled(function: Callable, **options: Any) -> Any:
    """As ``numba.njit``. Division by zero follows NumPy, and a product and a sum may be fused."""
    if not ENABLED:
        return function
    dispatcher: Any = numba.njit(function, **_OPTIONS | options)
    if folder := cache_folder():
        config: Any = numba.config
        usual, config.CACHE_DIR = config.CACHE_DIR, str(folder)
        try:
            dispatcher._cache = _Cache(function)  # as `enable_caching` does
        finally:
            config.CACHE_DIR = usual
    return dispatcher


def inlined(function: Callable) -> Any:
    """For a part of `compiled` loops. Called from Python, it is not compiled."""
    return register_jitable(**_OPTIONS, forceinline=True)(function)


def called(function: Callable) -> Any:
    """As `inlined`, for a part that is too long to copy into its callers."""
    return register_jitable(**_OPTIONS)(function)
