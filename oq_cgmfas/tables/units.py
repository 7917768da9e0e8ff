"""The units that headers state, and their factors to ours."""

import math
import re
import unicodedata

GRAVITY = 980.665  # cm/s2
_METRES = {"m": 1.0, "km": 1000.0, "cm": 0.01, "ft": 0.3048, "mi": 1609.344}
_DEGREES = ("degrees", "decimaldegrees", "dd", "degreese", "degreesn", "e", "n", "wgs84")
#: By each of our units, the factor to it from those that a header may state.
FACTORS = {
    "m": _METRES,
    "km": {unit: metres / 1000 for unit, metres in _METRES.items()},
    "m/s": {f"{unit}/s": metres for unit, metres in _METRES.items()},
    "degrees": dict.fromkeys(_DEGREES, 1.0) | {"rad": 180 / math.pi},
    "Hz": {"hz": 1.0},
    "s": {"s": 1.0},
    "g": {"g": 1.0, "%g": 0.01, "mg": 0.001}
    | {f"{unit}/s2": 100 * _METRES[unit] / GRAVITY for unit in ("m", "cm", "ft")},
    "g s": {"gs": 1.0} | {f"{unit}/s": 100 * _METRES[unit] / GRAVITY for unit in ("m", "cm", "ft")},
}
#: What a header may say of a residual.
LOGARITHMIC = ("ln", "lnunits", "-")
_SPELLINGS = {
    r"[\s·*.,]|\^": "",
    "²": "2",
    r"kilomet(er|re)s?": "km",
    r"met(er|re)s?": "m",
    r"feet|foot": "ft",
    r"miles?": "mi",
    r"sec(onds?)?": "s",
    r"°|deg(rees?)?": "degrees",
    r"radians?": "rad",
    r"/s/s$": "/s2",
    r"^(m|km|cm|ft)(_s|ps|s-1)$": r"\1/s",
    r"^(m|km|cm|ft)(_s2|s-2)$": r"\1/s2",
    r"^fps$": "ft/s",
    r"^gal$": "cm/s2",
    r"^g[-_]s$": "gs",
}


def plain(unit: str) -> str:
    """One spelling for each unit: that of the keys in FACTORS."""
    unit = unit.lower()
    for pattern, spelling in _SPELLINGS.items():
        unit = re.sub(pattern, spelling, unit)
    return unit


def factor(unit: str, ours: str) -> float | None:
    """From `unit` to `ours`; None if it is no such unit."""
    return 1.0 if unit == ours else FACTORS[ours].get(plain(unit))


def in_brackets(header: str) -> list[str]:
    found = re.findall(r"[(\[]([^()\[\]]+)[)\]]", unicodedata.normalize("NFKC", header))
    return [each.strip() for each in found]


def split_ending(header: str, ours: str) -> tuple[str, str]:
    """A header such as rrup_km or vs30_ft_s, as its name and its unit, which is empty if absent."""
    words = re.split(r"[_\s]+", header.strip())
    for count in (2, 1):
        unit = "_".join(words[-count:])
        if len(words) > count and ours in FACTORS and factor(unit, ours):
            return "_".join(words[:-count]), unit
    return header, ""
