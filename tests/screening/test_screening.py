"""A bad record cannot poison a model, and physics is not taken for an error."""

import numpy as np
import pandas as pd
import pytest

from cgmfas_training import cli as train_cli
from cgmfas_training.flatfile import read_flatfile, read_flatfiles
from cgmfas_training.settings import Settings
from helpers import SHARED, compute, context, pairs, stock
from oq_cgmfas import InputError, load_model, screening
from oq_cgmfas.cli import main
from oq_cgmfas.screening import amplitudes
from oq_cgmfas.tables.flatfile import Reading, read_recordings

BSSA, IMTS = "BooreEtAl2014", ["PGA", "SA(0.1)", "SA(0.3)", "SA(1.0)", "SA(2.0)"]
KEPT = ["hypo_lon", "hypo_lat", "hypo_depth", "lon", "lat", "mag", "rjb", "vs30"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def network(events=20, stations=15, centre=(13.4, 42.35), base=BSSA, offset=0.0):
    """Every station records every event: the base, with event and station terms, and noise."""
    random = np.random.default_rng(0)
    event, station = np.divmod(np.arange(events * stations), stations)
    source = (centre + random.uniform(-0.35, 0.35, (events, 2))).round(4)[event]
    site = (centre + random.uniform(-0.3, 0.3, (stations, 2)) * (stations > 1)).round(4)[station]
    mag, places = random.uniform(3.6, 4.6, events).round(1)[event], [*source.T, 8, *site.T]
    ctx = context(len(event), **dict(zip(KEPT, places)), mag=mag, vs30=500, rake=0)
    table = pd.DataFrame({name: ctx[name] for name in KEPT})
    table["event_id"], table["station_id"] = [f"E{k}" for k in event], [f"S{k}" for k in station]
    table["event_time"] = [f"2031-{1 + k // 25:02}-{1 + k % 25:02}" for k in event]
    terms = random.normal(0, 0.3, events)[event] + random.normal(0, 0.3, stations)[station]
    noise = random.normal(0, 0.25, len(event)) + random.normal(0, 0.2, (len(IMTS), len(event)))
    table[IMTS] = np.exp(compute(stock(base), ctx, *IMTS)[0] + terms + noise + offset).T
    return table


def screened(table, base=BSSA, **settings):
    """The rows that are left out, and the findings by row."""
    table.to_csv("f.csv", index=False)
    reading = screening.of_class(Reading("amplitude", base, **settings), base)
    read = screening.screen(read_recordings("f.csv", reading, with_pga=True), reading, base)
    assert len(read.event) + sum(read.account.rows_left_out.values()) == len(table)
    findings = {each.line - 2: each for each in read.account.findings}
    return sorted(set(range(len(table))) - set(read.table.lines - 2)), findings


def test_the_median_of_the_others_is_that_of_a_plain_loop():
    random = np.random.default_rng(0)
    values, code = random.normal(size=(60, 3)), pd.factorize(random.integers(0, 15, 60))[0]
    values[random.random(values.shape) < 0.2] = np.nan
    others = (code[:, None] == code) & ~np.eye(60, dtype=bool)
    expected = [pd.DataFrame(values[rows]).median().fillna(0) for rows in others]
    np.testing.assert_allclose(amplitudes._of_others(values, code), expected, atol=1e-12)


@pytest.mark.parametrize("base", [BSSA, ""])
@pytest.mark.parametrize("factor", [100, 981, 1 / 30, 1 / 981])
def test_a_wrong_record_is_left_out_and_named(factor, base, caplog):
    table = network()
    assert screened(table, base) == ([], {})
    table.loc[37, IMTS] *= factor
    rows, findings = screened(table, base)
    assert rows == [37] and "event E2 at S7" in findings[37].evidence
    assert ("too high" if factor > 1 else "too low") in caplog.text and "line 39" in caplog.text


def test_a_bad_companion_does_not_condemn_a_good_record():
    table = network()
    table.loc[[0, 16], ["station_id", "lon", "lat"]] = "PAIR", 13.0, 42.0
    table.loc[[35, 36], "event_id"] = "TWO"
    table["rjb"] = np.nan
    table.loc[[0, 35], IMTS] /= 981
    assert screened(table)[0] == [0, 35]


@pytest.mark.parametrize(
    ("factors", "named"),
    [
        ([1.5, 2, 25, 2, 1], False),  # a resonance
        ([1.5, 1.5, 2, 15, 30], False),  # a pulse, or a deep basin
        ([6, 6, 6, 6, 6], True),
        ([0.35] * 5, False),  # a quiet station
    ],
)
def test_physics_is_kept_in_a_record_and_in_a_station(factors, named):
    for column, name in (("station_id", "S3"), (None, None)):
        table = network()
        rows = table[column] == name if column else table.index == 40
        table.loc[rows, IMTS] *= factors
        left_out, findings = screened(table)
        assert not left_out and all(each.kept for each in findings.values())
        assert not named or set(findings) == set(np.flatnonzero(rows))


@pytest.mark.parametrize("factor", [1 / 12, 30])
@pytest.mark.parametrize("days", [range(20), range(6, 11), range(14), [0, 1, 2, 17, 18, 19]])
def test_a_wrong_gain_of_a_station_or_of_a_span_of_dates(days, factor):
    table = network()
    rows = [15 * day + 4 for day in days]
    table.loc[rows, IMTS] *= factor
    left_out, findings = screened(table)
    assert left_out == rows and "wrong gain" in findings[rows[0]].reason
    dates = "" if len(days) == 20 else f" from 2031-01-{days[0] + 1:02} to 2031-01-{days[-1] + 1}"
    assert findings[rows[0]].evidence.startswith(f"station S4{dates}: ")


def test_an_earthquake_that_is_wrong_as_a_whole_and_a_lone_record():
    table = network()
    table.loc[table.event_id == "E1", IMTS] *= 100
    assert screened(table)[0] == list(range(15, 30))
    lone = table.iloc[[0, 16, 32]]  # no two share an earthquake or a station
    assert screened(lone)[0] == [1]


@pytest.mark.parametrize("name", ["rjb", "rrup"])
def test_a_mistyped_place_contradicts_the_distance_but_a_long_rupture_does_not(name):
    def screened_as(table):
        return screened(table.rename(columns={"rjb": name}))

    table = network()
    table.loc[5, ["event_id", "hypo_lat"]] = "ONE", 44.6
    table.loc[50, ["station_id", "lon"]] = "OTHER", 14.9
    rows, findings = screened_as(table)
    assert rows == [5, 50] and "contradicts" in findings[5].reason
    table = network().assign(rjb=lambda x: x.rjb.where(x.index != 0, 1.0))
    table.loc[0, ["station_id", "lon", "lat"]] = "END", 13.4, 43.6
    far = table.iloc[:15].assign(mag=7.6).drop(columns=IMTS).assign(**dict.fromkeys(IMTS, 0.1))
    assert screened_as(far)[0] == [] and screened_as(table)[0] == [0]


def test_depth_is_held_against_the_class_of_the_column_or_else_of_the_base():
    table = network().assign(rjb=np.nan)
    table.loc[table.event_id == "E0", "hypo_depth"] = 60
    deep = list(range(15))
    rows, findings = screened(table, "")
    assert rows == deep and "too deep to be crustal" in findings[0].reason
    assert screened(table)[0] == deep and screened(table, "ZhaoEtAl2006SSlab")[0] == []
    table["Tectonic class"] = ["Intra-slab"] * 15 + ["Active Shallow Crust"] * 284 + [""]
    rows, findings = screened(table)
    assert rows == deep and findings[0].reason == "whose Tectonic class is Intra-slab, not Crustal"
    assert screened(table, "", classes=("crustal", "slab"))[0] == []


def test_the_user_can_keep_all_and_a_table_that_mostly_fails_is_stopped():
    table = network()
    table.loc[table.index % 4 == 0, IMTS] *= 981
    with pytest.raises(InputError, match=r"75 of 300 rows fail .* its unit or its base"):
        screened(table)
    rows, findings = screened(table, keep_all=True)
    assert not rows and len(findings) >= 75 and all(each.kept for each in findings.values())
    table = network()
    table[IMTS] *= 981
    table.to_csv("f.csv", index=False)
    with pytest.raises(InputError, match="300 of 300 rows fail"):
        read_flatfile("f.csv", Settings(base=BSSA))


def test_all_four_commands_leave_out_the_same_rows_and_can_list_them(capsys):
    table = network(base="LanzanoEtAl2019_RJB_OMO")
    table.loc[[3, 200], IMTS] /= 981
    table.loc[7, "event_id"] = "=1+1"
    table.loc[7, IMTS] *= 981
    table.to_csv("f.csv", index=False)
    quick = "--folds 0 --set steps=20 --set iterations=1 --set width=16"
    for command, line in (
        (train_cli.main, f"check f.csv --base {BSSA}"),
        (train_cli.main, f"fit f.csv --base {BSSA} -o m.hdf5 {quick}"),
        (main, "update f.csv --model italy --values amplitude -o u.hdf5"),
        (main, "score f.csv --model italy --terms path site -o s.csv"),
    ):
        assert command(f"{line} --left-out out.csv".split()) == 0
        found = pd.read_csv("out.csv").query("kept == 0")
        assert found.line.tolist() == [5, 9, 202] and found.event_id.iloc[1] == "'=1+1", line
    assert "event E0 at S3: " in capsys.readouterr().out
    assert load_model("m.hdf5").trained_on["records"] == 297
    without, with_them = pd.read_csv("s.csv").iloc[:2].to_dict("records")
    assert (without["records"], with_them["records"]) == (297, 300)
    assert with_them["cgmfas_z"] > 1.5 * without["cgmfas_z"]
    assert with_them["ergodic_over_97.5"] == pytest.approx(without["ergodic_over_97.5"] + 1)


def test_a_record_that_one_table_loses_does_not_come_back_by_another():
    first, second = network(), network()
    first.loc[3, IMTS] /= 100
    for name, table in (("a.csv", first), ("b.csv", second)):
        table.to_csv(name, index=False)
    assert len(read_flatfiles(["a.csv", "b.csv"], Settings(base=BSSA))) == 299


def updated(table, model="italy", options="--values amplitude"):
    table.to_csv("f.csv", index=False)
    status = main(f"update f.csv --model {model} {options} -o new.hdf5".split())
    return None if status else load_model("new.hdf5")


@pytest.mark.parametrize("shape", [(6, 1), (1, 6), (8, 1)], ids=["station", "event", "eight"])
@pytest.mark.parametrize("factor", [100, 1 / 100, 1 / 981])
def test_one_wrong_record_leaves_an_update_as_it_is_without_it(shape, factor):
    table = network(*shape, base="LanzanoEtAl2019_RJB_OMO", offset=-0.5 * np.sign(np.log(factor)))
    at = pairs(table)
    expected = updated(table.drop(2)).predict(*at, terms=["path", "site", "source"]).mean
    table.loc[2, IMTS] *= factor
    found = updated(table).predict(*at, terms=["path", "site", "source"]).mean
    assert np.abs(found - expected).max() < 0.05


def test_an_update_leaves_out_a_mistyped_epicentre_and_refuses_deep_events(caplog, capsys):
    table = network(8, 1)
    table.loc[1, ["hypo_lon", "hypo_lat", "rjb"]] = 13.4, 44.6, 27.8
    assert updated(table).metadata["updates"][0]["data"]["records"] == 7
    assert "event E1 at S0: rjb is 27.8 km, and the coordinates give 250" in caplog.text
    deep = network(8, 1, (174.95, -41.17)).assign(hypo_depth=90, **dict.fromkeys(IMTS, 1.0))
    deep.loc[0, "PGA"] = -0.1
    assert updated(deep, "new_zealand", "") is None
    assert "too deep to be crustal" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("name", "told"),
    [
        ("aegean_shakemap_psa.csv.gz", ["station HT.HORT: ", "station HA.ATAL from 2020-10-17"]),
        ("italy_shakemap_psa.csv.gz", ["station IX.STN3: ", "at FR.MON: "]),
    ],
)
def test_check_names_the_bad_rows_of_raw_tables(name, told, capsys):
    if not (path := SHARED / "data" / name).exists():
        pytest.skip("needs the ShakeMap tables in ../shared/data, which we cannot distribute")
    assert train_cli.main(["check", str(path)]) == 0
    text = capsys.readouterr().out
    assert all(each in text for each in told)
