"""No row is lost in silence, and one earthquake or station is known under several names."""

import numpy as np
import pandas as pd
import pytest

import published
from helpers import DECODER
from oq_cgmfas import InputError, load_model
from oq_cgmfas.cli import main
from oq_cgmfas.model.tectonics import class_of
from oq_cgmfas.tables import dates, events, read_table
from oq_cgmfas.tables.flatfile import Reading, read_recordings

HEADER = "event_id,station_id,hypo_lon,hypo_lat,hypo_depth,lon,lat,EAS(5)\n"
A, B = (f"{name},S,13.1,42.1,8,13.{k},42.3,0.{k}\n" for name, k in (("a", 3), ("b", 3)))


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def written(text):
    with open("f.csv", "w", encoding="utf-8") as stream:
        stream.write(text)
    return "f.csv"


def backwards(line):
    return ",".join(line.strip().split(",")[::-1]) + "\n"


@pytest.mark.parametrize(
    "text",
    [
        HEADER + A + HEADER + B,
        "\ufeff" + HEADER + A + "\n\ufeff" + HEADER + B,
        "My records\n" + HEADER + A + "My records\n" + HEADER + B,
        HEADER + A.strip() + HEADER + B.strip(),
        HEADER + A + backwards(HEADER) + backwards(B),
    ],
    ids=["plain", "marks", "titles", "no last line break", "another order"],
)
def test_files_that_are_joined_end_to_end_are_read_whole(text):
    table = read_table(written(text))
    assert table.ids("event_id") == ["a", "b"] and table.numbers("lat").tolist() == [42.3] * 2


def test_a_second_header_with_other_columns_is_named():
    with pytest.raises(InputError, match="line 3: a second header, with other columns"):
        read_table(written(HEADER + A + "mag," + HEADER + "4," + B))


def test_an_id_that_begins_as_a_comment_does_is_no_comment():
    text = HEADER + "# a remark, with a comma,,,,,,\n#1,S,13.1,42.1,8,13.3,42.3,\n" + B
    assert read_table(written(text)).ids("event_id") == ["#1", "b"]


def test_spellings_of_one_id_are_one_at_one_position_only():
    names = ["Cité 1", "CITE\u0301 1", "cité\u00a01", "Cité1\u200b", "CITÉ 1", "Other"]
    lon = [13.3, 13.3, 13.3, 13.3, 13.9, 13.3]
    ids = ["e1", "e2", "e3", "e4", "E1", "E 1"]
    rows = (f"{e},{name},13.1,42.1,8,{x},42.3,0.1\n" for e, name, x in zip(ids, names, lon))
    read = read_recordings(written(HEADER + "".join(rows)), Reading())
    assert read.station.tolist() == [0, 0, 0, 0, 1, 2] and read.event.tolist() == [0, 1, 2, 3, 0, 0]
    assert read.table.ids("station_id")[:4] == ["Cité 1"] * 4
    with pytest.raises(InputError, match="duplicate record"):
        read_recordings(written(HEADER + A + A.upper()), Reading())


def test_nzgmdb_leaves_out_other_classes_and_boreholes(tmp_path):
    changes = {
        "evid": list("abcdef"),
        "tect_class": ["Crustal", "Slab", "Outer-rise", "Outer rise", "Undetermined", "Crustal"],
        "is_ground_level": [True] * 5 + [False],
    }
    published.write(tmp_path / "f.csv", "nzgmdb", [0] * 6, **changes)
    for classes, kept in (((), ["a"]), (("slab",), ["b", "c", "d"])):
        read = read_recordings("f.csv", Reading(classes=classes))
        assert read.table.ids("event_id") == kept
        assert sum(read.account.rows_left_out.values()) == 6 - len(kept)


@pytest.mark.parametrize(
    ("name", "words"),
    [
        ("crustal", "Crustal|Active Shallow Crust|shallow_crustal|ASC|Stable Continental Crust"),
        ("slab", "Slab|intraslab|In-slab|Subduction IntraSlab|Outer-rise|SUBDUCTION_INSLAB"),
        ("interface", "Interface|Subduction Interface|interplate|megathrust"),
        ("", "Undetermined|subduction|2"),
    ],
)
def test_the_usual_spellings_of_a_class(name, words):
    assert {class_of(word) for word in words.split("|")} == {name}


@pytest.mark.parametrize(
    ("text", "understood"),
    [
        ("2016-08-24 01:36:32.5", "2016-08-24T01:36:32"),
        ("2016-08-24T03:36:32+02:00", "2016-08-24T01:36:32"),
        ("2016/8/24 1:36", "2016-08-24T01:36"),
        ("2016-08-24 00:00:00", "2016-08-24"),
        ("08/04/2016", "2016"),
        ("2016-13-45", "2016"),
        ("unknown", ""),
    ],
)
def test_times_as_tables_state_them(text, understood):
    assert dates.stated(read_table(written(f"lon,lat,event_time\n1,2,{text}\n"))) == [understood]


def catalogue(name, km, mag, time):
    return events.Events(*(np.array([x]) for x in (name, [13, 42 + km / 111.2], mag, time)))


NOON = "2016-08-24T12:00:00"


@pytest.mark.parametrize(
    ("new", "old", "expected"),
    [
        ((12, 4.4, "2016-08-24T12:00:04"), (4.0, NOON), events.CERTAIN),
        ((3, 4.2, "2016-08-24T12:00"), (4.0, "2016-08-24T12:00:41"), events.CERTAIN),
        ((3, 4.2, "2016-08-24T14:00:02"), (4.0, NOON), events.LIKELY),  # in local time
        ((0, 4.0, "2016-08-24T12:07:00"), (4.0, NOON), events.OTHER),  # an aftershock
        ((300, 4.0, NOON), (4.0, NOON), events.OTHER),
        ((8, 4.3, "2016-08-24"), (4.0, NOON), events.LIKELY),
        ((8, 5.0, "2016-08-24"), (4.0, NOON), events.OTHER),
        ((2, 6.0, "2016-08-27"), (6.0, NOON), events.OTHER),
        ((6, 5.8, NOON), (6.1, ""), events.LIKELY),
        ((6, 4.3, ""), (4.1, NOON), events.NEAR),
        ((40, 6.1, ""), (6.1, ""), events.OTHER),
        ((6, 5.8, NOON), (6.1, "1997"), events.OTHER),
    ],
)
def test_one_earthquake_in_two_catalogues(new, old, expected):
    assert events.match(catalogue("new", *new), catalogue("old", 0, *old))[0] == expected


def test_a_training_earthquake_of_another_catalogue_is_seen(caplog, capsys):
    facts = load_model("italy_v1").metadata
    mag = pd.Series(facts["magnitudes_seen"])
    lon, lat = np.transpose([facts["events_seen"][x] for x in (mag.idxmax(), mag.idxmin())])
    table = pd.DataFrame({"event_id": ["large", "small"], "mag": [mag.max() - 0.2, mag.min()]})
    table = table.assign(
        hypo_lon=lon + 0.04, hypo_lat=lat - 0.02, hypo_depth=9, lon=lon, lat=lat + 0.3
    )
    table = table.assign(station_id=["A", "B"], vs30=500, **{"SA(0.2)": -0.2, "SA(1.0)": 0.1})
    table.to_csv("f.csv", index=False)
    update = "update f.csv --model italy_v1 -o new.hdf5"
    assert main(update.split()) == 1 and "count twice: large;" in capsys.readouterr().err
    assert "count twice if they are not: small" in caplog.text
    assert main(f"{update} --new-events large".split()) == 0
    assert main(["score", "f.csv", "--model", "italy_v1", "--unseen", "-o", "s.csv"]) == 0
    assert pd.read_csv("s.csv").records[0] == 1


@pytest.mark.parametrize("sized", ["", "--mag 6 --gmpe-name BooreEtAl2014"])
def test_a_map_uses_the_vs30_of_its_sites(sized, caplog):
    written("lon,lat,vs30,ztor\n12.9011,43.0039,200,1\n12.9011,43.0039,675,1\n")
    command = f"map --model italy_v1 --terms site --event 12.9 42.8 8 -f 5 --sites f.csv {sized}"

    def terms(more=""):
        assert main(f"{command} {more} -o m.csv".split()) == 0
        return pd.read_csv("m.csv")["mean(5)"]

    found = terms()
    assert abs(found[0] - found[1]) > 0.1
    assert ("nothing uses the columns 'ztor'" in caplog.text) == (not sized)
    np.testing.assert_allclose(found, [terms(f"--vs30 {x}")[0] for x in (200, 675)], atol=DECODER)


def test_spectra_use_the_vs30_of_their_pairs():
    rows = "".join(f"12.9,42.8,8,12.9011,43.0039,{vs30}\n" for vs30 in (200, 675))
    written("hypo_lon,hypo_lat,hypo_depth,lon,lat,vs30\n" + rows)
    for command in ("spectra --draws 2000 -o s.csv", "predict -o p.csv"):
        assert main(f"{command} f.csv --model italy_v1 --terms site".split()) == 0
    drawn = pd.read_csv("s.csv")["residual(5)"].to_numpy().reshape(-1, 2).mean(axis=0)
    np.testing.assert_allclose(drawn, pd.read_csv("p.csv")["mean(5)"], atol=0.05)
