"""Keep the module names of earlier releases importable."""

import importlib
import sys
from collections.abc import Mapping
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_COMMON = "arrays compiled errors files limits quantities repeats vector_math"
#: Each released module name of `oq_cgmfas` that has moved, and where its code is now.
FORMER_NAMES = {
    **{name: f"common.{name}" for name in _COMMON.split()},
    **{name: f"store.{name}" for name in ("coverage", "modelfile", "summary")},
    "console": "commands.console",
    "curves": "scoring.curves",
    "maps.command": "commands.maps",
    "doctor": "cli.doctor",
    "engine.base": "engine.gsim.base",
    "engine.bayless": "engine.gsim.bayless",
    "engine.branch_text": "engine.gsim.branch_text",
    "engine.checks": "engine.gsim.checks",
    "engine.closest": "engine.patches.closest",
    "engine.evaluation": "engine.gsim.evaluation",
    "engine.ground_motion": "engine.patches.ground_motion",
    "engine.logic_tree": "engine.trees.logic_tree",
    "engine.notices": "engine.patches.notices",
    "engine.parent": "engine.patches.parent",
    "engine.recordings": "engine.offline.recordings",
    "engine.rehearsal": "engine.gsim.dry_run",
    "engine.results": "engine.offline.results",
    "engine.scenario": "engine.offline.scenario",
    "engine.selfcheck": "engine.patches.selfcheck",
    "engine.sharing": "engine.gsim.sharing",
    "engine.spectra": "engine.offline.spectra",
    "engine.surfaces": "engine.patches.surfaces",
    "engine.tabular": "engine.offline.tabular",
    "engine.term_paths": "engine.gsim.term_paths",
    "engine.twin": "engine.trees.twin",
    "engine.wrapping": "engine.patches.wrapping",
    "fields": "model.kriging",
    "frequency": "model.frequency",
    "generators": "model.generators",
    "hazard": "scoring.curves",
    "model.fault": "geometry.fault",
    "model.geometry": "geometry.domain",
    "model.quantised": "model.integer.decoder",
    "model.rupture": "geometry.rupture",
    "model.simd": "model.integer.simd",
    "model.summary": "store.summary",
    "model.vector_math": "common.vector_math",
    "network": "model.network",
    "options": "adjustment.options",
    "realizations": "model.realizations",
    "rvt": "adjustment.rvt",
    "sigma": "adjustment.variance",
    "sites": "maps.sites",
    "tables.screening": "tables.selection",
}


class Forwarder:
    """An import finder and loader: a former name gives the very module that now has the code."""

    def __init__(self, package: str, homes: Mapping[str, str]) -> None:
        self._homes = {f"{package}.{old}": f"{package}.{new}" for old, new in homes.items()}

    def install(self) -> None:
        sys.meta_path.insert(0, self)

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if name in self._homes else None  # type: ignore[arg-type]

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = importlib.import_module(self._homes[module.__name__])
