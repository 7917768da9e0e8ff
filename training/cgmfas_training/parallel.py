"""Independent fits side by side. A decoder's matrices are too small to keep two threads busy."""

import contextlib
import io
import logging
import logging.handlers
import queue
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import BrokenExecutor
from typing import Any

import joblib
import psutil
from tqdm import tqdm

BYTES_PER_WORKER = 5 * 2**30  # a fit of 20,000 records needs nearly this
logger = logging.getLogger(__name__)


def worker_count(asked: int, fits: int) -> int:
    """With 0 `asked`, as many as the machine has cores and memory for."""
    room = min(joblib.cpu_count(), psutil.virtual_memory().total // BYTES_PER_WORKER)
    return max(min(asked or room, fits), 1)


def _in_worker(fit: Callable[[], Any]) -> tuple[Any, list[logging.LogRecord]]:
    """The result and its warnings. Progress bars of several fits would overwrite each other."""
    held: queue.SimpleQueue[logging.LogRecord] = queue.SimpleQueue()
    logging.getLogger().handlers = [logging.handlers.QueueHandler(held)]
    logging.captureWarnings(True)
    with contextlib.redirect_stderr(io.StringIO()):
        return fit(), [held.get() for _ in range(held.qsize())]


def run_all(fits: Sequence[Callable[[], Any]], workers: int = 0) -> list[Any]:
    """The result of each, in order. One worker is this process; several share out the cores."""
    count, results = worker_count(workers, len(fits)), []
    if count == 1:
        return [fit() for fit in fits]
    logger.info("running %d tasks, %d at a time", len(fits), count)
    # The pool replaces a worker whose memory has grown, between two tasks, and nothing is lost.
    warnings.filterwarnings("ignore", "A worker stopped while some jobs", UserWarning)
    pool = joblib.Parallel(count, "loky", return_as="generator", batch_size=1, max_nbytes=None)
    finished = pool(joblib.delayed(_in_worker)(fit) for fit in fits)
    try:
        for result, logged in tqdm(finished, "tasks", len(fits), leave=False):
            results.append(result)
            for record in logged:
                logging.getLogger(record.name).handle(record)
    except BrokenExecutor:
        raise MemoryError(
            "a worker process was killed, perhaps for lack of memory; give the command again "
            "with --workers 1, and it resumes"
        ) from None
    return results
