"""The model file: the one contract between training and hazard runs. See docs/formats.md."""

import hashlib
import json
import logging
import os
from collections.abc import Iterable, Iterator
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..common import files, limits
from ..common.arrays import Array
from ..common.errors import InputError
from ..geometry.domain import Domain
from ..model import Model, Prior
from ..model.aleatory import Aleatory
from ..model.carry_over import CarryOver
from ..model.classes import OWN, ClassTrend, Extent
from ..model.correction import Correction
from ..model.generators import OddGenerator, PaperGenerator
from ..model.kriging import PointField
from ..model.network import PathNetwork
from ..model.scatter import Scatter
from ..model.stations import Gaps, Stations
from ..model.tectonics import CLASSES
from ..model.training_base import TrainingBase
from . import bundled, packing
from .validity import check_values

FORMAT, VERSION = "oq-cgmfas model", 5
#: One name for each bundled file, the default first.
NAMES = {entry.name: entry.summary for entry in bundled.entries().values()}
DEFAULT = next(iter(NAMES))
BUNDLED = bundled.entries()[DEFAULT].path

# Each group's class, number type and datasets. A shape is a word with one character per axis:
# a digit is a size, and a letter is a size that must agree within the group. F (frequencies)
# and B (bands) agree across the file. Those in _OPTIONAL may be absent, and are in format 1.
_OPTIONAL = ("region_means", "regions", "path_power", "recorded", "ln_vs30", "vs30_scales")
_CORRECTION = "correction"  # holds a numbered group for each update
_CLASSES = "classes"  # holds a group for each further tectonic class, with its `OWN` parts
_ALWAYS = ("", "domain", "prior", "network")
_GRIDS = ("source_grid", "site_grid")  # packed, where they are 16-bit integers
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
    "extent": (Extent, np.float64, "number: magnitudes:2 depths:2 nearest:"),
    "class_trend": (ClassTrend, np.float64, "lengths:L values:LF"),
    "stations": (Stations, np.float64, "records:P assumed:P coarse:P ground:VF"),
    "gaps": (Gaps, np.float64, "periods:P shares:2P everywhere:"),
    _CORRECTION: (Correction, np.float32, "paths:P5 weights:PF whiteners:PBK"),
}
_loaded: dict[str, Model] = {}  # by checksum
_MAX_LOADED = 16


def _layout(group: str) -> tuple[Any, type, str]:
    return _GROUPS[group.partition("/")[0]]


def _shapes(group: str) -> dict[str, str]:
    return dict(item.split(":") for item in _layout(group)[2].split())


def _arrays(parts: dict[str, Any]) -> Iterator[tuple[str, Array]]:
    for group, part in parts.items():
        for name in _shapes(group) if part is not None else ():
            if (data := getattr(part, name)) is not None:
                yield f"{group}/{name}".lstrip("/"), np.asarray(data, _layout(group)[1])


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
    if model.extent or model.stations or model.gaps:
        version = 5
    parts: dict[str, Any] = {"": model, model.generator.GROUP: model.generator}
    parts = {group: parts.get(group, getattr(model, group, None)) for group in _GROUPS}
    parts |= {f"{_CORRECTION}/{number}": each for number, each in enumerate(model.corrections)}
    arrays = dict(_arrays(parts))
    for name in model.further:
        own = {group: getattr(model.of_class(name), group) for group in _GROUPS.keys() & set(OWN)}
        found = _arrays(own | {"": model.of_class(name)})
        arrays |= {f"{_CLASSES}/{name}/{k}": x for k, x in found if k.partition("/")[0] in OWN}
    for key in (f"network/{name}" for name in _GRIDS if version >= 5):
        packed = packing.losslessly(arrays[key])
        arrays[key] = arrays[key] if packed is None else packed
    with files.new_hdf5(path, lambda content: _parse(content, f"model file {path}")) as root:
        root.attrs["format"], root.attrs["format_version"] = FORMAT, version
        root.attrs["projection"] = model.domain.crs
        root.attrs["metadata"] = json.dumps(model.metadata, allow_nan=False)
        for key, data in sorted(arrays.items()):
            filters = {"compression": "gzip", "shuffle": True, "fletcher32": True}
            root.create_dataset(key, data=data, **(filters if data.ndim else {}))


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
    tectonic_class = ""  # of the file's classes, the one that `model` is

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
    def whole(self) -> Model:
        if self._model is None:
            self._model = self._lookup()
        return self._model

    @property
    def model(self) -> Model:
        return self.whole.of_class(self.tectonic_class)

    @property
    def title(self) -> str:
        """What a log says of it."""
        name = self.entry.pinned if self.entry else self.path.name if self.path else "in memory"
        return f"model {name}" + f", with the SHA-256 {self.checksum}" * bool(self.checksum)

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
        for each in (model, *map(model.of_class, model.further)):
            check_values(each)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return model


def _assemble(arrays: dict[str, Array], metadata: dict[str, Any], version: int) -> Model:
    for key in (f"network/{name}" for name in _GRIDS if version >= 5):
        if key in arrays and arrays[key].dtype == np.int16 and packing.fits(arrays[key].shape):
            arrays[key] = packing.unpack(arrays[key])
    present = {key.rpartition("/")[0] for key in arrays}
    shared: dict[str, int] = {}
    updates = sum(group.startswith(_CORRECTION) for group in present)

    def build(group: str, within: str = "") -> Any:
        """None for a group that may be absent, and is."""
        is_needed = group in _ALWAYS or (group == "carry_over" and version == 2)
        if not (
            is_needed or within + group in present or group.endswith("generator") or "/" in group
        ):
            return None
        factory, dtype, _ = _layout(group)
        sizes = dict(shared)
        values: dict[str, Array] = {}
        for item, shape in _shapes(group).items():
            key = within + f"{group}/{item}".lstrip("/")
            key = item if within and not group and item not in OWN else key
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

    def parts(names: Iterable[str], within: str = "") -> dict[str, Any]:
        found = {"region_means": None} | build("", within)
        return {name: build(name, within) if name in _GROUPS else found[name] for name in names}

    shared_parts = (
        "frequencies",
        "bands",
        "prior",
        "network",
        "site",
        "aleatory",
        "stations",
        "gaps",
    )
    further = [name for name in CLASSES if f"{_CLASSES}/{name}" in present]
    return Model(
        **parts([*shared_parts, *OWN]),
        generator=build("paper_generator" if "paper_generator" in present else "odd_generator"),
        metadata=metadata,
        corrections=tuple(build(f"{_CORRECTION}/{number}") for number in range(updates)),
        further={name: parts(OWN, f"{_CLASSES}/{name}/") for name in further},
    )
