"""Finished stages on disk, so that interrupted training resumes."""

import hashlib
import logging
import zipfile
from collections.abc import Callable
from pathlib import Path

import numpy as np

from oq_cgmfas import __version__
from oq_cgmfas.common import files
from oq_cgmfas.common.arrays import Array

Arrays = dict[str, Array]
_PREFIX = "stage-"
_LAYOUT = 5  # raise it when a stage's arrays, or how they are computed, change
logger = logging.getLogger(__name__)


class Checkpoint:
    """A folder of arrays, each filed under all that it depends on; None keeps nothing.

    Other data or settings give other names, so a stale stage is never picked up.
    """

    def __init__(self, folder: files.PathLike | None = None) -> None:
        self.folder = None if folder is None else Path(folder).absolute()

    def _path(self, key: tuple) -> Path | None:
        digest = hashlib.sha256(repr((__version__, _LAYOUT, key)).encode()).hexdigest()[:20]
        return self.folder and self.folder / f"{_PREFIX}{key[0]}-{digest}.npz"

    def load(self, key: tuple) -> Arrays | None:
        path = self._path(key)
        if not (path and path.exists()):
            return None
        try:
            with np.load(path, allow_pickle=False) as stored:
                arrays = dict(stored)
        except (OSError, ValueError, EOFError, zipfile.BadZipFile):
            logger.warning("%s is damaged; that stage runs again", path)
            return None
        logger.info("resuming: %s is in the checkpoint", key[0])
        return arrays

    def save(self, key: tuple, arrays: Arrays) -> None:
        if path := self._path(key):
            path.parent.mkdir(parents=True, exist_ok=True)
            with files.atomic(path) as scratch:
                np.savez(scratch, **arrays)  # type: ignore[arg-type]

    def cached(self, key: tuple, compute: Callable[[], Arrays]) -> Arrays:
        arrays = self.load(key)
        if arrays is None:
            arrays = compute()
            self.save(key, arrays)
        return arrays

    def clear(self) -> None:
        """Remove the stages, and the folder if nothing else is in it."""
        if self.folder and self.folder.is_dir():
            for path in self.folder.glob(f"*{_PREFIX}*.npz"):
                path.unlink()
            if not any(self.folder.iterdir()):
                self.folder.rmdir()
