"""The published flatfile formats, and the ways past what real tables hold."""

import logging
import re
import zipfile

import numpy as np
import pandas as pd
import pytest

import published
from cgmfas_training import cli as train_cli
from helpers import QUICK, ROUNDING, SHARED
from oq_cgmfas import InputError, cli, load_model
from oq_cgmfas.common import limits
from oq_cgmfas.tables.flatfile import Reading, read_recordings
from oq_cgmfas.tables.names import ordinate
from published import FORMATS, TRUTH, USABLE, amplitudes


@pytest.fixture
def read(tmp_path):
    def write_and_read(name, order=(0, 1, 2), changes=(), **settings):
        published.write(tmp_path / "f.csv", name, order, **dict(changes))
        return read_recordings(tmp_path / "f.csv", Reading(**settings))

    return write_and_read


def sample(name):
    if not (path := SHARED / "flatfiles" / name).exists():
        pytest.skip("needs the samples in ../shared/flatfiles, which we cannot distribute")
    return path


@pytest.mark.parametrize("suffix", ["csv", "xlsx"])
@pytest.mark.parametrize("name", FORMATS)
def test_a_published_format_is_read_untouched(name, suffix, tmp_path, caplog):
    hz = published.write(path := tmp_path / f"f.{suffix}", name)
    found = read_recordings(path, Reading())
    assert found.event.tolist() == [0, 0, 1] and found.station.tolist() == [0, 1, 1]
    for quantity, expected in TRUTH.items():
        assert found.table.has(quantity) == (quantity not in FORMATS[name][2]), quantity
        if found.table.has(quantity):
            np.testing.assert_allclose(found.table.numbers(quantity), expected, err_msg=quantity)
    assert found.is_amplitude and found.is_response == (name != "nga_west3")
    np.testing.assert_allclose(found.frequencies, hz)
    usable = (hz >= USABLE[:, :1]) & (hz <= USABLE[:, 1:])
    if name == "egsim":
        usable[:] = True
        assert "states no usable band" in caplog.messages[0] and len(caplog.messages) == 1
        caplog.clear()
    expected = np.where(usable, np.log(amplitudes(hz)), np.nan)
    np.testing.assert_allclose(found.values, expected, atol=ROUNDING)
    assert usable.any(axis=1).all() and not caplog.text


def test_one_component_has_its_own_band(read):
    found = read("esm", spectrum="u_t", changes={"U_hp": [1, 1, 1], "V_hp": [5, 5, 5]})
    hz = found.frequencies[np.isfinite(found.values[0])]
    np.testing.assert_allclose([hz[0], hz[-1]], [1 / 0.8, 1 / 0.04])


def test_a_response_spectrum_beside_the_fourier_one(read):
    psa = {"psa_rotd50(0p2s)": [0.5, 0.4, 0.3], "psa_rotd50(1p0s)": [0.3, 0.2, 0.1]}
    assert not read("nga_west3", changes=psa).is_response
    found = read("nga_west3", changes=psa, spectrum="psa_rotd50")
    assert found.is_response and found.frequencies.tolist() == [1, 5]
    np.testing.assert_allclose(np.exp(found.values), [[0.3, 0.5], [0.2, 0.4], [np.nan, 0.3]])


@pytest.mark.parametrize(
    "header", ["rotD50_T90", "U_T90", "T5_95", "T", "U", "z1p0_preferred", "HP-H1 (Hz)", "PGA (g)"]
)
def test_what_is_no_ordinate(header):
    assert ordinate(header) is None


def test_a_repeated_row(read):
    with pytest.raises(InputError, match="line 5.*line 3 has the same event.*--drop-duplicates"):
        read("nga_west2", (0, 1, 2, 1))
    found = read("nga_west2", (0, 1, 2, 1), drop_duplicates=True)
    assert found.table.lines.tolist() == [2, 3, 4]
    assert found.account.rows_left_out == {"that repeat an event and station": 1}


def test_of_two_channels_the_wider_band_is_kept(read, caplog):
    channels = {"StationID": ["AA.ONE.HN", "AA.ONE.HH"], "Highpass": [0.9, 0.1]}
    found = read("gmprocess", (0, 0, 1, 2), channels)
    assert found.table.lines.tolist() == [3, 4, 5]
    assert "left out 1 rows of a station's other channels" in caplog.text


def test_rows_without_a_magnitude(read, caplog):
    assert read("esm", changes={"EMEC_Mw": [""] * 3}).table.numbers("mag")[2] == 4.0
    assert "in 1 rows ML is taken for Mw" in caplog.text
    with pytest.raises(InputError, match="line 4, column 'Mw'.*missing; --drop-incomplete"):
        read("esm", columns={"mag": "Mw"})
    found = read("esm", columns={"mag": "Mw"}, drop_incomplete=True)
    assert len(found.event) == 2 and found.account.rows_left_out == {"that lack mag": 1}


@pytest.mark.parametrize(
    ("column", "value", "quantity"),
    [
        ("Vs30 (m/s) selected for analysis", 0, "vs30"),
        ("ClstD (km)", -1, "rrup"),
        ("Dip (deg)", 999, "dip"),
        ("Earthquake Magnitude", 99, "mag"),
        ("Northern CA/Southern CA - S4 Z2.5 (m)", -1, "z2pt5"),
        ("T0.200S", 0, ""),
        ("T0.200S", 9999, ""),
    ],
)
def test_what_cannot_be_physical_is_refused_or_declared_missing(read, column, value, quantity):
    def first(**settings):
        found = read("nga_west2", changes={column: [value]}, drop_incomplete=True, **settings)
        values = (
            found.table.numbers(quantity) if quantity else found.values[:, found.frequencies == 5]
        )
        return found.table.lines[0], values[0].item()

    with pytest.raises(InputError, match=f"line 2, column '{re.escape(column)}'.*--missing"):
        first()
    line, used = first(missing=(f"{quantity}={value}".lstrip("="),))
    # The row goes, or the next column is taken, or the value is unknown.
    assert line == 3 or used == 0.999 or np.isnan(used)


OWN = "quake,sta,M,x0,y0,z0,x1,y1,Sa_0.1s,Sa_1s,Sa_avg{}\ne,s,5,1,1,5,1.2,1,0.3,none!,7{}\n"
NAMES = ("event_id", "station_id", "hypo_lon", "hypo_lat", "hypo_depth", "lon", "lat")
MAPPED = dict(zip(NAMES, ("quake", "sta", "x0", "y0", "z0", "x1", "y1")))


@pytest.mark.parametrize(
    ("header", "cells", "kept"),
    [
        ("", "", True),
        (",lowpass", ",12.6", True),
        (",lowpass", ",12.4", False),
        (",max_usable_freq,lowpass", ",10,10", False),
        (",max_usable_freq,lowpass", ",10,20", True),
        (",min_usable_freq,highpass", ",0.2,9", False),
        (",min_usable_freq,Lowest usable freq", ",0.2,11", False),
        (",shortest_usable_period", ",0.1", True),
        (",shortest_usable_period", ",0.11", False),
        (",longest_usable_period,highpass", ",0.09,0.1", False),
        (",min_usable_freq", ",10.1", False),
    ],
)
def test_an_unknown_format_and_its_band(tmp_path, caplog, header, cells, kept):
    (tmp_path / "f.csv").write_text(OWN.format(header, cells))
    settings = Reading(
        "amplitude", columns=MAPPED, spectral_pattern="Sa_{period}s", missing=("none!",)
    )
    found = read_recordings(tmp_path / "f.csv", settings)
    assert found.is_response and found.frequencies.tolist() == [1, 10]
    np.testing.assert_allclose(np.exp(found.values), [[np.nan, 0.3 if kept else np.nan]])
    assert ("states no usable band" in caplog.text) == (not header)


def test_bad_workbooks(tmp_path, monkeypatch):
    published.write(path := tmp_path / "f.xlsx", "gmprocess")
    whole = path.read_bytes()
    for name, limit in (("TABLE_CELLS", 100), ("TABLE_BYTES", len(whole) + 1)):
        with monkeypatch.context() as patch, pytest.raises(InputError, match="over the limit"):
            patch.setattr(limits, name, limit)
            read_recordings(path, Reading())
    path.write_bytes(whole[: len(whole) // 2])
    with pytest.raises(InputError, match="f.xlsx is a truncated or damaged workbook"):
        read_recordings(path, Reading())
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("f.csv", "lon,lat")
    with pytest.raises(InputError, match="no .xlsx workbook"):
        read_recordings(path, Reading())


def test_check_shows_how_the_table_was_understood(tmp_path, capsys):
    hz = published.write(path := tmp_path / "f.csv", "gmprocess", (0, 1, 2, 2))
    assert train_cli.main(["check", str(path), "--base", "CampbellBozorgnia2014"]) == 0
    text = capsys.readouterr().out
    for expected in (
        "4 rows; format: gmprocess",
        "'Measured_VS30' [m/s] 1; 'Vs30_mps_CA_map' [m/s] 1; 'Vs30_mps_slope' [m/s] 1",
        "amplitudes in %g, multiplied by 0.01",
        "Left out 1 rows that repeat an event and station",
        f"Left out {(hz < USABLE[:, :1]).sum()} values: below the usable band",
        "no z2pt5, which CampbellBozorgnia2014 needs: taken as the depth that is usual",
        "`fit` needs --drop-duplicates",
        "Too little to train on: 2 events",
    ):
        assert expected in text
    counts = dict(re.findall(r"^ +([\d.]+)  (\d)$", text, re.M))
    assert [counts[key] for key in ("0.1", "0.25", "1", "5", "20", "100")] == [*"012310"]


def test_score_says_what_it_assumes(tmp_path, caplog):
    published.write(path := tmp_path / "f.csv", "esm")
    assert cli.main(["score", str(path), "--gmpe-name", "CampbellBozorgnia2014"]) == 0
    assert "the table has no z2pt5, which CampbellBozorgnia2014 needs" in caplog.text


def test_fit_on_the_gmprocess_sample(tmp_path, caplog):
    path = sample("gmprocess_ridgecrest_sample.csv")
    options = [f"--set={key}={value}" for key, value in QUICK.items()]
    with caplog.at_level(logging.INFO):
        given = ["fit", path, "-o", tmp_path / "m.hdf5", "--folds", 0, "--band", 0.2, 2, *options]
        assert train_cli.main(list(map(str, given))) == 0
    assert "format: gmprocess" in caplog.text and "usable records" in caplog.text
    assert load_model(tmp_path / "m.hdf5").metadata["data"]["quantity"] == "response"
    found, frame = read_recordings(path, Reading()), pd.read_csv(path)
    corners = frame.Highpass.to_numpy()[found.table.lines - 2]
    at = np.isclose(found.frequencies, 0.2)
    np.testing.assert_array_equal(np.isfinite(found.values[:, at][:, 0]), 1.25 * corners <= 0.2)


def test_the_esm_sample():
    found = read_recordings(sample("esm_2018_sample.csv"), Reading(drop_incomplete=True))
    assert found.frequencies[[0, -1]].tolist() == [0.1, 100] and len(found.frequencies) == 36
    assert np.isfinite(found.table.numbers("mag")).all()


def test_geonets_other_tectonic_classes_are_counted_and_left_out(read):
    classes = {"TectClass": ["Crustal", "Slab", "Interface", "Slab"]}
    found = read("geonet", (0, 1, 2, 2), classes)
    assert found.table.lines.tolist() == [2]
    assert found.account.rows_left_out == {
        "whose TectClass is Interface, not Crustal": 1,
        "whose TectClass is Slab, not Crustal": 2,
    }


def test_geonets_real_file_has_the_counts_that_its_source_gives():
    if not (path := SHARED / "data" / "new_zealand_nzsmd_psa.csv.gz").exists():
        pytest.skip("needs GeoNet's flatfile in ../shared/data, which we do not distribute")
    found = read_recordings(path, Reading())
    assert (len(found.event), found.event.max() + 1, found.station.max() + 1) == (2087, 132, 348)
    assert len(read_recordings(path, Reading(max_distance=200)).event) == 1884


@pytest.mark.parametrize(
    ("name", "column", "per_g"),
    [
        ("nga_west2", "PGA (g)", 1),
        ("esm", "rotD50_pga", 980.665),
        ("gmprocess", "PGA", 100),
        ("geonet", "PGA_RotD50", 1),
    ],
)
def test_pga_ends_a_response_spectrum_on_request(name, column, per_g, tmp_path, caplog):
    pga, path = np.array([0.08, 0.04, 0.004]), tmp_path / "f.csv"
    hz = published.write(path, name, **{column: pga * per_g})
    found = read_recordings(path, Reading(), with_pga=True)
    np.testing.assert_allclose(found.frequencies, [*hz, np.inf])
    np.testing.assert_allclose(np.exp(found.values[:, -1]), pga)
    assert read_recordings(path, Reading(band=(1, 10)), with_pga=True).frequencies[-1] <= 10
    published.write(path, name, **{column: pga * per_g * 100})
    assert np.isnan(read_recordings(path, Reading(), with_pga=True).values[:, -1]).all()
    assert f"{column!r} is not in the unit of the spectrum" in caplog.text


def test_one_code_at_two_places_can_be_two_stations(read):
    moved = {"StationLon": [-122.3, -122.0, -121.5]}
    with pytest.raises(InputError, match="station TWO has two locations.*--split-stations"):
        read("geonet", changes=moved)
    assert read("geonet", changes=moved, split_stations=True).station.tolist() == [0, 1, 2]


def test_the_sample_of_esms_web_service():
    path = sample("esm_web_service_sample.csv")
    found = read_recordings(path, Reading(drop_duplicates=True, any_sensor=True))
    rows = pd.read_csv(path).iloc[found.table.lines - 2]
    np.testing.assert_array_equal(
        found.table.numbers("vs30"), rows.vs30_m_s.fillna(rows.vs30_m_s_wa)
    )
    np.testing.assert_array_equal(found.table.numbers("vs30measured"), rows.vs30_meas_type.notna())
    free = read_recordings(path, Reading(drop_duplicates=True)).account.rows_left_out
    assert free["whose sensor is not in the free field (--any-sensor keeps them)"] == 26 + 17


@pytest.mark.parametrize(
    ("name", "column", "cells"),
    [
        ("nga_west3", "sensor_depth", [100, 3, 0]),
        ("nga_west3", "cosmos_station_type", [12, 4, 6]),
        ("nga_west2", "INSTLOC", ["3RD FLOOR", "GROUND LEVEL", -999]),
        ("esm", "proximity_code", [3, 1, 0]),
        ("esm", "housing_code", ["DAM", "FIB", ""]),
        ("esm_web", "hounsing", ["Building basement", "Unknown", ""]),
        ("egsim", "free_field", ["no", "yes", ""]),
        ("egsim", "sensor_depth (ft)", [11, 9, 0]),
    ],
)
def test_a_sensor_that_is_not_in_the_free_field(read, caplog, name, column, cells):
    assert read(name, changes={column: cells}).table.lines.tolist() == [3, 4]
    assert "left out 1 rows whose sensor is not in the free field" in caplog.text
    assert len(read(name, changes={column: cells}, any_sensor=True).table) == 3
    assert "in 1 rows the sensor is not in the free field" in caplog.text


def test_magnitudes_of_other_scales_are_counted(read, caplog):
    read("nga_west3", changes={"magnitude_type": ["ML", "ML", "mb"]})
    read("egsim", changes={"Magnitude Ms": [6, 6, 4]}, columns={"mag": "Magnitude Ms"})
    counted = re.findall(r"in (\d) rows (\w+) is taken for Mw", caplog.text)
    assert counted == [("2", "ML"), ("1", "mb"), ("3", "Ms")]


def test_nga_west3s_basin_depths_are_metres_however_small(read):
    table = read("nga_west3", changes={"z1p0_preferred": [8] * 3, "z2p5_preferred": [12] * 3}).table
    assert table.numbers("z1pt0")[0] == 8 and table.numbers("z2pt5")[0] == pytest.approx(0.012)


def test_only_what_is_needed_of_a_large_table_is_held(tmp_path, monkeypatch):
    far = {"station_longitude": [10] * 200, "station_id": range(100, 300)}
    hz = published.write(path := tmp_path / "f.csv", "nga_west3", [0] * 200 + [0, 1, 2], **far)
    monkeypatch.setattr(limits, "TABLE_CELLS", 203 * 555 // 10)
    monkeypatch.setattr(limits, "TABLE_BYTES", 1000)
    found = read_recordings(path, Reading(region=(-125, 30, -115, 40)))
    at = np.argmin(np.abs(hz - 2))
    np.testing.assert_allclose(np.exp(found.values[:, at]), amplitudes(hz)[:, at])
