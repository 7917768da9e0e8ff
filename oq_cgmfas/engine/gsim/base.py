"""The ergodic base: building it, and finding out what kind of model it is."""

import copy
import difflib
import inspect
import tomllib
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from openquake import hazardlib
from openquake.hazardlib import valid
from openquake.hazardlib.gsim.base import GMPE, CoeffsTable, gsim_aliases, registry
from openquake.hazardlib.imt import IMT

from ...common.arrays import Array
from ...common.errors import InputError, unknown
from ..inspection import FOURIER as FOURIER
from ..inspection import RESPONSE as RESPONSE
from ..inspection import declared as declared
from ..inspection import kind as kind
from ..inspection import nested as nested
from ..patches.notices import logger
from .bayless import usual_z1pt0 as usual_z1pt0
from .traits import variances_left_out as variances_left_out

ADJUSTABLE = FOURIER + RESPONSE
_AVERAGING = ("GenericGmpeAvgSA", "GmpeIndirectAvgSA")


def from_table(table: Any, more: dict[str, Any], ours: Iterable[str]) -> GMPE:
    """The base of ``gmpe.NAME = {arguments}``. `more` are further arguments, such as its files."""
    if not (isinstance(table, dict) and len(table) == 1):
        raise InputError(f"gmpe must name one base, as in gmpe.BooreEtAl2014 = {{}}, not {table!r}")
    [(name, arguments)] = table.items()
    if not isinstance(arguments, dict):
        raise InputError(f"gmpe.{name} must be a table of arguments, such as {{}}")
    return build(name, arguments | more, ours)


def build(name: Any, arguments: dict[str, Any], ours: Iterable[str] = ()) -> GMPE:
    """The named GSIM with its own `arguments`. `ours` are other names to suggest for a typo."""
    if not isinstance(name, str) or name not in registry:
        raise unknown("gmpe_name", name, registry)
    title = name
    preset: dict[str, Any] = {}
    if name in gsim_aliases:
        [(name, preset)] = tomllib.loads(gsim_aliases[name]).items()
    if name == "CGMFAS":
        raise InputError("gmpe_name must be an ergodic model, not CGMFAS itself")
    try:
        gsim = instance(title, arguments)
    except (AssertionError, AttributeError, KeyError, OSError, TypeError, ValueError) as error:
        if isinstance(error, TypeError):
            _check_names(title, arguments, {*ours, *accepted(registry[name])}, refused=True)
        hint = ""
        if isinstance(error, OSError):
            hint = "; the engine resolves only a file that is named outside the gmpe table"
        raise InputError(f"cannot build {title} with {arguments}: {error!r}{hint}") from error
    inner = list(nested(gsim, GMPE, inside=True))
    if any(type(each).__name__ == "CGMFAS" for each in inner):
        raise InputError(f"{title} already holds a CGMFAS, whose terms would be applied twice")
    tapers = [each.faba_model for each in inner if getattr(each, "faba_model", None)]
    known = {key for each in (*inner, *tapers) for key in accepted(type(each))}
    if len(inner) > 1:  # a wrapper may take any name for each of its GSIMs
        known |= {key for key, value in arguments.items() if names_a_gsim(value)}
    _check_names(title, arguments, {*ours, *known, *preset, *getattr(gsim, "params", ())}, False)
    if hasattr(gsim, "weights") and hasattr(gsim, "gsims") and "AvgPoe" in name:
        raise InputError(
            f"{title} mixes several distributions; `oq-cgmfas logic-tree --from` wraps each of them"
        )
    if getattr(gsim, "conditional", False):
        raise InputError(f"{title} is conditional: it goes in a ModifiableGMPE, beside its base")
    return gsim


def instance(name: str, arguments: dict[str, Any]) -> GMPE:
    """Of a class or an alias, unchecked."""
    if name in gsim_aliases:
        if not arguments:
            return valid.gsim(name)
        [(name, preset)] = tomllib.loads(gsim_aliases[name]).items()
        arguments = preset | arguments
    return registry[name](**copy.deepcopy(arguments))  # some wrappers write into their arguments


def names_a_gsim(value: Any) -> bool:
    """Whether an argument is ``{NAME: arguments}``, as a wrapper's are."""
    items = [*value.items()] if isinstance(value, dict) else []
    return len(items) == 1 and items[0][0] in registry and isinstance(items[0][1], dict)


def _check_names(base: str, arguments: dict[str, Any], known: set[str], refused: bool) -> None:
    """Many GSIMs take ``**kwargs``, and would swallow a typo."""
    for key in arguments.keys() - known - {"mixture_model"}:
        if refused or difflib.get_close_matches(key, known, cutoff=0.75):
            raise unknown(f"argument of CGMFAS or {base}:", key, sorted(known))
        logger.warning("CGMFAS: %s takes the argument %r, but does not seem to use it", base, key)


def accepted(cls: type) -> set[str]:
    """Argument names of a GSIM class, as far as its code shows them."""
    names: set[str] = set()
    for ancestor in cls.__mro__[:-1]:
        if init := vars(ancestor).get("__init__"):
            parameters = list(inspect.signature(init).parameters.values())[1:]
            names |= {item.name for item in parameters if item.kind != item.VAR_KEYWORD}
            if not any(item.kind == item.VAR_KEYWORD for item in parameters):
                break
            names |= {text for text in init.__code__.co_consts if str(text).isidentifier()} - {None}
    return {name for name in names if isinstance(name, str)}


def _is_conditioned(gsim: GMPE) -> bool:
    return "conditional_gmpe" in getattr(gsim, "params", ())


def derives_measures(gsim: GMPE) -> bool:
    """Whether it, or a GSIM in it, derives measures such as AvgSA from those of its ``gmpe``."""
    if type(gsim).__name__ in _AVERAGING or _is_conditioned(gsim):
        return True
    return isinstance(getattr(gsim, "gmpe", None), GMPE) and derives_measures(gsim.gmpe)


def conditional_imts(gsim: GMPE) -> set[Any]:
    """The kinds of IMT that a ModifiableGMPE gets from conditional models, and does not declare."""
    names = gsim.params["conditional_gmpe"] if _is_conditioned(gsim) else ()
    return {getattr(hazardlib.imt, name.partition("(")[0]) for name in names}


def needs_tables(gsim: GMPE) -> bool:
    """Whether it must be told a job's magnitudes first, as tabulated GSIMs must in engine 3.23."""
    if type(gsim).__name__ == "ModifiableGMPE":  # which only passes them on
        return needs_tables(gsim.gmpe)
    return hasattr(gsim, "set_tables")


def check_imts(gsim: GMPE, imts: Sequence[IMT]) -> None:
    """The engine skips this check for logic trees, and would read SA from a table of EAS."""
    supported = declared(gsim)
    for imt in imts:
        fourier = kind(imt) in FOURIER
        if supported and kind(imt) not in supported and (fourier or supported & {*FOURIER}):
            raise InputError(
                f"{imt.string}: the base model {type(gsim).__name__} gives only "
                f"{', '.join(sorted(supported))}; choose another gmpe_name"
            )


def compute(gsim: GMPE, ctx: Array, imts: Sequence[IMT], results: Array) -> Any:
    """The base's own `compute`, into (4, M, N) zeros. An IMT that its tables lack is named."""
    try:
        return gsim.compute(ctx, list(imts), *results)
    except KeyError as error:
        if not (error.args and isinstance(imt := error.args[0], IMT)):
            raise
        raise InputError(_lacking(gsim, imt)) from None


def by_magnitude(gsim: GMPE, ctx: Array, imts: Sequence[IMT]) -> Array:
    """(4, M, N), from one call for each magnitude, as in a job: some GSIMs expect that."""
    out = np.zeros((4, len(imts), len(ctx)))
    for mag in np.unique(ctx["mag"]):
        rows = (ctx["mag"] == mag) | np.isnan(ctx["mag"])
        part = np.zeros((4, len(imts), rows.sum()))
        compute(gsim, ctx[rows], imts, part)
        out[:, :, rows] = part
    return out


def _lacking(gsim: GMPE, imt: IMT) -> str:
    name = type(gsim).__name__
    tables = (getattr(each, key) for each in nested(gsim, GMPE, True) for key in dir(each))
    rows = [table.sa_coeffs for table in tables if isinstance(table, CoeffsTable)]
    periods = [[each.period for each in row] for row in rows if len(row) > 1]
    if not (imt.period and periods):
        return f"{imt.string}: the base model {name} has no coefficients for it"
    low, high = max(map(min, periods)), min(map(max, periods))
    span = f"{1 / high:g}-{1 / low:g} Hz" if kind(imt) in FOURIER else f"{low:g}-{high:g} s"
    return f"{imt.string} is out of the period range defined for {name}, {span}"
