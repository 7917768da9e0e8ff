"""`single_station` takes the scatter between sites out of phi: once, and from no median."""

import numpy as np
import pytest
from openquake.hazardlib.imt import EAS

from helpers import compute, context, stock
from oq_cgmfas import CGMFAS, InputError

CTX, IMTS, BSSA = context(60, region=0), ("PGA", "SA(1.0)"), {"BooreEtAl2014": {}}


def both(base=BSSA, imts=IMTS, **arguments):
    gsims = (CGMFAS(gmpe=base, single_station=x, **arguments) for x in (False, True))
    return [compute(each, CTX, *imts) for each in gsims]


def modified(**method):
    return {"ModifiableGMPE": {"gmpe": BSSA, **method}}


@pytest.mark.parametrize("model", ["california", "bay_area"])
@pytest.mark.parametrize("base", [BSSA, {"SadighEtAl1997": {}}], ids=["split", "total only"])
def test_sigma_falls_and_no_median_moves(model, base):
    usual, ours = both(base, model=model)
    np.testing.assert_array_equal(ours[0], usual[0])
    assert (ours[1] <= usual[1] + 1e-12).all() and np.mean(ours[1] / usual[1]) < 0.99
    assert ours[1].min() > 0.3


def test_it_leaves_what_a_single_station_base_does():
    """With the path term phi is the model's own, whatever the base."""
    ours = both(model="california")[1]
    theirs = both({"KothaEtAl2020ESHM20": {"ergodic": False}}, model="california")
    np.testing.assert_array_equal(*theirs)
    np.testing.assert_allclose(np.median(ours[3] / theirs[0][3], axis=1), 1, atol=0.02)


def test_the_stated_part_of_bayless_abrahamson_goes():
    usual, ours = both({"BaylessAbrahamson2018": {}}, ["EAS(5)"], terms=[])
    row = stock().COEFFS[EAS(5)]
    between_sites = np.interp(CTX.mag, [4, 5.5], [row["s3"], row["s4"]])
    np.testing.assert_allclose(usual[1, 0] ** 2 - ours[1, 0] ** 2, between_sites**2, rtol=0.02)


@pytest.mark.parametrize(
    "arguments",
    [{"terms": ["path", "site"]}, {"base": modified(add_delta_std_to_total_std={"delta": -0.3})}],
)
def test_it_is_never_taken_twice(arguments):
    np.testing.assert_array_equal(*both(model="california", **arguments))


def test_the_users_change_of_sigma_survives():
    scaled = modified(set_scale_total_sigma_scalar={"scaling_factor": 0.8})
    plain, ours = (both(base, model="california")[1] for base in (BSSA, scaled))
    np.testing.assert_allclose(ours[1], 0.8 * plain[1], rtol=1e-6)


def test_it_is_true_or_false():
    with pytest.raises(InputError, match="single_station must be true or false"):
        CGMFAS(single_station="yes")
