import numpy as np
from scipy import sparse

from oq_cgmfas.study import rates


def test_the_sample_of_a_large_tree_has_the_fractiles_of_all_of_it():
    """NSHM22's size, with unequal weights: 21 x 12 x 12 branches, under 64 draws."""
    random, sizes = np.random.default_rng(0), (21, 12, 12)
    branches = np.indices(sizes).reshape(3, -1).T + np.array([0, 21, 33])
    weights = random.uniform(0.1, 1, 45)[branches].prod(axis=1)
    weights /= weights.sum()
    sums = sparse.csr_array(np.eye(45)[branches].sum(axis=1))
    draws = 1e-3 * np.exp(random.normal(0, 0.7, (45, 1)) + random.normal(0, 1, (64, 1, 1)))
    levels = np.ones((1, 1))
    tree = rates.Rates(draws[0], sums, weights[:, None], levels, levels, levels, ["PGA"])
    sample = tree.sample(draws[..., None, None], 0, 0)
    assert len(sample[0]) < len(weights) * 64 / 4
    every = -np.expm1(-draws[:, branches, 0].sum(axis=2)).ravel()
    order = every.argsort()
    expected = np.interp([0.16, 0.5, 0.84], np.tile(weights / 64, 64)[order].cumsum(), every[order])
    found = rates.fractiles([sample], [0.16, 0.5, 0.84])[:, 0]
    np.testing.assert_allclose(found, expected, rtol=0.02)  # of a rate: under 1% of a motion
