"""Tectonic classes of earthquakes, and the words that catalogues and GSIMs have for them."""

import re

CRUSTAL, SLAB, INTERFACE = CLASSES = ("crustal", "slab", "interface")
SUBDUCTION = SLAB, INTERFACE
DEEPEST_CRUST = 50.0  # km: catalogues put some crustal hypocentres nearly so deep
#: The first pattern that a word holds gives its class. No model learns the last two.
_SPELLINGS = {
    INTERFACE: r"inter(face|plate)|megathrust|^s?inter$",
    SLAB: r"slab|outer(rise|trench)|intraplatesub",
    "volcanic": r"volc|geotherm|induced",
    "deep": r"mantle|deep",
    CRUSTAL: r"crust|shallow|active|stable|craton|offshore|^(asc|acr|scr)$",
}


def class_of(word: object) -> str:
    """One of CLASSES, "volcanic" or "deep"; empty if the `word` does not tell."""
    letters = re.sub("[^a-z]", "", str(getattr(word, "value", word)).lower())
    return next((name for name, each in _SPELLINGS.items() if re.search(each, letters)), "")
