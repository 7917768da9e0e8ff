"""Questions about the engine's own objects: the kind of an IMT, and the GSIMs inside a GSIM."""

from collections.abc import Iterator
from typing import Any

from openquake.hazardlib.gsim.base import GMPE
from openquake.hazardlib.imt import IMT

FOURIER, RESPONSE = ("EAS", "FAS"), ("SA", "PGA", "PGV")


def kind(imt: IMT) -> str:
    return imt.string.partition("(")[0]


def declared(gsim: GMPE) -> set[str]:
    """The kinds of IMT that it says it predicts. Many compute more, and some declare none."""
    return {imt.__name__ for imt in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES}


def nested(item: Any, cls: type, inside: bool = False, depth: int = 0) -> Iterator[Any]:
    """Instances of `cls` among GSIMs, also in wrappers; with `inside`, also in one another."""
    classes = type(item).__mro__  # `isinstance` would ask each of the engine's thousand GSIMs
    if cls in classes:
        yield item
        if not inside:
            return
    item = vars(item) if GMPE in classes else item
    if depth < 8 and isinstance(item, dict | list | tuple):
        for part in item.values() if isinstance(item, dict) else item:
            yield from nested(part, cls, inside, depth + 1)
