"""Every GSIM and alias of the engine as the base of CGMFAS."""

import tomllib
import warnings
from unittest import mock

import numpy as np
import pytest
from openquake.hazardlib import contexts, valid
from openquake.hazardlib.gsim.base import registry

from helpers import ROUNDING, compute, context, stock
from oq_cgmfas import CGMFAS, InputError

ALL = ["path", "site", "source"]
CANDIDATES = [
    "PGA",
    "PGV",
    "SA(0.2)",
    "SA(1.0)",
    "EAS(5)",
    "FAS(5)",
    "DRVT(5)",
    "AvgSA",
    "AvgSA(1.0)",
    "IA",
    "CAV",
    "MMI",
    "JMA",
    "RSD575",
    "RSD595",
    "PGD",
]
ADJUSTABLE = CANDIDATES[:6]
OTHER = {
    "siteclass": b"C",
    "ec8": b"B",
    "ec8_p18": b"B",
    "geology": b"UNKNOWN",
    "slope": 0.05,
    "xvf": 50,
    "h800": 40,
    "z1pt4": 500,
    "f0": 3,
    "kappa0": 0.04,
    "rvolc": 0,
    "rcdpp": 0,
    "soiltype": 1,
    "THV": 0.5,
    "PHV": 2.5,
}


def pairs_for(gsim, mag):
    """A context with all that the GSIM asks for."""
    known = context(4, mag=mag, rake=90, dip=45)
    with mock.patch.object(gsim, "set_tables", create=True):  # `compute` sets engine 3.23's
        ctx = contexts.simple_cmaker([gsim], ["PGA"], mags=[f"{mag:.2f}"]).new_ctx(4)
    values = OTHER | {"repi": known.rjb, "rhypo": known.rrup, "zbot": known.ztor + 7}
    for name, value in (values | {name: known[name] for name in known.dtype.names}).items():
        if name in ctx.dtype.names:
            ctx[name] = value
    return ctx


@pytest.fixture(scope="module")
def bases():
    """By name, each that the engine builds with no arguments."""
    found = {}
    for name in sorted(registry.keys() - {"CGMFAS"}):
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                gsim = valid.gsim(name)
        except Exception:
            continue
        if hasattr(gsim, "compute") and not getattr(gsim, "conditional", False):
            found[name] = stock() if name == "BaylessAbrahamson2018" else gsim
    assert len(found) > 600
    return found


def stock_results(gsim, ctx, candidates):
    """By IMT, what it declares and computes."""
    kinds, out = {kind.__name__ for kind in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES}, {}
    for imt in candidates:
        if not kinds or imt.partition("(")[0] in kinds:
            try:
                out[imt] = compute(gsim, ctx.copy(), imt)
            except Exception:
                continue
    return out


@pytest.mark.filterwarnings("ignore")
def test_without_terms_each_is_the_stock_gsim(bases):
    wrong, tried = [], 0
    for name, theirs in bases.items():
        ours = CGMFAS(gmpe={name: {}}, terms=[])
        ctx = pairs_for(ours, 6.5)
        results = stock_results(theirs, ctx, CANDIDATES)
        tried += bool(results)
        for imt, expected in results.items():
            # The engine's nonlinear term of this one drifts as its table of coefficients grows.
            close = 1e-3 if name == "BaylessAbrahamson2018" else ROUNDING
            if not np.allclose(compute(ours, ctx.copy(), imt), expected, 0, close, equal_nan=True):
                wrong.append((name, imt))
    print(f"{len(bases)} built, {tried} compared")
    assert not wrong and tried > 0.95 * len(bases)


@pytest.mark.filterwarnings("ignore")
def test_with_all_terms_and_a_branch_sigma_stays_sound(bases):
    wrong, tried = [], 0
    for name, theirs in bases.items():
        try:
            ours = CGMFAS(gmpe={name: {}}, terms=ALL, epsilon=1)
        except InputError as error:
            assert "none of EAS, FAS, SA" in str(error) or "predicts vertical" in str(error)
            continue
        ctx = pairs_for(ours, 7.0)
        for imt, (mean, sigma, _, phi) in stock_results(
            theirs, ctx, ADJUSTABLE[::3] + ["EAS(5)"]
        ).items():
            if not (np.isfinite(mean + sigma).all() and sigma.min() > 0):
                continue
            found, tried = compute(ours, ctx.copy(), imt), tried + 1
            sound = np.isfinite(found).all() and np.all(found[1] <= sigma + ROUNDING)
            # The path term leaves 0.3 of phi, or all of a smaller one; the source term half of tau.
            floor = np.minimum(0.3, sigma / 2)
            if not (sound and np.all(found[1] > floor) and np.all((found[3] > 0) == (phi > 0))):
                wrong.append((name, imt))
    print(f"{tried} sigmas checked")
    assert not wrong and tried > 1000


def test_a_single_station_sigma_does_not_lose_the_site_variance_again():
    base = {"KothaEtAl2020ESHM20": {"ergodic": False}}
    ours = CGMFAS(gmpe=base, terms=["site"], epsilon=0)
    ctx = pairs_for(ours, 6.5)
    found = compute(ours, ctx, "SA(0.2)")
    expected = compute(stock("KothaEtAl2020ESHM20", ergodic=False), ctx, "SA(0.2)")
    np.testing.assert_allclose(found[1:], expected[1:], atol=ROUNDING)
    assert np.abs(found[0] - expected[0]).max() > 0.02
    ergodic = CGMFAS(gmpe_name="KothaEtAl2020ESHM20", terms=["site"], epsilon=0)
    whole = compute(stock("KothaEtAl2020ESHM20"), ctx, "SA(0.2)")
    assert np.all(compute(ergodic, ctx, "SA(0.2)")[3] < whole[3] - 0.01)


@pytest.mark.parametrize(
    ("name", "arguments"),
    [
        ("ESHM20Craton", "epsilon = 1.732"),
        (
            "NSHMP2014",
            'gmpe_name = "BooreEtAl2014", sgn = 1, region = "CAL", usgs_basin_scaling = true',
        ),
        (
            "ModifiableGMPE",
            "gmpe = {BooreEtAl2014 = {}}, set_scale_median_scalar = {scaling_factor = 1.3}",
        ),
    ],
)
def test_no_argument_of_a_base_collides_with_ours(name, arguments):
    try:
        theirs = stock(name, **tomllib.loads(f"a = {{{arguments}}}")["a"])
    except TypeError:
        pytest.skip("this engine's GSIM lacks the argument")
    ours = valid.gsim(f"[CGMFAS]\nterms = []\ngmpe.{name} = {{{arguments}}}")
    ctx = pairs_for(ours, 6.5)
    np.testing.assert_array_equal(compute(ours, ctx, "SA(1.0)"), compute(theirs, ctx, "SA(1.0)"))
    assert ours.options.epsilon is None
