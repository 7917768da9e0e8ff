"""The tests' sketch of the Bay Area: nine simple faults and an area source."""

from pathlib import Path
from typing import Any

from openquake.hazardlib import nrml, sourceconverter

SKETCH = Path(__file__).parent.parent / "tests/data/sketch"


def sketch_sources(mesh_spacing: float, mfd_bin: float, area_spacing: float) -> list[Any]:
    """The faults, and the area as its point sources."""
    converter = sourceconverter.SourceConverter(
        1.0, mesh_spacing, mesh_spacing, mfd_bin, area_spacing
    )
    [group] = nrml.to_python(str(SKETCH / "source_model.xml"), converter)
    return [part for item in group for part in (item if item.code == b"A" else [item])]
