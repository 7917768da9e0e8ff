"""Plant errors of gain in a real table, and count how many the screening catches."""

import argparse
import logging
from dataclasses import replace

import numpy as np
from timing import row

from oq_cgmfas import screening
from oq_cgmfas.engine.offline import residuals
from oq_cgmfas.tables.flatfile import Account, Reading, Recordings, read_recordings
from oq_cgmfas.tables.planes import planes_of

SHARE, TURNS = 0.01, 10  # of the records, or of the stations, at a time


def left_out(read: Recordings, errors: np.ndarray) -> np.ndarray:
    planted = replace(read, values=read.values + errors[:, None], account=Account(0))
    return ~np.isin(read.table.lines, screening.screen(planted, Reading()).table.lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", help="of amplitudes")
    parser.add_argument("base")
    args = parser.parse_args()
    logging.disable(logging.WARNING)
    settings = Reading("amplitude", args.base, drop_incomplete=True, split_stations=True)
    read = read_recordings(args.table, settings, with_pga=True)
    rows = residuals.rows_of(read, planes_of(read.table, read.event, read.table.numbers("mag")))
    values = read.values - residuals.median(args.base, read, rows)
    read, count = replace(read, values=values, is_amplitude=False), len(values)
    untouched = left_out(read, np.zeros(count))
    print(f"Of the untouched table, {untouched.sum()} of {count:,} rows are left out.\n")
    random = np.random.default_rng(0)
    row("error", "records caught", "whole stations' records caught", "good rows lost")
    for factor in (10, 100, 981, 1 / 10, 1 / 100, 1 / 981):
        caught, lost = [], 0
        for code in (np.arange(count), read.station):
            bad = random.random((TURNS, code.max() + 1))[:, code] < SHARE
            found = np.array([left_out(read, each * np.log(factor)) for each in bad])
            caught.append(f"{found[bad].mean():.1%} of {bad.sum()}")
            lost += (found & ~bad & ~untouched).sum()
        name = f"{max(factor, 1 / factor):g} times too {'high' if factor > 1 else 'low'}"
        row(name, *caught, f"{lost / (2 * TURNS * count):.3%}")


if __name__ == "__main__":
    main()
