"""Register CGMFAS as soon as a program has imported ``openquake.hazardlib``.

The engine has no plugin entry point and spawns its workers, so ``oq_cgmfas.pth`` imports this
module whenever Python starts. It must stay tiny and import nothing but ``sys``.
"""

import sys

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any


def register() -> None:
    """Import the GSIM. A failure spares the engine and is told to whoever names CGMFAS."""
    try:
        __import__("oq_cgmfas.engine.gsim")
    except (Exception, SystemExit) as error:  # the engine's GSIM metaclass calls sys.exit
        cause = error

        def unavailable(**_: object) -> None:
            raise ImportError(
                f"CGMFAS is installed but could not be loaded ({type(cause).__name__}: {cause}). "
                "Run `oq-cgmfas doctor`"
            ) from cause

        gsims = sys.modules.get("openquake.hazardlib.gsim.base")
        getattr(gsims, "registry", {})["CGMFAS"] = unavailable
    else:
        sys.meta_path.insert(0, Finder("openquake.calculators.base", _watch_calculators))


def _watch_calculators() -> None:
    gsim, parent = (sys.modules[f"oq_cgmfas.engine.{name}"] for name in ("gsim", "patches.parent"))
    parent.install(gsim.CGMFAS)


class Finder:
    """Finds a module with the other finders, and has its loader call `then` afterwards."""

    def __init__(self, module: str = "openquake.hazardlib", then: "Any" = register) -> None:
        self.module, self.then = module, then

    def find_spec(self, name: str, path: "Any", target: "Any" = None) -> "Any":
        if name != self.module:
            return None
        for finder in sys.meta_path:
            if isinstance(finder, Finder) or not hasattr(finder, "find_spec"):
                continue
            spec: Any = finder.find_spec(name, path, target)
            if spec is not None and spec.loader is not None:
                break
        else:
            return None
        execute = spec.loader.exec_module

        def exec_module(module: "Any") -> None:
            execute(module)
            if module.__name__ == name:
                self.then()

        spec.loader.exec_module = exec_module
        return spec


sys.meta_path.insert(0, Finder())
