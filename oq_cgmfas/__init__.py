"""Non-ergodic CGM-FAS ground-motion terms for the OpenQuake engine."""

import importlib
from typing import TYPE_CHECKING, Any

from .moved import FORMER_NAMES, Forwarder

__version__ = "0.4.0"
__all__ = [
    "CGMFAS",
    "Fault",
    "InputError",
    "Model",
    "load_model",
    "scenario_spectra",
    "scenario_terms",
]

if TYPE_CHECKING:
    from .common.errors import InputError
    from .engine.gsim import CGMFAS
    from .engine.offline.scenario import scenario_terms
    from .engine.offline.spectra import scenario_spectra
    from .geometry.fault import Fault
    from .model import Model
    from .store.modelfile import load_model

# Loaded on first use: reading a model file must not cost an import of the engine.
_HOMES = {
    "CGMFAS": "engine.gsim",
    "Fault": "geometry.fault",
    "InputError": "common.errors",
    "Model": "model",
    "load_model": "store.modelfile",
    "scenario_spectra": "engine.offline.spectra",
    "scenario_terms": "engine.offline.scenario",
}

Forwarder(__name__, FORMER_NAMES).install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
