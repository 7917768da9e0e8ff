"""What the benchmarks share: clocks, the table, and pairs."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np


def seconds(work: Callable[[], object], repeats: int = 5, warm: bool = True) -> float:
    """The median of `repeats` runs."""
    if warm:
        work()
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return float(np.median(times))


def peak_megabytes(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def duration(value: float) -> str:
    unit, scale = ("s", 1) if value >= 1 else ("ms", 1e3) if value >= 1e-3 else ("µs", 1e6)
    return f"{value * scale:.3g} {unit}"


def row(*cells: str) -> None:
    print("| " + " | ".join(cells) + " |", flush=True)


def compare(work: str, ours: float, beside: str, theirs: float) -> None:
    ratio = theirs / ours
    row(work, duration(ours), f"{beside}: {duration(theirs)}", f"{ratio:,.{int(ratio < 20)}f}×")


def places(count: int, seed: int) -> Any:
    """(2, count) lon and lat, so close together that no term fades and no work is skipped."""
    return np.random.default_rng(seed).uniform([-122.35, 37.45], [-121.85, 37.95], (count, 2)).T
