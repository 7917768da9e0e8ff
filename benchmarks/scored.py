"""`oq-cgmfas score`'s code on fold models, as rows of a table."""

import functools
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from timing import row

from oq_cgmfas import Model
from oq_cgmfas.engine.offline.recordings import predict_recordings
from oq_cgmfas.scoring.report import level_cells, with_interval
from oq_cgmfas.scoring.statistics import Predictions, score
from oq_cgmfas.screening import screen
from oq_cgmfas.tables.flatfile import Reading, Recordings, read_recordings
from oq_cgmfas.tables.planes import planes_of

BA, CB, BSSA = "BaylessAbrahamson2018", "CampbellBozorgnia2014", "BooreEtAl2014"
SA_BAND = (1.0, 10.0)  # Hz: periods of 0.1-1 s
BOTH, EVERY = ["path", "site"], ["path", "site", "source", "regional"]


def read(
    path: Path, magnitudes: tuple[float, float], screened_by: str = "", **reading: Any
) -> Recordings:
    """With `screened_by`, a base, the whole spectra are screened first, as `score` does."""
    reading = {"values": "", "band": (0.5, 20), "drop_incomplete": True} | reading
    reading["any_sensor"] = True  # as in the tables that the models learn from
    settings = Reading(**reading, drop_duplicates=True, split_stations=True)
    whole = read_recordings(path, settings, ["vs30"] * bool(screened_by))
    mag = whole.table.numbers("mag")
    rows = (mag >= magnitudes[0]) & (mag < magnitudes[1])
    if screened_by:
        wide = read_recordings(path, replace(settings, band=(0.3, 100)), ["vs30"], with_pga=True)
        rows &= np.isin(whole.table.lines, screen(wide, settings, screened_by).table.lines)
    return whole.select(rows)


@functools.cache
def _planes(table: Recordings) -> dict:
    return planes_of(table.table, table.event, table.table.numbers("mag"))


def predict(table: Recordings, models: list[Model], base: str, **given: Any) -> Predictions:
    """Of the records that one of the `models` is tested by."""
    found = predict_recordings(table, models, base, table.is_amplitude, _planes(table), **given)
    return found.select(~found.seen)


def against(found: Predictions, other: Predictions) -> Predictions:
    """`other`'s GSIM takes the place of the ergodic one."""
    residual, sigma, phi = (
        np.stack([getattr(other, name)[:, 1], getattr(found, name)[:, 1]], axis=1)
        for name in ("residual", "sigma", "phi")
    )
    return replace(found, residual=residual, sigma=sigma, phi=phi)


def heading(title: str) -> None:
    print(f"\n{title}\n")
    row(
        "terms",
        "events",
        "records",
        "bias",
        "within-event sd",
        "reduction",
        "gain",
        "90% covers",
        "z",
        "total bias",
        "total z",
        "over the 84th (expected)",
        "over the 97.5th (expected)",
    )


def line(name: str, found: Predictions, band: tuple[float, float] = (2, 15)) -> None:
    whole = score(found, band)[0]
    figures = whole.estimates

    def pair(measure: str, style: str) -> str:
        return " → ".join(
            f"{figures[f'{k}_{measure}'].value:{style}}" for k in ("ergodic", "cgmfas")
        )

    row(
        name,
        str(whole.events),
        f"{whole.records:,}",
        pair("bias", "+.2f"),
        pair("within", ".3f"),
        with_interval(figures["reduction"], ".1%"),
        with_interval(figures["gain"], "+.2f"),
        pair("coverage", ".1%"),
        f"{figures['ergodic_z'].value:.2f} → {with_interval(figures['cgmfas_z'], '.2f')}",
        *(cell.replace(">", "→") for cell in level_cells(whole).values()),
    )
