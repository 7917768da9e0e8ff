"""Warnings that reach the job's log once, from whichever worker meets the cause.

A worker's own log goes nowhere, on a cluster least of all. So notices ride back on the task's
result, and are logged where that result is unpickled: in the master.
"""

import contextlib
import contextvars
import logging
import pickle
from collections.abc import Callable, Iterator
from typing import Any

from openquake.baselib import parallel, performance

from . import trial
from .wrapping import wrap

logger = logging.getLogger("oq_cgmfas")
_in_task: contextvars.ContextVar[set[str] | None] = contextvars.ContextVar("notices", default=None)
_logged: set[tuple[Any, str]] = set()


class Note(str):
    """A fact for a job's log, and no warning. Outside a job it is not told."""


def tell(message: str, said: set[str]) -> None:
    """Log `message` once per job; outside a job, once for the owner of the set `said`."""
    pending = _in_task.get()
    if pending is not None:
        pending.add(message)
    elif message not in said and not isinstance(message, Note):
        said.add(message)
        logger.warning("CGMFAS: %s", message)


def _deliver(job: Any, messages: list[str]) -> None:
    for message in messages:
        if (job, message) not in _logged:
            _logged.add((job, message))
            if isinstance(message, Note):
                logger.info("CGMFAS %s", message)
            else:
                logger.warning("CGMFAS: %s", message)


class _Parcel:
    def __init__(self, job: Any, messages: set[str]) -> None:
        self.content = job, sorted(messages)

    def __reduce__(self) -> tuple:
        return _deliver, self.content


@contextlib.contextmanager
def collected() -> Iterator[set[str]]:
    """Gather the notices of a block of code, in place of telling them."""
    messages: set[str] = set()
    token = _in_task.set(messages)
    try:
        yield messages
    finally:
        _in_task.reset(token)


def _is_for_here(record: logging.LogRecord) -> bool:
    """Within a task, what the rest of the package warns of becomes a notice too."""
    pending, message = _in_task.get(), record.getMessage()
    if pending is None or record.levelno != logging.WARNING or message.startswith("CGMFAS: "):
        return True
    pending.add(message)
    return False


def install() -> None:
    """Wrap the engine's task runner, in memory. A task with no notice returns what it did."""
    logger.addFilter(_is_for_here)

    @wrap(parallel.Result, "new", "func", "args", "mon")
    def new(original: Callable, *args: Any, **kwargs: Any) -> Any:
        with collected() as messages:
            result = original(*args, **kwargs)
        if messages:
            result.cgmfas_notices = _Parcel(result.mon.calc_id, messages)
        return result


def check(cls: type) -> None:
    monitor = performance.Monitor()
    monitor.version, monitor.dbserver_host = None, parallel.config.dbserver.host
    result = parallel.Result.new(tell, ("a trial", set()), monitor)
    trial.expect(
        b"a trial" in pickle.dumps(result), "a worker's notice does not travel with its result"
    )
