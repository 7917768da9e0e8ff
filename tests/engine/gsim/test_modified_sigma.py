"""What the user did to the base's sigma survives the terms."""

import inspect

import numpy as np
import pytest
from openquake.hazardlib.gsim.mgmpe import modifiable_gmpe
from scipy import special

from helpers import RATE, ROUNDING, compute, logic_tree, point_source, stock
from oq_cgmfas import CGMFAS
from oq_cgmfas.engine.gsim.branch_text import branch_text
from ruptures import APENNINE, WELLINGTON, away_from, context_at

BOTH, BSSA = ["path", "site"], {"BooreEtAl2014": {}}
BY_IMT = {"PGA": 0.8, "SA(0.1)": 0.8, "SA(1.0)": 0.8}
SWISS = {"ampl": 0.1, "phis2s": 0.2, "phiss": 0.45}
#: Each method of the engine, but for `conditional_gmpe`, which test_wrapped_jobs.py runs.
METHODS = {
    "add_between_within_stds": {"with_betw_ratio": 1.4},
    "add_delta_std_to_total_std": {"delta": 0.3},
    "apply_swiss_amplification": {},
    "apply_swiss_amplification_sa": {},
    "ba08_site_term": {},
    "bssa14_site_term": {},
    "cb14_basin_term": {},
    "ceus2020_site_term": {"wimp": 0.8, "ref_vs30": 760.0},
    "cy14_site_term": {},
    "m9_basin_term": {},
    "nrcan15_site_term": {"kind": "base"},
    "set_between_epsilon": {"epsilon_tau": 1.0},
    "set_fixed_total_sigma": {"total_sigma": BY_IMT},
    "set_scale_median_scalar": {"scaling_factor": 1.3},
    "set_scale_median_vector": {"scaling_factor": BY_IMT},
    "set_scale_total_sigma_scalar": {"scaling_factor": 0.7},
    "set_scale_total_sigma_vector": {"scaling_factor": BY_IMT},
    "set_total_std_as_tau_plus_delta": {"delta": 0.7},
    "sigma_model_alatik2015": {},
}


def results(name, terms=BOTH, ours=None, **arguments):
    """Ours and the stock GSIM's mean, sigma, tau and phi, at 10 km from the Wellington fault."""
    gsim = CGMFAS(gmpe={name: arguments}, model="new_zealand", terms=terms, **ours or {})
    ctx = context_at([gsim], WELLINGTON, *away_from(WELLINGTON, [10, 11, 12, 13]))
    return [compute(each, ctx, "SA(0.2)")[:, 0] for each in (gsim, stock(name, **arguments))]


def modified(terms=BOTH, ours=None, **methods):
    return results("ModifiableGMPE", terms, ours, gmpe=dict(BSSA), **methods)


def test_sigma_branches_keep_their_ratio_and_a_lower_one_widens_nothing():
    lower, central, upper = (
        np.array(results("Stafford2022", sigma_branch=x)) for x in ("Lower", "Central", "Upper")
    )
    for branch in (lower, upper):
        ours, theirs = branch[:, 1] / central[:, 1]
        assert abs(theirs - 1).min() > 0.1
        np.testing.assert_allclose(ours, theirs, atol=ROUNDING)
    assert (lower[0, 2:] <= central[0, 2:] + ROUNDING).all()


@pytest.mark.parametrize(
    "method",
    ["set_scale_total_sigma_scalar", "set_fixed_total_sigma", "add_delta_std_to_total_std"],
)
def test_a_changed_total_scales_ours_and_the_log_says_so(method, caplog):
    (plain, before), (ours, after) = modified(), modified(**{method: dict(METHODS[method])})
    np.testing.assert_allclose(ours[1] / plain[1], after[1] / before[1], atol=ROUNDING)
    np.testing.assert_allclose(ours[[0, 2, 3]], plain[[0, 2, 3]], atol=ROUNDING)
    assert caplog.text.count("even a fixed sigma does not stay fixed") == 1


def test_epistemic_branches_of_a_scaled_sigma_add_up_to_the_default_one():
    scaled = {"set_scale_total_sigma_scalar": {"scaling_factor": 0.7}}
    whole, centre, branch = (modified(ours={"epsilon": x}, **scaled)[0] for x in (None, 0, 1))
    np.testing.assert_allclose(np.hypot(centre[1], branch[0] - centre[0]), whole[1], atol=1e-6)


def test_a_fixed_event_term_leaves_no_tau():
    (plain, before), (ours, _) = modified(), modified(set_between_epsilon={"epsilon_tau": 1})
    expected = [plain[0] + before[2], plain[3], 0 * plain[2], plain[3]]
    np.testing.assert_allclose(ours, expected, atol=ROUNDING)


@pytest.mark.parametrize(
    "method",
    [
        {"set_total_std_as_tau_plus_delta": {"delta": 0.4}},
        {"add_delta_std_to_total_std": {"delta": -0.35}},
        {"sigma_model_alatik2015": {"ergodic": False}},
    ],
    ids=lambda method: next(iter(method)),
)
def test_a_single_station_sigma_is_taken_once(method, caplog):
    """The site term removes the scatter between sites, so the change has nothing left to take."""
    (plain, before), (ours, after) = modified(), modified(**method)
    assert (after[1] < before[1] - 0.05).all()
    np.testing.assert_allclose(ours[0], plain[0], atol=ROUNDING)
    np.testing.assert_allclose(ours[1], plain[1], atol=0.02)
    assert (modified(["path"], **method)[0][1] < modified(["path"])[0][1] - 0.03).all()
    assert "do not allow" not in caplog.text


def test_a_single_station_total_fades_from_ours_to_the_bases():
    """Near, it is what `single_station` gives; far, the base's own; and between as terms fade."""
    plain = {"gmpe": BSSA, "set_total_std_as_tau_plus_delta": {"delta": 0.4}}
    gsim = CGMFAS(gmpe={"ModifiableGMPE": plain}, model="italy")
    own = CGMFAS(gmpe=BSSA, model="italy", single_station=True)
    ctx = context_at([gsim], APENNINE, *away_from(APENNINE, [60, 235, 250, 290], 135))
    (_, sigma, *_), (_, single, tau, _) = (compute(x, ctx, "SA(0.2)")[:, 0] for x in (gsim, own))
    assert sigma[0] == pytest.approx(single[0], abs=1e-3)
    assert sigma[-1] == pytest.approx(np.hypot(tau[-1], 0.4), abs=1e-3)
    assert (np.minimum(sigma[0], sigma[-1]) - 0.02 < sigma).all() and (sigma <= single + 1e-3).all()


def test_every_method_runs_in_a_job_beside_the_stock_gsim(engine):
    """One rupture, so the job's curves give back each branch's median and sigma."""
    known = {
        name
        for name, function in inspect.getmembers(modifiable_gmpe, inspect.isfunction)
        if [*inspect.signature(function).parameters][:2] == ["ctx", "imt"] and name[0] != "_"
    } - {"conditional_gmpe"}
    assert known <= set(METHODS)
    names = ["", *sorted(known)]
    bases = [{"ModifiableGMPE": {"gmpe": BSSA, x: METHODS[x]}} if x else BSSA for x in names]
    wrapped = [{"CGMFAS": {"gmpe": x, "model": "italy", "terms": BOTH}} for x in bases]
    engine.write("source_model.xml", point_source(13.3, 42.6))
    swiss = {f"ch_{x}{t}": y for x, y in SWISS.items() for t in ("03", "06")}
    site = {"vs30": 500, "z1pt0": 200, "z2pt5": 1.5, "amplfactor": 0.1} | swiss
    rows = (f"{13.5 + k / 5},42.3,{','.join(map(str, site.values()))}" for k in range(4))
    engine.write("sites.csv", "\n".join([f"lon,lat,{','.join(site)}", *rows]))
    engine.write("tree.xml", logic_tree(*map(branch_text, bases + wrapped)))
    levels = np.geomspace(0.02, 0.4, 12)
    engine.run(
        sites=None,
        site_model_file="sites.csv",
        truncation_level=99,
        intensity_measure_types_and_levels=f'{{"SA(0.3)": {levels.tolist()}}}',
    )
    epsilon = special.ndtri(-np.log1p(-engine.curves()[:, 0, 0]) / RATE)
    slope, intercept = np.polyfit(np.log(levels), epsilon.T, 1)
    (theirs, ours), (stock_sigma, sigma) = (
        x.reshape(2, -1) for x in (-intercept / slope, -1 / slope)
    )
    for k, name in enumerate(names[1:], 1):
        if not name.endswith("_site_term"):  # those make another base, with its own allowance
            assert ours[k] - ours[0] == pytest.approx(theirs[k] - theirs[0], abs=0.01), name
        if name == "set_between_epsilon":
            assert sigma[k] < sigma[0] - 0.03
        elif name == "apply_swiss_amplification_sa":
            assert np.isfinite(sigma[k])
        else:
            ratio = stock_sigma[k] / stock_sigma[0]
            assert sigma[k] / sigma[0] == pytest.approx(ratio, abs=0.01), name
    assert "do not allow" not in engine.log
