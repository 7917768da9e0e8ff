"""`oq-cgmfas score`, on recordings drawn from a known distribution."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from openquake.hazardlib import contexts, geo
from openquake.hazardlib.source.rupture import BaseRupture
from scipy import stats

from helpers import SHARED, compute, context, site_collection, stock
from oq_cgmfas import CGMFAS
from oq_cgmfas.cli import main
from oq_cgmfas.scoring.statistics import Predictions, score
from oq_cgmfas.store.modelfile import save_model
from oq_cgmfas.tables.flatfile import Reading, read_recordings
from oq_cgmfas.tables.seen import seen_by
from pictures import drawn_by, lines

COLUMNS = ["hypo_lon", "hypo_lat", "hypo_depth", "lon", "lat", "mag", "rrup", "vs30"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def scored(options):
    assert main(f"score f.csv -o s.csv {options}".split()) == 0
    return pd.read_csv("s.csv").set_index("group")


def small_events(base, imts, events=30, each=20):
    """A table drawn from CGMFAS, and the moments (4, M, N) of it and of its base."""
    random = np.random.default_rng(0)
    sources = random.uniform([-122.3, 37.5, 3, 3.5], [-121.9, 37.9, 12, 4.9], (events, 4)).round(2)
    lon, lat, depth, mag = np.repeat(sources, each, axis=0).T
    ctx = context(len(mag), hypo_lon=lon, hypo_lat=lat, hypo_depth=depth, mag=mag, z1pt0=-999)
    gsims = CGMFAS(gmpe_name=base, terms=["path", "site"]), CGMFAS(gmpe_name=base, terms=[])
    ours, ergodic = (compute(gsim, ctx, *imts) for gsim in gsims)
    between = np.repeat(random.normal(size=(len(imts), events)), each, axis=1)
    drawn = ours[0] + ours[2] * between + ours[3] * random.normal(size=ours[0].shape)
    table = pd.DataFrame({name: ctx[name] for name in [*COLUMNS, "rjb"]})
    table["event_id"], table["station_id"] = np.repeat(np.arange(events), each), np.arange(len(mag))
    table[imts] = np.exp(drawn.T)
    return table, drawn, {"cgmfas": ours, "ergodic": ergodic}


@pytest.mark.parametrize(
    ("base", "imts"),
    [("BaylessAbrahamson2018", ["EAS(3)", "EAS(8)"]), ("BooreEtAl2014", ["SA(0.1)", "SA(0.4)"])],
)
def test_figures_are_those_of_the_gsims_own_mean_and_sigma(base, imts, capsys):
    table, drawn, moments = small_events(base, imts)
    table.to_csv("f.csv", index=False)
    found = scored("--terms path site -o s.png")
    for name, (mean, sigma, _, phi) in moments.items():
        residual = drawn - mean
        about_event = residual - residual.reshape(2, 30, 20).mean(axis=2).repeat(20, axis=1)
        expected = {
            "bias": residual.mean(),
            "within": np.sqrt(residual.reshape(2, 30, 20).var(axis=2, ddof=1).mean()),
            "log_likelihood": stats.norm.logpdf(drawn, mean, sigma).mean(),
            "coverage": np.mean(np.abs(residual) < 1.644854 * sigma),
            "z": np.sqrt(np.mean(np.square(about_event / phi)) * 20 / 19),
            "total_bias": residual.mean(),
            "total_z": np.sqrt(np.mean(np.square(residual / sigma))),
            "over_84": (stats.norm.cdf(drawn, mean, sigma) > 0.84).sum() / 2,
            "over_97.5": (stats.norm.cdf(drawn, mean, sigma) > 0.975).sum() / 2,
        }
        for measure, value in expected.items():
            assert found.loc["all", f"{name}_{measure}"] == pytest.approx(value, abs=1e-3)
    whole = found.loc["all"]
    assert whole.cgmfas_coverage_low < 0.9 < whole.cgmfas_coverage_high
    assert whole.cgmfas_z == pytest.approx(1, abs=0.06)
    assert whole.reduction_low > 0 and whole.gain_low > 0
    assert found.groupby("by").records.sum().to_dict() == {
        "all": 600,
        "magnitude": 600,
        "distance": 600,
        "frequency": 1200,
    }
    assert found.loc["< 10 km", "records"] == (table.rrup < 10).sum()
    text = capsys.readouterr().out
    assert f"{whole.reduction:.1%}" in text and base in text and "NOT A MEASURE" not in text
    figure = drawn_by("score", "f.csv", "--terms", "path", "site", "-o", "s.png")
    [axes] = [x for x in figure.axes if x.get_ylabel() == "within-event sd (ln units)"]
    for label, name in (("ergodic", "ergodic"), ("CGMFAS", "cgmfas")):
        expected = found[f"{name}_within"][found.by == "magnitude"]
        np.testing.assert_allclose(lines(axes)[label][1], expected, atol=1e-5)

    table[imts] = (drawn - moments["ergodic"][0]).T  # the same as residuals
    table.to_csv("f.csv", index=False)
    pd.testing.assert_frame_equal(scored("--terms path site"), found, atol=1e-6)


def test_a_median_that_is_too_low_for_a_whole_earthquake_shows_in_its_level_alone(capsys):
    table = small_events("BooreEtAl2014", ["SA(0.2)"])[0]
    table.to_csv("f.csv", index=False)
    before = scored("--terms path site --keep-all")
    table.loc[table.mag < 4, "SA(0.2)"] *= np.e**2
    table.to_csv("f.csv", index=False)
    after = scored("--terms path site --keep-all")
    np.testing.assert_allclose(after.cgmfas_z, before.cgmfas_z, atol=1e-4)
    low, right = after.loc["M < 4"], after.loc["M 4-5"]
    assert low.cgmfas_total_bias - before.cgmfas_total_bias["M < 4"] == pytest.approx(2, abs=1e-4)
    assert low.cgmfas_total_z > 2 and low["cgmfas_over_97.5"] > 10 * low["expected_over_97.5"]
    assert right.cgmfas_over_84_low < right.expected_over_84 < right.cgmfas_over_84_high
    assert right.expected_over_84 == pytest.approx(0.16 * right.records)
    assert f"> {low.cgmfas_over_84:.1f} ({low.expected_over_84:.1f})" in capsys.readouterr().out


def test_a_large_event_is_scored_on_its_rupture():
    """Recordings that are a job's own median leave no residual."""
    trace = geo.Line([geo.Point(-121.97, 37.56), geo.Point(-122.25, 37.87)])
    surface = geo.SimpleFaultSurface.from_fault_data(trace, 1, 13, 90, 0.5)
    rupture = BaseRupture(6.8, 180, "*", geo.Point(-122.04, 37.6375, 9), surface)
    maker, sites = contexts.simple_cmaker([CGMFAS()], ["EAS(5.0)"]), site_collection(60)
    [ctx] = maker.genctxs([rupture], sites, -1)
    table = pd.DataFrame({name: ctx[name] for name in [*COLUMNS, "ztor", "z1pt0"]})
    table = table.assign(event_id="a", station_id=ctx.sids, dip=90)
    table["EAS(5)"] = np.exp(maker.get_mean_stds([ctx])[0, 0, 0])
    table.to_csv("f.csv", index=False)
    whole, point = (scored(option).loc["all"] for option in ("", "--source-point hypocentre"))
    assert whole.cgmfas_within < 0.01 < point.cgmfas_within / 5 and abs(whole.cgmfas_bias) < 0.01
    assert np.isnan(whole.reduction_low)  # one event gives no interval


def test_an_event_of_another_size_at_a_known_epicentre_is_unseen(model):
    table = small_events("BaylessAbrahamson2018", ["EAS(5)"], events=3)[0]
    table.to_csv("f.csv", index=False)
    first = table.groupby("event_id").first()
    known = {f"old-{k}": first.loc[k, ["hypo_lon", "hypo_lat"]].tolist() for k in range(3)}
    sizes = {"old-0": first.mag[0], "old-1": first.mag[1] + 0.5}
    points = model.source.points.copy()
    points[:3] = model.domain.project(first.hypo_lon, first.hypo_lat)
    metadata = {"events_seen": known, "magnitudes_seen": sizes}
    model = replace(model, source=replace(model.source, points=points), metadata=metadata)
    seen = seen_by(model, read_recordings("f.csv", Reading(values="amplitude")))
    assert seen[::20].tolist() == [True, False, True]


def test_each_event_gets_a_model_that_never_saw_it(model, capsys):
    table = small_events("BaylessAbrahamson2018", ["EAS(5)"], events=6)[0]
    table.to_csv("f.csv", index=False)
    places = table.groupby("event_id")[["hypo_lon", "hypo_lat"]].first()
    doubled = replace(model.network, basis=2 * model.network.basis)
    for name, network, events in (("a", model.network, [0, 1]), ("b", doubled, [1, 2, 3, 4, 5])):
        seen = {str(event): places.loc[event].tolist() for event in events}
        save_model(replace(model, network=network, metadata={"events_seen": seen}), f"{name}.hdf5")
    assert scored("--model a.hdf5").loc["all", "events"] == 6
    assert "trained on 2 of these earthquakes" in capsys.readouterr().out
    a, b, both = (
        scored(f"--unseen --model {x}").loc["all"] for x in ("a.hdf5", "b.hdf5", "a.hdf5 b.hdf5")
    )
    assert (a.events, b.events, both.events) == (4, 1, 5)
    assert both.cgmfas_bias == pytest.approx((4 * a.cgmfas_bias + b.cgmfas_bias) / 5)


def test_intervals_resample_whole_events():
    """With an event term of sd 0.5 in 100 events, the bias is known to 0.05, not to 0.01."""
    random, event = np.random.default_rng(0), np.repeat(np.arange(100), 25)
    terms = stats.zscore(random.normal(size=100))[event] * 0.5
    residual = np.tile((terms + random.normal(0, 0.01, 2500))[:, None, None], (1, 2, 1))
    ones = np.ones(2500)
    whole = score(
        Predictions(event, ones, ones, ones, ones < 0, residual, 0 * residual + 1, np.ones(1))
    )[0]
    _, low, high = whole.estimates["cgmfas_bias"]
    assert high - low == pytest.approx(2 * 1.96 * 0.05, rel=0.1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.drop(columns="mag"), "", "no column for mag"),
        (lambda t: t.assign(mag=65), "", "65 is not a magnitude"),
        (lambda t: t.assign(vs30=np.nan), "", "'vs30': the value is missing"),
        (lambda t: t.assign(lon=t.lon.mask(t.index == 3)), "", "--drop-incomplete"),
        (lambda t: t.assign(mag=6, dip=140), "", "140 is not a dip"),
        (lambda t: t.assign(**{"EAS(5)": 981 * t["EAS(5)"]}), "", "--amplitude-scale"),
        (lambda t: t.assign(max_usable_freq=2), "", "no usable value"),
        (None, "--gmpe-name BooreEtAl2014", "gives only"),
        (None, "--magnitudes 7 8", "no record is within"),
        (None, "--model bay", "bay_area, california, bay_area_v1"),
        (None, "-o s.txt", "must end in"),
        (None, "-o f.csv", "also an input"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(change, options, message, capsys, tmp_path):
    table = small_events("BaylessAbrahamson2018", ["EAS(5)"], events=2)[0]
    (change(table) if change else table).to_csv("f.csv", index=False)
    assert main(f"score f.csv -o s.csv {options}".split()) == 1
    assert message in capsys.readouterr().err.splitlines()[-1]
    assert [path.name for path in tmp_path.iterdir()] == ["f.csv"]


def test_recorded_large_events():
    path = SHARED / "flatfiles" / "ngaw2_large_events.csv"
    if not path.exists():
        pytest.skip("needs the NGA-West2 sample in ../shared/flatfiles, which we cannot distribute")
    assert main(f"score {path} --drop-incomplete --any-sensor --band 1 1 -o s.csv".split()) == 0
    table = pd.read_csv(path).query("`Station Longitude` > -999")
    table = table.drop_duplicates(["EQID", "Station Sequence Number"])
    table = table[table["Lowest Usable Freq - Ave. Component (Hz)"] <= 1].query("`T1.000S` > 0")
    ctx = context(
        len(table),
        mag=table["Earthquake Magnitude"],
        rake=table["Rake Angle (deg)"],
        rjb=table["Joyner-Boore Dist. (km)"],
        vs30=table["Vs30 (m/s) selected for analysis"],
    )
    residual = np.log(table["T1.000S"]) - compute(stock("BooreEtAl2014"), ctx, "SA(1.0)")[0, 0]
    found = pd.read_csv("s.csv").iloc[0]
    assert found.ergodic_bias == pytest.approx(residual.groupby(table.EQID).mean().mean(), abs=1e-3)


def test_a_group_with_one_record_for_each_event_shows_a_dash(capsys):
    ctx = context(3, mag=4.0)
    table = pd.DataFrame(
        {
            name: ctx[name]
            for name in ("hypo_lon", "hypo_lat", "hypo_depth", "lon", "lat", "mag", "vs30")
        }
    )
    table.assign(event_id=[*"abc"], station_id=[*"xyz"], **{"EAS(5)": -0.2}).to_csv("f.csv")
    assert main(["score", "f.csv"]) == 0
    text = capsys.readouterr().out
    assert "- > -" in text and "nan" not in text
