"""Our quantities, their usual column names, and the headers of spectral columns."""

import re
from dataclasses import dataclass
from typing import NamedTuple

# In order of preference, in the form that `simplify` gives.
ALIASES = {
    name: aliases.split()
    for name, aliases in {
        "event_id": "eventid eqid earthquakeid esmeventid evid event",
        "station_id": "stationid stationsequencenumber ssn staid stationcode station",
        "network": "networkcode network",
        "location": "locationcode",
        "channel": "channel channelcode",
        "site_id": "siteid customsiteid id name",
        "mag": "mag earthquakemagnitude magnitude mw m",
        "hypo_lon": "hypolon hypocenterlongitude hypocentrelongitude evlongitude "
        "earthquakelongitude eventlongitude eventlon eqlon sourcelon",
        "hypo_lat": "hypolat hypocenterlatitude hypocentrelatitude evlatitude "
        "earthquakelatitude eventlatitude eventlat eqlat sourcelat",
        "hypo_depth": "hypodepth hypocenterdepth hypocentredepth evdepthkm earthquakedepth "
        "eventdepth eqdepth sourcedepth depth",
        "lon": "lon stationlongitude stlongitude stationlon stalon sitelon longitude long",
        "lat": "lat stationlatitude stlatitude stationlat stalat sitelat latitude",
        "rrup": "rrup clstd rupdist rupturedistance",
        "rjb": "rjb joynerbooredist jbdist joynerbooredistance",
        "rx": "rx rxdist gc2rx",
        "ry0": "ry0 ry0dist gc2ry0",
        "ztor": "ztor depthtotopoffaultrupturemodel esztop",
        "strike": "strike esstrike",
        "length": "length faultrupturelengthforcalculationofry eslength",
        "dip": "dip esdip",
        "rake": "rake rakeangle esrake",
        "width": "width faultrupturewidth eswidth",
        "plane_is_known": "planeisknown",
        "vs30": "vs30 vs30selectedforanalysis vs30msec measuredvs30",
        "vs30measured": "vs30measured",
        "z1pt0": "z1pt0",
        "z2pt5": "z2pt5",
        "min_usable_freq": "minusablefreq lowestusablefreqavecomponent lowestusablefreq",
        "max_usable_freq": "maxusablefreq highestusablefreq",
        "highpass": "highpass",
        "lowpass": "lowpass",
    }.items()
}
KNOWN = {alias for aliases in ALIASES.values() for alias in aliases}


class Quantity(NamedTuple):
    noun: str
    unit: str
    low: float  # what is physical
    high: float


_DISTANCE = Quantity("distance", "km", 0, 20_100)
_FREQUENCY = Quantity("frequency", "Hz", 0, 100_000)
#: Coordinates have checks of their own.
QUANTITIES = {
    "mag": Quantity("magnitude", "", -3, 10),
    "rrup": _DISTANCE,
    "rjb": _DISTANCE,
    "rx": _DISTANCE._replace(low=-20_100),
    "ry0": _DISTANCE,
    "ztor": Quantity("depth", "km", -5, 700),
    "strike": Quantity("strike", "degrees", -360, 360),
    "dip": Quantity("dip", "degrees", 1, 90),
    "rake": Quantity("rake", "degrees", -360, 360),
    "length": Quantity("length", "km", 0.001, 1800),
    "width": Quantity("width", "km", 0.001, 400),
    "vs30": Quantity("Vs30", "m/s", 20, 5000),
    "vs30measured": Quantity("flag", "", 0, 1),
    "plane_is_known": Quantity("flag", "", 0, 1),
    "z1pt0": Quantity("basin depth", "m", 0, 9000),
    "z2pt5": Quantity("basin depth", "km", 0, 20),
    **dict.fromkeys(("min_usable_freq", "max_usable_freq", "highpass", "lowpass"), _FREQUENCY),
}
UNITS = {name: each.unit for name, each in QUANTITIES.items()} | {"hypo_depth": "km"}
UNITS |= dict.fromkeys(("hypo_lon", "hypo_lat", "lon", "lat"), "degrees")

NUMBER = r"(?P<number>\d+(?:[._,p]\d+)?(?:e[-+]?\d+)?)"
_SPECTRAL = re.compile(
    r"(?P<family>(?:eas|fas|psa|sa)_[a-z]\w*(?=\()|(?:[a-z0-9]+_)*?(?:eas|fas|psa|sa|freq|f|t)|)"
    rf"[_(\[]?(?P<axis>[ft]=)?{NUMBER}"
    r"(?P<unit>hz|sec|s)?(?:,b=[\d.]+|,d=(?:0?\.050*|5(?:\.0+)?))?[)\]]?"
)
_BY_FREQUENCY = re.compile(rf"f{NUMBER}(?P<family>p?sa_\w+)")  # as GeoNet's f5.0000SA_RotD50
_DURATION = re.compile(r"(\w+_)?t_?(0?5_[79]5|20_80|[3-9]\d|100)")  # as T90 and T5_95


def simplify(header: str) -> str:
    """Lower case, without a unit in brackets, spaces or punctuation."""
    return re.sub(r"\(.*?\)|\[.*?\]|[^a-z0-9]", "", header.lower())


@dataclass(frozen=True)
class Ordinate:
    """What the header of a spectral column says."""

    family: str  # such as "eas", "sa" or "u_f"; empty for a bare number
    value: float
    axis: str | None  # "frequency" or "period" where the header states it

    @property
    def is_response(self) -> bool:
        words = self.family.split("_")
        return words[-1] in ("sa", "psa", "t") or words[0] in ("sa", "psa")


def number_in(text: str) -> float:
    return float(re.sub("[_,p]", ".", text))


def ordinate(header: str) -> Ordinate | None:
    """Read EAS(5), FAS_5.0, F5.0Hz, U_F5_000, SA(0.2), T0.200S, psa_rotd50(0p2s) or 5.0."""
    text = re.sub(r"\s", "", header.lower())
    if (match := _BY_FREQUENCY.fullmatch(text)) and number_in(match["number"]) > 0:
        return Ordinate(match["family"], number_in(match["number"]), "frequency")
    match = _SPECTRAL.fullmatch(text)
    if not match or _DURATION.fullmatch(text):
        return None
    value = number_in(match["number"])
    stated = match["axis"] or match["unit"]
    axis = None if not stated else "frequency" if stated in ("f=", "hz") else "period"
    return Ordinate(match["family"], value, axis) if value > 0 else None
