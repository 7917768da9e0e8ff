"""Training settings, from a TOML file and the command line. docs/training.md explains each."""

import dataclasses
import datetime
import math
import tomllib
from dataclasses import dataclass, field
from typing import Any

from oq_cgmfas.common import files
from oq_cgmfas.common.errors import InputError, unknown
from oq_cgmfas.model.tectonics import SUBDUCTION
from oq_cgmfas.tables.flatfile import Reading
from oq_cgmfas.tables.text import decode

from .regions import REGION_GAP

CHOICES = {
    "values": ("", "total", "within-site", "amplitude"),
    "axis": ("", "frequency", "period"),
    "kernel": ("gaussian", "directional", "exponential"),
    "hold_out": ("event", "cluster", "station"),
    "recipe": ("distilled", "paper"),
}
_LENGTHS = {"region": 4, "band": 2, "skill_band": 2}
_MAY_BE_ZERO = (
    "seed",
    "folds",
    "alpha",
    "workers",
    "max_distance",
    "hold_out_within",
    "most_per_path",
)


@dataclass(frozen=True)
class Settings(Reading):
    #: For each table in turn, the settings of `Reading` in which it differs.
    tables: tuple[dict[str, Any], ...] = field(default=(), kw_only=True)
    # The fit
    recipe: str = "distilled"
    seed: int = 0
    steps: int = 5000
    width: int = 96
    iterations: int = 40  # of the search for the Gaussian process's hyperparameters
    alpha: float = 0.0  # the paper's recipe; 0 calibrates it to phi_sp
    phi_sp: float = 0.40
    device: str = "cpu"
    carry_over_elsewhere: bool = field(default=False, kw_only=True)
    kernel: str = field(default="gaussian", kw_only=True)
    site_vs30: bool = field(default=True, kw_only=True)
    region_gap: float = field(default=REGION_GAP, kw_only=True)
    # Validation
    workers: int = field(default=0, kw_only=True)  # processes for the folds; 0 fills the machine
    hold_out: str = field(default="event", kw_only=True)
    hold_out_within: float = field(default=0.0, kw_only=True)  # km
    hold_out_from: str = field(default="", kw_only=True)  # a date: one fold, of all from then on
    cluster_gap: float = field(default=10.0, kw_only=True)
    skill_regions: dict[str, tuple[float, ...]] = field(default_factory=dict, kw_only=True)
    folds: int = 5
    skill_band: tuple[float, ...] = (2.0, 15.0)
    thinning: tuple[float, ...] = (5.0, 10.0, 20.0, 30.0, 40.0, 50.0)
    thinning_repeats: int = 5
    alphas: tuple[float, ...] = (3e-5, 1e-3, 3e-2, 1.0)
    # Provenance
    name: str = ""
    credit: str = ""

    def __post_init__(self) -> None:
        for item in dataclasses.fields(self):
            default = {} if item.default is dataclasses.MISSING else item.default
            value = _checked(item.name, getattr(self, item.name), default)
            object.__setattr__(self, item.name, value)
        if self.hold_out_from:
            if self.hold_out_within or self.hold_out != "event":
                raise InputError("hold_out_from is a test of its own; set no other hold_out")
            object.__setattr__(self, "folds", min(self.folds, 1))
        elif self.folds == 1:
            raise InputError("folds must be 0 (no validation) or at least 2")
        if self.carry_over_elsewhere and not self.region:
            raise InputError("carry_over_elsewhere uses the rows outside the region; set a region")
        if self.hold_out_within and self.hold_out != "event":
            raise InputError('hold_out_within is a test of its own; leave hold_out at "event"')
        if self.base and self.values == "total":
            object.__setattr__(self, "values", "amplitude")
        if self.base and self.values == "within-site":
            raise InputError('base applies only to amplitudes; set values = "amplitude"')

    def of_tables(self, count: int) -> list["Settings"]:
        """The settings of each of so many tables.

        Where there are several and `values` is not set, each is known by its signs, and a
        shared `base` is that of the tables that hold amplitudes.
        """
        if self.tables and len(self.tables) != count:
            raise InputError(f"the settings describe {len(self.tables)} tables, not {count}")
        shared: dict[str, Any] = {"tables": ()}
        if count > 1 and (self.values == "total" or self.base):
            shared["values"] = ""
        out = []
        for own in self.tables or [{}] * count:
            if own.get("residuals_of") or own.get("values", "amplitude") != "amplitude":
                own = {"base": "", "values": "total"} | own
            elif own.get("base"):
                own = {"values": "amplitude"} | own
            out.append(self.replace(**shared | own))
        return out

    def replace(self, **changes: Any) -> "Settings":
        return dataclasses.replace(self, **changes)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool) and math.isfinite(value)


def _checked(name: str, value: Any, default: Any) -> Any:
    def require(condition: bool, wanted: str) -> None:
        if not condition:
            raise InputError(f"setting {name} must be {wanted}, not {value!r}")

    if name == "hold_out_from" and value:
        try:
            return datetime.date.fromisoformat(str(value)).isoformat()
        except ValueError:
            require(False, "a date, such as 2020-01-01")
    if name == "bases" and isinstance(value, dict):
        for key in sorted(value.keys() - set(SUBDUCTION)):
            raise unknown("class of `bases`:", key, SUBDUCTION)
    if name == "tables":
        tables = isinstance(value, list | tuple) and all(isinstance(x, dict) for x in value)
        require(tables, "a list of tables of settings")
        known = [item.name for item in dataclasses.fields(Reading)]
        for key in sorted({key for own in value for key in own} - set(known)):
            raise unknown("setting of a table:", key, known)
        return tuple(value)
    if name in ("missing", "leave_out", "classes"):
        codes = isinstance(value, list | tuple) and all(
            isinstance(x, str) or _is_number(x) for x in value
        )
        require(codes, "a list of numbers or words")
        return tuple(map(str, value))
    if isinstance(default, tuple):
        require(
            isinstance(value, list | tuple) and all(map(_is_number, value)), "a list of numbers"
        )
        require(not value or len(value) == _LENGTHS.get(name, len(value)), "of another length")
        require(name == "region" or all(number > 0 for number in value), "positive")
        require(not (name.endswith("band") and value) or value[0] <= value[1], "[low, high]")
        return tuple(float(number) for number in value)
    if name == "skill_regions":
        boxes = isinstance(value, dict) and all(value.values())
        require(boxes, "a table of name = [west, south, east, north]")
        return {label: _checked("region", box, ()) for label, box in value.items()}
    if isinstance(default, dict):
        texts = isinstance(value, dict) and all(isinstance(text, str) for text in value.values())
        require(texts, 'a table of name = "text"')
    elif isinstance(default, bool | str):
        require(type(value) is type(default), "text" if isinstance(default, str) else "a boolean")
        if name in CHOICES and value not in CHOICES[name]:
            raise unknown(name, value, filter(None, CHOICES[name]))
    else:
        require(_is_number(value) and value < 2**32, "a number")
        require(isinstance(default, float) or isinstance(value, int), "a whole number")
        require(value > 0 or (value == 0 and name in _MAY_BE_ZERO), "positive")
    return value


def load_settings(path: files.PathLike | None = None, **overrides: Any) -> Settings:
    """Defaults, then the TOML file, then `overrides`."""
    given: dict[str, Any] = {}
    if path:
        try:
            given = tomllib.loads(decode(files.read_bytes(path, "settings", 2**20), str(path)))
        except tomllib.TOMLDecodeError as error:
            raise InputError(f"{path} is not valid TOML: {error}") from None
    names = [item.name for item in dataclasses.fields(Settings)]
    for name in given | overrides:
        if name not in names:
            raise unknown("setting", name, names)
    if isinstance(given.get("columns"), dict):
        overrides["columns"] = given["columns"] | overrides.get("columns", {})
    return Settings(**(given | overrides))
