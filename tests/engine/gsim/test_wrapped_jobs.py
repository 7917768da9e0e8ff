"""Logic trees that run with a stock GSIM, run with CGMFAS in it."""

import numpy as np
import pandas as pd
import pytest
from openquake.hazardlib import contexts, geo, gsim_lt, valid
from openquake.hazardlib.calc.hazard_curve import calc_hazard_curves
from openquake.hazardlib.gsim.base import registry

import sources
from helpers import (
    DATA,
    DECODER,
    ROUNDING,
    STORED,
    SUMMED,
    compute,
    context,
    nrml,
    site_collection,
    stock,
)
from oq_cgmfas import CGMFAS, InputError, cli
from oq_cgmfas.engine.offline.results import read_results
from oq_cgmfas.engine.patches import trial
from oq_cgmfas.plotting.causes import rates_by_source

BSSA = "BooreEtAl2014"
OURS = f"[CGMFAS]\ngmpe.{BSSA} = {{}}"
INSIDE = f'gmpe.CGMFAS = {{gmpe_name = "{BSSA}"}}'
PERIODS = 'avg_periods = [0.2, 0.3, 0.5]\ncorr_func = "baker_jayaram"'
conditional = pytest.mark.skipif(
    not all(
        getattr(registry.get(name), "conditional", False)
        for name in ("MacedoEtAl2019SInter", "AbrahamsonBhasin2020")
    ),
    reason="this engine has no conditional GSIMs for a ModifiableGMPE",
)


def scenario(engine, imts, *models, **more):
    """By realisation, the ln motions (events and sites, IMTs); medians unless `more` says so."""
    engine.write("rupture.xml", (DATA / "sketch" / "rupture.xml").read_text())
    settings = {
        "calculation_mode": "scenario",
        "rupture_model_file": "rupture.xml",
        "source_model_logic_tree_file": None,
        "investigation_time": None,
        "intensity_measure_types_and_levels": None,
        "intensity_measure_types": ", ".join(imts),
        "truncation_level": 0,
        "number_of_ground_motion_fields": 1,
    }
    engine.run(*models, **settings | more)
    fields = engine.read("gmf_data").sort_values(["eid", "sid"])
    branch = engine.read("events")["rlz_id"][fields.eid]
    names = read_results(str(engine.path)).imts
    columns = [imt if imt in fields else f"gmv_{names.index(imt)}" for imt in imts]
    return [np.log(fields[branch == k][columns].to_numpy(float)) for k in np.unique(branch)]


def levels(*imts):
    listed = ", ".join(f'"{imt}": logscale(0.01, 200, 20)' for imt in imts)
    return {"intensity_measure_types_and_levels": f"{{{listed}}}"}


def tree(*sets):
    """Each set is a region type and its branches: a GSIM and the text of its weights."""
    body = ""
    for number, (trt, *branches) in enumerate(sets):
        body += (
            f'<logicTreeBranchSet branchSetID="s{number}" uncertaintyType="gmpeModel" '
            f'applyToTectonicRegionType="{trt}">'
        )
        for k, (model, weight, *by_imt) in enumerate(branches):
            more = "".join(
                f'<uncertaintyWeight imt="{imt}">{w}</uncertaintyWeight>' for imt, w in by_imt
            )
            body += (
                f'<logicTreeBranch branchID="b{number}{k}"><uncertaintyModel>\n{model}\n'
                f"</uncertaintyModel><uncertaintyWeight>{weight}</uncertaintyWeight>{more}"
                "</logicTreeBranch>"
            )
        body += "</logicTreeBranchSet>"
    return nrml(f'<logicTree logicTreeID="t">{body}</logicTree>')


def test_avgsa_is_the_mean_of_the_adjusted_sa_in_every_spelling(engine):
    [spectrum, ergodic] = scenario(engine, ["SA(0.2)", "SA(0.3)", "SA(0.5)"], OURS, BSSA)
    inline = PERIODS.replace("\n", ", ")
    spellings = (
        f'[CGMFAS]\ngmpe.GenericGmpeAvgSA = {{gmpe_name = "{BSSA}", {inline}}}',
        f'[GenericGmpeAvgSA]\ngmpe_name = "CGMFAS"\ngmpe.{BSSA} = {{}}\n{PERIODS}',
        f'[GenericGmpeAvgSA]\ngmpe_name = "ModifiableGMPE"\n{INSIDE}\n{PERIODS}',
    )
    for found in scenario(engine, ["AvgSA"], *spellings):
        np.testing.assert_allclose(found[:, 0], spectrum.mean(axis=1), atol=SUMMED)
    assert np.abs(spectrum - ergodic).mean(axis=1).max() > 0.01
    curves = engine.run(*spellings, **levels("AvgSA")).curves()
    np.testing.assert_allclose(curves[1:], curves[[0, 0]], rtol=SUMMED, atol=STORED)


@conditional
def test_a_conditional_model_gives_its_value_at_the_adjusted_motion(engine):
    """Macedo et al. (2019) have ln IA linear in ln PGA and ln SA(1.0)."""
    from openquake.hazardlib.gsim import macedo_2019

    given = "conditional_gmpe.IA.gmpe.MacedoEtAl2019SInter = {}"
    own = f"[ModifiableGMPE]\ngmpe.{BSSA} = {{}}\n{given}"
    around = f"[CGMFAS]\ngmpe.ModifiableGMPE.gmpe.{BSSA} = {{}}\ngmpe.ModifiableGMPE.{given}"
    inside = f"[ModifiableGMPE]\n{INSIDE}\n{given}"
    imts, unchanged = ["PGA", "SA(0.2)", "SA(1.0)", "IA"], f"{around}\nterms = []"
    ergodic, zero, *ours = scenario(engine, imts, own, unchanged, inside, around)
    np.testing.assert_allclose(zero, ergodic, atol=SUMMED)
    c = macedo_2019.CONSTANTS["sinter"]["Global"]
    for found in ours:
        pga, _, sa, arias = (found - ergodic).T
        np.testing.assert_allclose(arias, c["c4"] * pga + c["c5"] * sa, atol=SUMMED)
        assert np.abs(arias).max() > 0.01
    curves = engine.run(inside, around, own, **levels("IA", "SA(0.2)")).curves()
    np.testing.assert_allclose(curves[0], curves[1], rtol=SUMMED, atol=STORED)
    assert not np.allclose(curves[0, :, 0], curves[2, :, 0], rtol=0.01)


@conditional
def test_a_conditional_pgv_follows_the_adjusted_spectrum(engine):
    given = "conditional_gmpe.PGV.gmpe.AbrahamsonBhasin2020PGA = {}"
    own, ours = (f"[ModifiableGMPE]\n{base}\n{given}" for base in (f"gmpe.{BSSA} = {{}}", INSIDE))
    general = ours.replace("2020PGA", "2020")
    ergodic, found, other = scenario(engine, ["PGA", "PGV"], own, ours, general)
    pga, pgv = (found - ergodic).T
    # At one magnitude its ln PGV is linear in ln PGA.
    assert 0.3 < pgv[0] / pga[0] < 1 and pgv[1] / pga[1] == pytest.approx(pgv[0] / pga[0], rel=0.02)
    np.testing.assert_allclose(other[:, 0], found[:, 0], atol=SUMMED)


def test_pgv_beside_sa_and_a_raised_site(engine):
    engine.write("sites.csv", "lon,lat,depth\n-122.27,37.87,-0.5\n-121.89,37.34,-0.5\n")
    models = BSSA, f"{OURS}\nterms = []", OURS
    ergodic, zero, ours = scenario(engine, ["PGV", "SA(0.2)"], *models)
    np.testing.assert_allclose(zero, ergodic, atol=SUMMED)
    assert np.abs(ours - ergodic).max(axis=0).min() > 0.005
    ergodic_high, _, high = scenario(
        engine, ["PGV", "SA(0.2)"], *models, sites=None, sites_csv="sites.csv"
    )
    np.testing.assert_allclose(high - ergodic_high, ours - ergodic, atol=2e-3)


@pytest.mark.parametrize("point", ["closest", "rupture", "hypocentre"])
def test_elevation_does_not_move_the_path_term(engine, point):
    from openquake.hazardlib import nrml, sourceconverter

    [node] = nrml.read(str(DATA / "sketch" / "rupture.xml"))
    rupture, terms = sourceconverter.RuptureConverter(1.0).convert_node(node), []
    for depth in (0, -0.5):
        sites = site_collection(20)
        sites.array["depth"] = depth
        maker = contexts.simple_cmaker([CGMFAS(source_point=point), CGMFAS(terms=[])], ["EAS(5.0)"])
        ours, base = maker.get_mean_stds(list(maker.genctxs([rupture], sites, -1)))[0, :, 0]
        terms.append(ours - base)
    # Seen from higher up, another node of the mesh can be the closest.
    np.testing.assert_allclose(*terms, atol=0.01 if point == "closest" else DECODER)


def test_a_tabulated_base(engine):
    name = "NBCC2015_AA13_activecrustFRjb_central"
    ours = f"[CGMFAS]\ngmpe.{name} = {{}}"
    stock, zero, adjusted = engine.run(name, f"{ours}\nterms = []", ours, **levels("PGA")).curves()
    np.testing.assert_allclose(zero, stock, rtol=SUMMED, atol=STORED)
    assert not np.allclose(adjusted, stock, rtol=0.01)


def test_a_period_past_the_bases_stops_at_input(engine):
    engine.job(OURS, **levels("SA(15.0)"))
    log = engine.command("run", "job.ini", fails=True).log
    assert "SA(15.0) is out of the period range defined for BooreEtAl2014, 0.01-10 s" in log
    assert "classical_disagg" not in log


def test_weights_by_imt_in_the_job_and_the_plot(engine):
    """CAV cannot be adjusted, so that branch leaves it to the other."""
    cb = "CampbellBozorgnia2014"
    imts = levels("CAV", "PGA", "SA(1.0)")
    if "CAV" not in {kind.__name__ for kind in registry[cb].DEFINED_FOR_INTENSITY_MEASURE_TYPES}:
        pytest.skip("this engine's CampbellBozorgnia2014 has no CAV")
    engine.job(f"[CGMFAS]\ngmpe.{cb} = {{}}", **imts)
    assert "cannot adjust CAV" in engine.command("run", "job.ini", fails=True).log
    branches = [
        (f"[CGMFAS]\ngmpe.{cb} = {{}}", 0.5, ("CAV", 0), ("PGA", 0.9)),
        (f"{OURS}\nepsilon = 2", 0.25, ("CAV", 0), ("PGA", 0.05)),
        (f"[CGMFAS]\ngmpe.{cb} = {{}}\nterms = []", 0.25, ("CAV", 1), ("PGA", 0.05)),
    ]
    engine.write("tree.xml", tree(("Active Shallow Crust", *branches)))
    curves, drawn = engine.run(**imts).curves(), read_results(str(engine.path))
    np.testing.assert_allclose(engine.read("hcurves-stats")[:, 0, 0], curves[2, :, 0], atol=STORED)
    for m, weights in ((1, [0.9, 0.05]), (2, [0.5, 0.25])):
        expected = np.average(curves[:2, :, m], axis=0, weights=weights)
        np.testing.assert_allclose(drawn.non_ergodic.mean[:, m], expected, atol=STORED)


def test_rates_by_source_add_up_to_the_engines_curves(engine):
    settings = sources.write_job(engine, ["simpleFaultSource", "pointSource"])
    settings |= levels("PGA") | {"disagg_by_src": "true"}
    ergodic = engine.run(BSSA, **settings).curves()[0, 0, 0]
    first = str(engine.path)
    ours = engine.run(f"{OURS}\nepsilon = 2", **settings).curves()[0, 0, 0]
    results = read_results(str(engine.path), first)
    rates = rates_by_source(results, 0, 0, results.levels[0][8])
    years = results.years
    assert len(rates) == 2 and ours[8] > 1.05 * ergodic[8]
    expected = -np.log1p(-np.array([ergodic[8], ours[8]])) / years
    np.testing.assert_allclose(sum(rates.values()), expected, rtol=1e-3)


def test_a_scenarios_median_is_not_raised_by_minimum_intensity(engine):
    places = {"sites": "-122.27 37.87, -121.6 37.9, -121.0 38.2"}
    [exact] = scenario(engine, ["PGA"], OURS, **places)
    floor = 0.8 * float(np.exp(exact[1, 0]))
    many = {"truncation_level": 3, "number_of_ground_motion_fields": 4000}
    scenario(engine, ["PGA"], OURS, **places, **many, minimum_intensity=floor)
    drawn = np.log(read_results(str(engine.path)).non_ergodic.mean[:, 0, 0])
    np.testing.assert_allclose(drawn[:2], exact[:2, 0], atol=0.04)
    assert np.isnan(drawn[2]) and exact[2, 0] < np.log(floor)


def test_an_ergodic_parent_is_refused(engine):
    settings = {
        "calculation_mode": "event_based",
        "ses_per_logic_tree_path": 50,
        "minimum_magnitude": 5,
        "minimum_intensity": 1e-6,
    } | levels("PGA")
    engine.run(BSSA, **settings, ground_motion_fields="false")
    engine.job(OURS, **settings)
    engine.command("run", "job.ini", "--hc", engine.path.stem.removeprefix("calc_"), fails=True)
    assert "with --hc the engine keeps the parent's GSIMs ([BooreEtAl2014])" in engine.log


def test_exported_fields_have_the_interfrequency_correlation(engine, model):
    hz = [1.0, 4.0, 5.0, 10.0]
    imts = [f"EAS({f:.6f})" for f in hz]
    many = {"truncation_level": 3, "number_of_ground_motion_fields": 4000}
    scenario(engine, imts, "CGMFAS", "[CGMFAS]\ninterfrequency_correlation = true", **many)
    fields = pd.read_csv(next(engine.folder.glob("out/gmf-data_*.csv")), comment="#")
    site = fields.filter(like="site_id").iloc[:, 0]
    fields, branch = fields[site == site[0]], engine.read("events")["rlz_id"]
    plain, ours = (
        np.log(fields[branch[fields.event_id] == k][[f"gmv_{imt}" for imt in imts]].to_numpy())
        for k in (0, 1)
    )
    drawn = model.sample(-122.1, 37.7, 8, -122.27, 37.87, draws=8000)[:, 0]
    learnt = np.corrcoef(drawn[:, np.isin(model.frequencies, hz)].T)
    print("largest error", np.abs(np.corrcoef(ours.T) - learnt).max())
    np.testing.assert_allclose(np.corrcoef(ours.T), learnt, atol=0.06)
    np.testing.assert_allclose(np.corrcoef(plain.T), np.eye(4), atol=0.06)
    np.testing.assert_allclose(ours.std(axis=0), plain.std(axis=0), rtol=0.05)
    assert learnt[1, 2] > 0.5


def twin_of(engine, *options):
    original, twin = (str(engine.folder / name) for name in ("stock.xml", "tree.xml"))
    assert cli.main(["logic-tree", "--from", original, "-o", twin, *options]) == 0
    return [gsim for each in gsim_lt.GsimLogicTree(twin, ["*"]).values.values() for gsim in each]


def test_the_twin_keeps_weights_arguments_and_other_regions(engine):
    crust = [
        (f'[{BSSA}]\nregion = "CAL"', 0.7, ("PGA", 0.2)),
        ("ChiouYoungs2014", 0.3, ("PGA", 0.8)),
    ]
    other = ("Subduction Interface", ("AbrahamsonEtAl2015SInter", 1))
    engine.write("stock.xml", tree(("Active Shallow Crust", *crust), other))
    settings = sources.write_job(engine, ["simpleFaultSource"]) | levels("PGA", "SA(1.0)")
    ergodic = engine.run(**settings, gsim_logic_tree_file="stock.xml").read("hcurves-stats")
    twin_of(engine, "--magnitude-taper", "1", "2")  # which leaves no term
    nothing = engine.run(**settings).read("hcurves-stats")
    np.testing.assert_allclose(nothing, ergodic, rtol=SUMMED, atol=STORED)
    ours, _, kept = twin_of(engine, "--terms", "path", "site")
    assert ours.gmpe.region == "CAL" and ours.options.terms == ("path", "site")
    assert type(kept).__name__ == "AbrahamsonEtAl2015SInter"


def test_the_twin_of_a_mixture_mixes_the_adjusted_models(engine):
    """Engine 3.25.1 runs no AvgPoeGMPE from a file, so hazardlib does the sum."""
    mixture = f"[AvgPoeGMPE]\nb1.ChiouYoungs2014.weight = 0.4\nb2.{BSSA}.weight = 0.6"
    engine.write("stock.xml", tree(("Active Shallow Crust", (mixture, 1))))
    [mixed], sites = twin_of(engine), site_collection(3)
    quake, imtls = trial.scene()[0], {"PGA": np.geomspace(0.01, 1, 8)}
    quake.location = geo.Point(-122.1, 37.7)

    def rates(gsim):
        curves = calc_hazard_curves([quake], sites, imtls, {"*": gsim}, truncation_level=3.0)
        return -np.log1p(-curves["PGA"])

    apart = (rates(CGMFAS(gmpe_name=name)) for name in ("ChiouYoungs2014", BSSA))
    np.testing.assert_allclose(rates(mixed), np.tensordot([0.4, 0.6], [*apart], 1), atol=1e-5)


@pytest.mark.parametrize(
    ("options", "wrapped"),
    [
        ("--model new_zealand", ["Shallow Default", "Craton", "Hikurangi", "Down"]),
        ("--model italy", ["Shallow Default", "Craton"]),
        ("--model new_zealand --fractiles", ["Shallow Default"]),
        ("--model new_zealand --trt Down --trt Mixed", ["Down", "Mixed"]),
    ],
)
def test_a_twin_wraps_the_sets_whose_gsims_declare_a_class_of_the_model(
    tmp_path, caplog, options, wrapped
):
    sets = {
        "Shallow Default": [BSSA, "[ModifiableGMPE]\ngmpe.Bradley2013 = {}"],
        "Craton": ["ESHM20Craton"],
        "Hikurangi": ["Atkinson2022SInter", "ParkerEtAl2020SInterAlaska"],
        "Down": ["Atkinson2022SSlab"],
        "Mixed": [BSSA, "ZhaoEtAl2006SSlab"],
        "Etna": ["LanzanoLuzi2019shallow"],
    }
    each = ((name, *((x, 1 / len(gsims)) for x in gsims)) for name, gsims in sets.items())
    (tmp_path / "a.xml").write_text(tree(*each))
    assert (
        cli.main(f"logic-tree --from {tmp_path}/a.xml -o {tmp_path}/b.xml {options}".split()) == 0
    )
    twin = gsim_lt.GsimLogicTree(str(tmp_path / "b.xml")).values
    assert [name for name in sets if isinstance(twin[name][0], CGMFAS)] == wrapped
    assert all(
        f"{'wrapped' if name in wrapped else 'left'} {name!r}" in caplog.text for name in sets
    )
    assert f"the tree has the model {options.split()[1]}, which applies to" in caplog.text


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("<nrml", "not valid XML"),
        (tree(("Deep", ("ZhaoEtAl2006SSlab", 1))), "the model has no slab earthquakes"),
        (tree(("Active Shallow Crust", (OURS, 1))), "non-ergodic already"),
        (tree(("Active Shallow Crust", ("Boore", 1))), "Boore"),
        (tree(("Active Shallow Crust", (BSSA, 0.5))), "would not run"),
    ],
    ids=["xml", "region", "twice", "name", "weights"],
)
def test_a_tree_that_has_no_twin(tmp_path, capsys, text, message):
    (tmp_path / "a.xml").write_text(text)
    given = ["logic-tree", "--from", str(tmp_path / "a.xml"), "-o", str(tmp_path / "b.xml")]
    assert cli.main(given) == 1
    assert message in capsys.readouterr().err and not (tmp_path / "b.xml").exists()


def test_a_base_is_named_once():
    for text, message in (
        (f'{OURS}\ngmpe_name = "{BSSA}"', "give only one"),
        (f"{OURS}\ngmpe.Idriss2014 = {{}}", "must name one base"),
        (f"[CGMFAS]\ngmpe.ModifiableGMPE.{INSIDE}", "applied twice"),
    ):
        with pytest.raises(InputError, match=message):
            valid.gsim(text)


def test_what_cannot_be_adjusted_passes_without_terms():
    ctx, name = context(), "AfshariStewart2016"
    np.testing.assert_allclose(
        compute(CGMFAS(gmpe_name=name, terms=[]), ctx, "RSD595"),
        compute(stock(name), ctx, "RSD595"),
        atol=ROUNDING,
    )
