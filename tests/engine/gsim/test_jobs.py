"""Real `oq` runs."""

import shutil
import socket
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from openquake import qa_tests_data
from openquake.hazardlib.imt import EAS
from scipy import stats

import sources
from averages import QUADRATURE, cells, direct_average
from helpers import (
    DATA,
    ROOT,
    STORED,
    SUMMED,
    compute,
    context,
    logic_tree,
    pairs,
    site_collection,
    stock,
)
from oq_cgmfas import CGMFAS, cli
from oq_cgmfas.engine.offline.results import read_results
from oq_cgmfas.scoring.curves import motion_at
from oq_cgmfas.store import modelfile
from pictures import legend, lines, maps_of, plot_of

BA = "BaylessAbrahamson2018"
LEVELS = np.geomspace(0.002, 1, 30)
SA_IMTS = ["PGA", "SA(0.2)", "SA(1.0)"]
SA_LEVELS = "{" + ", ".join(f'"{imt}": logscale(0.01, 8, 30)' for imt in SA_IMTS) + "}"


def assert_drawn(axes, label, poes):
    """The line with this label is the annual rate of these probabilities in a year."""
    np.testing.assert_allclose(lines(axes)[label][1], -np.log1p(-poes), rtol=SUMMED, atol=STORED)


def test_zero_terms_give_the_stock_curves_and_the_log_speaks_once(engine):
    engine.job(
        BA,
        "[CGMFAS]\nterms = []",
        "CGMFAS",
        "[CGMFAS]\nepsilon = 1.0",
        intensity_measure_types_and_levels='{"EAS(10)": logscale(0.002, 1, 30), '
        '"EAS(0.3)": logscale(0.002, 1, 30)}',
    )
    engine.command("engine", "--run", "job.ini", distribute="processpool")
    ergodic, zero, adjusted, high = engine.curves()
    # The engine's own nonlinear term drifts by 2e-4 as its table of coefficients grows.
    np.testing.assert_allclose(zero, ergodic, rtol=2e-3, atol=STORED)
    assert not np.allclose(adjusted, ergodic, rtol=0.05)
    assert engine.log.count("outside the model's domain") == 1
    assert engine.log.count("EAS(0.300000) at 0.3 Hz: outside the model's band") == 1
    figure = plot_of(engine, "--imts", "EAS(10)")
    at = list(read_results(str(engine.path)).periods).index(0.1)
    assert legend(figure) == ["ergodic mean", "non-ergodic mean"]
    assert figure.axes[-1].get_xlabel() == "EAS at 10 Hz (g·s)"
    for site, axes in enumerate(figure.axes):
        assert_drawn(axes, "ergodic mean", (ergodic + zero)[site, at] / 2)
        assert_drawn(axes, "non-ergodic mean", (adjusted + high)[site, at] / 2)


@pytest.mark.parametrize("model", ["[CGMFAS]\nterms = []", "CGMFAS"])  # its site is off the domain
def test_the_engines_own_eas_case(engine, model):
    case = Path(qa_tests_data.__file__).parent / "classical" / "case_74"
    shutil.copytree(case, engine.folder, dirs_exist_ok=True)
    engine.write("gmpe_logic_tree.xml", logic_tree(model))
    engine.command("run", "job.ini")
    expected = pd.read_csv(case / "expected" / "hcurve-mean.csv", comment="#").to_numpy()[0, 3:]
    np.testing.assert_allclose(
        engine.read("hcurves-stats")[0, 0, 0], expected, rtol=1e-4, atol=STORED
    )


def test_one_curve_by_direct_integration(engine, model):
    point = sources.source_model("pointSource").replace("WC1994", "PointMSR")
    engine.write("source_model.xml", point)
    engine.run("CGMFAS", sites="-122.27 37.87")
    band = np.flatnonzero(model.bands == 5)[0]
    c, rate = stock().COEFFS[EAS(5.0)], 0
    for mag, events in ((6.1, 0.01), (6.5, 0.004)):
        ctx = context(
            1,
            mag=mag,
            hypo_lon=-122.1,
            hypo_lat=37.7,
            hypo_depth=8,
            lon=-122.27,
            lat=37.87,
            vs30=500,
            z1pt0=200,
        )
        mean, sigma = compute(stock(), ctx, "EAS(5)")[:2, 0, 0]
        term, stored = model.predict(*pairs(ctx), 5), model.carry_over
        r = np.interp(mag, stored.magnitudes, [0, 1])
        (a, a_trend), (u, u_trend) = 1 - r * (1 - stored.factor[:2, band]), r * stored.sd[:2, band]
        trend = np.interp(ctx.rrup[0], stored.lengths, stored.trend[:, band])
        rest, prior = term.mean.item() - trend, (a**2 + u**2) * model.prior.path[band] ** 2
        psi2 = (a**2 + u**2) * term.psi.item() ** 2 + (u * rest) ** 2 + (u_trend * trend) ** 2
        fit2 = min(1, (c["s6"] ** 2 - 0.3**2) / prior)
        mean += (1 - r * (1 - np.sqrt(fit2))) * (a * rest + a_trend * trend)
        sigma = np.sqrt(sigma**2 - fit2 * (prior - psi2))
        rate += events * stats.truncnorm.sf((np.log(LEVELS) - mean) / sigma, -4, 4)
    curve = engine.read("hcurves-stats")[0, 0, 0]
    np.testing.assert_allclose(curve, 1 - np.exp(-rate), rtol=5e-3, atol=2 * STORED)


@pytest.mark.parametrize("family", sources.FAMILIES)
def test_every_source_kind_with_few_sites_or_many(engine, family):
    """The first site's hazard is the same alone as among twenty, also with minimum_distance."""
    lon, lat = np.random.default_rng(0).uniform([-122.4, 37.4], [-121.8, 38.0], (20, 2)).T
    lon[0], lat[0] = -122.1, 37.69  # between the two sections of the multi-fault source
    places = [f"{x:.4f} {y:.4f}" for x, y in zip(lon, lat)]
    settings = sources.write_job(engine, sources.FAMILIES[family]) | {"minimum_distance": 5}
    results = []
    for sites in (places[0], ", ".join(places)):
        engine.run("CGMFAS", '[CGMFAS]\nmodel = "bay_area_v1"', BA, sites=sites, **settings)
        found = engine.read("sitecol")
        first = np.hypot(found.lon - lon[0], found.lat - lat[0]).argmin()
        results.append(engine.curves()[:, first])
        assert "outside the model's domain" not in engine.log  # as a lost closest point would be
    np.testing.assert_allclose(results[0], results[1], rtol=SUMMED, atol=STORED)
    assert not np.allclose(*results[0][1:], rtol=0.05)  # bay_area_v1 has the larger terms


def test_point_source_approximations_cost_no_more_than_with_the_base(engine):
    grid = np.mgrid[-122.4:-121.8:4j, 37.4:38.0:4j].reshape(2, -1).T
    sites = ", ".join(f"{x:.2f} {y:.2f}" for x, y in grid)
    settings = sources.write_job(engine, ["areaSource"]) | {"area_source_discretization": 5}
    exact = engine.run("CGMFAS", BA, sites=sites, **settings).curves()
    engine.run("CGMFAS", BA, sites=sites, pointsource_distance=10, ps_grid_spacing=10, **settings)
    assert not np.array_equal(engine.curves(), exact)
    ours, theirs = (
        np.abs(np.log(motion_at(a, LEVELS[None], 1e-3) / motion_at(b, LEVELS[None], 1e-3))).max()
        for a, b in zip(engine.curves(), exact)
    )
    assert ours < theirs + 0.03


def test_multi_fault_closest_points(engine):
    """Against the nearest node of the sections that the engine built."""
    from openquake.hazardlib import nrml, sourceconverter
    from openquake.hazardlib.geo import Mesh

    settings = sources.write_job(engine, sources.MULTI_FAULT)
    engine.run("CGMFAS", sites="-122.1 37.69, -122.3 37.8, -121.9 37.7, -122.0 37.8", **settings)
    converter = sourceconverter.SourceConverter(1.0, 4.0)
    sections = list(
        nrml.to_python(str(engine.folder / "sections.xml"), converter).sections.values()
    )
    rows, sites = engine.read("rup"), engine.read("sitecol")
    assert len(rows) == 8
    for row in rows.itertuples():
        site = Mesh(sites.lon.to_numpy()[[row.sids]], sites.lat.to_numpy()[[row.sids]])
        used = sections[: 1 if row.mag < 6.5 else 2]
        point = min(used, key=lambda s: s.get_min_distance(site)[0]).get_closest_points(site)
        np.testing.assert_allclose([row.clon, row.clat], [point.lons[0], point.lats[0]], atol=1e-4)


@pytest.mark.parametrize(
    ("options", "imtls", "levels"),
    [
        ([], None, LEVELS[None]),
        (["--three-point"], None, LEVELS[None]),
        (["--realizations", "32"], None, LEVELS[None]),
        (["--gmpe-name", "BooreEtAl2014"], SA_LEVELS, np.tile(np.geomspace(0.01, 8, 30), (3, 1))),
    ],
    ids=["default", "three-point", "realisations", "spectra"],
)
def test_mean_of_a_tree_is_the_default_branch_within_3_percent(engine, options, imtls, levels):
    tree = str(engine.folder / "tree.xml")
    assert cli.main(["logic-tree", "-o", tree, *options]) == 0
    settings = {"intensity_measure_types_and_levels": imtls} if imtls else {}
    mean = engine.run(**settings).read("hcurves-stats")[:, 0]
    base = "BooreEtAl2014" if imtls else BA
    single = engine.run(f'[CGMFAS]\ngmpe_name = "{base}"', **settings).read("hcurves-stats")[:, 0]
    for rate in (1e-2, 1e-3, 1e-4):
        ratio = motion_at(mean, levels, rate) / motion_at(single, levels, rate)
        assert np.abs(ratio - 1).max() < 0.03


@pytest.mark.parametrize("kept", ["true", "false"])
def test_fractiles_as_exported_are_the_normal_distributions_and_are_plotted(engine, kept):
    terms, levels = ["path", "site", "source"], (0.05, 0.16, 0.5, 0.84, 0.95)
    assert cli.main(["logic-tree", "-o", str(engine.folder / "tree.xml"), "--terms", *terms]) == 0
    engine.run(quantiles=" ".join(map(str, levels)), individual_rlzs=kept)
    drawn = read_results(str(engine.path)).non_ergodic
    figure = plot_of(engine)
    assert legend(figure) == ["non-ergodic mean", "non-ergodic 16th to 84th fractile"]
    band = figure.axes[0].collections[0].get_paths()[0].vertices
    ends = band[np.isclose(band[:, 0], LEVELS[15]), 1]
    expected = [-np.log1p(-drawn.fractile(level)[0, 0, 15]) for level in (0.16, 0.84)]
    np.testing.assert_allclose(np.sort(ends), expected)
    exported = [
        pd.read_csv(next(engine.folder.glob(f"out/quantile_curve-{level}-*.csv")), comment="#")
        .filter(like="poe")
        .to_numpy()[:, None]
        for level in levels
    ]
    # Hazard rises with epsilon, so its fractile is the hazard of that fractile of epsilon.
    engine.run(*(f"[CGMFAS]\nterms = {terms}\nepsilon = {stats.norm.ppf(q)}" for q in levels))
    for level, found, exact in zip(levels, exported, engine.curves()):
        np.testing.assert_allclose(drawn.fractile(level), found, rtol=SUMMED, atol=STORED)
        for rate in (1e-2, 1e-3, 1e-4):
            ratio = motion_at(found, LEVELS[None], rate) / motion_at(exact, LEVELS[None], rate)
            assert np.abs(ratio - 1).max() < 0.005


def test_stored_contexts_give_the_rupture_average_again(engine):
    """Disaggregation reads them back. Here they are of multi-fault ruptures."""
    from openquake.commonlib import datastore
    from openquake.hazardlib import contexts, nrml, sourceconverter

    settings = sources.write_job(engine, sources.MULTI_FAULT) | {"rupture_mesh_spacing": 1}
    engine.run("CGMFAS", sites="-122.1 37.69, -122.3 37.8, -121.9 37.7, -122.0 37.8", **settings)
    with datastore.read(str(engine.path)) as store:
        [ctx] = contexts.read_ctx_by_grp(store).values()
    converter = sourceconverter.SourceConverter(1.0, 1.0)
    sections = nrml.to_python(str(engine.folder / "sections.xml"), converter).sections.values()
    pieces, ctx = np.hstack([cells(section) for section in sections]), ctx[ctx.mag > 6.5]
    ours, base = (compute(g, ctx, "EAS(5)")[0, 0] for g in (CGMFAS(model="bay_area_v1"), stock()))
    expected = direct_average(pieces, site_collection(lon=ctx.lon, lat=ctx.lat))
    np.testing.assert_allclose(ours - base, expected, atol=2 * QUADRATURE)


def test_maps_and_spectra_with_a_site_model_and_a_bases_own_argument(engine):
    engine.write("sites.csv", "lon,lat,vs30,z1pt0\n-122.27,37.87,300,600\n-121.89,37.34,700,50\n")
    base = 'gmpe_name = "BooreEtAl2014"\nregion = "CAL"'
    engine.run(
        '[BooreEtAl2014]\nregion = "CAL"',
        f"[CGMFAS]\n{base}\nterms = []",
        f"[CGMFAS]\n{base}",
        f'[CGMFAS]\n{base}\nterms = ["path", "site", "source"]',
        sites=None,
        site_model_file="sites.csv",
        intensity_measure_types_and_levels=SA_LEVELS,
        reference_vs30_value=None,
        reference_depth_to_1pt0km_per_sec=None,
        poes=0.002,
        hazard_maps="true",
        uniform_hazard_spectra="true",
    )
    ergodic, zero, path, everything = np.moveaxis(engine.read("hmaps-rlzs"), 1, 0)
    np.testing.assert_allclose(zero, ergodic, rtol=SUMMED)
    for adjusted in (path, everything):
        assert 0.03 < np.abs(np.log(adjusted / ergodic)).max() < 1
    assert len(list(engine.folder.glob("out/hazard_uhs-rlz-*.csv"))) == 4

    curves, levels = engine.curves(), np.geomspace(0.01, 8, 30)
    expected = {
        name: np.exp(
            [
                [
                    np.interp(-np.log(0.002), -np.log(curve + 1e-30), np.log(levels))
                    for curve in site
                ]
                for site in curves[rows].mean(axis=0)
            ]
        )
        for name, rows in {"ergodic": [0, 1], "non-ergodic": [2, 3]}.items()
    }
    drawn = maps_of("plot", engine.path, "-o", engine.folder / "m.png", "--kind", "maps")
    spectra = lines(plot_of(engine, "--kind", "uhs").axes[1])
    for name, motions in expected.items():
        np.testing.assert_allclose(spectra[f"{name} mean"], [[0.01, 0.2, 1], motions[1]], rtol=1e-5)
        np.testing.assert_allclose(drawn[f"SA at 0.2 s, {name}"][2], motions[:, 1], rtol=1e-5)
    ratio = expected["non-ergodic"] / expected["ergodic"]
    np.testing.assert_allclose(drawn["PGA, ratio"][2], ratio[:, 0], rtol=1e-5)
    by_terms = lines(plot_of(engine, "--kind", "terms").axes[0])
    for label, motions in (("path", path), ("path + site + source", everything)):
        found = by_terms[f"{label}, bay_area"][1]
        np.testing.assert_allclose(found, (motions / ergodic)[0, :, 0], rtol=1e-3)


def test_disaggregation_adds_up_to_the_curve(engine):
    shutil.copy(modelfile.BUNDLED, engine.folder / "mine.hdf5")
    engine.run(
        '[CGMFAS]\nmodel_file = "mine.hdf5"',
        calculation_mode="disaggregation",
        sites="-122.27 37.87",
        poes_disagg=0.002,
        mag_bin_width=1,
        distance_bin_width=40,
        coordinate_bin_width=1,
        num_epsilon_bins=3,
        disagg_outputs="Mag_Dist",
        minimum_distance=3,
    )
    parts = engine.read("disagg-rlzs/Mag_Dist")
    assert 1 - np.prod(1 - parts) == pytest.approx(0.002, rel=0.03)


@pytest.mark.parametrize("family", sources.FAMILIES)
def test_event_based_agrees_with_classical(engine, family):
    settings = sources.write_job(engine, sources.FAMILIES[family]) | {"sites": "-122.27 37.87"}
    classical = engine.run("CGMFAS", **settings).read("hcurves-stats")[0, 0, 0]
    engine.run(
        "CGMFAS",
        calculation_mode="event_based",
        ses_per_logic_tree_path=30_000,
        minimum_magnitude=5,
        minimum_intensity=1e-6,
        **settings,
    )
    fields = engine.read("gmf_data")
    motions = fields.drop(columns=["sid", "eid"]).to_numpy()
    counts, expected = (motions > LEVELS).sum(axis=0), -30_000 * np.log1p(-classical)
    enough = expected > 100
    assert enough.sum() > 10
    assert np.all(np.abs(counts - expected)[enough] < 4 * np.sqrt(expected[enough]))


def test_scenario_demo_gives_the_gsims_median(engine):
    from openquake.hazardlib import contexts, nrml, site, sourceconverter

    shutil.copytree(ROOT / "demos/hayward_scenario", engine.folder, dirs_exist_ok=True)
    text = (engine.folder / "job.ini").read_text()
    engine.write("job.ini", text.replace("grid_spacing = 2.0", "grid_spacing = 12.0"))
    engine.command("run", "job.ini")
    fields, found = engine.read("gmf_data"), engine.read("sitecol")
    fields = fields[engine.read("events")["rlz_id"][fields.eid] == 1].sort_values("sid")
    [node] = nrml.read(str(engine.folder / "rupture.xml"))
    rupture = sourceconverter.RuptureConverter(1.0).convert_node(node)
    sites = site.SiteCollection.from_points(found.lon, found.lat, req_site_params=["vs30"])
    sites.array["vs30"] = 500
    maker = contexts.simple_cmaker(
        [CGMFAS(gmpe_name="BooreEtAl2014", model="california", terms=["path", "site"])], ["PGA"]
    )
    median = np.exp(maker.get_mean_stds(list(maker.genctxs([rupture], sites, -1)))[0, 0, 0])
    # The engine stores the mesh in float32 degrees, which moves its nodes by up to a metre.
    error = np.abs(np.log(fields.get("PGA", fields.get("gmv_0")) / median))
    assert error.max() < 1e-3
    drawn = maps_of("plot", engine.path, "-o", engine.folder / "m.png", "--imts", "PGA")
    np.testing.assert_allclose(drawn["PGA, non-ergodic"][2], median, rtol=1e-3)
    outline, mesh = read_results(str(engine.path)).rupture, rupture.surface.mesh
    np.testing.assert_allclose(np.nanmin(outline, 0), [mesh.lons.min(), mesh.lats.min()], atol=0.01)
    assert "rupture" in legend(plot_of(engine, "--imts", "PGA"))


def test_a_plot_names_its_job_its_return_period_and_what_its_band_is_of(engine):
    bases = ("BooreEtAl2014", "ChiouYoungs2014", "AbrahamsonEtAl2014")
    levels = '{"PGA": logscale(0.01, 3, 20), "SA(1.0)": logscale(0.01, 3, 20)}'
    branches = (f'[CGMFAS]\ngmpe_name = "{name}"' for name in bases)
    engine.run(*branches, intensity_measure_types_and_levels=levels, poes=0.002105)
    figure = plot_of(engine, "--kind", "uhs")
    number = engine.path.stem.removeprefix("calc_")
    assert figure.get_suptitle().endswith(f", 475 years\ncalculation {number}: test")
    assert "without the terms' uncertainty" in legend(figure)[1]


def test_sampled_tree_and_modifiable_gmpe(engine):
    wrapped = "[ModifiableGMPE]\ngmpe.CGMFAS = {}\nset_scale_median_scalar.scaling_factor = 1.0"
    models = ["CGMFAS", wrapped, "[CGMFAS]\nepsilon = 1.0", "[CGMFAS]\nepsilon = -1.0"]
    full = engine.run(*models).curves()
    np.testing.assert_allclose(full[1], full[0], rtol=SUMMED)
    sampled = engine.run(*models, number_of_logic_tree_samples=12).curves()
    which = [np.abs(full - curve).max(axis=(1, 2, 3)).argmin() for curve in sampled]
    assert len(set(which)) >= 3
    np.testing.assert_allclose(sampled, full[which], rtol=SUMMED, atol=STORED)


def test_relative_model_file_survives_other_folders_zip_and_removal(engine, tmp_path):
    (engine.folder / "models").mkdir()
    shutil.copy(modelfile.BUNDLED, engine.folder / "models" / "mine.hdf5")
    engine.job("CGMFAS", '[CGMFAS]\nmodel_file = "models/mine.hdf5"')
    engine.command("run", "job/job.ini", cwd=tmp_path, distribute="processpool")
    expected = engine.curves()
    np.testing.assert_array_equal(expected[0], expected[1])

    engine.command("zip", "job.ini", tmp_path / "job.zip")
    assert "models/mine.hdf5" in zipfile.ZipFile(tmp_path / "job.zip").namelist()
    shutil.rmtree(engine.folder / "models")
    engine.command("export", "hcurves", "-1", "-e", "csv", "-d", "out")
    assert list(engine.folder.glob("out/hazard_curve-rlz-001-EAS*.csv"))
    assert_drawn(plot_of(engine).axes[0], "non-ergodic mean", expected[1, 0, 0])
    engine.command("engine", "--run", "job.zip", cwd=tmp_path)
    np.testing.assert_allclose(engine.curves(), expected, rtol=SUMMED, atol=STORED)


def test_two_model_files_of_one_name_are_refused(engine):
    """The engine files a GSIM's data by base name, and would give both branches the same one."""
    for folder, source in (("a", modelfile.BUNDLED), ("b", DATA / "model_v1.hdf5")):
        (engine.folder / folder).mkdir()
        shutil.copy(source, engine.folder / folder / "m.hdf5")
    engine.job(
        '[CGMFAS]\nmodel_file = "a/m.hdf5"', '[CGMFAS]\nmodel_file = "b/m.hdf5"\nepsilon = 0'
    )
    assert (
        "different model files are both named m.hdf5"
        in engine.command("run", "job.ini", fails=True).log
    )


def test_zmq_workers_give_the_same_curves(engine):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    engine.write(
        "zmq.cfg",
        "[dbserver]\nreceiver_host = 127.0.0.1\n"
        f"[zworkers]\nhost_cores = 127.0.0.1 2\nctrl_port = {port}\n",
    )
    engine.job("CGMFAS", "[CGMFAS]\nrealization = 2")
    alone = engine.command("run", "job.ini").curves()
    config = str(engine.folder / "zmq.cfg")
    engine.command("engine", "--run", "job.ini", distribute="zmq", OQ_CONFIG_FILE=config)
    assert "zworkerpool" in engine.log and engine.log.count("outside the model's domain") == 1
    np.testing.assert_allclose(engine.curves(), alone, rtol=SUMMED, atol=STORED)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"reference_depth_to_1pt0km_per_sec": 0.3}, "it must be in metres, not km"),
        ({"reference_depth_to_1pt0km_per_sec": None}, "reference_depth_to_1pt0km_per_sec"),
        ({"reference_vs30_value": None}, "reference_vs30_value"),
        ({"intensity_measure_types_and_levels": '{"PGA": [0.1]}'}, "PGA"),
    ],
)
def test_mistakes_stop_a_job_before_any_hazard_is_computed(engine, settings, message):
    engine.job("CGMFAS", **settings)
    log = engine.command("run", "job.ini", fails=True).log
    assert message in log[log.rindex("raise ") :] and "classical_disagg" not in log


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ("lon,lat,vs30\n-122.27,37.87,300\n", "depth_to_1pt0km"),
        ("lon,lat,vs30,z1pt0\n-122.27,37.87,nan,300\n", "vs30"),
    ],
)
def test_gaps_in_a_site_model_are_named(engine, table, message):
    engine.write("sites.csv", table)
    engine.job(
        "CGMFAS",
        sites=None,
        site_model_file="sites.csv",
        reference_vs30_value=None,
        reference_depth_to_1pt0km_per_sec=None,
    )
    error = engine.command("run", "job.ini", fails=True).log.splitlines()[-1]
    assert message in error or "sites.csv: cannot safely convert" in error  # engine 3.23's own


def test_own_model_in_calculations_that_rebuild_the_gsim(engine):
    """They read it from the datastore, after the engine has deleted its copy of the file."""
    shutil.copy(modelfile.BUNDLED, engine.folder / "mine.hdf5")
    own = '[CGMFAS]\nmodel_file = "mine.hdf5"'
    event_based = {
        "calculation_mode": "event_based",
        "ses_per_logic_tree_path": 200,
        "minimum_magnitude": 5,
        "minimum_intensity": 1e-6,
    }
    expected = engine.run("CGMFAS", **event_based).read("gmf_data")
    engine.run(own, **event_based, ground_motion_fields="false")
    engine.job(own, **event_based)
    engine.command("run", "job.ini", "--hc", engine.path.stem.removeprefix("calc_"))
    np.testing.assert_allclose(np.sort(engine.read("gmf_data"), 0), np.sort(expected, 0))


def test_each_sources_share_is_drawn_under_its_name(engine):
    settings = {"sites": "-122.27 37.87", "disagg_by_src": "true", "poes": 0.002}
    first = engine.run(BA, **settings).path
    rates = [engine.read("mean_rates_by_src/array")[0, 0]]
    rates.append(engine.run("CGMFAS", **settings).read("mean_rates_by_src/array")[0, 0])
    [axes] = plot_of(engine, "--kind", "sources", "--ergodic", first).axes
    assert axes.get_yticklabels()[0].get_text() == "hay"  # the site stands on that fault
    shares = {bars.get_label(): bars.datavalues for bars in axes.containers}
    level = np.interp(-np.log(0.002), -np.log(rates[0].sum(axis=1) + 1e-30), np.log(LEVELS))
    for name, each in zip(("ergodic", "non-ergodic"), rates):
        expected = (
            np.exp(np.interp(level, np.log(LEVELS), np.log(each.max(axis=1) + 1e-30))) / 0.002
        )
        assert shares[name][0] == pytest.approx(expected, rel=0.02)
