"""Several tectonic classes, stations without a Vs30, and tables of few measures: a known truth."""

import hashlib
import io
from dataclasses import replace

import numpy as np
import numpy.lib.recfunctions
import pandas as pd
import pytest
from openquake.hazardlib import cross_correlation
from openquake.hazardlib.imt import SA

from cgmfas_training import cli as train_cli
from cgmfas_training import stations
from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.settings import Settings
from cgmfas_training.training import train
from helpers import DECODER, QUICK, ROUNDING, compute, context, point_source, stock
from oq_cgmfas import CGMFAS, InputError, load_model
from oq_cgmfas.cli import main
from oq_cgmfas.store import packing
from oq_cgmfas.store.modelfile import save_model

CRUST, SLAB = "BooreEtAl2014", "AbrahamsonGulerce2020SSlab"
IMTS, BOTH = ["PGA", "SA(0.3)", "SA(1.0)", "SA(3.0)"], ["path", "site"]
LEVEL, SLOPE = 0.8, -0.5  # of the slab's residuals; the slope is in ln distance
RANDOM = np.random.default_rng(0)
SITES = pd.DataFrame(
    RANDOM.uniform([9.5, -0.5], [10.5, 0.5], (24, 2)).round(4), columns=["lon", "lat"]
)
SITES["vs30"], SITES["term"] = RANDOM.uniform(400, 700, 24).round(), RANDOM.normal(0, 0.3, 24)
SITES.loc[0, ["vs30", "term"]] = 180, 0.0  # the table will lack this Vs30
SITES.loc[1, "term"] = 0.9


def made_up(events, depth, base, first=0):
    random = np.random.default_rng(first)
    event, station = np.divmod(np.arange(24 * events), 24)
    lon, lat = random.uniform([9.3, -0.7], [10.7, 0.7], (events, 2)).round(4)[event].T
    mag, site = (
        np.linspace(4, 6, events).round(2)[event],
        SITES.iloc[station].reset_index(drop=True),
    )
    given = {"hypo_lon": lon, "hypo_lat": lat, "hypo_depth": depth, "mag": mag, "rake": 0}
    ctx = context(len(event), **given, **site[["lon", "lat", "vs30"]])
    table = pd.DataFrame({name: ctx[name] for name in [*given, "lon", "lat", "vs30"]})
    table["event_id"], table["station_id"] = first + event, [f"S{k}" for k in station]
    table["event_time"] = [f"{2000 + k}-{1 + first % 7:02}-05" for k in event]
    truth = site.term.to_numpy() + (base == SLAB) * (LEVEL + SLOPE * np.log(ctx.rrup / 90))
    noise = random.normal(0, 0.15, events)[event] + random.normal(0, 0.2, (4, len(event)))
    table[IMTS] = np.exp(compute(stock(base), ctx, *IMTS)[0] + truth + noise).T
    return table.assign(vs30=table.vs30.where(station != 0))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("classes")
    pd.concat([made_up(14, 8, CRUST), made_up(14, 55, SLAB, 100)]).to_csv(
        folder / "f.csv", index=False
    )
    settings = Settings(
        base=CRUST, bases={"slab": SLAB}, **QUICK | {"steps": 300, "iterations": 15}
    )
    trained = train(read_flatfile(folder / "f.csv", settings), settings).model
    save_model(trained, folder / "m.hdf5")
    for name in ("source_grid", "site_grid"):
        saved = getattr(load_model(folder / "m.hdf5").network, name)
        np.testing.assert_array_equal(saved, getattr(trained.network, name))
    return folder


@pytest.fixture(autouse=True)
def inside(folder, monkeypatch):
    monkeypatch.chdir(folder)


def at_stations(depth=55, **given):
    place = {"hypo_lon": 9.6, "hypo_lat": 0.1, "hypo_depth": depth, "mag": 5.0, "rake": 0}
    return context(24, **place | dict(SITES[["lon", "lat", "vs30"]].items()) | given)


def change(base, ctx, imts=("SA(0.3)",), file="m.hdf5", **arguments):
    """What the terms add to the mean, our sigma less the base's, and psi."""
    given = {"gmpe_name": base, "model_file": file, "terms": BOTH} | arguments
    ours, centre, branch = (compute(CGMFAS(**given, epsilon=x), ctx, *imts) for x in (None, 0, 1))
    return *(ours - compute(stock(base), ctx, *imts))[:2], branch[0] - centre[0]


def test_a_class_has_its_own_trend_shares_the_sites_and_never_adds_its_level(caplog):
    ctx, model = at_stations(), load_model("m.hdf5")
    assert model.classes == ("crustal", "slab") and model.of_class("slab").own_gsim() == SLAB
    assert (model.domain.max_depth, model.of_class("slab").domain.max_depth) == (11, 58)
    level = model.of_class("slab").constant - model.constant
    np.testing.assert_allclose(level, LEVEL, atol=0.2)
    [path], [site] = (change(SLAB, ctx, terms=[name])[0] for name in BOTH)
    far = ctx.rrup > 65  # nearer, it fades
    assert np.polyfit(np.log(ctx.rrup[far]), path[far], 1)[0] == pytest.approx(SLOPE, abs=0.25)
    assert np.corrcoef(site, SITES.term)[0, 1] > 0.9 and abs(np.mean(path + site)) < 0.25
    [crustal] = change(CRUST, at_stations(8), terms=["path"])[0]
    assert np.abs(crustal).max() < 0.15
    np.testing.assert_array_equal(change(SLAB, ctx, terms=[*BOTH, "regional"]), change(SLAB, ctx))
    assert "slab earthquakes get no regional term" in caplog.text


def test_the_argument_overrides_what_the_base_declares(caplog):
    ctx = at_stations()
    assert not change(CRUST, ctx, terms=["path"])[0].any()  # too deep for the crust
    assert np.ptp(change(CRUST, ctx, terms=["path"], tectonic_class="slab")[0]) > 0.1
    assert "is a model of" not in caplog.text
    assert change("AbrahamsonGulerce2020SInter", at_stations(20))[1].min() >= -ROUNDING
    assert "learnt from crustal and slab earthquakes only" in caplog.text
    with pytest.raises(InputError, match="did you mean 'slab'"):
        CGMFAS(tectonic_class="slabs")


@pytest.mark.parametrize("given", [{"mag": 6.2}, {"rrup": 30}], ids=["greater", "nearer"])
def test_beyond_its_records_a_subduction_base_stands_and_psi_grows(given, caplog):
    usual, ctx, other = change(SLAB, at_stations()), at_stations(**given), "ZhaoEtAl2006SSlab"
    ctx = np.lib.recfunctions.rec_append_fields(ctx, "rhypo", ctx.rrup)
    shift, sigma, psi = change(SLAB, ctx)
    assert (
        usual[1].mean() < -0.05 and sigma.min() >= -ROUNDING and psi.mean() > 1.1 * usual[2].mean()
    )
    np.testing.assert_allclose(change(SLAB, ctx, terms=["path"])[0], 0, atol=DECODER)
    np.testing.assert_allclose(change(other, ctx)[0], shift, atol=DECODER)
    assert shift[0, 1] > 0.5 and "slab records reach M 6.0" in caplog.text


def test_the_ground_of_a_station_without_a_vs30_counts_once():
    """Its records are those of the base at 180 m/s, whatever Vs30 a user then gives."""
    truth = compute(stock(CRUST), at_stations(8), "SA(1.0)")[0, 0, 0]
    gsim = CGMFAS(gmpe_name=CRUST, model_file="m.hdf5", terms=["site", "regional"])
    found = [compute(gsim, at_stations(8, vs30=x), "SA(1.0)")[0, 0, 0] for x in (180, 500, 900)]
    np.testing.assert_allclose(found, truth, atol=0.3)  # twice would be 1.1 too high
    beside = at_stations(8, vs30=900, lon=SITES.lon + 0.05)
    assert compute(gsim, beside, "SA(1.0)")[0, 0, 0] < truth - 1


def test_psi_and_sigma_show_what_lies_between_four_measures():
    imts = ["PGA", "SA(0.1)", "SA(0.3)", "SA(0.55)", "SA(1.0)", "SA(1.7)", "SA(3.0)"]
    psi = change(CRUST, at_stations(8), imts)[2].mean(axis=1)
    assert (psi[1::2] > 1.15 * np.maximum(psi[:-1:2], psi[2::2])).all()
    model, ctx = load_model("m.hdf5"), at_stations(8)
    phi, blind = (
        compute(CGMFAS(gmpe_name=CRUST, model=x, terms=BOTH, epsilon=0), ctx, *imts)[3].mean(axis=1)
        for x in (model, replace(model, gaps=None))
    )
    # Given SA at 0.3 and 1 s, the engine's correlations leave about a fifth unknown at 0.55 s.
    np.testing.assert_allclose((phi / blind)[[2, 3]] ** 2, [1, 1.2], atol=0.04)
    psi = model.predict(9.6, 0.1, 8, *SITES.iloc[1, :2], [1, 1.8, 1 / 0.3], BOTH).psi
    assert psi[0, 1] > 1.15 * psi[0, [0, 2]].max()


def test_our_correlation_between_periods_is_the_engines():
    periods, theirs = (
        np.array([0.01, 0.05, 0.1, 0.15, 0.3, 1, 3]),
        cross_correlation.BakerJayaram2008(),
    )
    expected = [[theirs.get_correlation(SA(a), SA(b)) for b in periods] for a in periods]
    np.testing.assert_allclose(stations._correlation(periods, periods), expected, atol=1e-6)


def test_the_commands_know_the_class(capsys):
    table = pd.DataFrame(at_stations())[["hypo_lon", "hypo_lat", "hypo_depth", "lon", "lat"]][:4]
    table.assign(trt=["Slab", "crust", "intraslab", ""]).to_csv("p.csv", index=False)
    slab = load_model("m.hdf5").of_class("slab").predict(*table.to_numpy().T, 1).mean[:, 0]
    for options, expected in (("", slab * [1, 0, 1, 0]), ("--tectonic-class slab", slab)):
        assert main(f"predict p.csv --model m.hdf5 -f 1 -o o.csv {options}".split()) == 0
        np.testing.assert_allclose(pd.read_csv("o.csv")["mean(1)"], expected, atol=DECODER)
    command = "map --model m.hdf5 --event 9.6 0.1 55 --sites p.csv -f 1 -o o.csv --tectonic-class"
    assert main(f"{command} slab".split()) == 0 and main(f"{command} interface".split()) == 1
    np.testing.assert_allclose(pd.read_csv("o.csv")["mean(1)"], slab, atol=DECODER)

    pd.concat([made_up(2, 8, CRUST, 201), made_up(5, 55, SLAB, 302)]).to_csv("n.csv", index=False)
    options = "--terms path site --drop-incomplete --unseen --tectonic-class slab -o s.csv"
    assert main(f"score n.csv --model m.hdf5 {options}".split()) == 0
    whole = pd.read_csv("s.csv").iloc[0]
    assert whole.records == 5 * 23 and whole.cgmfas_within < 0.25 < 0.35 < whole.ergodic_within
    assert whole.cgmfas_total_bias == pytest.approx(LEVEL, abs=0.3)
    capsys.readouterr()
    assert main(["info", "m.hdf5"]) == 0
    assert f"Slab earthquakes, against {SLAB}:\nrecords of M 4.0 to 6.0" in capsys.readouterr().out


def test_an_update_from_both_classes_teaches_one_site_term():
    crust, slab = made_up(4, 8, CRUST, 401), made_up(4, 55, SLAB, 502)
    table = pd.concat([crust.assign(trt="crustal"), slab.assign(trt="slab")]).query(
        "station_id == 'S1'"
    )
    table = table.assign(station_id="NEW", lon=table.lon + 0.03)
    table.to_csv("n.csv", index=False)
    assert (
        main(["update", "n.csv", "--model", "m.hdf5", "--values", "amplitude", "-o", "u.hdf5"]) == 0
    )
    ctx = at_stations(lon=SITES.lon + 0.03)
    before, after = (
        change(SLAB, ctx, file=x, terms=["site"])[0][0, 1] for x in ("m.hdf5", "u.hdf5")
    )
    assert abs(after - 0.9) < abs(before - 0.9) / 2
    assert load_model("u.hdf5").metadata["updates"][0]["data"]["records"] == 8


def test_info_lists_the_stations(capsys):
    assert main(["info", "m.hdf5", "--stations"]) == 0
    found = pd.read_csv(io.StringIO(capsys.readouterr().out))
    assert found.station[1] == "S1" and (found.records == 28).all() and np.isnan(found.vs30[0])
    np.testing.assert_allclose(found[["lon", "lat", "vs30"]][1:], SITES.iloc[1:, :3], atol=1e-4)
    assert found["site_term(1)"][1] == pytest.approx(0.9, abs=0.2)


def test_a_job_names_the_model_and_a_station_that_a_site_just_misses(engine, folder):
    (engine.folder / "m.hdf5").write_bytes((folder / "m.hdf5").read_bytes())
    engine.write("source_model.xml", point_source(10, 0))
    [(x, y), (x2, y2)] = SITES.iloc[1:3, :2].to_numpy()
    engine.run(
        f'[CGMFAS]\ngmpe_name = "{CRUST}"\nmodel_file = "m.hdf5"\nterms = ["path", "site"]',
        sites=f"{x} {y + 0.0018:.4f}, {x2} {y2}",
        intensity_measure_types_and_levels='{"PGA": [0.01, 0.1]}',
    )
    assert engine.log.count("m from the station") == 1 and "200 m from the station S1" in engine.log
    checksum = hashlib.sha256((folder / "m.hdf5").read_bytes()).hexdigest()
    assert engine.log.count(f"m.hdf5, with the SHA-256 {checksum}") == 1


def test_a_configuration_without_bases_learns_the_crust_and_a_split_in_time_sees_no_future(capsys):
    quick = "--set steps=20 --set iterations=1 --set width=16 --set leave_out=[3]"
    command = f"fit f.csv --base {CRUST} --hold-out-from 2011-01-01 --fold-models t -o t.hdf5"
    assert train_cli.main(f"{command} {quick}".split()) == 0
    assert load_model("t.hdf5").classes == ("crustal",)
    seen = load_model("t/fold-1.hdf5").metadata["events_seen"]
    assert sorted(map(int, seen)) == [0, 1, 2, *range(4, 11)]
    assert (
        main(["score", "f.csv", "--model", "t/fold-1.hdf5", "--drop-incomplete", "-o", "s.csv"])
        == 0
    )
    assert pd.read_csv("s.csv").events[0] == 3 and "from 2011-01-01" in capsys.readouterr().out


def test_a_swarm_is_thinned_to_its_largest_earthquakes():
    table, swarm = made_up(14, 8, CRUST), made_up(30, 8, CRUST, 100)
    swarm = swarm.assign(hypo_lon=10.01, hypo_lat=0.71, mag=np.repeat(np.linspace(4, 4.9, 30), 24))
    pd.concat([table, swarm]).to_csv("s.csv", index=False)
    found = read_flatfile("s.csv", Settings(base=CRUST, most_per_path=4, keep_all=True))
    assert sorted(map(int, set(found.event_ids))) == [*range(14), *range(126, 130)]


def test_a_packed_grid_is_within_a_step_and_smooth_parts_take_no_room():
    y, x = np.meshgrid(np.arange(25), np.arange(37), indexing="ij")
    grid = np.dstack([x * 0.25 - y * 0.125, np.sin(x + y)]).astype(np.float32)
    steps = packing.pack(grid)
    assert np.abs(packing.unpack(steps) - grid).max() <= packing.STEP / 2 + 1e-6
    assert np.count_nonzero(steps[..., 0]) <= 5 * 7 and packing.losslessly(grid) is None
    np.testing.assert_array_equal(packing.losslessly(packing.unpack(steps)), steps)
