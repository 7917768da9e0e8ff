"""The arguments of CGMFAS that shape its terms, checked."""

import math
import numbers
from dataclasses import dataclass
from typing import Any

from ..common.errors import InputError, unknown
from ..model import check_integer
from ..model.parts import PARTS
from ..model.tectonics import CLASSES
from .source_rules import SOURCE_RULES, Hypocentre, SourceRule

SOURCE_POINTS = tuple(SOURCE_RULES)


@dataclass(frozen=True)
class Options:
    """See docs/arguments.md."""

    terms: tuple[str, ...] = ("path",)
    source_point: str = "rupture"
    epsilon: float | None = None
    realization: int | None = None
    phi_sp: float | None = None
    magnitude_taper: tuple[float, float] | None = None
    interfrequency_correlation: bool = False
    tectonic_class: str | None = None
    single_station: bool = False

    def __post_init__(self) -> None:
        for name in ("interfrequency_correlation", "single_station"):
            if not isinstance(given := getattr(self, name), bool):
                raise InputError(f"{name} must be true or false, not {given!r}")
        if self.tectonic_class not in (None, *CLASSES):
            raise unknown("tectonic_class", self.tectonic_class, CLASSES)
        if self.source_point not in SOURCE_POINTS:
            raise unknown("source_point", self.source_point, SOURCE_POINTS)
        if self.epsilon is not None and self.realization is not None:
            raise InputError("epsilon and realization each choose a branch; give only one")
        if self.epsilon is not None and not _within(self.epsilon, -10, 10):
            raise InputError(f"epsilon must be a number from -10 to 10, not {self.epsilon!r}")
        if self.realization is not None:
            check_integer("realization", self.realization, 0)
        if self.phi_sp is not None:
            if not _within(self.phi_sp, 0.01, 2):
                raise InputError(f"phi_sp must be 0.01 to 2 ln units, not {self.phi_sp!r}")
            if "path" not in self.terms:
                raise InputError('phi_sp is the sigma left by the path term; add "path" to terms')
        taper = self.magnitude_taper
        if taper is not None and not (
            isinstance(taper, list | tuple)
            and len(taper) == 2
            and all(_within(mag, 0, 11) for mag in taper)
            and taper[0] < taper[1]
        ):
            raise InputError(f"magnitude_taper must be two rising magnitudes, not {taper!r}")

    @property
    def source_rule(self) -> SourceRule:
        """Only the path term, and the fading of the regional one, depend on the rupture's shape."""
        follows_path = any(PARTS[name].follows_rupture for name in self.terms)
        return SOURCE_RULES[self.source_point] if follows_path else Hypocentre()

    @property
    def is_branch(self) -> bool:
        return self.epsilon is not None or self.realization is not None


def _within(value: Any, low: float, high: float) -> bool:
    number = isinstance(value, numbers.Real) and not isinstance(value, bool)
    return number and math.isfinite(value) and low <= value <= high
