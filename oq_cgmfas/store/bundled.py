"""What is bundled, and where each model applies, known without opening a model's file."""

import re
import tomllib
from dataclasses import dataclass, field
from functools import cache, cached_property
from pathlib import Path

import shapely

REGISTRY = Path(__file__).parents[1] / "data" / "registry.toml"


@dataclass(frozen=True, eq=False)
class Entry:
    """One file. `tools/register.py` fills in the fields from `sha256` on."""

    pinned: str  # the name that always means this file
    file: str
    summary: str
    tables: list[str] = field(default_factory=list)  # that training/REGION.toml is run on
    towns: dict[str, list[float]] = field(default_factory=dict)  # lon and lat, for maps
    #: By class: the fall in scatter in the three tests of docs/skill.md, in percent.
    skill: dict[str, list[float]] = field(default_factory=dict)
    sha256: str = ""
    bases: dict[str, str] = field(default_factory=dict)  # by tectonic class; "" if no GSIM
    outline: list[list[list[float]]] = field(default_factory=list)  # rings of lon (0-360) and lat

    @property
    def path(self) -> Path:
        return REGISTRY.with_name(self.file)

    @property
    def region(self) -> str:
        return re.sub(r"_v\d+$", "", self.pinned)

    @property
    def name(self) -> str:
        """The shortest name that means it today."""
        return self.region if newest()[self.region] is self else self.pinned

    @property
    def is_recommended(self) -> bool:
        """The newest of its region, if it can allow for another base."""
        return newest()[self.region] is self and any(self.bases.values())

    @cached_property
    def area(self) -> shapely.Geometry:
        found = shapely.union_all([*map(shapely.Polygon, self.outline)])
        shapely.prepare(found)
        return found


@cache
def entries() -> dict[str, Entry]:
    """By pinned name, the default first."""
    return {k: Entry(k, **each) for k, each in tomllib.loads(REGISTRY.read_text("utf-8")).items()}


@cache
def newest() -> dict[str, Entry]:
    """By region, the entry of the highest number, or the one that has no number."""

    def number(entry: Entry) -> float:
        return float(entry.pinned.removeprefix(entry.region)[2:] or "inf")

    return {each.region: each for each in sorted(entries().values(), key=number)}


def named(name: str) -> Entry | None:
    return entries().get(name) or newest().get(name)


def with_checksum(sha256: str) -> Entry | None:
    """The entry of which a file is a copy."""
    return next((each for each in entries().values() if each.sha256 == sha256), None)
