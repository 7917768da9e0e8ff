"""Tectonic classes of earthquakes, and the words that catalogues and GSIMs have for them."""

import re

CRUSTAL, SLAB, INTERFACE = CLASSES = ("crustal", "slab", "interface")
SUBDUCTION = SLAB, INTERFACE
DEEPEST_CRUST = 50.0  # km: some source models put crustal ruptures nearly so deep
#: km: the deepest hypocentre that is learnt as each class
DEEPEST = {CRUSTAL: 40.0, SLAB: 700.0, INTERFACE: 70.0}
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
