"""Which column of a table gives which quantity, and which only look as if they did."""

import re
from collections.abc import Iterable
from functools import cached_property, lru_cache

from ..common.errors import InputError
from . import units
from .formats import Column, format_of, unconverted
from .names import ALIASES, KNOWN, UNITS, ordinate, simplify

#: The limits of the usable band. Every column that states one applies, and not just the first.
LIMITS = (
    "min_usable_freq",
    "max_usable_freq",
    "shortest_usable_period",
    "longest_usable_period",
    "highpass",
    "lowpass",
)
_OTHER_SCALES = ("ml", "ms", "mb", "md", "mjma")
_SOURCE = "(hypo|epi|ev|eq|earthquake|source)"
#: Patterns of the simplified headers that look like a quantity's.
_LOOKS_LIKE = {
    "mag": f"^(pref)?mag|^momentmag|^mw|^({'|'.join(_OTHER_SCALES)})$",
    "hypo_lon": f"^{_SOURCE}.*lon",
    "hypo_lat": f"^{_SOURCE}.*lat",
    "hypo_depth": f"^({_SOURCE}|focal).*dep|^depth(k?m)?$",
    "lon": "^(st|site|rec).*lon",
    "lat": "^(st|site|rec).*lat",
    "rrup": "^rrup|^rup.*dist|^clstd|^closestdist",
    "rjb": "^rjb|^jb|joyner",
    "ztor": "^ztor|^ztop|top.*(rup|fault|depth)|depth.*top",
    "strike": "^(fault|rup.*)?strike",
    "dip": "^(fault|rup.*)?dip",
    "rake": "^(fault|rup.*)?rake",
    "width": "^(fault|rup).*width",
    "vs30": "vs30",
    "z1pt0": "^z1(0|p0|pt0|000|k?m|$)",
    "z2pt5": "^z2(p|pt)?5",
    "min_usable_freq": "usable|^fmin|^fmax",
    "highpass": "highpass|^(fc?)?hp(ass)?(fc|freq|hz|h1|h2|$)",
    "lowpass": "lowpass|^(fc?)?lp(ass)?(fc|freq|hz|h1|h2|$)",
    "sensor_depth": "(sensor|borehole|instrument).*depth",
}
_LIKE_AN_ORDINATE = re.compile(r"(eas|fas|p?sa)\W*[\d.]", re.IGNORECASE)


class Header:
    """The header of the table `name`. `mapping` gives the user's own header for some quantities."""

    def __init__(self, name: str, cells: tuple[str, ...], mapping: dict[str, str]) -> None:
        self.name, self.cells, self.mapping = name, cells, mapping
        self._simple = [simplify(cell) for cell in cells]
        self._sources: dict[str, list[tuple[int, Column]]] = {}
        self.format = format_of(self._simple)

    @staticmethod
    @lru_cache(maxsize=8)
    def of(name: str, cells: tuple[str, ...], mapping: tuple[tuple[str, str], ...]) -> "Header":
        """The same for every selection of a table's rows."""
        return Header(name, cells, dict(mapping))

    def position(self, header: str, name: str = "") -> int | None:
        wanted = simplify(header)
        found = [index for index, each in enumerate(self._simple) if each == wanted]
        if len(found) > 1:
            which = " and ".join(f"{i + 1} ({self.cells[i]!r})" for i in found)
            raise InputError(f"{self.name}: columns {which} could each be {name or header}")
        return found[0] if found else None

    def sources(self, name: str) -> list[tuple[int, Column]]:
        if name not in self._sources:
            found = self._mapped(name) if self.mapping.get(name) else self._recognised(name)
            if name == "mag":
                found = [(index, self._with_scale(index, column)) for index, column in found]
            self._sources[name] = found
        return self._sources[name]

    def _mapped(self, name: str) -> list[tuple[int, Column]]:
        wanted, out = self.mapping[name], []
        by_header = {simplify(column.header): column for column in self.format.columns(name)}
        for header in [wanted] if wanted in self.cells else wanted.split("|"):
            exact = header in self.cells
            index = self.cells.index(header) if exact else self.position(header, name)
            if index is None:
                raise InputError(
                    f"{self.name} has no column {header!r}, which was given for {name}"
                )
            out.append((index, by_header.get(self._simple[index], Column(header))))
        return out

    def _recognised(self, name: str) -> list[tuple[int, Column]]:
        """Our own name comes first, unless the format means something else by it."""
        taken, known = self.format.headers, self.format.columns(name)
        own = [] if simplify(name) in taken else [Column(name)]
        listed = {self.position(each.header, name): each for each in [*own, *known]}
        for index, cell in enumerate(self.cells):  # our name with a unit, as in rrup_km
            stem, unit = units.split_ending(cell, UNITS.get(name, ""))
            if unit and simplify(stem) == simplify(name):
                listed.setdefault(index, Column(cell))
        listed.pop(None, None)
        for alias in ALIASES.get(name, ()):
            if (not listed or name in LIMITS) and alias not in taken:
                listed.setdefault(self.position(alias, name), Column(alias))
                listed.pop(None, None)
        return [(index, each) for index, each in listed.items() if index is not None]

    def _with_scale(self, index: int, column: Column) -> Column:
        words = re.findall(r"[a-z]+", self.cells[index], re.IGNORECASE)
        scale = next((word for word in words if word.lower() in _OTHER_SCALES), None)
        return unconverted(scale) if scale else column

    @cached_property
    def _used(self) -> set[int]:
        """The columns that give a quantity, or that the format has another use for."""
        spoken_for = self.format.headers | self.format.other_headers
        used = {index for index, simple in enumerate(self._simple) if simple in spoken_for}
        for name in ALIASES:
            try:
                used |= {index for index, _ in self.sources(name)}
            except InputError:  # that is for whoever needs the quantity
                continue
        return used

    @property
    def known(self) -> list[int]:
        """The columns that anything but a spectrum may come from."""
        return sorted(self._used | {k for k, each in enumerate(self._simple) if each in KNOWN})

    def overlooked(self, names: Iterable[str]) -> list[str]:
        """A usual name of a quantity always counts, and a likeness only where it has no column."""
        out, published = {}, bool(self.format.signature)
        for name in (name for name in names if name != "site_id"):
            open_question = not published if name in LIMITS else not self.sources(name)
            likeness = _LOOKS_LIKE.get(name) if open_question else None
            for index, simple in enumerate(self._simple):
                usual = simple in ALIASES[name] and name in UNITS and not published
                if index not in self._used and (
                    usual or (likeness and re.search(likeness, simple))
                ):
                    what = "a limit of the usable band" if name in LIMITS else name
                    option = "NAME" if name in LIMITS else name
                    out[index] = (
                        f"the column {self.cells[index]!r} looks like {what}, but is not used; "
                        f"--column {option}=HEADER would read it"
                    )
        return [*out.values()]

    def stray_ordinates(self) -> list[str]:
        """Headers that begin as those of a spectrum do, but that cannot be read."""
        return [x for x in self.cells if _LIKE_AN_ORDINATE.match(x) and not ordinate(x)]
