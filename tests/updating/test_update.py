"""`oq-cgmfas update`, on a synthetic region whose true terms are known."""

import re
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cgmfas_training.settings import Settings
from cgmfas_training.training import train
from helpers import DATA, DECODER, QUICK, ROUNDING, compute, context, pairs, stock
from oq_cgmfas import CGMFAS, load_model
from oq_cgmfas.cli import main
from oq_cgmfas.store import modelfile

BOTH = ("path", "site")
BERKELEY = {"lon": -122.26, "lat": 37.872, "vs30": 500.0, "z1pt0": 200.0}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def one_station(model, events=8, offset=0.6, first=0):
    """Residuals that are the model's own terms, plus `offset`, at a station that it lacks."""
    ctx = context(events, first, mag=3.8, **BERKELEY)
    terms = model.predict(*pairs(ctx), terms=[*BOTH, "source", "regional"]).mean
    table = pd.DataFrame({name: ctx[name] for name in ctx.dtype.names if name[0] != "c"})
    table["event_id"], table["station_id"] = [f"new-{first + k}" for k in range(events)], "HERE"
    table[[f"EAS({hz})" for hz in model.frequencies]] = terms + offset
    return table.astype({"vs30measured": int}), ctx


def updated(table, options="", output="new.hdf5"):
    table.to_csv("f.csv", index=False)
    assert main(f"update f.csv -o {output} {options}".split()) == 0
    return load_model(output)


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_an_update_comes_close_to_a_joint_refit(synthetic, flatfile, records):
    """The parent lacks a third of the events, and has never seen a quarter of the stations."""
    table, settings = pd.read_csv(flatfile), Settings(**QUICK | {"steps": 400, "iterations": 15})
    new, tried = records.event % 3 == 0, records.event % 6 == 1
    old = ~new & ~tried & (records.station % 4 != 0)
    parent, refit = (train(records.select(rows), settings).model for rows in (old, old | new))
    modelfile.save_model(parent, "parent.hdf5")
    child = updated(table[new], "--model parent.hdf5")
    truth = (synthetic.truth["path"] + synthetic.truth["site"])[tried]
    before, after, joint = (
        each.predict(*records.coordinates[tried].T, terms=BOTH) for each in (parent, child, refit)
    )
    errors = [np.std(each.mean - truth) for each in (before, after, joint)]
    assert errors[0] - errors[1] > 0.7 * (errors[0] - errors[2]) > 0.03
    assert np.std(after.mean - joint.mean) < 0.6 * np.std(before.mean - joint.mean)
    assert np.all(after.psi < before.psi)
    assert rms(after.psi) == pytest.approx(rms(joint.psi), rel=0.2)


def test_the_gain_that_is_printed_is_that_of_updating_without_each_event(model, capsys):
    table, ctx = one_station(model, 5)
    band = (model.frequencies >= 2) & (model.frequencies <= 15)
    left = []
    for k in range(5):
        after, before = (
            each.predict(*pairs(ctx[k : k + 1]), terms=BOTH).mean
            for each in (updated(table.drop(index=k)), model)
        )
        left.append((0.6 - (after - before))[0, band])
    capsys.readouterr()
    updated(table)
    pattern = r"from 0.600 to (\S+): a gain of (\S+)% \((\S+)% to (\S+)%"
    scatter, gain, low, high = map(float, re.search(pattern, capsys.readouterr().out).groups())
    assert scatter == pytest.approx(rms(left), abs=6e-4) and low < gain < high
    assert gain == pytest.approx(100 * (1 - rms(left) / 0.6), abs=0.06)


@pytest.mark.parametrize(
    ("first", "second", "outcome"),
    [
        ({"event_time": "2021-03-04"}, {"event_time": "2021-09-30T10:00"}, "new"),
        ({"event_time": "2021-03-04"}, {"event_time": "2021-03-05 01:00"}, "seen"),
        ({"year": 2021}, {"event_time": "3/4/2023"}, "new"),
        ({}, {"mag": 4.2}, "new"),
        ({}, {}, "seen"),
        ({}, {"event_time": "2021-09-30"}, "in doubt"),
    ],
)
def test_an_earthquake_at_the_epicentre_of_an_earlier_one(model, caplog, first, second, outcome):
    table = one_station(model, 1)[0]
    updated(table.assign(**first), output="one.hdf5")
    table.assign(event_id="another", **second).to_csv("f.csv", index=False)
    assert main(["update", "f.csv", "-o", "two.hdf5", "--model", "one.hdf5"]) == (outcome == "seen")
    assert ("taken as repeating" in caplog.text) == (outcome == "in doubt")


@pytest.mark.parametrize("name", ["bay_area", "bay_area_v1", "california_v2"])
@pytest.mark.parametrize(("time", "status"), [("2024-05-06", 0), ("2007-10-31", 1)])
def test_an_earthquake_that_repeats_one_of_a_bundled_model(model, name, time, status):
    known, (lon, lat) = next(iter(model.metadata["events_seen"].items()))
    mag = load_model("california").metadata["magnitudes_seen"][known]
    table = one_station(model, 1)[0].assign(hypo_lon=lon, hypo_lat=lat, mag=mag, event_time=time)
    table.drop(columns=["rrup", "rjb"]).to_csv("f.csv", index=False)
    assert main(["update", "f.csv", "-o", "new.hdf5", "--model", name]) == status


def test_a_model_that_release_0_2_updated_says_so(model, caplog):
    child = updated(one_station(model, 1)[0])
    assert not child.cautions
    entry = child.metadata["updates"][0] | {"software": "oq-cgmfas 0.2.0"}
    modelfile.save_model(replace(child, metadata=child.metadata | {"updates": [entry]}), "old.hdf5")
    compute(CGMFAS(model_file="old.hdf5"), context(), "EAS(5)")
    assert main(["info", "old.hdf5"]) == 0
    assert caplog.text.count("run `oq-cgmfas update` again") == 2


def test_one_record_moves_its_terms_by_the_closed_form(model):
    table, ctx = one_station(model, 1)
    child, band = updated(table), np.flatnonzero(model.bands == 5)[0]
    psi2 = {
        name: model.predict(*pairs(ctx), 5, name).psi.item() ** 2
        for name in (*BOTH, "source", "regional")
    }
    total = sum(psi2.values()) + np.square(model.aleatory.sd[band]).sum()
    for name in ("site", "source", "path"):
        before, after = (each.predict(*pairs(ctx), 5, name) for each in (model, child))
        assert after.mean - before.mean == pytest.approx(0.6 * psi2[name] / total, rel=0.01)
        assert after.psi**2 == pytest.approx(psi2[name] * (1 - psi2[name] / total), rel=0.02)


def test_one_station_changes_its_surroundings_and_nothing_far_away(capsys):
    parent = load_model("california")
    table, ctx = one_station(parent)
    child = updated(table, "--model california")
    text = capsys.readouterr().out
    assert "8 records, 8 events, 1 stations" in text and "site HERE" in text
    assert "Leaving out each of 8 events" in text
    gsims = [
        CGMFAS(terms=BOTH, epsilon=e, **chosen)
        for chosen in ({"model": "california"}, {"model_file": "new.hdf5"})
        for e in (0, 1)
    ]
    old, old_up, new, new_up = (compute(gsim, ctx, "EAS(5)")[0] for gsim in gsims)
    assert np.all((new - old > 0.25) & (new - old < 0.6)) and np.all(new_up - new < old_up - old)
    far = (-118.3, 34.1, 8, np.linspace(-118.5, -117.9, 20), 34.0)
    before, after = (each.predict(*far, terms=BOTH) for each in (parent, child))
    np.testing.assert_allclose([after.mean, after.psi], [before.mean, before.psi], atol=DECODER)


def test_two_updates_are_as_one_and_each_records_its_parent(model, capsys):
    first, second = (one_station(model, 4, first=k)[0] for k in (0, 10))
    at_once = updated(pd.concat([first, second]), output="both.hdf5")
    updated(first, output="one.hdf5")
    twice = updated(second, "--model one.hdf5", "two.hdf5")
    ctx = context(50, 99, **BERKELEY)
    base, a, b = (each.predict(*pairs(ctx), terms=BOTH) for each in (model, at_once, twice))
    assert rms(b.mean - a.mean) < 0.2 * rms(a.mean - base.mean)
    parents = [entry["parent"]["sha256"] for entry in twice.metadata["updates"]]
    assert parents == [modelfile.ModelHandle(path).checksum for path in (None, "one.hdf5")]
    assert main(["info", "two.hdf5"]) == 0 and parents[1][:12] in capsys.readouterr().out

    pd.concat([first, one_station(model, 2, first=20)[0]]).to_csv("f.csv", index=False)
    again = "update f.csv -o three.hdf5 --model two.hdf5"
    assert main(again.split()) == 1
    assert "count twice: new-0, new-1, new-2, new-3;" in capsys.readouterr().err
    assert main([*again.split(), "--skip-seen"]) == 0
    assert [*load_model("three.hdf5").metadata["updates"][-1]["events_seen"]] == [
        "new-20",
        "new-21",
    ]


def test_amplitudes_give_what_their_residuals_do(model):
    table, ctx = one_station(model)
    names = list(table.filter(like="EAS"))
    from_residuals = updated(table)
    table[names] = np.exp(table[names] + compute(stock(), ctx, *names)[0].T)
    from_amplitudes = updated(table, "--base BaylessAbrahamson2018", "other.hdf5")
    a, b = (
        each.predict(*pairs(ctx), terms=BOTH).mean - model.predict(*pairs(ctx), terms=BOTH).mean
        for each in (from_residuals, from_amplitudes)
    )
    # Another base than the model's may be off over the whole region, so the site gets less.
    assert np.all((b > 0.6 * a) & (b < a))


def test_a_value_outside_the_usable_band_moves_nothing(model):
    table, ctx = one_station(model)
    table["min_usable_freq"] = 1.9
    expected = updated(table).predict(*pairs(ctx), terms=BOTH).mean
    table["EAS(1.0)"] += 3
    found = updated(table, output="other.hdf5").predict(*pairs(ctx), terms=BOTH).mean
    np.testing.assert_allclose(found, expected, atol=ROUNDING)


def test_a_record_with_one_frequency_moves_it_as_far_as_one_with_all(model):
    table, ctx = one_station(model)
    narrow = table.drop(columns=[name for name in table.filter(like="EAS") if name != "EAS(5.0)"])
    whole, one = (
        each.predict(*pairs(ctx), [2, 5], BOTH) for each in (updated(table), updated(narrow))
    )
    before = model.predict(*pairs(ctx), [2, 5], BOTH)
    for name in ("mean", "psi"):
        expected = np.column_stack([getattr(before, name)[:, 0], getattr(whole, name)[:, 1]])
        np.testing.assert_allclose(getattr(one, name), expected, atol=1e-3)


@pytest.mark.parametrize(
    ("name", "own", "lon", "lat"),
    [
        ("italy", "LanzanoEtAl2019_RJB_OMO", 13.3, 42.6),
        ("new_zealand", "Bradley2013", 174.9, -41.2),
    ],
)
@pytest.mark.parametrize("options", ["--values amplitude", "--base BooreEtAl2014"])
def test_response_spectra_teach_a_new_stations_resonance(name, own, lon, lat, options):
    """Twelve small earthquakes, recorded as the model expects but with 0.7 more at 0.3 s."""
    random, periods = (
        np.random.default_rng(0),
        np.array([0.05, 0.1, 0.15, 0.2, 0.3, 0.4, 0.5, 1, 2]),
    )
    east, north = random.uniform(-0.3, 0.3, (2, 12))
    ctx = context(
        12, mag=4.5, lon=lon, lat=lat, hypo_lon=lon + east, hypo_lat=lat + north, vs30=450
    )
    imts = [*(f"SA({period})" for period in periods), "PGA"]
    resonance = np.append(0.7 * np.exp(-(np.log(periods / 0.3) ** 2) / 0.5), 0.3)

    def median(**model):
        gsim = CGMFAS(gmpe_name=own, terms=[*BOTH, "source", "regional"], **model)
        return compute(gsim, ctx, *imts)[0].T

    table = pd.DataFrame({key: ctx[key] for key in ctx.dtype.names if key[0] != "c"})
    table = table.assign(event_id=range(12), station_id="HERE", vs30measured=1)
    table[imts] = np.exp(median(model=name) + resonance)
    child = updated(table, f"--model {name} {options}")
    moved = (median(model_file="new.hdf5") - median(model=name)).mean(axis=0)
    assert moved[4] - moved[[1, 7]].mean() == pytest.approx(0.55, abs=0.17)
    assert child.scatter and child.base
    assert np.exp(child.site.ln_vs30[-1]) == pytest.approx(450, rel=0.01)


def test_the_first_release_can_be_updated():
    parent = load_model("bay_area_v1")
    table, ctx = one_station(parent)
    child = updated(table, "--model bay_area_v1")
    moved = child.predict(*pairs(ctx), 5, BOTH).mean - parent.predict(*pairs(ctx), 5, BOTH).mean
    assert np.all((moved > 0.25) & (moved < 0.6))


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda t: t.assign(lon=10.0, hypo_lon=10.1), "", "every record lies outside"),
        (lambda t: t.drop(columns="lat"), "", "no column for lat"),
        (lambda t: t.assign(min_usable_freq=30), "", "no usable value"),
        (lambda t: t.iloc[:0], "", "no rows of data"),
        (lambda t: t, "--values amplitude", "amplitudes need a base"),
        (lambda t: t, "--base BaylessAbrahamson2018", "times the base's"),
        (lambda t: t, "--base Bayless", "unknown gmpe_name"),
        (lambda t: t, "-o parent.hdf5", "parent.hdf5"),
        (lambda t: t, "-o f.csv", "f.csv"),
        (lambda t: t, f"--model {DATA / 'reference_v1.hdf5'}", "reference_v1.hdf5"),
    ],
)
def test_bad_input_leaves_both_files_as_they_were(model, capsys, change, options, message):
    table = one_station(model, 2, offset=3)[0]
    change(table).to_csv("f.csv", index=False)
    shutil.copy(modelfile.BUNDLED, "parent.hdf5")
    Path("new.hdf5").write_text("an earlier result")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert main(f"update f.csv -o new.hdf5 --model parent.hdf5 {options}".split()) == 1
    assert message in capsys.readouterr().err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_real_events_of_the_bundled_model_are_refused(real_flatfile, capsys):
    region = "--region -123.3 36.7 -121 38.7 --drop-duplicates"
    assert main(f"update {real_flatfile} -o new.hdf5 {region}".split()) == 1
    assert "already in the model" in capsys.readouterr().err
