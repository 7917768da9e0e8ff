"""Reduced UCERF3 sources as the engine's NRML."""

import math
import re
from collections.abc import Iterable
from xml.sax.saxutils import quoteattr

import numpy as np
import pandas as pd
import shapely

import published
from oq_cgmfas.common.arrays import Array
from published import Section

YEARS = 50  # a fault rupture has probabilities, not a rate, so a job must have this time
_GROUP = '<sourceGroup tectonicRegion="Active Shallow Crust">'
_STRIKES = {"ss_wt": (325, 55), "r_wt": (120, 300), "n_wt": (0,)}


def _document(lines: Iterable[str]) -> str:
    head = [
        '<?xml version="1.0" encoding="UTF-8"?>',
        f"<!-- Reduced by tools/ucerf3/reduce.py from {published.CREDIT}. -->",
        '<nrml xmlns="http://openquake.org/xmlns/nrml/0.5" xmlns:gml="http://www.opengis.net/gml">',
    ]
    return "\n".join([*head, *lines, "</nrml>", ""])


def _tags(**values: object) -> str:
    return "".join(f"<{name}>{value}</{name}>" for name, value in values.items())


def _numbers(values: Array, style: str) -> str:
    return " ".join(f"{value:{style}}" for value in np.ravel(values))


def _line(points: Array) -> str:
    text = _numbers(np.round(points, 4), ".7g")
    return f"<gml:LineString><gml:posList>{text}</gml:posList></gml:LineString>"


def sections(every: list[Section], ruptures: pd.DataFrame) -> str:
    """Each section that is used, as a plane between its ends."""
    lines = []
    for number in np.unique(np.concatenate(ruptures.sections.to_list())):
        section = every[number]
        ends = np.stack([section.edge(section.top), section.edge(section.bottom)], 1)[[0, -1]]
        profiles = "".join(f"<profile>{_line(end)}</profile>" for end in ends)
        lines.append(f'<section id="{number}"><kiteSurface>{profiles}</kiteSurface></section>')
    return _document(['<geometryModel name="UCERF3 subsections">', *lines, "</geometryModel>"])


def _faults(ruptures: pd.DataFrame) -> Iterable[str]:
    for name, own in ruptures.groupby("source"):
        yield f'<multiFaultSource id="{re.sub("[^A-Za-z0-9]+", "_", name)}" name={quoteattr(name)}>'
        for row in own.itertuples():
            mean = YEARS * row.rate  # Poisson; the last term takes the tail
            terms = [math.exp(-mean) * mean**k / math.factorial(k) for k in range(4)]
            probabilities = _numbers(np.array([*terms, max(1 - sum(terms), 0)]), ".12f")
            yield (
                f'<multiPlanesRupture probs_occur="{probabilities}">{_tags(magnitude=row.m)}'
                f'<sectionIndexes indexes="{",".join(map(str, row.sections))}"/>'
                f"{_tags(rake=row.rake)}</multiPlanesRupture>"
            )
        yield "</multiFaultSource>"


def _background(number: int, mix: Array, places: Array, mags: Array, rates: Array) -> str:
    planes = "".join(
        f'<nodalPlane probability="{weight / len(_STRIKES[name])}" strike="{strike}" dip="{dip}" '
        f'rake="{rake}"/>'
        for (name, (dip, rake)), weight in zip(published.MECHANISMS.items(), mix)
        for strike in _STRIKES[name]
        if weight
    )
    given = rates > 0
    frequencies = _tags(
        magnitudes=_numbers(np.broadcast_to(mags, rates.shape)[given], "g"),
        occurRates=_numbers(rates[given], ".3e"),
        lengths=_numbers(given.sum(axis=1), "d"),
    )
    return (
        f'<multiPointSource id="background:{number}" name="background">\n<multiPointGeometry>'
        f"<gml:posList>{_numbers(places, '.3f')}</gml:posList>"
        f"{_tags(upperSeismoDepth=published.TOP, lowerSeismoDepth=published.BOTTOM)}"
        "</multiPointGeometry>\n"
        f"{_tags(magScaleRel='WC1994', ruptAspectRatio=published.ASPECT_RATIO)}"
        f'\n<multiMFD kind="arbitraryMFD" size="{len(places)}">{frequencies}</multiMFD>\n'
        f"{_tags(nodalPlaneDist=planes)}\n<hypoDepthDist>"
        f'<hypoDepth probability="1" depth="{published.HYPOCENTRE}"/></hypoDepthDist>\n'
        "</multiPointSource>"
    )


def model(ruptures: pd.DataFrame, background: list[tuple[Array, Array, Array, Array]]) -> str:
    return _document(
        [
            f'<sourceModel name="UCERF3, reduced" investigation_time="{YEARS}">',
            _GROUP,
            *_faults(ruptures),
            "</sourceGroup>",
            _GROUP,
            *(_background(n, *each) for n, each in enumerate(background)),
            "</sourceGroup>",
            "</sourceModel>",
        ]
    )


def scenario(parts: list[Section]) -> str:
    """An M 7 on these sections, whole, from the middle of their trace."""
    points = np.unique(np.vstack([part.trace for part in parts]), axis=0)
    trace = shapely.LineString(points[np.argsort(-points[:, 1])]).simplify(0.005)
    dip, bottom = (round(float(np.mean([getattr(p, k) for p in parts]))) for k in ("dip", "bottom"))
    if parts[0].dip_direction < 180:  # the engine's faults dip to the right of their trace
        trace = trace.reverse()
    middle = trace.interpolate(0.5, normalized=True)
    geometry = _tags(dip=dip, upperSeismoDepth=0, lowerSeismoDepth=bottom)
    return _document(
        [
            "<simpleFaultRupture>",
            _tags(magnitude=7.0, rake=180),
            f'<hypocenter lon="{middle.x:.2f}" lat="{middle.y:.2f}" depth="6"/>',
            f"<simpleFaultGeometry>{_line(shapely.get_coordinates(trace))}",
            f"{geometry}</simpleFaultGeometry>",
            "</simpleFaultRupture>",
        ]
    )
