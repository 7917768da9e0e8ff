"""Our quantities, their usual column names, and the headers of spectral columns."""

import re
import unicodedata
from dataclasses import dataclass, replace

from ..common.quantities import PARAMETERS, PLACES
from ..common.quantities import Quantity as Quantity

# In order of preference, in the form that `simplify` gives.
ALIASES = {
    name: aliases.split()
    for name, aliases in {
        "event_id": "eventid eqid earthquakeid esmeventid evid evtid event",
        "event_time": "eventtime origintime earthquaketime evttime datetime eventdate date year",
        "station_id": "stationid stationsequencenumber ssn staid stationcode station",
        "network": "networkcode network",
        "location": "locationcode",
        "channel": "channel channelcode",
        "site_id": "siteid customsiteid id name",
        "mag": "mag earthquakemagnitude magnitude mw m",
        "mag_type": "magtype magnitudetype earthquakemagnitudetype",
        "tectonic_class": "tectonicclass tectclass tectonicregiontype tectonicregion trt eventtrt "
        "tectonictype tectonicsetting tectonicenvironment tectonicregime eventclass",
        "hypo_lon": "hypolon hypocenterlongitude hypocentrelongitude evlongitude "
        "earthquakelongitude eventlongitude eventlon eqlon sourcelon evtlon",
        "hypo_lat": "hypolat hypocenterlatitude hypocentrelatitude evlatitude "
        "earthquakelatitude eventlatitude eventlat eqlat sourcelat evtlat",
        "hypo_depth": "hypodepth hypocenterdepth hypocentredepth evdepthkm earthquakedepth "
        "eventdepth eqdepth sourcedepth evtdepth depth",
        "lon": "lon stationlongitude stlongitude stationlon stalon sitelon longitude long",
        "lat": "lat stationlatitude stlatitude stationlat stalat sitelat latitude",
        "rrup": "rrup clstd rupdist rupturedistance",
        "rjb": "rjb joynerbooredist jbdist joynerbooredistance",
        "rx": "rx rxdist gc2rx",
        "ry0": "ry0 ry0dist gc2ry0",
        "repi": "repi",
        "rhypo": "rhypo",
        "ztor": "ztor depthtotopoffaultrupturemodel esztop depthtopofrupture ruptopdepth ztop",
        "strike": "strike esstrike",
        "length": "length faultrupturelengthforcalculationofry eslength",
        "dip": "dip esdip",
        "rake": "rake rakeangle esrake",
        "width": "width faultrupturewidth eswidth rupturewidth rupwidth",
        "plane_is_known": "planeisknown",
        "vs30": "vs30 vs30selectedforanalysis vs30msec measuredvs30",
        "vs30measured": "vs30measured",
        "z1pt0": "z1pt0",
        "z2pt5": "z2pt5",
        "min_usable_freq": "minusablefreq lowestusablefreqavecomponent lowestusablefreq "
        "minusablefrequency lowestusablefrequency",
        "max_usable_freq": "maxusablefreq highestusablefreq maxusablefrequency "
        "highestusablefrequency",
        "shortest_usable_period": "shortestusableperiod minusableperiod "
        "shortestusableperiodforpsaaveovercomponents",
        "longest_usable_period": "longestusableperiod maxusableperiod "
        "longestusableperiodforpsaaveovercomponents",
        "highpass": "highpass",
        "lowpass": "lowpass",
        "sensor_depth": "sensordepth sensordepthm",
        "free_field": "freefield",
    }.items()
}
KNOWN = {alias for aliases in ALIASES.values() for alias in aliases}
#: The columns that hold words.
WORDS = (
    "event_id",
    "event_time",
    "station_id",
    "network",
    "location",
    "channel",
    "site_id",
    "mag_type",
    "tectonic_class",
)

_FREQUENCY, _PERIOD = Quantity("frequency", "Hz", 0, 100_000), Quantity("period", "s", 0, 100_000)
#: Coordinates have checks of their own.
QUANTITIES = PARAMETERS | {
    **dict.fromkeys(("plane_is_known", "free_field"), PARAMETERS["vs30measured"]),
    **dict.fromkeys(("min_usable_freq", "max_usable_freq", "highpass", "lowpass"), _FREQUENCY),
    **dict.fromkeys(("shortest_usable_period", "longest_usable_period"), _PERIOD),
    "sensor_depth": Quantity("depth", "m", -500, 10_000),
}
UNITS = {name: each.unit for name, each in (QUANTITIES | PLACES).items()}

NUMBER = r"(?P<number>\d+(?:[._,p]\d+)?(?:e[-+]?\d+)?)"
_SPECTRAL = re.compile(
    r"(?P<family>(?:eas|fas|psa|sa)_[a-z]\w*(?=\()|(?:[a-z0-9]+_)*?(?:eas|fas|psa|sa|freq|f|t)|)"
    rf"[_(\[]?(?P<axis>[ft]=)?{NUMBER}"
    r"(?P<unit>hz|sec|s)?(?:,b=[\d.]+|,d=(?:0?\.050*|5(?:\.0+)?))?[)\]]?"
)
_BY_FREQUENCY = re.compile(rf"f{NUMBER}(?P<family>p?sa_\w+)")  # as GeoNet's f5.0000SA_RotD50
_THEN_UNIT = re.compile(r"(?P<label>.*[\d)\]a-z])[(\[](?P<unit>[^()\[\]=]+)[)\]]")
_DURATION = re.compile(r"(\w+_)?t_?(0?5_[79]5|20_80|[3-9]\d|100)")  # as T90 and T5_95


def _plain(header: str) -> str:
    """Lower case, with the usual brackets and digits for their full-width forms."""
    return unicodedata.normalize("NFKC", header).lower()


def simplify(header: str) -> str:
    """Lower case, without a unit in brackets, spaces or punctuation."""
    return re.sub(r"\(.*?\)|\[.*?\]|[^a-z0-9]", "", _plain(header))


@dataclass(frozen=True)
class Ordinate:
    """What the header of a spectral column says."""

    family: str  # such as "eas", "sa" or "u_f"; empty for a bare number
    value: float
    axis: str | None  # "frequency" or "period" where the header states it
    unit: str = ""  # of its values, likewise

    @property
    def is_response(self) -> bool:
        words = self.family.split("_")
        return words[-1] in ("sa", "psa", "t") or words[0] in ("sa", "psa")


def number_in(text: str) -> float:
    return float(re.sub("[_,p]", ".", text))


def ordinate(header: str) -> Ordinate | None:
    """Read EAS(5), FAS_5.0, F5.0Hz, U_F5_000, SA(0.2), T0.200S, psa_rotd50(0p2s) or 5.0.

    A unit may follow in brackets, as in SA(0.2) [cm/s2].
    """
    text = re.sub(r"\s", "", _plain(header))
    if found := _labelled(text):
        return found
    if (match := _THEN_UNIT.fullmatch(text)) and (found := _labelled(match["label"])):
        return replace(found, unit=match["unit"]) if found.family else None
    return None


def _labelled(text: str) -> Ordinate | None:
    if (match := _BY_FREQUENCY.fullmatch(text)) and number_in(match["number"]) > 0:
        return Ordinate(match["family"], number_in(match["number"]), "frequency")
    match = _SPECTRAL.fullmatch(text)
    if not match or _DURATION.fullmatch(text):
        return None
    value = number_in(match["number"])
    stated = match["axis"] or match["unit"]
    axis = None if not stated else "frequency" if stated in ("f=", "hz") else "period"
    return Ordinate(match["family"], value, axis) if value > 0 else None
