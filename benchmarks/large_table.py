"""Read a made-up table of the size of NGA-West3's EAS flatfile, under its header."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from timing import duration, row

HEADER = Path(__file__).parent.parent / "tests/data/headers/nga_west3.csv"
ROWS, STATIONS = 175_244, 350  # a little over half of the events lie in the region
# A child of this process would count our own peak memory as its own.
PEAK = """import resource, subprocess, sys
subprocess.run(sys.argv[1:], check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"""


def write(path: Path) -> None:
    header, random = HEADER.read_text().strip().split(","), np.random.default_rng(0)
    spectral = [k for k, name in enumerate(header) if name.startswith("eas(")]
    spectra = [[f"{x:.9e}" for x in random.lognormal(-7, 1, len(spectral))] for _ in range(101)]
    usual = {
        "magnitude_type": "Mw",
        "sensor_depth": 0,
        "cosmos_station_type": 1,
        "hpass_fc_h1": 0.1,
    }
    with path.open("w") as stream:
        print(*header, sep=",", file=stream)
        for number in range(ROWS):
            event, station = divmod(number, STATIONS)
            west = -122 if event % 9 < 5 else 130
            known = usual | {
                "event_id": event,
                "station_id": f"{west}-{station}",
                "magnitude": 4 + event % 30 / 10,
                "hypocenter_longitude": west + event / 200,
                "hypocenter_latitude": 36,
                "hypocenter_depth": 8,
                "station_longitude": west + station / 200,
                "station_latitude": 36.3,
                "vs30": 300 + station,
            }
            cells = [str(known.get(name, -999)) for name in header]
            cells[spectral[0] : spectral[-1] + 1] = spectra[number % len(spectra)]
            print(",".join(cells), file=stream)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        write(path := Path(folder, "eas.csv"))
        program, start = Path(sys.executable).parent / "cgmfas-train", time.perf_counter()
        command = [program, "check", path, "--region", "-125", "32", "-114", "42"]
        lines = subprocess.check_output([sys.executable, "-c", PEAK, *command], text=True)
        [kept] = [line for line in lines.splitlines() if line.startswith("Kept")]
        peak, size = int(lines.split()[-1]) * 1024, path.stat().st_size
    took = f"{duration(time.perf_counter() - start)}, {peak / 1e9:.1f} GB"
    row(kept, took, f"the file: {size / 1e9:.1f} GB", f"{peak / size:.1f} of it")
