"""Rows that repeat, against NumPy's own sorting and a dictionary."""

import numpy as np
import pytest

from oq_cgmfas.common import repeats


@pytest.mark.parametrize("count", [0, 1, 5000])
def test_distinct_rows_are_those_that_sorting_finds(count):
    rows = np.random.default_rng(0).integers(0, 12, (count, 3)) / 8
    chosen, kinds = repeats.distinct(list(rows.T))
    np.testing.assert_array_equal(rows[chosen][kinds], rows)
    assert len(chosen) == len(np.unique(rows, axis=0))


def test_rows_differ_by_their_order_and_their_last_bit():
    rows = np.array([[1, 2], [2, 1], [1, np.nextafter(2, 3)], [1, 2], [np.nan, 0], [np.nan, 0]])
    assert repeats.Numbering(2).of(rows).tolist() == [0, 1, 2, 0, 3, 3]


def test_a_row_keeps_its_number_as_more_come():
    random, numbering, seen = np.random.default_rng(1), repeats.Numbering(2), {}
    for count in (3, 0, 40, 7, 2000, 500):
        rows = random.integers(0, 40, (count, 2)) - 122.5
        expected = [seen.setdefault(tuple(row), len(seen)) for row in rows]
        assert numbering.of(rows).tolist() == expected
    np.testing.assert_array_equal(numbering.rows, list(seen))
