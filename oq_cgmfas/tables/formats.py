"""All that is known of each published flatfile format. A new one is one more `Format`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

from .names import simplify
from .units import GRAVITY as GRAVITY


@dataclass(frozen=True)
class Column:
    """A column that gives a quantity."""

    header: str
    unit: str = ""  # where it may not be the quantity's own
    codes: Mapping[str, float] | None = None  # what its words stand for, if it has no numbers
    other: float = float("nan")  # what any other word stands for
    caution: str = ""  # said whenever it is used
    zero_if: str = ""  # a pattern: the words that have it give 0, and the others no value


@dataclass(frozen=True)
class Band:
    """The columns that state a record's usable band, in Hz. Of several, the narrowest holds."""

    highpass: tuple[str, ...] = ()
    lowpass: tuple[str, ...] = ()
    factor: str = ""  # the band ends this far inside the filter corners; else USABLE_FACTOR
    nyquist: str = ""


USABLE_FACTOR = 1.25  # the usual one of the NGA flatfiles


@dataclass(frozen=True)
class Format:
    name: str
    signature: tuple[str, ...] = ()  # headers that are all there
    #: By our name, the columns that give it. Each row takes the first that has a value.
    quantities: Mapping[str, tuple[str | Column, ...]] = field(default_factory=dict)
    #: The unit of each family of spectral columns, as a pattern; the first present is the default.
    spectra: Mapping[str, str] = field(default_factory=dict)
    band: Band = Band(("highpass",), ("lowpass",))
    band_of_family: Mapping[str, Band] = field(default_factory=dict)  # where it is another
    fourier_axis: str = ""  # what an unmarked label of a Fourier column is
    missing: tuple[str, ...] = ()  # beside the usual codes
    unrelated: tuple[str, ...] = ()  # headers that look like one of our names, and mean another

    @cached_property
    def headers(self) -> set[str]:
        """Of all its quantities, simplified."""
        given = (each.header for name in self.quantities for each in self.columns(name))
        return {simplify(header) for header in (*given, *self.unrelated)}

    @cached_property
    def other_headers(self) -> set[str]:
        """Of its signature and its usable bands, simplified."""
        found = [*self.signature]
        for band in (self.band, *self.band_of_family.values()):
            found += [*band.highpass, *band.lowpass, band.factor, band.nyquist]
        return {simplify(header) for header in found if header}

    def columns(self, name: str) -> list[Column]:
        return [Column(x) if isinstance(x, str) else x for x in self.quantities.get(name, ())]


def unconverted(scale: str) -> Column:
    """A magnitude on another scale."""
    return Column(scale, caution=f"{scale} is taken for Mw, unconverted")


def _present(header: str, value: float) -> Column:
    return Column(header, codes={}, other=value)


_INFERRED = "infer|proxy|estimat|slope|topograph|geolog|unknown|no info"
_IN_A_STRUCTURE = (
    r"\b(inside structure|basement|roof|dam|abutment|crest|toe|bridge|pier|column|deck|tunnel|"
    r"gallery|cave|well|borehole|downhole|([2-9]|\d\d)(st|nd|rd|th) floor)\b"
)
# COSMOS's station types from 7 are on the sea floor, underground or in a structure, but for 8.
_COSMOS_IN_A_STRUCTURE = r"^(7|9|1\d|2\d|5\d)$"
_BASIN = "Northern CA/Southern CA - {} Z{} (m)"
NGA_WEST2 = Format(
    "NGA-West2",
    ("Record Sequence Number", "EQID", "Station Sequence Number", "ClstD (km)"),
    {
        "event_id": ("EQID",),
        "station_id": ("Station Sequence Number",),
        "mag": ("Earthquake Magnitude",),
        "hypo_lon": ("Hypocenter Longitude (deg)",),
        "hypo_lat": ("Hypocenter Latitude (deg)",),
        "hypo_depth": ("Hypocenter Depth (km)",),
        "lon": ("Station Longitude",),
        "lat": ("Station Latitude",),
        "rrup": ("ClstD (km)",),
        "rjb": ("Joyner-Boore Dist. (km)",),
        "rx": ("Rx",),
        "ztor": ("Depth to Top Of Fault Rupture Model",),
        "strike": ("Strike (deg)",),
        "dip": ("Dip (deg)",),
        "rake": ("Rake Angle (deg)",),
        "length": ("Fault Rupture Length for Calculation of Ry (km)",),
        "width": ("Fault Rupture Width (km)",),
        "vs30": ("Vs30 (m/s) selected for analysis",),
        "vs30measured": (Column("Measured/Inferred Class", codes={"0": 1}, other=0),),
        "z1pt0": tuple(Column(_BASIN.format(model, 1), "m") for model in ("S4", "H11")),
        "z2pt5": tuple(Column(_BASIN.format(model, 2.5), "m") for model in ("S4", "H11")),
        "min_usable_freq": ("Lowest Usable Freq - Ave. Component (Hz)",),
        "free_field": (Column("INSTLOC", zero_if=_IN_A_STRUCTURE),),
    },
    {"t": "g"},
    Band(("HP-H1 (Hz)", "HP-H2 (Hz)"), ("LP-H1 (Hz)", "LP-H2 (Hz)"), "Factor"),
    unrelated=("Depth", "Lowest Usable Freq - H1", "Lowest Usable Freq - H2"),
)
NGA_WEST3 = Format(
    "NGA-West3",
    ("motion_id", "hypocenter_longitude", "usable_frequency_factor"),
    {
        "event_id": ("event_id",),
        "station_id": ("station_id",),
        "mag": ("magnitude",),
        "hypo_lon": ("hypocenter_longitude",),
        "hypo_lat": ("hypocenter_latitude",),
        "hypo_depth": ("hypocenter_depth",),
        "lon": ("station_longitude", "site_longitude"),
        "lat": ("station_latitude", "site_latitude"),
        "length": ("fault_length",),
        "width": ("fault_width",),
        "vs30measured": (Column("vs30_code_id", codes={"0": 1, "1": 1}, other=0),),
        "z1pt0": (Column("z1p0_preferred", "m"),),
        "z2pt5": (Column("z2p5_preferred", "m"),),
        "free_field": (Column("cosmos_station_type", zero_if=_COSMOS_IN_A_STRUCTURE),),
    },
    {"eas": "g s", "psa_rotd50": "g", r"psa_\w+": "g", r"fas_\w+": "g s"},
    Band(
        ("hpass_fc_h1", "hpass_fc_h2"),
        ("lpass_fc_h1", "lpass_fc_h2"),
        "usable_frequency_factor",
        "nyquist_frequency",
    ),
    {
        rf"\w+_{part}": Band(
            (f"hpass_fc_{part}",),
            (f"lpass_fc_{part}",),
            "usable_frequency_factor",
            "nyquist_frequency",
        )
        for part in ("h1", "h2", "v")
    },
    missing=("-888",),
    unrelated=("station_code",),
)
_MECHANISMS = {"SS": 0, "TF": 90, "R": 90, "NF": -90, "N": -90}
ESM = Format(
    "ESM",
    ("ev_latitude", "st_latitude", "network_code", "U_hp"),
    {
        "event_id": ("event_id", "esm_event_id"),
        "station_id": ("station_code",),
        "network": ("network_code",),
        "location": ("location_code",),
        "channel": ("instrument_code",),
        "mag": ("Mw", "EMEC_Mw", unconverted("ML"), unconverted("Ms")),
        "hypo_lon": ("ev_longitude",),
        "hypo_lat": ("ev_latitude",),
        "hypo_depth": ("ev_depth_km",),
        "lon": ("st_longitude",),
        "lat": ("st_latitude",),
        "rrup": ("rup_dist",),
        "rjb": ("JB_dist",),
        "rx": ("Rx_dist",),
        "ry0": ("Ry0_dist",),
        "ztor": ("es_z_top",),
        "strike": ("es_strike",),
        "dip": ("es_dip",),
        "rake": ("es_rake", Column("fm_type_code", codes=_MECHANISMS)),
        "length": ("es_length",),
        "width": ("es_width",),
        "vs30": ("vs30_m_sec", "vs30_m_sec_WA"),
        "vs30measured": (
            Column("vs30_meas_type", zero_if=_INFERRED),
            _present("vs30_m_sec", 1),
            _present("vs30_m_sec_WA", 0),
        ),
        "free_field": (
            Column("proximity_code", zero_if="^3$"),
            Column("housing_code", zero_if="^(BUB|DAM|BRI|GAL|CAV|WEL)$"),
        ),
    },
    {"rotd50_t": "cm/s2", r"(rotd\d+|[uvw])_t": "cm/s2", "[uvw]_f": "cm/s"},
    Band(("U_hp", "V_hp"), ("U_lp", "V_lp")),
    {f"{part.lower()}_[tf]": Band((f"{part}_hp",), (f"{part}_lp",)) for part in "UVW"},
    fourier_axis="frequency",
)
ESM_WEB = replace(
    ESM,
    name="ESM's web service",
    signature=(*ESM.signature, "vs30_m_s"),
    quantities={
        **ESM.quantities,
        "ztor": ("z_top", "es_z_top"),
        "vs30": ("vs30_m_s", "vs30_m_s_wa"),
        # Without a method of measurement, vs30_m_s repeats the value from the slope.
        "vs30measured": (
            Column("vs30_meas_type", zero_if=f"^$|{_INFERRED}"),
            _present("vs30_m_s", 1),
            _present("vs30_m_s_wa", 0),
        ),
        "free_field": tuple(
            Column(header, zero_if=_IN_A_STRUCTURE)
            for header in ("proximity", "hounsing", "housing")  # the service misspells it
        ),
    },
)
GEM = replace(
    ESM,
    name="GEM's global flatfile",
    signature=(*ESM.signature, "st_backarc"),
    quantities={
        **ESM.quantities,
        "tectonic_class": ("trt", "event_trt_from_classifier", "event_trt_from_db"),
        "vs30measured": (
            Column("vs30_meas_type", zero_if="^(?!measured)"),
            _present("vs30_m_sec", 1),
        ),
    },
)
EGSIM = Format(
    "eGSIM",
    ("event_longitude", "depth_top_of_rupture", "rupture_width"),
    {"station_id": ("station_id", "station_code"), "z1pt0": (Column("z1", "m"),)},
    {"sa": "g"},
)
_PROXIES = ("Vs30_mps_CA_map", "Vs30_mps_slope")
GMPROCESS = Format(
    "gmprocess",
    ("EarthquakeId", "Network", "StationCode", "StationID", "SamplingRate"),
    {
        "event_id": ("EarthquakeId",),
        "station_id": ("StationCode",),
        "network": ("Network",),
        "channel": ("StationID",),
        "mag": ("EarthquakeMagnitude",),
        "hypo_lon": ("EarthquakeLongitude",),
        "hypo_lat": ("EarthquakeLatitude",),
        "hypo_depth": ("EarthquakeDepth",),
        "lon": ("StationLongitude",),
        "lat": ("StationLatitude",),
        "rrup": ("RuptureDistance",),
        "rjb": ("JoynerBooreDistance",),
        "rx": ("GC2_rx",),
        "ry0": ("GC2_ry0",),
        "vs30": ("Measured_VS30", *_PROXIES),
        "vs30measured": (_present("Measured_VS30", 1), *(_present(each, 0) for each in _PROXIES)),
    },
    {"fas": "cm/s", "psa": "%g", "sa": "%g"},
    Band(("Highpass", "H1Highpass", "H2Highpass"), ("Lowpass", "H1Lowpass", "H2Lowpass")),
    fourier_axis="period",
)
GEONET = Format(
    "GeoNet's New Zealand Strong Motion Database",
    ("CuspID", "TectClass", "SiteCode", "HypDepth_km"),
    {
        "event_id": ("CuspID",),
        "station_id": ("SiteCode",),
        "mag": ("Mw",),
        "hypo_lon": ("HypLon",),
        "hypo_lat": ("HypLat",),
        "hypo_depth": ("HypDepth_km",),
        "lon": ("StationLon",),
        "lat": ("StationLat",),
        "rrup": ("Rrup_km",),
        "rjb": ("Rjb_km",),
        "rx": ("Rx_km",),
        "ztor": ("ZTOR_km",),
        "length": ("LENGTH_km",),
        "width": ("WIDTH_km",),
        "plane_is_known": ("PreferredFaultPlane",),
        "vs30measured": (Column("Vs30Uncert", codes={"Q1": 1}, other=0),),
        "z1pt0": (Column("Z1", "m"),),
        "min_usable_freq": ("fmin",),
        "max_usable_freq": ("fmax",),
    },
    {"sa_rotd50": "g", r"sa_\w+": "g"},
    missing=("-99999",),
    unrelated=("Location",),
)
NZGMDB = Format(
    "the New Zealand Ground Motion Database",
    ("evid", "sta", "tect_class", "r_rup", "fmin_max"),
    {
        "event_id": ("evid",),
        "station_id": ("sta",),
        "channel": ("loc", "chan"),
        "hypo_lon": ("ev_lon",),
        "hypo_lat": ("ev_lat",),
        "hypo_depth": ("ev_depth",),
        "lon": ("sta_lon",),
        "lat": ("sta_lat",),
        "rhypo": ("r_hyp",),
        "ry0": ("r_y",),
        "length": ("f_length",),
        "width": ("f_width",),
        "plane_is_known": (Column("f_type", codes={"cmt_unc": 0, "domain": 0}, other=1),),
        "vs30measured": (Column("Q_Vs30", codes={"Q1": 1}, other=0),),
        "z1pt0": (Column("Z1.0", "m"),),
        "z2pt5": (Column("Z2.5", "km"),),
        "min_usable_freq": ("fmin_max",),
        "max_usable_freq": ("fmax_X", "fmax_Y"),
        "free_field": ("is_ground_level",),
    },
    {"psa": "g"},
    Band(("HPF",)),
)
#: Any other table. Its columns are found by `names.ALIASES`.
PLAIN = Format("not a published one")
#: A table has the first whose signature fits.
FORMATS = (NGA_WEST2, NGA_WEST3, ESM_WEB, GEM, ESM, EGSIM, GMPROCESS, GEONET, NZGMDB)


def format_of(simple_headers: Collection[str]) -> Format:
    matching = (f for f in FORMATS if all(simplify(h) in simple_headers for h in f.signature))
    return next(matching, PLAIN)
