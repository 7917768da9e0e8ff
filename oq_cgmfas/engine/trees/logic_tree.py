"""GSIM logic trees of epistemic branches."""

import math
import os
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from openquake.baselib.general import BASE183

from ...common import files
from ...common.errors import InputError
from ...model import realizations
from ...store.modelfile import choice
from ..gsim import CGMFAS
from ..gsim.branch_text import branch_text
from ..patches.notices import logger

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
PRECISION = 12  # decimals of a weight


Branches = list[tuple[dict[str, Any], float]]  # arguments of CGMFAS, and weights


def epistemic_branches(count: int | None, three_point: bool = False) -> Branches:
    """Ten or three epsilon branches, or `count` realisations."""
    if count is None:
        points = THREE_POINT if three_point else TEN_POINT
        return [({"epsilon": round(epsilon, 6)}, weight) for epsilon, weight in points]
    if not 1 <= count <= len(BASE183):
        raise InputError(f"the engine takes 1 to {len(BASE183)} realizations, not {count}")
    if count % realizations.BLOCK:
        logger.warning("the mean hazard is closest with a multiple of %d", realizations.BLOCK)
    return [({"realization": number}, 1 / count) for number in range(count)]


def check_weight_and_count(ergodic_weight: float, count: int) -> None:
    if not 0 <= ergodic_weight < 1:
        raise InputError(f"the ergodic weight must be from 0 to under 1, not {ergodic_weight}")
    if count > len(BASE183):
        raise InputError(
            f"the engine takes {len(BASE183)} branches in a set, and this one would have {count}; "
            "use fewer realizations, or `oq-cgmfas study`, which gives fractiles for any tree"
        )


def model_arguments(model: files.PathLike | None, tree: files.PathLike) -> dict[str, Any]:
    """How a branch in the file `tree` names a bundled model or a model file."""
    if name := choice(model).get("name"):
        return {"model": name}
    return {"model_file": relative(model, tree)} if model else {}


def write_logic_tree(
    path: files.PathLike,
    arguments: dict[str, Any],
    model_file: files.PathLike | None = None,
    count: int | None = None,
    trt: str = "Active Shallow Crust",
    ergodic_weight: float = 0.0,
    three_point: bool = False,
) -> None:
    """A tree of `epistemic_branches` of CGMFAS with `arguments`.

    `model_file` may also be the name of a bundled model.
    """
    files.check_output(path, model_file)
    chosen = model_arguments(model_file, path)
    given = {"model_file": model_file} if "model_file" in chosen else chosen
    gsim = CGMFAS(**arguments | given)  # so that a mistake shows now
    if not trt.isprintable():
        raise InputError(f"the tectonic region type {trt!r} has control characters")
    branches = epistemic_branches(count, three_point)
    check_weight_and_count(ergodic_weight, len(branches) + bool(ergodic_weight))
    models = [indented({"CGMFAS": arguments | chosen | branch}) for branch, _ in branches]
    weights = [round(weight * (1 - ergodic_weight), PRECISION) for _, weight in branches]
    if ergodic_weight:
        models.append(indented({type(gsim.gmpe).__name__: gsim.gmpe.kwargs}))
        weights.append(ergodic_weight)
    weights[-1] = round(1 - sum(weights[:-1]), PRECISION)
    _write(path, trt, models, weights)


def write_one_branch(path: files.PathLike, gsim: str) -> None:
    """The tree that `gsim` in a job.ini stands for."""
    _write(path, "*", [gsim], [1.0])


def _write(path: files.PathLike, trt: str, models: list[str], weights: list[float]) -> None:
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
        ElementTree.SubElement(branch, "uncertaintyWeight").text = f"{weight:.{PRECISION}g}"
    ElementTree.indent(root)
    files.write_text(path, ElementTree.tostring(root, "unicode", xml_declaration=True) + "\n")


def relative(file: files.PathLike, tree: files.PathLike) -> str:
    """The engine resolves a file against the logic tree's folder, and takes no absolute path."""
    try:
        path = Path(os.path.relpath(file, Path(tree).absolute().parent)).as_posix()
    except ValueError:
        raise InputError(
            f"{file} is on another drive than {tree}, and the engine takes only a relative path; "
            "put the two on one drive"
        ) from None
    if set(path) & set("=:"):
        raise InputError(f"the engine cannot store a file whose name has = or ':' ({path})")
    return path


def indented(gsim: dict[str, dict[str, Any]]) -> str:
    return "".join(f"\n          {line}" for line in branch_text(gsim).split("\n")) + "\n        "
