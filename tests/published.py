"""Made-up rows under the whole header of each published format.

The headers in data/headers are those of the NGA-West2 flatfile (PEER), the NGA-West3 flatfile's
documentation, the ESM flatfile (Lanzano et al. 2019) and its web service, GEM's global flatfile,
eGSIM (GFZ), gmprocess (USGS), the New Zealand Strong Motion Database (GeoNet) and NZGMDB
(ucgmsim). No row is theirs.
"""

import csv
import re

import numpy as np
import openpyxl

from helpers import DATA

#: Three records in our units. The first two are of one event, the last two at one station.
TRUTH = {
    "mag": [6.1, 6.1, 4.4],
    "hypo_lon": [-122.1, -122.1, -121.9],
    "hypo_lat": [37.7, 37.7, 37.4],
    "hypo_depth": [9.5, 9.5, 6.0],
    "lon": [-122.3, -122.0, -122.0],
    "lat": [37.8, 37.6, 37.6],
    "rrup": [17.0, 11.5, 24.6],
    "rjb": [16.5, 11.0, 23.9],
    "rx": [-8.0, 3.0, 12.0],
    "ztor": [2.0, 2.0, 5.5],
    "strike": [325.0, 325.0, 140.0],
    "dip": [80.0, 80.0, 55.0],
    "rake": [175.0, 175.0, -90.0],
    "length": [16.0, 16.0, 1.5],
    "width": [8.0, 8.0, 1.4],
    "vs30": [310.0, 620.0, 620.0],
    "vs30measured": [1, 0, 0],
    "z1pt0": [450.0, 60.0, 60.0],  # m
    "z2pt5": [2.8, 0.9, 0.9],  # km
}
T, ABSENT = TRUTH, -999
HIGHPASS, LOWPASS = [0.3, 0.12, 0.9], [14.0, 30.0, 7.0]  # of the narrower horizontal component
USABLE = np.array([[0.375, 11.2], [0.15, 24.0], [1.125, 5.6]])  # a factor of 1.25 inside them
_WIDER = [0.1] * 3, [40.0] * 3


def amplitudes(hz):
    """(3, F), in g or g s."""
    return np.outer([0.2, 0.1, 0.01], np.sqrt(hz) / (1 + np.asarray(hz)))


def _spectra(header, pattern, to_hz, per_g):
    found = {name: re.fullmatch(pattern, name) for name in header}
    hz = {name: to_hz(float(".".join(match.groups()))) for name, match in found.items() if match}
    return {name: amplitudes([f])[:, 0] * per_g for name, f in hz.items()}, sorted(hz.values())


def _nga_west2(header):
    spectra, hz = _spectra(header, r"T(\d+)\.(\d+)S", lambda period: 1 / period, 1)
    basin = "Northern CA/Southern CA - {} (m)".format
    return hz, spectra | {
        "Record Sequence Number": [1, 2, 3], "EQID": [9001, 9001, 9002],
        "Station Sequence Number": [71, 72, 72], "Station ID  No.": [5, 5, 5],
        "Earthquake Magnitude": T["mag"], "Hypocenter Longitude (deg)": T["hypo_lon"],
        "Hypocenter Latitude (deg)": T["hypo_lat"], "Hypocenter Depth (km)": T["hypo_depth"],
        "Station Longitude": T["lon"], "Station Latitude": T["lat"], "ClstD (km)": T["rrup"],
        "Joyner-Boore Dist. (km)": T["rjb"], "Rx": T["rx"], "Strike (deg)": T["strike"],
        "Depth to Top Of Fault Rupture Model": T["ztor"], "Dip (deg)": T["dip"],
        "Rake Angle (deg)": T["rake"], "Fault Rupture Width (km)": T["width"],
        "Fault Rupture Length for Calculation of Ry (km)": T["length"],
        "Vs30 (m/s) selected for analysis": T["vs30"], "Depth": ["S"] * 3,
        "Measured/Inferred Class": [0, "2a", "2a"],
        basin("S4 Z1"): [450, ABSENT, ABSENT], basin("H11 Z1"): [999, 60, 60],
        basin("S4 Z2.5"): [2800, ABSENT, ABSENT], basin("H11 Z2.5"): [999, 900, 900],
        "HP-H1 (Hz)": _WIDER[0], "HP-H2 (Hz)": HIGHPASS, "LP-H1 (Hz)": LOWPASS,
        "LP-H2 (Hz)": _WIDER[1], "Factor": [1.25] * 3,
        "Lowest Usable Freq - Ave. Component (Hz)": [0.375, 0.15, ABSENT],
    }  # fmt: skip


def _nga_west3(header):
    spectra, hz = _spectra(header, r"eas\((\d+)p(\d+)Hz\)", float, 1)
    same = ("rrup", "rjb", "rx", "ztor", "strike", "dip", "rake", "vs30")
    return hz, spectra | {name: T[name] for name in same} | {
        "motion_id": [1, 2, 3], "event_id": [9001, 9001, 9002], "station_id": [71, 72, 72],
        "network_code": ["XX"] * 3, "magnitude": T["mag"], "hypocenter_longitude": T["hypo_lon"],
        "hypocenter_latitude": T["hypo_lat"], "hypocenter_depth": T["hypo_depth"],
        "station_longitude": [-122.3, ABSENT, ABSENT], "site_longitude": [-100, -122.0, -122.0],
        "station_latitude": [37.8, -888, -888], "site_latitude": [30, 37.6, 37.6],
        "fault_length": T["length"], "fault_width": T["width"], "vs30_code_id": [0, 3, 3],
        "z1p0_preferred": T["z1pt0"], "z2p5_preferred": [2800, 900, 900],
        "hpass_fc_h1": HIGHPASS, "hpass_fc_h2": _WIDER[0], "hpass_fc_v": [5] * 3,
        "lpass_fc_h1": [14, 30, ABSENT], "lpass_fc_h2": [40, 40, ABSENT], "lpass_fc_v": [6] * 3,
        "usable_frequency_factor": [1.25] * 3, "nyquist_frequency": [50, 50, 5.6],
        "sensor_depth": [0, 1.5, ABSENT], "cosmos_station_type": [1, 8, ABSENT],
        "magnitude_type": ["Mw"] * 3,
    }  # fmt: skip


def _esm(header):
    spectra, hz = _spectra(header, r"rotD50_T(\d+)_(\d+)", lambda period: 1 / period, 980.665)
    return hz, spectra | {
        "event_id": ["XX-01", "XX-01", "XX-02"], "network_code": ["AA", "BB", "BB"],
        "station_code": ["ONE"] * 3, "location_code": [0] * 3, "instrument_code": ["HN"] * 3,
        "Mw": [6.1, 6.1, ""], "EMEC_Mw": [5.9, 5.9, 4.4], "ML": [5.5, 5.5, 4.0], "Ms": [6, 6, ""],
        "ev_longitude": T["hypo_lon"], "ev_latitude": T["hypo_lat"], "ev_depth_km": T["hypo_depth"],
        "st_longitude": T["lon"], "st_latitude": T["lat"], "rup_dist": T["rrup"],
        "JB_dist": T["rjb"], "Rx_dist": T["rx"], "es_z_top": T["ztor"], "es_strike": T["strike"],
        "es_dip": T["dip"], "es_rake": [175, 175, ""], "fm_type_code": ["SS", "SS", "NF"],
        "es_length": T["length"], "es_width": T["width"], "vs30_m_sec": [310, "", ""],
        "vs30_m_sec_WA": [450, 620, 620], "U_hp": HIGHPASS, "V_hp": _WIDER[0], "W_hp": [5] * 3,
        "U_lp": _WIDER[1], "V_lp": LOWPASS, "W_lp": [6] * 3, "sensor_depth_m": [0, 0, ""],
    }  # fmt: skip


def _esm_web(header):
    hz, columns = _esm([name.replace("rotd50_t", "rotD50_T") for name in header])
    renamed = {"event_id": "esm_event_id", "es_z_top": "z_top", "vs30_m_sec_WA": "vs30_m_s_wa"}
    columns = {renamed.get(name, name.lower()): values for name, values in columns.items()}
    del columns["vs30_m_sec"]
    return hz, columns | {"vs30_m_s": [310, 620, ""], "vs30_meas_type": ["CH", "", ""]}


def _gem(header):
    hz, columns = _esm(header)
    return hz, {name: columns[name] for name in columns.keys() & set(header)} | {
        "Mw": T["mag"], "fm_type_code": ["SS", "SS", "N"], "vs30_m_sec": T["vs30"],
        "vs30_meas_type": ["measured", "inferred from an extrapolated profile", ""],
        "z1pt0 (m)": T["z1pt0"], "z2pt5 (km)": T["z2pt5"], "U_hp": [0.3, 0.05, ""],
        "V_hp": [0.1, 0.05, ""], "V_lp": [14, 40, 40],
        "longest_usable_period": [9, 1 / 0.15, 1 / 1.125],
        "shortest_usable_period": ["", 1 / 24, 1 / 5.6],
    }  # fmt: skip


def _egsim(header):
    spectra, hz = _spectra(header, r"SA\((\d+)\.(\d+)\)", lambda period: 1 / period, 1)
    same = ("rrup", "rjb", "rx", "strike", "dip", "rake", "vs30", "z2pt5")
    return hz, spectra | {name: T[name] for name in same} | {
        "event_id": ["xx01", "xx01", "xx02"], "station_id": ["AA-ONE", "BB-ONE", "BB-ONE"],
        "magnitude": T["mag"], "event_longitude": T["hypo_lon"], "event_latitude": T["hypo_lat"],
        "event_depth": T["hypo_depth"], "station_longitude": T["lon"], "station_latitude": T["lat"],
        "depth_top_of_rupture": T["ztor"], "rupture_width": T["width"], "z1": T["z1pt0"],
        "vs30measured": ["True", "False", "FALSE"],
    }  # fmt: skip


def _gmprocess(header):
    spectra, hz = _spectra(header, r"SA\((\d+)\.(\d+)\)", lambda period: 1 / period, 100)
    return hz, spectra | {
        "EarthquakeId": ["xx01", "xx01", "xx02"], "Network": ["AA", "BB", "BB"],
        "StationCode": ["ONE"] * 3, "StationID": ["AA.ONE.HN", "BB.ONE.HN", "BB.ONE.HH"],
        "EarthquakeMagnitude": T["mag"], "EarthquakeLongitude": T["hypo_lon"],
        "EarthquakeLatitude": T["hypo_lat"], "EarthquakeDepth": T["hypo_depth"],
        "StationLongitude": T["lon"], "StationLatitude": T["lat"], "RuptureDistance": T["rrup"],
        "JoynerBooreDistance": T["rjb"], "GC2_rx": T["rx"], "ztor": T["ztor"],
        "Measured_VS30": [310, "", ""], "Vs30_mps_CA_map": [400, 620, ""],
        "Vs30_mps_slope": [500, 500, 620], "Highpass": HIGHPASS, "Lowpass": LOWPASS,
        "EarthquakeMagnitudeType": ["mww", "mww", "Mwr"],
    }  # fmt: skip


def _geonet(header):
    spectra, hz = _spectra(header, r"f(\d+)\.(\d+)SA_RotD50", float, 1)
    return hz, spectra | {
        "CuspID": ["2030p01", "2030p01", "2030p02"], "SiteCode": ["ONE", "TWO", "TWO"],
        "TectClass": ["Crustal"] * 3, "Location": ["special", "standard", "special"],
        "Mw": T["mag"], "HypLon": T["hypo_lon"], "HypLat": T["hypo_lat"],
        "HypDepth_km": T["hypo_depth"], "StationLon": T["lon"], "StationLat": T["lat"],
        "Rrup_km": T["rrup"], "Rjb_km": T["rjb"], "Rx_km": T["rx"], "ZTOR_km": T["ztor"],
        "Strike": T["strike"], "Dip": T["dip"], "Rake": [175, 175, 270],
        "PreferredFaultPlane": [1, 1, 0], "LENGTH_km": T["length"], "WIDTH_km": T["width"],
        "Vs30": T["vs30"], "Vs30Uncert": ["Q1", "Q3", "Q3"], "Z1": T["z1pt0"],
        "fmin": USABLE[:, 0], "fmax": USABLE[:, 1], "PGA_RotD50": [0.08, 0.04, -99999],
    }  # fmt: skip


def _nzgmdb(header):
    spectra, hz = _spectra(header, r"pSA_(\d+)\.(\d+)", lambda text: 1 / float(text), 1)
    return hz, spectra | {
        "evid": ["2030p01", "2030p01", "2030p02"], "sta": ["ONE", "TWO", "TWO"],
        "datetime": ["2030-01-02T03:04:05.678Z"] * 2 + ["2030-02-03T04:05:06Z"],
        "loc": [20, 20, 21], "chan": ["HN"] * 3, "tect_class": ["Crustal"] * 3,
        "mag": T["mag"], "mag_type": ["Mw"] * 3, "ev_lon": T["hypo_lon"], "ev_lat": T["hypo_lat"],
        "ev_depth": T["hypo_depth"], "sta_lon": T["lon"], "sta_lat": T["lat"],
        "r_rup": T["rrup"], "r_jb": T["rjb"], "r_x": T["rx"], "z_tor": T["ztor"],
        "strike": T["strike"], "dip": T["dip"], "rake": T["rake"], "f_type": ["ff", "ff", "domain"],
        "f_length": T["length"], "f_width": T["width"], "is_ground_level": [True] * 3,
        "Vs30": T["vs30"], "Q_Vs30": ["Q1", "Q3", "Q2"], "Z1.0": T["z1pt0"], "Z2.5": T["z2pt5"],
        "fmin_max": USABLE[:, 0], "HPF": HIGHPASS, "fmax_X": [11.2, 50, 5.6],
        "fmax_Y": [50, 24, 50], "fmax_Z": [1, 1, 1], "PGA": [0.08, 0.04, ""],
    }  # fmt: skip


# The rows, the delimiter, and what the format does not have.
FORMATS = {
    "nga_west2": (_nga_west2, ",", ()),
    "nga_west3": (_nga_west3, ",", ()),
    "esm": (_esm, ";", ("z1pt0", "z2pt5")),
    "esm_web": (_esm_web, ",", ("z1pt0", "z2pt5")),
    "gem": (_gem, ",", ()),
    "egsim": (_egsim, ",", ("length",)),
    "geonet": (_geonet, ",", ("z2pt5",)),
    "nzgmdb": (_nzgmdb, ",", ()),
    "gmprocess": (_gmprocess, ",", ("strike", "dip", "rake", "length", "width", "z1pt0", "z2pt5")),
}


def write(path, name, order=(0, 1, 2), **changes):
    """Returns the frequencies. Every column that the rows do not set holds 33, which is wrong."""
    rows_of, delimiter, _ = FORMATS[name]
    text = (DATA / "headers" / f"{name}.csv").read_text()
    [header] = csv.reader(text.splitlines(), delimiter=delimiter)
    hz, columns = rows_of(header)
    assert set(columns) <= set(header)
    rows = [[columns.get(key, [33] * 3)[k] for key in header] for k in order]
    for key, values in changes.items():
        if key not in header:
            header, rows = [*header, key], [[*row, ""] for row in rows]
        for row, value in zip(rows, values):
            row[header.index(key)] = value
    if path.suffix == ".xlsx":
        book = openpyxl.Workbook()
        book.active.append(["Made-up rows; see the next sheet"])
        sheet = book.create_sheet("data")
        for row in [["A title"], header, *rows]:
            sheet.append([None if cell == "" else cell for cell in row])
        book.save(path)
    else:
        with open(path, "w", newline="") as stream:
            csv.writer(stream, delimiter=delimiter).writerows([header, *rows])
    return np.array(hz)
