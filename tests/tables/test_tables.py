"""Tables as people save them, and the mistakes in them."""

import csv
import gzip
import io
import re

import h5py
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.settings import Settings
from cgmfas_training.synthetic import synthesise
from helpers import ROUNDING
from oq_cgmfas import InputError
from oq_cgmfas.common import limits
from oq_cgmfas.tables import read_table
from oq_cgmfas.tables.text import decode
from oq_cgmfas.tables.write import write_table

MADE = synthesise(
    records=120, events=12, stations=14, frequencies=3, missing=0.3, centre=(-120, 36)
)
CLEAN = pd.DataFrame(
    MADE.columns | {f"EAS({f})": x for f, x in zip(MADE.frequencies, MADE.residuals.T.round(5))}
)
SPECTRAL = list(CLEAN)[-3:]


def same_as_clean(path, **settings):
    records = read_flatfile(path, Settings(**settings))
    np.testing.assert_array_equal(records.values, CLEAN[SPECTRAL])
    np.testing.assert_allclose(records.coordinates, CLEAN.iloc[:, 3:8], atol=ROUNDING)
    np.testing.assert_array_equal(records.station, pd.factorize(CLEAN.station_id)[0])
    np.testing.assert_array_equal(records.event, pd.factorize(CLEAN.event_id)[0])
    np.testing.assert_allclose(records.frequencies, MADE.frequencies, rtol=1e-3)


def test_one_stray_byte_does_not_part_an_id_from_itself(caplog):
    content = "Zürich,a\nZürich,".encode() + b"\xe9\x81\n"
    assert decode(content, "f") == "Zürich,a\nZürich,é\\x81\n"
    assert caplog.text.count("f, line 2 is not UTF-8") == 1


@settings(max_examples=120)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t.", "\t,", "|.", ",,"]),
    newline=st.sampled_from(["\n", "\r\n", "\r"]),
    title=st.sampled_from(["", "Résidus; 2024, version 2\n\n", "# lon and lat in degrees\n"]),
    missing=st.sampled_from(["", "-999", "NA", "nan", "-999.0"]),
    spelling=st.sampled_from([str, str.upper, lambda name: f" {name.replace('_', ' ').title()} "]),
    ids=st.sampled_from([str, lambda text: re.sub(r"\D", "", text), lambda text: "é " + text]),
    blank_rows=st.booleans(),
    packed=st.booleans(),
)
def test_any_way_of_saving_gives_the_same(
    tmp_path_factory, encoding, marks, newline, title, missing, spelling, ids, blank_rows, packed
):
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter=marks[0], lineterminator="\n")
    writer.writerow(map(spelling, CLEAN))
    for number, (event, station, *values) in enumerate(CLEAN.itertuples(index=False)):
        cells = [(missing if x != x else repr(x)).replace(".", marks[1]) for x in values]
        writer.writerow([ids(event), ids(station), *cells])
        if blank_rows and number % 50 == 0:
            writer.writerows([[], [""] * CLEAN.shape[1]])
    content = (title + stream.getvalue()).replace("\n", newline).encode(encoding)
    path = tmp_path_factory.getbasetemp() / "saved.csv"
    path.write_bytes(gzip.compress(content) if packed else content)
    same_as_clean(path)


@given(st.one_of(st.binary(max_size=200), st.text('lonat,;"\n\t 1.-', max_size=80).map(str.encode)))
def test_any_bytes_give_sites_or_an_error_with_the_files_name(tmp_path_factory, content):
    path = tmp_path_factory.getbasetemp() / "any.csv"
    for start in (b"", b"lon,lat\n"):
        path.write_bytes(start + content)
        try:
            assert np.isfinite(read_table(path, headerless=("lon", "lat")).coordinate("lat")).all()
        except InputError as error:
            assert "any.csv" in str(error)


def test_mapped_columns_and_longitudes_to_360(tmp_path):
    frame = CLEAN.assign(lon=CLEAN.lon + 360).rename(columns={"lon": "Länge", "event_id": "Beben"})
    frame.to_csv(tmp_path / "f.csv", index=False)
    with pytest.raises(InputError, match="--column event_id=HEADER"):
        read_flatfile(tmp_path / "f.csv")
    same_as_clean(tmp_path / "f.csv", columns={"lon": "Länge", "event_id": "beben"})


def test_hdf5_in_both_layouts(tmp_path):
    write_table(
        tmp_path / "a.hdf5", MADE.columns, MADE.frequencies, {"values": CLEAN[SPECTRAL].values}
    )
    same_as_clean(tmp_path / "a.hdf5")
    with h5py.File(tmp_path / "b.h5", "w") as root:
        types = {"event_id": "S20", "station_id": "S9"}
        root["records"] = np.asarray(CLEAN.to_records(index=False, column_dtypes=types))
    same_as_clean(tmp_path / "b.h5")


def cell(row, column, value):
    def change(frame):
        frame = frame.astype(object)
        frame.loc[row, column] = value
        return frame

    return change


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda f: f.assign(lon=f.lat, lat=f.lon), "line 2, column 'lat'.*swapped"),
        (
            lambda f: f.assign(lon=f.lat, lat=f.lon + 130, hypo_lon=f.hypo_lon + 130),
            "line 2, column 'lon'.*swapped",
        ),
        (lambda f: f.assign(hypo_depth=f.hypo_depth * 1000), "line 2, column 'hypo_depth'.*metres"),
        (lambda f: f.assign(hypo_depth=-f.hypo_depth / 2), "depths count downwards"),
        (
            lambda f: f.rename(columns=dict(zip(SPECTRAL, ["FAS(0.05)", "FAS(1)", "FAS(10)"]))),
            r"column 'FAS\(0.05\)'.*periods",
        ),
        (
            lambda f: pd.concat([f, f.iloc[[3]]]),
            "line 122, column 'station_id': duplicate record: line 5",
        ),
        (cell(1, "hypo_lat", 36.9), "line 3, column 'event_id'.*two locations.*line 2"),
        (lambda f: f[f.event_id < "synthetic-3"], "too few events to fit: 5"),
        (cell(4, "lat", "36.1N"), "line 6, column 'lat': '36.1N' is not a number"),
        (cell(4, "lat", -999), "line 6, column 'lat': the value is missing"),
        (cell(4, "station_id", ""), "line 6, column 'station_id': the id is missing"),
        (cell(4, SPECTRAL[2], "1,234"), r"comma in a number \(line 6"),
        (cell(4, SPECTRAL[2], 250), "line 6.*no residual in ln units"),
        (
            lambda f: f.assign(**{name: np.exp(f[name] / 3) for name in SPECTRAL}),
            "--values amplitude",
        ),
        (lambda f: f.assign(**{"SA(1.0)": 0.1}), r"several sets of spectral columns \(eas, sa\)"),
        (lambda f: f.assign(LON=f.lon), "could each be lon"),
    ],
)
def test_what_is_wrong_or_ambiguous_is_located(change, message, tmp_path):
    change(CLEAN).to_csv(tmp_path / "mine.csv", index=False)
    with pytest.raises(InputError, match=f"mine.csv.*{message}"):
        read_flatfile(tmp_path / "mine.csv")


def test_cut_files_and_limits(tmp_path, monkeypatch):
    path, text = tmp_path / "f.csv", CLEAN.to_csv(index=False).encode()
    for content, message in (
        (text[:-40], "line 121: . fields"),
        (gzip.compress(text)[:-40], "gzip"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            read_table(path)
    path.write_bytes(gzip.compress(text))
    for name in ("TABLE_CELLS", "TEXT_BYTES", "LINE_LENGTH"):
        with monkeypatch.context() as patch, pytest.raises(InputError, match="over the limit"):
            patch.setattr(limits, name, len(text) - 1 if name == "TEXT_BYTES" else 50)
            read_table(path)


def test_rows_and_values_that_are_left_out(tmp_path, caplog):
    frame = cell(4, "lat", -999)(CLEAN).assign(max_usable_freq=[10] * 60 + [20] * 60)
    frame.to_csv(tmp_path / "f.csv", index=False)
    records = read_flatfile(tmp_path / "f.csv", Settings(drop_incomplete=True))
    assert len(records) == 119 and "left out 1 rows" in caplog.text
    assert np.isnan(records.values[:, 2]).sum() == 59


def test_ids_stay_text_in_csv(tmp_path):
    ids = ["=1+1", 'a,"b"', "-5", "@x"]
    write_table(tmp_path / "o.csv", {"site_id": ids, "lon": np.zeros(4)}, np.ones(1), {})
    rows = list(csv.reader((tmp_path / "o.csv").read_text().splitlines()))
    assert [row[0] for row in rows[1:]] == ["'=1+1", 'a,"b"', "-5", "'@x"]


def test_a_code_page_is_guessed_aloud_or_named(tmp_path, caplog):
    (tmp_path / "s.csv").write_bytes("name,lon,lat\nЮжный,1,2\n".encode("cp1251"))
    assert read_table(tmp_path / "s.csv", encoding="cp1251").ids("site_id") == ["Южный"]
    assert not caplog.text
    assert read_table(tmp_path / "s.csv").coordinate("lat") == [2]
    assert "line 2 is not UTF-8" in caplog.text
