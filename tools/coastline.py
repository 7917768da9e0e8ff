"""Pack Natural Earth's ne_10m_coastline.shp (public domain) into oq_cgmfas/data/coastline.npz."""

import argparse
from pathlib import Path

import fiona
import numpy as np
import shapely

from oq_cgmfas.plotting.basemap import COAST_STEP

OUTPUT = Path(__file__).parent.parent / "oq_cgmfas" / "data" / "coastline.npz"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shapefile")
    with fiona.open(parser.parse_args().shapefile) as features:
        shapes = shapely.get_parts([shapely.geometry.shape(each.geometry) for each in features])
    lines = [shapely.get_coordinates(line) for line in shapely.simplify(shapes, 3 * COAST_STEP)]
    steps = np.diff(np.rint(np.vstack(lines) / COAST_STEP).T.astype(np.int32), prepend=0)
    starts = np.cumsum([len(line) for line in lines])[:-1]
    np.savez_compressed(OUTPUT, steps=steps.astype(np.int32, order="C"), starts=starts)


if __name__ == "__main__":
    main()
