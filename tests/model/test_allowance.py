"""The allowance for another base, between two bases that fall as powers of distance."""

import numpy as np
import pytest

from oq_cgmfas.model.allowance import DISTANCES, MAGNITUDES, NEAR, decay, limited

LN = np.log(DISTANCES / NEAR)
AT_NEAR = np.eye(len(DISTANCES))[0]


def falling(power):
    return np.tile(-power * LN, (1, len(MAGNITUDES), 1))


@pytest.mark.parametrize("own", [0.6, 1.4])
def test_it_is_the_difference_of_decays_and_then_returns_at_half_the_bases_rate(own):
    last = 12
    f = decay(falling(own) + 0.7, falling(1), 9.5, DISTANCES[last], AT_NEAR)[0, 4]
    size = np.minimum(0.4 * LN, 0.4 * LN[last] - 0.5 * (LN - LN[last])).clip(0)
    np.testing.assert_allclose(f, np.sign(1 - own) * size, atol=1e-12)
    assert size[-1] == 0 < size[last + 3]


def test_where_no_record_speaks_it_is_at_most_0_14():
    found = limited(np.array([[0.5, 0.5, -0.9, 0.1]]), np.array([0, 0.5, 1, 1]))
    np.testing.assert_allclose(found, [[0.5, 0.32, -0.14, 0.1]])
