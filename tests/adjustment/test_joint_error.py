"""The joint psi of path and site terms, against its formula."""

import numpy as np
import pytest

from helpers import DECODER
from oq_cgmfas.adjustment import FourierMeasures
from oq_cgmfas.adjustment.joint_error import joint_psi
from oq_cgmfas.adjustment.magnitude import SizedTerm


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
@pytest.mark.parametrize("names", [["path"], ["site"], ["path", "site"]])
@pytest.mark.parametrize("magnitudes", [1, 50])
def test_what_cancels_follows_fading_magnitude_and_what_is_known(model, dtype, names, magnitudes):
    random, bands = np.random.RandomState(0), len(model.bands)
    cancelled, usual = random.uniform(0, 0.1, (3, bands)), random.uniform(0.3, 0.8, (2, bands))
    terms, reach, added = {}, {"path": 0, "site": 0}, 0
    for name in names:
        weight = random.uniform(-0.3, 1.5, 50).clip(0, 1)
        gain = random.uniform(0.5, 1, (bands, magnitudes)).astype(dtype)
        prior = (0.4 * weight * np.sqrt(gain)).astype(dtype)
        unknown = random.uniform(0.05, 1.2, prior.shape)  # a carry-over's doubt can pass the prior
        psi = (prior * np.sqrt(unknown)).astype(dtype)
        terms[name] = SizedTerm(weight, 0 * psi, 0 * psi, psi, prior, gain)
        known = ((1 - unknown) / usual[int(name == "site"), :, None]).clip(0, 1)
        reach[name], added = weight * np.sqrt(gain * known), added + psi**2
    (of_path, of_site, between), (path, site) = cancelled[..., None], reach.values()
    left = added - of_path * path**2 - of_site * site**2 - between * path * site
    found = joint_psi(model, cancelled, usual, FourierMeasures(model.outputs(model.bands)), terms)
    np.testing.assert_allclose(found, np.maximum(left, added / 10), atol=DECODER)
    assert (left < added / 10).any() and (left > added / 10).any()
