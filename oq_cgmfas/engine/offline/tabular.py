"""Contexts like a job's, from the rows of a table, and a GSIM's results on them."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from openquake.hazardlib import contexts, geo
from openquake.hazardlib.imt import EAS, FAS, IMT, PGA, PGV, SA

from ...common.arrays import Array
from ...common.errors import InputError
from ...geometry.domain import SPHERE, cartesian
from ...geometry.fault import Fault
from ...geometry.rupture import SourcePoints
from ...model.training_base import PGV_PERIOD
from ...tables import Table
from ...tables.table import distance
from ..gsim import CGMFAS, base, checks, relatives
from ..patches import closest, surfaces

Given = Callable[[str], Array | None]
Planes = Sequence[tuple[Array, Fault]]  # row numbers, and their rupture
_OF_POINT = "that of a point at the hypocentre, where no fault plane is used"
_ASSUMED = {
    **dict.fromkeys(("z1pt0", "z2pt5"), "the depth that is usual at the Vs30"),
    **dict.fromkeys(("rrup", "rjb", "rx", "ry0", "ztor", "width"), _OF_POINT),
    "rake": "0, strike-slip",
    "dip": "90, where no fault plane is used",
    "vs30measured": "inferred",
    "region": "0, which is ESHM20's default attenuation",
    "backarc": "0, the fore-arc",
    "xvf": "150 km, far into the fore-arc",
}
logger = logging.getLogger("oq_cgmfas")


@dataclass(frozen=True)
class Rows:
    """Source-site pairs with whatever else is known of them.

    A parameter that is not `given`, or is NaN, is that of the row's plane, or else of a vertical
    strike-slip point source. Basin depths are the usual ones. Magnitude and Vs30 have no default.
    """

    pairs: dict[str, Array]
    given: Given
    planes: Planes = ()

    def columns(self, names: Sequence[str]) -> tuple[dict[str, Array], SourcePoints]:
        """Those of the parameters `names` that are known, and the points of each row's rupture."""
        found = {key: self.given(key) for key in names if key not in self.pairs}
        defaults, points = self._geometry(found.get("rrup"), set(names))
        out = {key: defaults[key] for key in names if key in defaults}
        for key, values in found.items():
            if values is not None:
                out[key] = np.where(np.isnan(values), defaults.get(key, np.nan), values)
        return out, points

    def context(self, gsim: CGMFAS) -> Array:
        columns, points = self.columns(gsim.requires())
        ctx = context_of(gsim, columns)
        if gsim.options.source_rule.needs_surface:
            surfaces.write_points(ctx, points)
        return ctx

    def _geometry(
        self, rrup: Array | None, needed: set[str]
    ) -> tuple[dict[str, Array], SourcePoints]:
        x0, y0, depth, x1, y1 = self.pairs.values()
        repi, source = distance(x0, y0, x1, y1), cartesian(x0, y0, depth.clip(0))
        rhypo, sites = np.hypot(repi, depth), cartesian(x1, y1, 0.0)
        given: dict[str, Any] = {
            **self.pairs,
            "rrup": rhypo,
            "rhypo": rhypo,
            "rjb": repi,
            "repi": repi,
            "ztor": depth.clip(0),
            "rake": 0.0,
            "dip": 90.0,
            "rx": 0.0,
            "ry0": repi,
            "width": 0.1,
            **dict.fromkeys(("vs30measured", "region", "backarc"), 0.0),
            "xvf": 150.0,
            "z1pt0": -999.0,
            "z2pt5": -999.0,
            "clon": x0,
            "clat": y0,
        }
        out = {key: np.full(len(depth), values, float) for key, values in given.items()}
        if "clon" in needed:
            # The closest point has its depth from rrup. Moving it keeps that at the hypocentre's.
            wanted = rhypo if rrup is None else np.where(np.isnan(rrup), rhypo, rrup)
            level = np.sqrt((wanted**2 - depth**2).clip(0) / (1 - depth / SPHERE.a))
            azimuth = SPHERE.inv(*(values.tolist() for values in (x1, y1, x0, y0)))[0]
            out["clon"][:], out["clat"][:], _ = SPHERE.fwd(
                x1.tolist(), y1.tolist(), azimuth, level.tolist()
            )
        points = SourcePoints.unknown(len(depth))
        points.count[:], points.xyz[:, 0] = 1, source
        for rows, fault in self.planes:
            points[rows] = fault.source_points(x1[rows], y1[rows])
            surface, mesh = _surface(fault), geo.Mesh(x1[rows], y1[rows])
            out["clon"][rows], out["clat"][rows] = closest.lon_lat(
                closest.on_surface(surface, sites[rows])
            )
            out["ztor"][rows], out["dip"][rows] = fault.top, fault.dip
            out["width"][rows] = (fault.bottom - fault.top) / np.sin(np.radians(fault.dip))
            for key in needed & _DISTANCES.keys():
                out[key][rows] = getattr(surface, _DISTANCES[key])(mesh)
        return out, points


def context_of(gsim: CGMFAS, columns: dict[str, Array]) -> Array:
    """The engine's context for a GSIM, from parameters by the engine's names."""
    ctx = contexts.simple_cmaker([gsim], ["PGA"]).new_ctx(len(columns["lon"]))
    if absent := ", ".join(key for key in gsim.requires() if key not in columns):
        raise InputError(f"{type(gsim.gmpe).__name__} needs {absent}, which was not given")
    for key in gsim.requires():
        ctx[key] = columns[key]
    return ctx


_DISTANCES = {
    "rrup": "get_min_distance",
    "rjb": "get_joyner_boore_distance",
    "rx": "get_rx_distance",
    "ry0": "get_ry0_distance",
}


def _surface(fault: Fault) -> Any:
    lon, lat = np.transpose(fault.trace)
    spacing = min(1.0, (fault.bottom - fault.top) / 4, SPHERE.line_length(lon, lat) / 4)
    trace = geo.Line([geo.Point((x + 180) % 360 - 180, y) for x, y in zip(lon, lat)])
    try:
        return geo.SimpleFaultSurface.from_fault_data(
            trace, fault.top, fault.bottom, fault.dip, spacing
        )
    except ValueError as error:
        raise InputError(f"the engine refuses this fault: {error}") from None


def given_by(table: Table, **instead: float | None) -> Given:
    """A table's columns as parameters. A value given `instead` holds for every row."""

    def given(name: str) -> Array | None:
        if instead.get(name) is not None:
            return np.full(len(table), instead[name], float)
        required = name in ("mag", "vs30")
        return table.numbers(name, required) if required or table.has(name) else None

    return given


def assumptions(table: Table, gsim: CGMFAS) -> list[str]:
    """What the base needs that some rows lack, and what `Rows` puts in its place."""
    out = []
    for name in sorted(_ASSUMED.keys() & set(gsim.gmpe.requires())):
        lacking = np.isnan(table.optional(name)).sum()
        who = "the table has" if lacking == len(table) else f"{lacking:,} rows have"
        if lacking:
            base_name = type(gsim.gmpe).__name__
            out.append(f"{who} no {name}, which {base_name} needs: taken as {_ASSUMED[name]}")
    return out


def tell_of_assumptions(table: Table, gsim: CGMFAS) -> None:
    for message in assumptions(table, gsim):
        logger.warning("%s", message)


def named(gmpe_name: str, **ours: Any) -> CGMFAS:
    """CGMFAS on a base that is named, or written with its arguments as in a logic tree."""
    return CGMFAS(gmpe=relatives.recipe_of(gmpe_name), **ours)


def imts_at(gsim: CGMFAS, frequencies: Array, response: bool | None) -> list[IMT]:
    """SA at 1 / frequency if `response`, else the base's Fourier measure; None: what it has."""
    kinds = set(gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES)
    if response is None:
        response = not kinds & {EAS, FAS}
    fourier = FAS if FAS in kinds else EAS
    imts = response_imts(frequencies) if response else [*map(fourier, frequencies.tolist())]
    base.check_imts(gsim.gmpe, imts)
    return imts


def imt_of_period(gsim: CGMFAS, period: float, response: bool) -> IMT:
    """The measure that one of `TrainingBase.periods` stands for."""
    if period == PGV_PERIOD:
        return PGV()
    return imts_at(gsim, np.array([1 / period if period else np.inf]), response)[0]


def response_imts(frequencies: Array) -> list[IMT]:
    """SA at 1 / frequency, and PGA for an infinite one."""
    return [PGA() if np.isinf(hz) else SA(round(1 / hz, 12)) for hz in frequencies.tolist()]


def evaluate(gsim: CGMFAS, ctx: Array, imts: list[IMT]) -> Array:
    """(4, N, M): mean, sigma, tau and phi."""
    out = base.by_magnitude(gsim, ctx, imts)
    if not gsim.options.terms:  # a job would pass on what the base gives, NaN included
        checks.check_result(gsim, checks.columns_of(gsim, ctx), out[0], out[1])
    return out.transpose(0, 2, 1)
