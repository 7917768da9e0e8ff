"""California's records exist as Fourier and as response spectra. How alike are their terms?"""

from dataclasses import replace
from pathlib import Path

import fitted
import numpy as np
from timing import row

from cgmfas_training import training
from cgmfas_training.checkpoint import Checkpoint
from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.gp.joint import JointGP
from cgmfas_training.gp.random_effects import partition
from cgmfas_training.records import levels
from cgmfas_training.tables import joining
from cgmfas_training.tables.residuals import read_residuals
from oq_cgmfas.model import frequency

HZ = np.array([0.5, 1, 2, 5, 10, 20])


def main(data: Path, work: Path) -> None:
    """In the Bay Area. The two tables' bases differ, so their trends are evened out first."""
    settings = fitted.recipe("bay_area", carry_over_elsewhere=False, site_vs30=True)
    eas = read_flatfile(data / fitted.EAS, settings)
    table = read_residuals(data / fitted.PSA, settings.replace(band=(0.3, 100)))
    assert np.array_equal(table.read.coordinates, eas.coordinates)
    finite = np.isfinite(table.read.frequencies)
    ways = {
        "inverting RVT": table.fourier(eas.frequencies),
        "SA at 1 / period": frequency.resampled(
            table.read.frequencies[finite], table.values[:, finite], eas.frequencies
        ),
    }
    hyper = training.hyperparameters(eas, settings, Checkpoint(work / "stages"))
    columns, first = np.isin(eas.frequencies, HZ), levels(eas.station)[0]

    def terms(values: np.ndarray) -> dict[str, np.ndarray]:
        gp = JointGP(replace(eas, values=values), hyper, means_only=True)
        return {"site": gp.site.mean(eas.sites[first]), "path": gp.path_mean(eas.geometry)}

    print("\nTerms learnt from SA against those from EAS: correlation, and slope of EAS on SA\n")
    row("", *(f"{hz:g} Hz" for hz in HZ))
    theirs = terms(eas.values)
    for way, values in ways.items():
        values = joining.aligned(eas, replace(eas, values=values), table.parameters)[0].values
        for name, ours in terms(values).items():
            both = zip(ours.T[columns], theirs[name].T[columns])
            cells = (
                f"{np.corrcoef(a, b)[0, 1]:.2f}, {np.polyfit(a, b, 1)[0]:.2f}" for a, b in both
            )
            row(f"{name}, {way}", *cells)
        shared = np.where(np.isfinite(values + eas.values), 0, np.nan)
        a, b = (partition(replace(eas, values=x + shared)).sd[:, 2] for x in (values, eas.values))
        unresolved = np.sqrt((b**2 - a**2).clip(0))
        row("single-station scatter that it misses", *(f"{x:.2f}" for x in unresolved[columns]))
        print(f"RMS over all frequencies: {np.sqrt(np.mean(unresolved**2)):.3f}")
