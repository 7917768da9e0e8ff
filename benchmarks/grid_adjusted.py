"""Path terms beside those of GridAdjustedGMPE, which engine 3.26 has."""

import h3
import numpy as np
from timing import compare, places, row, seconds

from oq_cgmfas import load_model

EAST = 130.0  # it refuses cells west of 90°W, so its geometry is moved by this many degrees


def main() -> None:
    try:
        from openquake.hazardlib.gsim.mgmpe import grid_adjusted_gmpe as rival
    except ImportError:
        row("a pair, path term alone", "not run", "GridAdjustedGMPE needs --python-326", "")
        return
    model = load_model()
    outline = h3.LatLngPoly([(lat, lon + EAST) for lon, lat in model.domain.polygon])
    cells = h3.polygon_to_cells(outline, 5)
    grid = rival.build_raytrace_grid(cells, np.full(len(cells), 1e-3))
    (x0, y0), (x1, y1) = places(10_000, 0), places(10_000, 1)
    ours = seconds(lambda: model.predict(x0, y0, 8, x1, y1, [5.0])) / len(x0)
    some = [values[:100] for values in (x0 + EAST, y0, x1 + EAST, y1)]
    theirs = seconds(lambda: rival.raytrace_path_adj(grid, *some), 3) / 100
    compare("a pair, path term alone", ours, f"GridAdjustedGMPE, {len(cells)} cells", theirs)


if __name__ == "__main__":
    main()
