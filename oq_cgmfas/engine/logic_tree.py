"""GSIM logic trees of epistemic branches."""

import json
import math
import os
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from openquake.baselib.general import BASE183

from .. import files
from ..errors import InputError
from ..model import realizations
from ..modelfile import choice
from .gsim import CGMFAS
from .notices import logger

# Gauss-Hermite: these three points have a normal distribution's first five moments.
THREE_POINT = ((-math.sqrt(3), 1 / 6), (0.0, 2 / 3), (math.sqrt(3), 1 / 6))
# The engine puts each branch at the top of its cumulative weight, and interpolates. Here those
# weights reach 5, 16, 50, 84 and 95% at the normal distribution's own fractiles. The five other
# branches give a mean of 0, a variance of 1, and E[exp(k epsilon)], which the mean hazard follows,
# within 0.5% up to k = 2.
TEN_POINT = (
    (-2.599, 0.0485), (-1.644854, 0.0015), (-0.994458, 0.11), (-0.5787, 0.2093), (0.0, 0.1307),
    (0.2428, 0.3298), (0.994458, 0.0102), (1.644854, 0.11), (1.66, 0.0471), (3.3433, 0.0029),
)  # fmt: skip
_PRECISION = 12  # decimals of a weight


def write_logic_tree(
    path: files.PathLike,
    arguments: dict[str, Any],
    model_file: files.PathLike | None = None,
    count: int | None = None,
    trt: str = "Active Shallow Crust",
    ergodic_weight: float = 0.0,
    three_point: bool = False,
) -> None:
    """Ten or three epsilon branches, or `count` realisations, of CGMFAS with `arguments`.

    `model_file` may also be the name of a bundled model.
    """
    files.check_output(path, model_file)
    if name := choice(model_file).get("name"):
        arguments, model_file = arguments | {"model": name}, None
    gsim = CGMFAS(model_file=model_file, **arguments)  # so that a mistake shows now
    if not 0 <= ergodic_weight < 1:
        raise InputError(f"the ergodic weight must be from 0 to under 1, not {ergodic_weight}")
    if not trt.isprintable():
        raise InputError(f"the tectonic region type {trt!r} has control characters")
    if model_file:
        arguments = arguments | {"model_file": _relative(model_file, path)}
    branches: list[tuple[dict[str, Any], float]]
    if count is None:
        points = THREE_POINT if three_point else TEN_POINT
        branches = [({"epsilon": round(epsilon, 6)}, weight) for epsilon, weight in points]
    else:
        most = len(BASE183) - bool(ergodic_weight)
        if not 1 <= count <= most:
            raise InputError(f"the engine takes 1 to {most} realizations, not {count}")
        if count % realizations.BLOCK:
            logger.warning("the mean hazard is closest with a multiple of %d", realizations.BLOCK)
        branches = [({"realization": number}, 1 / count) for number in range(count)]
    models = [_toml("CGMFAS", arguments | branch) for branch, _ in branches]
    weights = [round(weight * (1 - ergodic_weight), _PRECISION) for _, weight in branches]
    if ergodic_weight:
        models.append(_toml(type(gsim.gmpe).__name__, gsim.gmpe.kwargs))
        weights.append(ergodic_weight)
    weights[-1] = round(1 - sum(weights[:-1]), _PRECISION)

    root = ElementTree.Element("nrml", xmlns="http://openquake.org/xmlns/nrml/0.5")
    branch_set = ElementTree.SubElement(
        ElementTree.SubElement(root, "logicTree", logicTreeID="cgmfas"),
        "logicTreeBranchSet",
        branchSetID="gmm",
        uncertaintyType="gmpeModel",
        applyToTectonicRegionType=trt,
    )
    for number, (model, weight) in enumerate(zip(models, weights)):
        branch = ElementTree.SubElement(branch_set, "logicTreeBranch", branchID=f"b{number}")
        ElementTree.SubElement(branch, "uncertaintyModel").text = model
        ElementTree.SubElement(branch, "uncertaintyWeight").text = f"{weight:.{_PRECISION}g}"
    ElementTree.indent(root)
    files.write_text(path, ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n")


def _relative(model_file: files.PathLike, tree: files.PathLike) -> str:
    """The engine resolves a file against the logic tree's folder, and takes no absolute path."""
    relative = Path(os.path.relpath(model_file, Path(tree).absolute().parent)).as_posix()
    if set(relative) & set("=:"):
        raise InputError(f"the engine cannot store a file whose name has = or ':' ({relative})")
    return relative


def _toml(name: str, arguments: dict[str, Any]) -> str:
    # JSON's numbers, strings and lists are also TOML's.
    values = {key: json.dumps(value, ensure_ascii=False) for key, value in arguments.items()}
    lines = [f"[{name}]", *(f"{key} = {value}" for key, value in values.items())]
    return "".join(f"\n          {line}" for line in lines) + "\n        "
