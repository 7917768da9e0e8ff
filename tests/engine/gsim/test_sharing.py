"""The work that branches share, and that pairs with the same place share."""

import numpy as np
import pytest
from openquake.hazardlib import contexts
from openquake.hazardlib.calc import filters

from helpers import DECODER, compute, context
from oq_cgmfas import CGMFAS
from oq_cgmfas.engine.gsim import sharing, term_effects
from oq_cgmfas.engine.patches import contexts as patches
from oq_cgmfas.engine.patches import trial

RECOMMENDED = {"gmpe_name": "BooreEtAl2014", "model": "california", "terms": ["path", "site"]}


@pytest.fixture
def calls(monkeypatch):
    """The GSIM of each block of pairs whose terms are worked out."""
    found, effects = [], term_effects._effects
    monkeypatch.setattr(term_effects, "_effects", lambda *a: found.append(a[0]) or effects(*a))
    return found


def test_branches_hold_one_copy_of_the_model_file():
    first, second = (CGMFAS(**RECOMMENDED, realization=number).handle for number in (0, 1))
    assert first._content is second._content and first._content == first.file.read_bytes()


def branches():
    chosen = [
        ("BooreEtAl2014", {"epsilon": 1}),
        ("ChiouYoungs2014", {}),
        ("BooreEtAl2014", {"realization": 3}),
        ("BooreEtAl2014", {"realization": 4}),
        ("BooreEtAl2014", {"realization": 19}),
        ("BooreEtAl2014", {"model": "california"}),
        ("BooreEtAl2014", {"phi_sp": 0.4}),
        ("BooreEtAl2014", {"region": "CAL"}),
    ]
    return [CGMFAS(gmpe_name=base, terms=["path", "site"], **more) for base, more in chosen]


def join_in_a_job(gsims):
    contexts.simple_cmaker(gsims, ["PGA"], calculation_mode="classical", inputs={})


def test_shared_work_is_never_another_contexts(calls):
    shared, alone = branches(), branches()
    join_in_a_job(shared)
    assert [k for k, gsim in enumerate(shared) if gsim.centre_key] == [2, 3]
    assert [k for k, gsim in enumerate(shared) if gsim.terms_key] == [0, 1, 6, 7]
    assert [bool(gsim.base_key) for gsim in shared] == [True, False, *[True] * 5, False]
    changes = [
        {},
        {"mag": 7},
        {"vs30": 300},
        {"lon": -122.0},
        {"hypo_depth": 3},
        {"rake": -90},
        {"z1pt0": 900},
        {"ztor": 1},
    ]
    for change in changes:
        for imts in (["PGA", "SA(1.0)"], ["SA(0.2)", "SA(1.0)"]):
            ctx = context(20, **change)
            for a, b in zip(shared, alone):
                np.testing.assert_array_equal(compute(a, ctx, *imts), compute(b, ctx, *imts))
    assert not [gsim for gsim in calls if gsim is shared[3] or gsim is shared[6]]


@pytest.mark.parametrize(("periods", "rule"), [(5, "rupture"), (20, "hypocentre")])
def test_the_largest_batch_is_worked_out_once_for_all_realisations(calls, periods, rule):
    gsims = [CGMFAS(**RECOMMENDED, source_point=rule, realization=number) for number in range(2)]
    imts = [f"SA({period / 10})" for period in range(1, periods + 1)]
    job = {"calculation_mode": "classical", "inputs": {}, "investigation_time": 1}
    maker = contexts.simple_cmaker(gsims, imts, **job)
    quake, sites = trial.scene()
    batcher = patches._batcher()(
        maker, filters.SourceFilter(sites, maker.maximum_distance), [quake]
    )
    # The engine passes the limit by up to one block of 10,000.
    ctx = np.tile(context(100), batcher.maxsize // 100 + 100).view(np.recarray)
    ctx.rrup += np.linspace(0, 1, len(ctx))
    for gsim in gsims:
        compute(gsim, ctx, *imts)
    assert calls and all(gsim is gsims[0] for gsim in calls)


def test_shared_work_is_bounded(monkeypatch):
    monkeypatch.setattr(sharing, "MAX_BYTES", 100_000)
    gsims = branches()
    join_in_a_job(gsims)
    for seed in range(30):
        compute(gsims[0], context(100, seed), "PGA")
    assert 1 < len(sharing._kept) < 60
    assert sum(result.nbytes for result, *_ in sharing._kept.values()) < 100_000


def test_a_context_that_outgrows_the_cache_is_still_shared_in_part(monkeypatch, calls):
    monkeypatch.setattr(sharing, "MAX_BYTES", 2_500_000)  # one block of 20,000 pairs
    gsims = [CGMFAS(**RECOMMENDED, realization=number) for number in range(2)]
    join_in_a_job(gsims)
    ctx = context(40_000, seed=7)
    for gsim in gsims:
        compute(gsim, ctx, "PGA")
    first, second = (sum(gsim is each for each in calls) for gsim in gsims)
    assert first == 2 * second > 0


def test_a_context_that_is_changed_in_place_is_worked_out_again():
    gsims = [CGMFAS(**RECOMMENDED, epsilon=epsilon) for epsilon in (-1, 1)]
    join_in_a_job(gsims)
    ctx = context(20)
    compute(gsims[0], ctx, "PGA")
    ctx.vs30[-1] = 300
    alone = compute(CGMFAS(**RECOMMENDED, epsilon=1), ctx, "PGA")
    np.testing.assert_array_equal(compute(gsims[1], ctx, "PGA"), alone)


@pytest.mark.parametrize(
    ("base", "imt"), [("BooreEtAl2014", "SA(0.2)"), ("BaylessAbrahamson2018", "EAS(3)")]
)
@pytest.mark.parametrize("mags", [[4], [7], [4, 5.2, 7]])
def test_pairs_that_share_a_place_get_what_each_would_alone(base, imt, mags):
    random, places = np.random.default_rng(0), context(12)
    ctx = places[random.integers(12, size=900)]
    ctx.mag, ctx.vs30 = random.choice(mags, 900), random.choice([300, 700], 900)
    terms = ["site", "source"]
    gsim = CGMFAS(gmpe_name=base, model="california", terms=terms, realization=5)
    apart = np.concatenate([compute(gsim, part, imt) for part in np.split(ctx, 9)], axis=-1)
    np.testing.assert_allclose(compute(gsim, ctx, imt), apart, rtol=0, atol=DECODER)
