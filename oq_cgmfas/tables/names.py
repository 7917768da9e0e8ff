"""Column names: ours, and the usual ones of NGA, ESM and gmprocess flatfiles."""

import re
from dataclasses import dataclass

# In order of preference, in the form that `simplify` gives.
ALIASES = {
    name: aliases.split()
    for name, aliases in {
        "event_id": "eventid eqid earthquakeid esmeventid evid event",
        "station_id": "stationid stationsequencenumber ssn staid stationcode station",
        "network": "networkcode network",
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
        "vs30": "vs30 vs30selectedforanalysis vs30msec measuredvs30",
        "vs30measured": "vs30measured",
        "z1pt0": "z1pt0",
        "z2pt5": "z2pt5",
        "min_usable_freq": "minusablefreq lowestusablefreqavecomponent lowestusablefreq",
        "max_usable_freq": "maxusablefreq highestusablefreq",
    }.items()
}
KNOWN = {alias for aliases in ALIASES.values() for alias in aliases}

_NUMBER = r"(\d+(?:[._,p]\d+)?(?:e[-+]?\d+)?)"
_SPECTRAL = re.compile(
    rf"(?P<family>(?:[a-z0-9]+_)*?(?:eas|fas|psa|sa|freq|f|t)|)[_(\[]?(?P<axis>[ft]=)?{_NUMBER}"
    r"(?P<unit>hz|sec|s)?(?:,[bd]=[\d.]+)?[)\]]?"
)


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
        return self.family.rpartition("_")[2] in ("sa", "psa", "t")


def ordinate(header: str) -> Ordinate | None:
    """Read EAS(5), FAS_5.0, F5.0Hz, U_F5_000, SA(0.2), T0.200S, rotD50_T0_200 or 5.0."""
    match = _SPECTRAL.fullmatch(re.sub(r"\s", "", header.lower()))
    if not match:
        return None
    value = float(re.sub("[_,p]", ".", match[3]))
    stated = match["axis"] or match["unit"]
    axis = None if not stated else "frequency" if stated in ("f=", "hz") else "period"
    return Ordinate(match["family"], value, axis) if value > 0 else None
