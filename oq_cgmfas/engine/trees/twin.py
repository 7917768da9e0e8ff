"""The non-ergodic twin of an existing GSIM logic tree."""

import copy
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

import toml
from openquake.hazardlib import gsim_lt, valid

from ...common import files
from ...common.errors import InputError
from ...store.modelfile import ModelHandle, choice
from .. import labels
from .logic_tree import (
    PRECISION,
    Branches,
    check_weight_and_count,
    indented,
    model_arguments,
    relative,
)
from .sets import choose_sets

_FILES = ("_file", "_table")  # the engine resolves a GSIM's arguments that end so
_MAX_BYTES = 2**24


def write_twin(
    path: files.PathLike,
    original: files.PathLike,
    arguments: dict[str, Any],
    model_file: files.PathLike | None = None,
    branches: Branches | None = None,
    trt: str | Sequence[str] | None = None,
    ergodic_weight: float = 0.0,
) -> list[str]:
    """Wrap each GSIM of `trt` in CGMFAS with `arguments`, once or for each of `branches`.

    Without `trt`, `choose_sets` picks the sets. Those that were wrapped are returned.
    Each keeps its arguments and its weights. With `ergodic_weight`, that share of them stays with
    the GSIM as it was.
    """
    files.check_output(path, original, model_file)
    root, chosen = _parse(original), model_arguments(model_file, path)
    sets = root.findall(".//{*}logicTreeBranchSet")
    names = [each.get("applyToTectonicRegionType", "") for each in sets]
    handle = ModelHandle(**choice(model_file) if model_file else {"name": arguments.get("model")})
    gsims = [[_gsim(_model(x)) for x in each.findall("{*}logicTreeBranch")] for each in sets]
    asked = [trt] if isinstance(trt, str) else trt
    wrapped = choose_sets(original, list(zip(names, gsims)), handle, asked, branches is not None)
    variants: list[tuple[dict[str, Any] | None, float]] = [
        (arguments | chosen | branch, weight * (1 - ergodic_weight))
        for branch, weight in branches or [({}, 1.0)]
    ]
    if ergodic_weight:
        variants.append((None, ergodic_weight))
    for name, branch_set in zip(names, sets):
        stock = branch_set.findall("{*}logicTreeBranch")
        for branch in stock:
            _move_files(_model(branch), Path(original).parent, path)
        if name in wrapped:
            check_weight_and_count(ergodic_weight, len(stock) * len(variants))
            for branch in stock:
                at = list(branch_set).index(branch)
                branch_set[at : at + 1] = _twins(branch, variants)
    ElementTree.indent(root)
    for element in root.iter():  # or each tag would get a prefix, which the engine cannot read
        if isinstance(element.tag, str) and element.tag.startswith("{"):
            namespace, element.tag = element.tag[1:].split("}")
            root.attrib.setdefault("xmlns", namespace)
    with files.atomic(path) as scratch:
        scratch.write_text(
            ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n", "utf-8"
        )
        try:  # so that a mistake shows now
            labels.trees_in_file(scratch)
        except (AssertionError, ValueError, gsim_lt.InvalidLogicTree) as error:
            cause = str(error).replace(str(scratch), str(path))
            raise InputError(f"the twin of {original} would not run: {cause}") from None
    return wrapped


def _parse(path: files.PathLike) -> Element:
    parser = ElementTree.XMLParser(target=ElementTree.TreeBuilder(insert_comments=True))
    try:
        return ElementTree.fromstring(files.read_bytes(path, "logic tree", _MAX_BYTES), parser)
    except (ElementTree.ParseError, LookupError) as error:
        raise InputError(f"{path} is not valid XML: {error}") from None


def _model(branch: Element) -> Element:
    model = branch.find("{*}uncertaintyModel")
    if model is None:
        raise InputError(f"branch {branch.get('branchID')!r} has no uncertaintyModel")
    for comment in list(model):
        model.text = (model.text or "") + (comment.tail or "")
        model.remove(comment)
    return model


def _gsim(model: Element) -> tuple[str, dict[str, Any]]:
    """Its name and arguments, as the engine reads them. An alias stays one."""
    text = (model.text or "").strip()
    if text.isidentifier() and not model.attrib:
        return text, {}
    try:
        [(name, arguments)] = toml.loads(valid.to_toml(model)).items()
    except (AttributeError, IndexError, ValueError) as error:
        raise InputError(f"{text!r} is not a GSIM with its arguments: {error}") from None
    return name, arguments


def _set(model: Element, name: str, arguments: dict[str, Any]) -> None:
    model.attrib.clear()
    model.text = indented({name: arguments})


def _move_files(model: Element, folder: Path, tree: files.PathLike) -> None:
    """Keep the files that a branch names in reach of a tree in another folder."""
    name, arguments = _gsim(model)
    paths = {key: folder / str(value) for key, value in arguments.items() if key.endswith(_FILES)}
    moved = {key: relative(path, tree) for key, path in paths.items() if path.exists()}
    if arguments | moved != arguments:
        _set(model, name, arguments | moved)


def _wrapped(name: str, arguments: dict[str, Any], ours: dict[str, Any]) -> tuple[str, dict]:
    if name == "AvgPoeGMPE":  # a true mixture: each of its models is wrapped
        members = {}
        for key, member in arguments.items():
            [(inner, own)] = member.items()
            rest = {k: v for k, v in own.items() if k != "weight"}
            members[key] = {
                "CGMFAS": _wrapped(inner, rest, ours)[1] | {"weight": own.get("weight")}
            }
        return name, members
    outside = {key: value for key, value in arguments.items() if key.endswith(_FILES)}
    inside = {key: value for key, value in arguments.items() if key not in outside}
    return "CGMFAS", {"gmpe": {name: inside}} | outside | ours


def _twins(branch: Element, variants: list[tuple[dict[str, Any] | None, float]]) -> list[Element]:
    out, (name, arguments) = [], _gsim(_model(branch))
    if "CGMFAS" in (_model(branch).text or ""):
        raise InputError(f"branch {branch.get('branchID')!r} is non-ergodic already")
    for number, (ours, share) in enumerate(variants):
        out.append(twin := copy.deepcopy(branch))
        if ours is not None:
            _set(_model(twin), *_wrapped(name, arguments, ours))
        if len(variants) > 1:
            twin.set("branchID", f"{branch.get('branchID')}_{number}")
            for weight in twin.findall("{*}uncertaintyWeight"):
                try:
                    weight.text = f"{float(weight.text or '') * share:.{PRECISION}g}"
                except ValueError:
                    raise InputError(f"the weight {weight.text!r} is not a number") from None
    return out
