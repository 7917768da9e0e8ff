"""Predicted terms as tables."""

import logging
from typing import Any

import numpy as np

from ..common.arrays import Array
from ..common.quantities import PARAMETERS, PLACES
from ..geometry.domain import Domain
from ..model import Prediction
from ..store import coverage
from ..tables import Table
from ..tables.write import write_table

logger = logging.getLogger("oq_cgmfas")
_CARRIED_IDS = ("event_id", "station_id", "site_id")


def carried_ids(table: Table) -> dict[str, Any]:
    return {name: table.ids(name) for name in _CARRIED_IDS if table.has(name)}


def report_other_models(domain: Domain, lon: Array, lat: Array) -> None:
    """Name the bundled models that hold sites outside this `domain`."""
    outside = domain.weights(domain.geometry(lon, lat, np.zeros(len(lon)), lon, lat))["site"] < 1
    if message := coverage.advice(lon[outside], lat[outside], domain.in_degrees):
        logger.warning("%s", message)


def report_coverage(prediction: Prediction) -> None:
    if beyond := int((prediction.coverage < 1).sum()):
        logger.warning(
            "%d of %d pairs reach past the model's data (see the coverage column)",
            beyond,
            len(prediction.coverage),
        )


def report_unused(table: Table) -> None:
    """Name the columns that look as if they mattered, once a command has read all that it needs."""
    for message in table.overlooked(PLACES | PARAMETERS):
        logger.warning("%s", message)
    if unused := ", ".join(map(repr, table.unused(PLACES | PARAMETERS))):
        logger.warning("with this model and these options, nothing uses the columns %s", unused)


def write_prediction(path: str, columns: dict[str, Any], prediction: Prediction) -> None:
    spectra = {"mean": prediction.mean, "psi": prediction.psi}
    write_table(path, columns | {"coverage": prediction.coverage}, prediction.frequencies, spectra)
