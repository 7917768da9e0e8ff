"""Each recommended model on the engine's GSIMs, in the corners that set design values.

`make test` takes a seeded sample. `make audit` takes all, and every branch of the logic trees that
AUDIT_TREES names.
"""

import logging
import os
import random
import re
from fnmatch import fnmatch

import numpy as np
import pytest
from candidates import backbones, branch_sets, neighbours, of_the_engine
from corners import BOTH, IMTS, KM, MODELS, RUPTURES, corners
from openquake.hazardlib.gsim.base import registry

from helpers import ROOT
from oq_cgmfas import InputError
from oq_cgmfas.engine.gsim import base as bases
from oq_cgmfas.engine.gsim import traits

IS_WHOLE = "AUDIT_TREES" in os.environ
#: ln units. The allowance is tabulated for one shape of rupture, on one ground.
RISE = 0.05
pytestmark = pytest.mark.filterwarnings("ignore")


def cases(found, sample):
    everything = [(name, model) for name in found for model in MODELS]
    return everything if IS_WHOLE else random.Random(0).sample(everything, sample)


ENGINE, BACKBONES = of_the_engine(), backbones()
TREES = {
    k: x for path in os.getenv("AUDIT_TREES", "").split() for k, x in branch_sets(path).items()
}


def stock_results(place, base):
    """The stock GSIM, the IMTs that it gives, and its results; None if it is not usable."""
    try:
        gsim = bases.instance(*next(iter(base.items())))
    except Exception:
        return None
    kinds = bases.declared(gsim)
    wanted = [imt for imt in IMTS if imt.partition("(")[0] in kinds]
    results = {imt: place.run(gsim, [imt]) for imt in wanted}
    imts = tuple(imt for imt in wanted if place.sound(results[imt]))
    if not imts or getattr(gsim, "conditional", False):
        return None
    return gsim, imts, place.run(gsim, imts)


def is_not_horizontal(gsim):
    """By its declaration, its name or its own description, and not by our list."""
    cls = next(
        each for each in type(gsim).__mro__ if "DEFINED_FOR_TECTONIC_REGION_TYPE" in vars(each)
    )
    declared = str(type(gsim).DEFINED_FOR_INTENSITY_MEASURE_COMPONENT)
    described = re.search(r'"Vertical seismic', cls.__doc__ or "")
    return "VERTICAL" in declared or re.search("Vert|VH", type(gsim).__name__) or described


def check_median(place, base, gsim, imts, stock, log):
    """Returns the results with path and site terms."""
    given = np.isin(place.ctx.mag, place.sound(stock))
    path, ours = (
        place.run(place.gsim(base, x), imts, place.sound(stock)) for x in (["path"], BOTH)
    )
    for each in (path, ours):
        assert np.isfinite(each[..., given]).all() and each[1][:, given].min() > 0
    name, kind = place.own(gsim)
    own, unaware, plain = place.on_own_base(name, imts)
    of_term = unaware - plain
    if kind == "crustal" and traits.tectonic_class(gsim) not in ("", "crustal"):
        assert "is a model of" in log.text
    bent = np.abs(path[0] - stock[0] - of_term)[:, place.near_great & given]
    assert bent.max(initial=0) <= 0.15, "the allowance bends the base beside a great rupture"
    allowed = np.fmax(place.rises(own), place.rises(stock[0] + of_term)).clip(0)
    if name in base:  # with other arguments, it gets the very same change
        allowed = np.fmax(allowed, place.rises(stock[0] + own - plain))
    excess = np.nan_to_num(place.rises(path[0]) - allowed)
    m, ray, i, j = np.unravel_index(excess.argmax(), excess.shape)
    where = f"{imts[m]} from {KM[i]} to {KM[j]} km, at M {RUPTURES[ray // 2][0]}"
    assert excess.max() <= RISE, f"the allowance adds a rise of {excess.max():.3f} to {where}"
    assert "do not allow" not in log.text
    if "is a model of" in log.text:
        assert not (ours[1] < stock[1] - 1e-9).any(), "sigma is too small for an unlearnt class"
    return ours


def check_modifications(place, base, gsim, imts, stock, ours):
    """At the greatest magnitude that the base has."""
    mag = place.sound(stock)[-1:]
    rows = place.ctx.mag == mag[0]

    def modified(**method):
        wrapped = place.gsim({"ModifiableGMPE": {"gmpe": base, **method}}, aware=False)
        return place.run(wrapped, imts, mag)[1:, :, rows]

    sigma, tau, phi = modified(set_scale_total_sigma_scalar={"scaling_factor": 0.7})
    np.testing.assert_allclose([sigma / 0.7, tau, phi], ours[1:, :, rows], atol=1e-6)
    if "Inter event" in gsim.DEFINED_FOR_STANDARD_DEVIATION_TYPES and stock[3][:, rows].all():
        sigma, tau, phi = modified(set_between_epsilon={"epsilon_tau": 1})
        np.testing.assert_allclose([sigma, phi, tau], [*[ours[3][:, rows]] * 2, 0 * tau], atol=1e-6)


def audit(place, base, log):
    """The stock's results and ours; None for a base that is not usable, or is refused."""
    log.clear()
    if not (found := stock_results(place, base)):
        return None
    gsim, imts, stock = found
    if is_not_horizontal(gsim):
        with pytest.raises(InputError, match=f"{type(gsim).__name__} predicts vertical"):
            place.gsim(base)
        return None
    with log.at_level(logging.WARNING):
        ours = check_median(place, base, gsim, imts, stock, log)
    if {"lon", "hypo_lon"} & set(gsim.requires()) and "LanzanoEtAl2016" not in str(base):
        assert "would count twice" in log.text  # that one has two domains, and no terms of places
    if isinstance(registry[next(iter(base))], type) or not any(base.values()):
        check_modifications(place, base, gsim, imts, stock, ours)
    return stock, ours


def check_branches(place, branches, log):
    results = [audit(place, base, log) for base in branches]
    for i, j, argument in neighbours(branches):
        if not (results[i] and results[j] and results[i][0].shape == results[j][0].shape):
            continue
        if argument == "region" and i:  # two regions are two models; see docs/audit.md
            continue
        (stock, ours), where = np.subtract(results[j], results[i]), f"{branches[i]}, {branches[j]}"
        wide = (np.abs(stock[0]) > 0.1) & place.near_great
        assert not (ours[0][wide] / stock[0][wide] < 0.85).any(), f"lost spread: {where}"
        assert not (ours[0] * np.sign(stock[0].round(9)) < -0.01).any(), f"lost order: {where}"
        if not np.nan_to_num(stock[0]).any() and not re.search("ergodic|ds2s", argument):
            stock, ours = np.divide(results[j], results[i])
            np.testing.assert_allclose(ours[1], stock[1], 1e-6, err_msg=f"lost sigma: {where}")
            lower = (stock[1] < 1) & ~(stock[2:] > 1).any(axis=0)
            assert not (ours[2:, lower] > 1 + 1e-9).any(), f"wider tau or phi: {where}"
    return sum(map(bool, results))


def allow_for_listed(name, model, monkeypatch):
    """A base that the manual lists may rise by as much as it says, and must pass the rest."""
    section = (ROOT / "docs" / "audit.md").read_text().partition("## Bases that do not pass")[2]
    for names, rise, models in re.findall(r"^\|(.*?)\| (0\.\d+), with (.*)", section, re.M):
        patterns = re.findall("`(.*?)`", names) if f"`{model}`" in models else []
        if any(fnmatch(name.partition(".")[0], each) for each in patterns):
            monkeypatch.setitem(globals(), "RISE", max(RISE, float(rise) + 0.005))


@pytest.mark.parametrize(("name", "model"), cases(ENGINE, 30))
def test_a_gsim_of_the_engine(name, model, caplog, monkeypatch):
    allow_for_listed(name, model, monkeypatch)
    place = corners(model)
    if not (audit(place, ENGINE[name], caplog) or stock_results(place, ENGINE[name])):
        pytest.skip("the engine's own GSIM gives no PGA or SA here")


@pytest.mark.parametrize(("name", "model"), cases(BACKBONES, 8))
def test_branches_that_differ_in_one_argument(name, model, caplog, monkeypatch):
    allow_for_listed(name, model, monkeypatch)
    if check_branches(corners(model), BACKBONES[name], caplog) < 2:
        pytest.skip("the engine has no two usable branches of it")


@pytest.mark.parametrize(("name", "model"), cases(TREES, 0))
def test_a_branch_set_of_a_national_tree(name, model, caplog, monkeypatch):
    allow_for_listed(name, model, monkeypatch)
    assert check_branches(corners(model), TREES[name], caplog) == len(TREES[name])
