"""The model file: the one contract between training and hazard runs. See docs/formats.md."""

import hashlib
import json
import logging
import os
from functools import lru_cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..common import files, limits
from ..common.arrays import Array
from ..common.errors import InputError
from ..geometry.domain import FEATURES, Domain
from ..model import Model, Prior
from ..model.aleatory import Aleatory
from ..model.carry_over import CarryOver
from ..model.correction import Correction
from ..model.generators import OddGenerator, PaperGenerator
from ..model.kriging import PointField
from ..model.network import PathNetwork
from ..model.scatter import Scatter
from ..model.training_base import PARAMETERS, TrainingBase
from . import bundled

FORMAT, VERSION = "oq-cgmfas model", 4
#: One name for each bundled file, the default first.
NAMES = {entry.name: entry.summary for entry in bundled.entries().values()}
DEFAULT = next(iter(NAMES))
BUNDLED = bundled.entries()[DEFAULT].path

# Each group's class, number type and datasets. A shape is a word with one character per axis:
# a digit is a size, and a letter is a size that must agree within the group. F (frequencies)
# and B (bands) agree across the file. Those in _OPTIONAL may be absent, and are in format 1.
_OPTIONAL = ("region_means", "regions", "path_power", "recorded", "ln_vs30", "vs30_scales")
_CORRECTION = "correction"  # holds a numbered group for each update
_FIELD = "points:P2 lengths:C variances:BC weights:CPF precision:BP ln_vs30:P vs30_scales:C"
_GROUPS: dict[str, tuple[Any, type, str]] = {
    "": (dict, np.float64, "frequencies:F bands:B constant:F region_means:RF"),
    "domain": (Domain, np.float64, "centre:2 polygon:V2 max_length: max_depth: regions:W3"),
    "prior": (
        Prior,
        np.float64,
        "path:B site:B source:B event:B within_path:B correlation:3BB path_shares:Q "
        "path_scales:Q8 path_power:",
    ),
    "network": (
        PathNetwork,
        np.float32,
        "offset:8 scale:8 source_box:4 source_grid:YXC site_box:4 site_grid:VUC first:IH "
        "first_bias:H hidden:LHH hidden_bias:LH last:HO last_bias:O basis:FK",
    ),
    "odd_generator": (
        OddGenerator,
        np.float32,
        "offset:8 scale:8 embedding:8H embedding_bias:H latent:ZH output:HJ linear:ZJ basis:FJ "
        "noise:F",
    ),
    "paper_generator": (
        PaperGenerator,
        np.float32,
        "offset:5 scale:5 embedding:5H embedding_bias:H embedding_out:HE embedding_out_bias:E "
        "condition:ELC latent:ZLC start_bias:LC kernels:2C4C kernel_bias:2C last:C41 last_bias:F "
        "draws:DZ",
    ),
    "site": (PointField, np.float64, _FIELD),
    "source": (PointField, np.float64, _FIELD),
    "carry_over": (CarryOver, np.float64, "magnitudes:2 factor:5B sd:5B lengths:L trend:LB"),
    "aleatory": (Aleatory, np.float64, "sd:B3 scales:8 recorded:RB"),
    "scatter": (
        Scatter,
        np.float64,
        "magnitudes:2 within:32B near:2 between:2B correlation:2BB cancelled:3B explained:2B "
        "unresolved:B large_events:",
    ),
    "base": (TrainingBase, np.float64, "scenarios:QK counts:Q periods:P medians:QP is_fourier:"),
    _CORRECTION: (Correction, np.float32, "paths:P5 weights:PF whiteners:PBK"),
}
_loaded: dict[str, Model] = {}  # by checksum
_MAX_LOADED = 16


def _layout(group: str) -> tuple[Any, type, str]:
    return _GROUPS[group.partition("/")[0]]


def _shapes(group: str) -> dict[str, str]:
    return dict(item.split(":") for item in _layout(group)[2].split())


def save_model(model: Model, path: files.PathLike) -> None:
    """Write a model file, atomically, and only if it can be read back.

    It gets the lowest format version that holds all of it.
    """
    newer = (model.carry_over, model.region_means, model.prior.path_power)
    version = 1 if all(item is None for item in newer) else 2
    if model.aleatory or model.corrections:
        version = 3
    if model.scatter or model.base or model.knows_vs30:
        version = 4
    parts: dict[str, Any] = {"": model, model.generator.GROUP: model.generator}
    parts = {group: parts.get(group, getattr(model, group, None)) for group in _GROUPS}
    parts |= {f"{_CORRECTION}/{number}": each for number, each in enumerate(model.corrections)}
    with files.atomic(path) as scratch:
        with h5py.File(scratch, "w") as root:
            root.attrs["format"], root.attrs["format_version"] = FORMAT, version
            root.attrs["projection"] = model.domain.crs
            root.attrs["metadata"] = json.dumps(model.metadata, allow_nan=False)
            for group, part in parts.items():
                for name in _shapes(group) if part is not None else ():
                    if getattr(part, name) is None:
                        continue
                    data: Array = np.asarray(getattr(part, name), _layout(group)[1])
                    packing = {"compression": "gzip", "shuffle": True, "fletcher32": True}
                    root.create_dataset(
                        f"{group}/{name}", data=data, **(packing if data.ndim else {})
                    )
        _parse(scratch.read_bytes(), f"model file {path}")


def load_model(path: files.PathLike | None = None) -> Model:
    """Read a model. No code in its file is run.

    :param path: a model file, or a bundled model's name; by default bay_area
    """
    model = ModelHandle(**choice(path)).model
    for caution in model.cautions:
        logging.getLogger("oq_cgmfas").warning("%s: %s", path, caution)
    return model


def choice(model: files.PathLike | None) -> dict[str, Any]:
    """Arguments of `ModelHandle` for a path or a name. A file that exists comes first."""
    bare = isinstance(model, str) and Path(model).stem == model and not os.path.isfile(model)
    return {"name": model} if bare else {"path": model}


@lru_cache(maxsize=_MAX_LOADED)
def _with_checksum(content: bytes) -> tuple[bytes, str]:
    """Equal contents come back as one object, so the branches of a tree hold one copy."""
    return content, hashlib.sha256(content).hexdigest()


class ModelHandle:
    """A model that pickles as a path and a checksum, and is read once per process.

    The engine rebuilds a stored GSIM from a temporary copy of its file, which it deletes at once.
    A handle whose file is gone therefore pickles the content too.
    """

    name = DEFAULT  # of the bundled model that stands in where there is no path

    def __init__(self, path: files.PathLike | None = None, name: str | None = None) -> None:
        if name is not None:
            if path is not None:
                raise InputError("model and model_file each choose a model; give only one")
            if not isinstance(name, str) or not bundled.named(name):
                raise InputError(
                    f"model {name!r} does not exist; the bundled models are {', '.join(NAMES)}, "
                    "and in a logic tree a file is given as model_file"
                )
            self.name = name
        self.path = None if path is None else Path(path).absolute()
        self._content: bytes | None
        self._content, self.checksum = _with_checksum(self._read())
        self._model: Model | None = self._lookup()

    @classmethod
    def holding(cls, model: Model) -> "ModelHandle":
        """A handle of a model that is in memory only. It pickles the whole model."""
        handle = cls.__new__(cls)
        handle.path, handle._content, handle.checksum, handle._model = None, None, "", model
        return handle

    @property
    def entry(self) -> bundled.Entry | None:
        """Of the bundled model that this is, or is a copy of."""
        return bundled.with_checksum(self.checksum)

    @property
    def wider(self) -> str:
        """What to add to a message about the edge of the data."""
        is_bay_area = self.entry and self.entry.pinned == "bay_area"
        return '; model = "california" covers more of the state' if is_bay_area else ""

    @property
    def file(self) -> Path:
        return self.path or (bundled.named(self.name) or bundled.entries()[DEFAULT]).path

    def _read(self) -> bytes:
        return files.read_bytes(self.file, "model file", limits.MODEL_BYTES)

    def _lookup(self) -> Model:
        if self.checksum not in _loaded:
            name = f"model file {self.file}"
            content = self._content or self._read()
            if hashlib.sha256(content).hexdigest() != self.checksum:
                raise InputError(f"{name} is not the one that the job started with")
            if len(_loaded) >= _MAX_LOADED:
                _loaded.clear()
            _loaded[self.checksum] = _parse(content, name)
        return _loaded[self.checksum]

    @property
    def model(self) -> Model:
        if self._model is None:
            self._model = self._lookup()
        return self._model

    def __getstate__(self) -> dict[str, Any]:
        if not self.checksum:
            return vars(self)
        gone = self.path is not None and not self.path.exists()
        return vars(self) | {"_model": None, "_content": self._content if gone else None}


def _parse(content: bytes, name: str) -> Model:
    attributes, arrays = files.read_hdf5(content, name, limits.MODEL_BYTES)
    if str(attributes.get("format")) != FORMAT:
        raise InputError(f"{name} is an HDF5 file, but not an oq-cgmfas model")
    version = attributes.get("format_version")
    if not isinstance(version, np.integer) or version < 1:
        raise InputError(f"{name} has no valid format_version")
    if version > VERSION:
        raise InputError(
            f"{name} has format version {version}, newer than this release reads ({VERSION}); "
            "upgrade oq-cgmfas"
        )
    try:
        metadata = json.loads(attributes["metadata"])
        if not isinstance(metadata, dict):
            raise TypeError
    except (KeyError, TypeError, ValueError, RecursionError):
        raise InputError(f"{name}: its metadata is not a JSON object") from None
    try:
        model = _assemble(arrays, metadata, int(version))
        _check_values(model)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return model


def _assemble(arrays: dict[str, Array], metadata: dict[str, Any], version: int) -> Model:
    present = {key.rpartition("/")[0] for key in arrays}
    shared: dict[str, int] = {}
    updates = sum(group.startswith(_CORRECTION) for group in present)

    def build(group: str) -> Any:
        factory, dtype, _ = _layout(group)
        sizes = dict(shared)
        values: dict[str, Array] = {}
        for item, shape in _shapes(group).items():
            key = f"{group}/{item}".lstrip("/")
            if key not in arrays:
                if item in _OPTIONAL:
                    continue
                raise InputError(f"{key} is missing")
            data = arrays[key]
            wanted = tuple(
                int(axis) if axis.isdigit() else sizes.setdefault(axis, size)
                for axis, size in zip(shape, data.shape)
            )
            if data.ndim != len(shape) or data.shape != wanted or not data.size:
                expected = ", ".join(str(sizes.get(axis) or axis) for axis in shape)
                raise InputError(f"{key} has shape {data.shape}, expected ({expected})")
            if data.dtype.kind not in "fiu":
                raise InputError(f"{key} does not hold numbers")
            if not -1e12 < data.min() <= data.max() < 1e12:
                raise InputError(f"{key} holds NaN, infinite or absurdly large values")
            values[item] = np.asarray(data, dtype, order="C")
        shared.update(F=sizes["F"], B=sizes["B"])
        return factory(**values)

    return Model(
        **build(""),
        domain=build("domain"),
        prior=build("prior"),
        network=build("network"),
        generator=build("paper_generator" if "paper_generator" in present else "odd_generator"),
        site=build("site") if "site" in present else None,
        source=build("source") if "source" in present else None,
        metadata=metadata,
        carry_over=build("carry_over") if version == 2 or "carry_over" in present else None,
        aleatory=build("aleatory") if "aleatory" in present else None,
        corrections=tuple(build(f"{_CORRECTION}/{number}") for number in range(updates)),
        scatter=build("scatter") if "scatter" in present else None,
        base=build("base") if "base" in present else None,
    )


def _check_values(model: Model) -> None:
    """What shapes alone cannot say. The compiled kernels rely on it: they check no bounds."""

    def require(condition: Any, problem: str) -> None:
        if not np.all(condition):
            raise InputError(problem)

    network, prior, domain = model.network, model.prior, model.domain
    limits.check("frequencies", len(model.frequencies), limits.FREQUENCIES)
    limits.check("bands", len(model.bands), limits.BANDS)
    for name in ("frequencies", "bands"):
        require(np.diff(getattr(model, name), prepend=0) > 0, f"{name} must be positive and rise")
    require(abs(domain.centre[1]) <= 90, "domain/centre is not a longitude and a latitude")
    require(domain.max_length > 0, "domain/max_length must be positive")
    require(domain.outline.area > 0, "domain/polygon encloses no area")
    limits.check("regions", len(model.regional), limits.FIELD_POINTS)
    require([each.area > 0 for each in domain.outlines], "one of domain/regions encloses no area")
    require(len(domain.outlines) == len(model.regional), "region_means does not fit domain/regions")
    require(
        prior.path_power is None or prior.path_power in (1, 2), "prior/path_power is not 1 or 2"
    )
    for name in ("path", "site", "source", "event", "within_path", "path_shares"):
        require(getattr(prior, name) > 0, f"prior/{name} must be positive")
    for name in ("prior", "scatter") if model.scatter else ("prior",):
        matrices = getattr(model, name).correlation
        require(
            np.allclose(matrices, matrices.transpose(0, 2, 1))
            and np.allclose(matrices.diagonal(0, 1, 2), 1)
            and np.linalg.eigvalsh(matrices).min() > 1e-9,
            f"{name}/correlation is not a set of correlation matrices",
        )
    for name in ("site", "source"):
        box, grid = getattr(network, f"{name}_box"), getattr(network, f"{name}_grid")
        require(box[2:] > box[:2], f"network/{name}_box is empty")
        require(min(grid.shape[:2]) >= 2, f"network/{name}_grid has a shape under 2 x 2")
        if field := getattr(model, name):
            limits.check(f"{name}/points", len(field.points), limits.FIELD_POINTS)
            limits.check(f"{name}/lengths", len(field.lengths), 8)
            for item in ("lengths", "variances", "precision"):
                require(getattr(field, item) > 0, f"{name}/{item} must be positive")
            require(
                (field.ln_vs30 is None) == (field.vs30_scales is None),
                f"{name} has only one of ln_vs30 and vs30_scales",
            )
    require(
        len(network.first) == FEATURES + 2 * network.site_grid.shape[2],
        "network/first has a shape that does not fit the grids",
    )
    require(
        len(network.last_bias) == network.basis.shape[1] + len(model.bands),
        "network/last has a shape that does not fit the basis and bands",
    )
    if carry_over := model.carry_over:
        for name in ("magnitudes", "lengths"):
            steps = np.diff(getattr(carry_over, name))
            require(
                len(steps) and steps.min() > 0, f"carry_over/{name} must be two or more, rising"
            )
        for name in ("factor", "sd"):
            values = getattr(carry_over, name)
            require((values >= 0) & (values <= 2), f"carry_over/{name} must be from 0 to 2")
    if aleatory := model.aleatory:
        require(aleatory.sd > 0, "aleatory/sd must be positive")
        require(
            aleatory.recorded is None or len(aleatory.recorded) == len(model.regional),
            "aleatory/recorded does not fit domain/regions",
        )
    if scatter := model.scatter:
        require(model.site and model.source, "scatter needs a site and a source term")
        require(np.diff(scatter.magnitudes) > 0, "scatter/magnitudes must rise")
        require(scatter.within > 0, "scatter/within must be positive")
        require(scatter.explained > 0, "scatter/explained must be positive")
        require(scatter.cancelled >= 0, "scatter/cancelled must not be negative")
    if base := model.base:
        require(base.scenarios.shape[1] == len(PARAMETERS), "base/scenarios has other columns")
        limits.check("base/scenarios", len(base.scenarios), limits.FIELD_POINTS)
        require(np.diff(base.periods) > 0, "base/periods must rise")
        require(base.counts > 0, "base/counts must be positive")
        require(base.columns["vs30"] > 0, "base/scenarios has a Vs30 that is not positive")
        require(base.columns["rrup"] >= 0, "base/scenarios has a negative distance")
    require(
        model.generator.serves(len(model.frequencies)),
        f"{model.generator.GROUP} has a shape too short for the frequencies",
    )
