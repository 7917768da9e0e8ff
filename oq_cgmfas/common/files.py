"""Atomic writes, and reads that refuse what is too large or points elsewhere."""

import contextlib
import glob
import io
import math
import os
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import psutil

from . import limits
from .arrays import Array
from .errors import InputError

PathLike = str | os.PathLike[str]
HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"
HDF5_SUFFIXES = (".h5", ".hdf5")
_BUILT_IN_FILTERS = {
    h5py.h5z.FILTER_DEFLATE,
    h5py.h5z.FILTER_SHUFFLE,
    h5py.h5z.FILTER_FLETCHER32,
    h5py.h5z.FILTER_LZF,
}
_MAX_OBJECTS = 20_000


def check_output(path: PathLike, *inputs: PathLike | None) -> None:
    """Refuse, before any long work, an output that cannot be written or would erase an input."""
    target = Path(path)
    if not target.parent.is_dir():
        raise InputError(f"cannot write {target}: the folder {target.parent} does not exist")
    if target.exists() and not target.is_file():
        raise InputError(f"cannot write {target}: it is not a regular file")
    if any(source and Path(source).resolve() == target.resolve() for source in inputs):
        raise InputError(f"cannot write {target}: it is also an input")


@contextlib.contextmanager
def atomic(path: PathLike) -> Iterator[Path]:
    """Yield a scratch path that replaces `path` only if the block finishes.

    Its name has our process's id, so the next writer can clear what a killed one left.
    """
    check_output(path)
    target = Path(path)
    start, end = f".{target.stem}.partial-", target.suffix
    for left in target.parent.glob(f"{glob.escape(start)}*{glob.escape(end)}"):
        writer = left.name.removeprefix(start).removesuffix(end)
        if writer.isdecimal() and not psutil.pid_exists(int(writer)):
            left.unlink(missing_ok=True)
    scratch = target.with_name(f"{start}{os.getpid()}{end}")
    try:
        yield scratch
        with open(scratch, "rb+") as stream:
            os.fsync(stream.fileno())
        os.replace(scratch, target)
    except OSError as error:
        if error.errno and not error.filename:  # as on a full disk
            error.filename = str(target)
        raise
    finally:
        scratch.unlink(missing_ok=True)


@contextlib.contextmanager
def new_hdf5(path: PathLike, check: Callable[[bytes], Any] = len) -> Iterator[h5py.File]:
    """Yield an empty file, which replaces `path` unless `check` raises for its content.

    It is built in memory, since the HDF5 library crashes the process when a write fails.
    """
    content = io.BytesIO()
    with atomic(path) as scratch:
        with h5py.File(content, "w") as root:
            yield root
        check(content.getvalue())
        scratch.write_bytes(content.getbuffer())


def write_text(path: PathLike, text: str) -> None:
    with atomic(path) as scratch:
        scratch.write_text(text, encoding="utf-8")


def checked_input(path: PathLike, kind: str, limit: int) -> Path:
    """A regular file of at most `limit` bytes; `kind` names it in errors."""
    source = Path(path)
    if not source.is_file():
        problem = "is not a regular file" if source.exists() else "does not exist"
        raise InputError(f"{kind} {source} {problem}")
    limits.check(f"{kind} {source}, size in bytes", source.stat().st_size, limit)
    return source


def read_bytes(path: PathLike, kind: str, limit: int) -> bytes:
    """The content of a `checked_input`."""
    return checked_input(path, kind, limit).read_bytes()


def read_hdf5(content: bytes, name: str, limit: int) -> tuple[dict[str, Any], dict[str, Array]]:
    """Root attributes and all datasets, by path, of a self-contained HDF5 file.

    Links, external storage, virtual datasets and plugin filters are refused unread: they would
    open other files or load code.
    """
    if not content.startswith(HDF5_SIGNATURE):
        raise InputError(f"{name} is not an HDF5 file")
    try:
        with h5py.File(io.BytesIO(content), "r") as root:
            datasets = dict(_datasets(root, name))
            size = sum(
                max(data.size, math.prod(data.chunks or ())) * data.dtype.itemsize
                for data in datasets.values()
            )
            limits.check(f"{name}, unpacked size in bytes", size, limit)
            return dict(root.attrs), {key: np.asarray(data[()]) for key, data in datasets.items()}
    except InputError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{name} is truncated or damaged ({error})") from error


def _datasets(root: h5py.File, name: str) -> Iterator[tuple[str, h5py.Dataset]]:
    pending, seen = [("", root)], 0
    while pending:
        prefix, group = pending.pop()
        for key in group:
            seen += 1
            limits.check(f"{name}, number of objects", seen, _MAX_OBJECTS)
            path = prefix + key
            if not isinstance(group.get(key, getlink=True), h5py.HardLink):
                raise InputError(f"{name}: {path} is a link; the file must be self-contained")
            item = group[key]
            if isinstance(item, h5py.Group):
                pending.append((path + "/", item))
            elif isinstance(item, h5py.Dataset):
                if item.is_virtual or item.external:
                    raise InputError(f"{name}: {path} keeps its data in an external file")
                layout = item.id.get_create_plist()
                used = {layout.get_filter(i)[0] for i in range(layout.get_nfilters())}
                if used - _BUILT_IN_FILTERS:
                    raise InputError(f"{name}: {path} needs a compression plugin; use gzip")
                yield path, item
