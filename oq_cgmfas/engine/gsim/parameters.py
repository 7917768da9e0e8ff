"""The parameters of a context, checked: all are there, and each can be physical."""

from collections.abc import Collection, Iterable

import numpy as np

from ...common.arrays import Array, doubles
from ...common.errors import InputError
from ...common.quantities import IN_CONTEXTS

Columns = dict[str, Array]
_BASIN_DEPTHS = ("z1pt0", "z2pt5")
_ROUNDING = 1e-6  # by which the engine's geometry may leave a range


def read(table: Array, required: Iterable[str], own: Collection[str]) -> Columns:
    """Those of the `required` parameters that are numbers. One error names all that is wrong.

    We use the parameters in `own` ourselves. What a base makes of a NaN in the others, or of a
    negative basin depth, is its own affair, as long as it gives a result.
    """
    names = table.dtype.names or ()
    absent = [name for name in required if name not in names]
    numeric = (name for name in required if name in names and table.dtype[name].kind in "fiu")
    columns = {name: doubles(table[name]) for name in numeric}
    problems = [f"CGMFAS needs {', '.join(absent)}, which this context lacks"] if absent else []
    for name in columns:
        if problem := _problem(columns, name, name in own):
            problems.append(problem)
    if problems:
        others = [name for name in columns if name not in own]
        raise InputError("; ".join([*problems, *missing(columns, others)]))
    return columns


def _problem(columns: Columns, name: str, is_own: bool) -> str | None:
    values, quantity = columns[name], IN_CONTEXTS.get(name)
    if quantity is None or quantity.low <= values.min() <= values.max() <= quantity.high:
        return None
    if is_own and (unknown := missing(columns, [name])):
        return unknown[0]
    bad = (values < quantity.low - _ROUNDING) | (values > quantity.high + _ROUNDING)
    if name in _BASIN_DEPTHS:
        bad &= values != -999 if is_own else values > 0
    if not bad.any():
        return None
    value, where = values[bad][0], at_site(columns, bad)
    if name in _BASIN_DEPTHS and value < 0:
        return f"{name} is negative{where}, and only -999 stands for unknown"
    if name == "vs30" and value <= 0:
        return f"vs30 is missing or not positive{where}"
    return quantity.refusal(name, value, where)


def missing(columns: Columns, names: Iterable[str]) -> list[str]:
    """A sentence on each of these parameters that has a NaN."""
    out = []
    for name in sorted(names):
        if (bad := ~np.isfinite(columns[name])).any():
            hint = " (use -999 for the depth that is usual at that Vs30)"
            out.append(f"{name} is missing or NaN{at_site(columns, bad)}")
            if name in _BASIN_DEPTHS:
                out[-1] += hint
    return out


def closest_if_given(table: Array, columns: Columns) -> Columns:
    """`clon` and `clat`; NaN where a context made by hand lacks both, or leaves both 0 or NaN."""
    names, blank = table.dtype.names or (), np.full(len(table), np.nan)
    found = {name: doubles(table[name]) if name in names else blank for name in ("clon", "clat")}
    lon, lat = found.values()
    if (unset := (np.isnan(lon) & np.isnan(lat)) | ((lon == 0) & (lat == 0))).any():
        found = {name: np.where(unset, 0.0, values) for name, values in found.items()}
    if problems := [*filter(None, (_problem(columns | found, name, True) for name in found))]:
        raise InputError("; ".join(problems))
    return {name: np.where(unset, np.nan, values) for name, values in found.items()}


def at_site(columns: Columns, bad: Array) -> str:
    """Where the first of the `bad` pairs is, if the context says."""
    row = bad.argmax()
    lon, lat = (columns[name][row] if name in columns else np.nan for name in ("lon", "lat"))
    return f" at the site {lon:.5f}, {lat:.5f}" if np.isfinite(lon + lat) else ""
