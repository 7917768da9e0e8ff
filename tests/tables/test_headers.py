"""What a header states is used or refused, and what is not used is named."""

import numpy as np
import pytest

from oq_cgmfas import InputError, cli
from oq_cgmfas.tables import read_table
from oq_cgmfas.tables.flatfile import Reading, read_recordings

PLACED = "event_id,station_id,hypo_lon,hypo_lat,hypo_depth,lon,lat,mag"


@pytest.fixture
def read(tmp_path):
    def write_and_read(header, cells, **settings):
        (tmp_path / "f.csv").write_text(
            f"{PLACED},{header}\ne,s,-122,37,8,-122.2,37.1,5,{cells}\n", "utf-8"
        )
        return read_recordings(tmp_path / "f.csv", Reading(**settings), with_pga=True)

    return write_and_read


@pytest.mark.parametrize(
    ("header", "cell", "name", "expected"),
    [
        ("Vs30 (ft/s)", 1000, "vs30", 304.8),
        ("Vs30 [km/sec]", 0.5, "vs30", 500),
        ("Vs30（ft/s）", 1000, "vs30", 304.8),
        ("vs30_fps", 1000, "vs30", 304.8),
        ("vs30_m_s", 400, "vs30", 400),
        ("Rrup (miles)", 10, "rrup", 16.09344),
        ("rrup_m", 2500, "rrup", 2.5),
        ("z1pt0 (km)", 0.3, "z1pt0", 300),
        ("z2pt5_m", 900, "z2pt5", 0.9),
        ("dip (rad)", np.pi / 4, "dip", 45),
        ("dip (°)", 45, "dip", 45),
    ],
)
def test_a_stated_unit_is_converted(read, header, cell, name, expected):
    found = read(f"{header},EAS(5)", f"{cell},-0.1").table.numbers(name)
    assert found == pytest.approx([expected])


def test_the_unit_of_a_column_that_is_named_by_hand(read):
    found = read("shear_ft_s,EAS(5)", "1000,-0.1", columns={"vs30": "shear_ft_s"})
    assert found.table.numbers("vs30") == pytest.approx([304.8])


@pytest.mark.parametrize(
    ("header", "name", "unit"),
    [("Vs30 (mph)", "vs30", "mph"), ("rrup (deg)", "rrup", "deg"), ("lon (°W)", "lon", "°W")],
)
def test_any_other_unit_is_refused_by_name(tmp_path, header, name, unit):
    (tmp_path / "f.csv").write_text(f"{header},lat,mag\n100,37,5\n", "utf-8")
    with pytest.raises(InputError, match=f"'{unit}' is no unit of {name}"):
        read_table(tmp_path / "f.csv").numbers(name)


@pytest.mark.parametrize(
    ("header", "cells", "expected"),
    [
        ("SA(1) (cm/s2),SA(0.2) [%g],PGA (m/s^2)", "98.0665,30,1.96133", [0.1, 0.3, 0.2]),
        ("SA(0.2),PGA (m/s/s)", "0.3,1.96133", [0.3, 0.2]),
        ("EAS(5) (cm/s),EAS(10) (g·s)", "9.80665,0.02", [0.01, 0.02]),
    ],
)
def test_amplitudes_in_the_units_of_their_headers(read, header, cells, expected):
    np.testing.assert_allclose(np.exp(read(header, cells, values="amplitude").values), [expected])


@pytest.mark.parametrize(
    ("header", "settings", "message"),
    [
        ("SA(1) (cm/s),SA(0.2) (cm/s)", {}, "'cm/s' is no unit that can be converted to g"),
        ("SA(1) (gal),SA(0.2)", {}, r"'SA\(0.2\)' states no unit, though others do"),
        ("SA(1) (gal),SA(0.2) (gal)", {"amplitude_scale": 0.001}, "leave out --amplitude-scale"),
        ("SA(1),highpass (s)", {}, "'s' is no unit of highpass"),
    ],
)
def test_amplitudes_whose_unit_is_in_doubt(read, header, settings, message):
    with pytest.raises(InputError, match=message):
        read(header, "0.3,0.2", values="amplitude", **settings)


@pytest.mark.parametrize(
    "header", ["Vs30_site", "Mw", "depth_to_top", "fmin", "usable_from", "SA(0.2;d=0.02)", "Z1.0"]
)
def test_a_column_that_only_looks_right_is_named(read, caplog, header):
    read(f"{header},SA(1),lowpass", "3,-0.1,50")
    assert len(caplog.messages) == 1 and repr(header) in caplog.text and "not used" in caplog.text


def test_a_table_of_pairs_is_told_too(tmp_path, caplog):
    (tmp_path / "p.csv").write_text(
        "hypo_lon,hypo_lat,hypo_depth,lon,lat,Mag_pref\n-122,37.6,8,-122.2,37.7,7\n"
    )
    assert cli.main(["predict", str(tmp_path / "p.csv"), "-o", str(tmp_path / "o.csv")]) == 0
    assert "'Mag_pref' looks like mag" in caplog.text


def test_all_that_is_missing_is_named_at_once(tmp_path):
    (tmp_path / "f.csv").write_text("event_id,hypo_lon,hypo_lat,lat,stn_lon\ne,1,1,1,1\n")
    with pytest.raises(InputError) as error:
        read_recordings(tmp_path / "f.csv", Reading(), needs=["vs30"])
    for part in ("for station_id, hypo_depth, lon, vs30;", "'stn_lon' looks", "no spectral col"):
        assert part in str(error.value)


@pytest.mark.parametrize("box", [(-180, -90, 180, 90), (0, -90, 360, 90), (170, 0, -100, 60)])
def test_a_region_may_span_the_date_line_or_the_world(read, box):
    assert len(read("EAS(5)", "-0.1", region=box).event) == 1


def test_a_column_that_only_some_base_needs_is_there_on_demand(read):
    assert read("backarc,EAS(5)", "1,-0.1").table.numbers("backarc") == [1]


def test_a_last_column_without_a_name_is_passed_over(read):
    assert read("EAS(5),", "-0.1,7").values == [[-0.1]]
