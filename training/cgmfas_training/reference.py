"""Fit, save and load a Gaussian-process reference.

The file holds the records and the fitted hyperparameters, from which loading solves the posterior
again: that takes seconds, and the solved form would be hundreds of megabytes.
"""

import dataclasses
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from oq_cgmfas.commands import console
from oq_cgmfas.common import files, limits
from oq_cgmfas.common.arrays import Array, blocks
from oq_cgmfas.common.errors import InputError
from oq_cgmfas.model import Prediction, checked_pairs, frequency

from .checkpoint import Checkpoint
from .gp.hyperparameters import Hyperparameters
from .gp.joint import JointGP
from .gp.paper import PaperGP
from .records import Records
from .settings import Settings
from .training import hyperparameters

FORMAT, VERSION = "oq-cgmfas reference", 4
Reference = PaperGP | JointGP
_RECORDS = ("event", "station", "coordinates", "frequencies", "values")
_OPTIONAL = ("vs30", "origins")  # of the records; from format 4
#: The format that brought each later hyperparameter.
_SINCE = {"path_power": 2, "event_direction": 2, "centring_nugget": 3, "soil_lengths": 4}


def fit_reference(records: Records, settings: Settings, joint: bool = False) -> Reference:
    if joint:
        return JointGP(records, hyperparameters(records, settings, Checkpoint()))
    return PaperGP(records)


def save_reference(gp: Reference, path: files.PathLike) -> None:
    fitted = vars(gp.hyper) if isinstance(gp, JointGP) else {"lengths": gp.lengths}
    with files.new_hdf5(path) as root:
        root.attrs["format"], root.attrs["format_version"] = FORMAT, VERSION
        root.attrs["within_site"] = gp.records.within_site
        root.attrs["region_gap"] = gp.records.region_gap
        root.attrs["checksum"] = gp.records.checksum
        given = {name: getattr(gp.records, name) for name in (*_RECORDS, *_OPTIONAL)}
        for name, data in (given | fitted).items():
            if data is not None:
                root.create_dataset(name, data=data, fletcher32=np.size(data) > 1)


def load_reference(path: files.PathLike) -> Reference:
    name = f"reference file {path}"
    content = files.read_bytes(path, "reference file", limits.TABLE_BYTES)
    attributes, arrays = files.read_hdf5(content, name, limits.TABLE_BYTES)
    if str(attributes.get("format")) != FORMAT:
        raise InputError(f"{name} was not written by `cgmfas-train gp`")
    version = attributes.get("format_version", 0)
    if not any(np.array_equal(version, known) for known in range(1, VERSION + 1)):
        raise InputError(f"{name} is of a newer format than this release reads; upgrade oq-cgmfas")
    try:
        stored: dict[str, Any] = {key: arrays.pop(key) for key in _RECORDS}
        stored |= {key: arrays.pop(key, None) for key in _OPTIONAL}
        gap = float(attributes["region_gap"]) if version > 1 else np.inf  # format 1: one region
        records = Records(**stored, within_site=bool(attributes["within_site"]), region_gap=gap)
        intact = records.checksum == attributes["checksum"]
        if not (intact and all(np.isfinite(data).all() for data in arrays.values())):
            raise InputError(f"{name} is damaged: its content is not what was saved")
        if "lengths" in arrays:
            return PaperGP(records, arrays["lengths"])
        names = [item.name for item in dataclasses.fields(Hyperparameters)]
        hyper = {key: arrays[key] for key in names if _SINCE.get(key, 1) <= version}
    except KeyError as error:
        raise InputError(f"{name} is damaged: {error} is missing") from None
    return JointGP(records, Hyperparameters(**hyper))


def predict_reference(
    gp: Reference,
    hypocentre: Sequence[float],
    lon: Array,
    lat: Array,
    frequencies: ArrayLike | None = None,
) -> Prediction:
    """The path term of one earthquake at many sites. Unlike a model's, it is not faded."""
    wanted = gp.frequencies if frequencies is None else np.asarray(frequencies, float)
    if (beyond := frequency.outside(gp.frequencies, wanted) | ~np.isfinite(wanted)).any():
        low, high = gp.frequencies[[0, -1]]
        raise InputError(
            f"{wanted[beyond][0]:g} Hz is outside the fitted band, {low:g}-{high:g} Hz"
        )
    limits.check("sites x frequencies", len(lon) * len(wanted), limits.RESULT_VALUES)
    geometry = gp.domain.geometry(*checked_pairs(*hypocentre, lon, lat))
    to_outputs = frequency.interpolation(gp.frequencies, wanted).T
    mean, psi = np.empty((2, len(lon), len(wanted)))
    report = console.progress("sites")
    for part in blocks(len(lon), 4096):
        mean[part], psi[part] = (values @ to_outputs for values in gp.path(geometry[part]))
        report(part.stop, len(lon))
    return Prediction(wanted, mean, psi, gp.domain.weights(geometry)["path"])
