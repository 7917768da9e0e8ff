"""The series behind the compiled loops, against NumPy."""

import numpy as np

from oq_cgmfas.common import vector_math

RANDOM = np.random.default_rng(0)


def test_exp():
    x = np.concatenate([RANDOM.uniform(-700, 700, 2000), RANDOM.normal(size=2000), [0]])
    np.testing.assert_allclose([*map(vector_math.exp, x)], np.exp(x), rtol=2e-13)


def test_single_exp():
    x = np.float32([*RANDOM.uniform(-80, 0, 2000), *RANDOM.uniform(-2, 0, 2000), 0])
    found, eps = [*map(vector_math.single_exp, x)], np.finfo(np.float32).eps
    np.testing.assert_allclose(found, np.exp(x.astype(float)), rtol=0, atol=eps)
    np.testing.assert_allclose(found, np.exp(x.astype(float)), rtol=80 * eps)


def test_log():
    x = np.concatenate([10 ** RANDOM.uniform(-300, 300, 2000), 2 ** np.arange(-4, 4, 1 / 256)])
    np.testing.assert_allclose([*map(vector_math.log, x)], np.log(x), rtol=0, atol=2e-13)
    assert np.isnan([*map(vector_math.log, (0.0, -1.0, np.nan, np.inf))]).all()


def test_cos_sin():
    turns = np.concatenate([RANDOM.uniform(-1e5, 1e5, 4000), np.arange(-1, 1, 1 / 8)])
    expected = np.transpose([np.cos(2 * np.pi * turns), np.sin(2 * np.pi * turns)])
    np.testing.assert_allclose([*map(vector_math.cos_sin, turns)], expected, rtol=0, atol=1e-6)
