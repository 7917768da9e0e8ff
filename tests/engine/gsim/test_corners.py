"""Other bases where design values are set: beside a great fault, far away, in outer branches."""

from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from openquake.hazardlib import gsim as gsims
from openquake.hazardlib.gsim.base import registry

from helpers import DECODER, ROOT, compute, stock
from oq_cgmfas import CGMFAS, InputError, load_model
from oq_cgmfas.engine.gsim import traits
from ruptures import APENNINE, SAN_ANDREAS, WELLINGTON, away_from, context_at, plane

BOTH, ITA18, CB = ["path", "site"], "LanzanoEtAl2019_RJB_OMO", "CampbellBozorgnia2014"
TABLE = Path(gsims.__file__).parent / "can15/nbcc2015_tables/Wcrust_med_clC.hdf5"  # from M 4.5


def medians(model, name, rupture, km, terms=BOTH, site=None, **arguments):
    """Ours and the stock GSIM's, in ln SA(0.2)."""
    ours = CGMFAS(gmpe={name: arguments}, model=model, terms=terms)
    is_apennine = rupture.mag == APENNINE.mag
    places = away_from(rupture, km, 135 if is_apennine else None)
    site = {"vs30": 500 if is_apennine else 400} | (site or {})
    ctx = context_at([ours], rupture, *places, **site)
    return [compute(each, ctx, "SA(0.2)")[0, 0] for each in (ours, stock(name, **arguments))]


def change(*given, **more):
    return np.subtract(*medians(*given, **more))


def test_beside_the_san_andreas_another_base_is_cut_as_little_as_the_own():
    other, own = (change("california", x, SAN_ANDREAS, [0, 1, 3]) for x in ("ChiouYoungs2014", CB))
    np.testing.assert_allclose(other, own, atol=0.15)
    assert np.exp(other).min() > 0.75


def test_a_backbone_keeps_its_spread_beside_the_wellington_fault():
    upper, lower = (
        medians("new_zealand", "Atkinson2022Crust", WELLINGTON, [1], epistemic=branch)
        for branch in ("Upper", "Lower")
    )
    ours, theirs = np.subtract(upper, lower)
    assert theirs > 1.5 and ours == pytest.approx(theirs, abs=DECODER)


def test_a_backbones_branches_of_attenuation_keep_their_order():
    found = [
        medians("italy", "KothaEtAl2020", APENNINE, [60, 120, 250], c3_epsilon=epsilon)
        for epsilon in (-1.73, 0, 1.73)
    ]
    ours, theirs = np.diff(found, axis=0).swapaxes(0, 1)
    assert theirs.min() > 0 and ours.min() >= -DECODER and (ours <= theirs + DECODER).all()


def test_a_regions_attenuation_is_drawn_to_the_default_and_not_past_it():
    plain, china = (
        medians("italy", "AbrahamsonEtAl2014", APENNINE, [100, 180], **given)
        for given in ({}, {"region": "CHN"})
    )
    ours, theirs = np.subtract(china, plain)
    assert theirs.min() > 0.1 and ours.min() >= -DECODER and (ours < theirs / 3).all()


def test_the_median_falls_with_distance_while_the_path_term_fades(caplog):
    km = np.arange(150, 301, 10)
    other, own = (medians("italy", x, APENNINE, km, ["path"])[0] for x in ("BooreEtAl2014", ITA18))
    assert (np.diff(other) <= np.diff(own).clip(0) + 0.01).all()
    assert "outlasts the path term" in caplog.text


@pytest.mark.parametrize(
    ("name", "site", "arguments"),
    [
        ("KothaEtAl2020ESHM20", {"region": 0}, {}),
        ("KothaEtAl2020ESHM20", {"region": 3}, {}),
        ("KothaEtAl2020Slope", {"slope": 0.3}, {}),
        ("AbrahamsonEtAl2015SInter", {"backarc": False}, {}),
        ("AbrahamsonEtAl2015SInter", {"backarc": True}, {}),
        ("GMPETable", {}, {"gmpe_table": str(TABLE)}),
    ],
)
def test_any_base_comes_to_decay_as_the_own_does(name, site, arguments, caplog):
    km = [20, 50, 100, 180]
    own, plain = medians("italy", ITA18, APENNINE, km, ["path"])
    ours, theirs = medians("italy", name, APENNINE, km, ["path"], site, **arguments)
    assert np.ptp(ours - own) < 0.5 * np.ptp(theirs - plain)
    assert "do not allow" not in caplog.text


def test_sites_of_one_context_each_get_the_allowance_of_their_own_region():
    gsim = CGMFAS(gmpe_name="KothaEtAl2020ESHM20", model="italy", terms=BOTH)
    regions = np.array([0, 5, 2, 5])
    ctx = context_at([gsim], APENNINE, *away_from(APENNINE, [90, 100, 110, 120]), region=regions)
    alone = [compute(gsim, ctx[[k]], "SA(0.2)")[0, 0, 0] for k in range(4)]
    np.testing.assert_allclose(compute(gsim, ctx, "SA(0.2)")[0, 0], alone, atol=DECODER)


@pytest.mark.parametrize(
    ("model", "own", "rupture"),
    [
        ("italy", ITA18, APENNINE),
        ("california_v2", CB, plane(6.5, -117.6, 34.3, 0, 0.01, 7.995, 8.005, rake=-90)),
    ],
)
def test_a_base_of_one_rock_gets_the_site_term_and_no_shift_by_vs30(model, own, rupture):
    found, expected = (
        change(model, name, rupture, [20], ["site"], {"vs30": 800})
        for name in ("SomervilleEtAl2009NonCratonic", own)
    )
    assert abs(expected) > 0.05 and found == pytest.approx(expected, abs=0.005)


@pytest.mark.parametrize(
    "base",
    [
        {"ZafaraniEtAl2018VHratio": {}},
        {"GulerceAbrahamson2011": {"gmpe_name": "BooreEtAl2014"}},
        {"GarciaEtAl2005SSlabVert": {}},
        {"RamadanEtAl2023deep": {}},
        {"ModifiableGMPE": {"gmpe": {"StewartEtAl2016": {}}}},
    ],
    ids=lambda base: next(iter(base)),
)
def test_a_base_that_is_not_horizontal_is_refused_when_terms_are_asked_for(base):
    [name] = base.get("ModifiableGMPE", {}).get("gmpe", base)
    if name not in registry:
        pytest.skip("this engine lacks it")
    with pytest.raises(InputError, match=f"{name} predicts vertical motion or a ratio"):
        CGMFAS(gmpe=base, model="italy")
    assert CGMFAS(gmpe=base, model="italy", terms=[]).options.terms == ()


@pytest.mark.parametrize("name", ["KothaEtAl2020regional", "GridAdjustedGMPE"])
def test_a_base_with_terms_of_its_own_is_known_though_this_engine_cannot_run_it(name):
    cls = registry.get(name) or type(name, (), {})
    assert traits._class_among(object.__new__(cls), traits.NON_ERGODIC) == name


def test_a_multi_gmpe_is_not_cautioned_about_its_imts(caplog):
    base = {"MultiGMPE": {"SA(0.2)": {"BooreEtAl2014": {}}}}
    ours, plain = (CGMFAS(gmpe=x, model="italy") for x in (base, {"BooreEtAl2014": {}}))
    ctx = context_at([ours], APENNINE, *away_from(APENNINE, [20, 80]))
    np.testing.assert_allclose(*(compute(x, ctx, "SA(0.2)") for x in (ours, plain)), atol=DECODER)
    assert not caplog.text


@pytest.mark.parametrize("by_file", [False, True])
def test_an_unlearnt_class_keeps_the_bases_sigma_and_the_log_is_true(by_file, caplog):
    which = {"model": "italy_v1"}
    if by_file:
        which = {"model_file": ROOT / "oq_cgmfas" / "data" / "italy.hdf5"}
    name, slab = "KuehnEtAl2020SSlab", plane(7, 13.1, 43.2, 0, 30, 80, 100)

    def results(**more):
        gsim = CGMFAS(gmpe_name=name, terms=BOTH, **which, **more)
        return compute(gsim, context_at([gsim], slab, 12.9011, 43.0039, vs30=675), "SA(0.2)")

    theirs = compute(
        stock(name), context_at([stock(name)], slab, 12.9011, 43.0039, vs30=675), "SA(0.2)"
    )
    ours, centre, branch = results(), results(epsilon=0), results(epsilon=1)
    assert abs(ours[0] - theirs[0]) > 0.1 and ours[1] >= theirs[1] - 1e-9
    assert np.hypot(centre[1], branch[0] - centre[0]) == pytest.approx(ours[1])
    assert "is a model of subduction (slab) earthquakes" in caplog.text
    assert "the site term still applies, so the result is not ergodic" in caplog.text
    assert "result to the ergodic one" not in caplog.text


def test_phi_sp_stays_the_users_choice_for_an_unlearnt_class():
    model = replace(load_model("italy_v1"), base=None)
    found = []
    for name in ("ZhaoEtAl2006SInter", "ZhaoEtAl2006Asc"):
        gsim = CGMFAS(gmpe_name=name, model=model, terms=BOTH, phi_sp=0.2, epsilon=0)
        found.append(compute(gsim, context_at([gsim], APENNINE, 13.4, 42.4), "SA(0.2)")[3])
    np.testing.assert_allclose(found, 0.2, atol=0.01)
