"""The Bay Area's mean residual against several bases, beside what the term "regional" adds.

The table holds residuals against Campbell & Bozorgnia (2014), so the recorded SA is rebuilt with
the engine's version of that model. Bayless-Abrahamson is turned into SA by pyrvt.
"""

from pathlib import Path

import numpy as np
import pandas as pd
from pyrvt import motions, peak_calculators
from timing import row

from oq_cgmfas.adjustment import rvt
from oq_cgmfas.common.arrays import Array
from oq_cgmfas.engine.offline import tabular
from oq_cgmfas.model import COORDINATES

PERIODS = np.array([2, 1, 0.5, 0.2, 0.1, 0.05])
BASES = ("AbrahamsonEtAl2014", "BooreEtAl2014", "CampbellBozorgnia2014", "ChiouYoungs2014")


def median(table: pd.DataFrame, base: str, hz: Array, terms: list[str]) -> Array:
    columns = {name: table[name].to_numpy(float) for name in table}
    rows = tabular.Rows({name: columns[name] for name in COORDINATES}, columns.get)
    gsim = tabular.named(base, terms=terms)
    return tabular.evaluate(gsim, rows.context(gsim), tabular.imts_at(gsim, hz, None))[0]


def bayless_response(table: pd.DataFrame) -> Array:
    mag, rrup, vs30 = table[["mag", "rrup", "vs30"]].to_numpy().T
    spectra = rvt.extend(median(table, "BaylessAbrahamson2018", rvt.CORE, []).T, mag, vs30)
    hz, out = np.geomspace(0.01, 100, 512), []
    for k, seconds in enumerate(rvt.duration(mag, rrup, vs30)):
        amplitudes = np.exp(np.interp(np.log(hz), np.log(rvt.GRID), spectra[:, k]))
        peaks = peak_calculators.BooreThompson2015("wna", mag[k], max(rrup[k], 2.01))
        out.append(motions.RvtMotion(hz, amplitudes, seconds, peaks).calc_osc_accels(1 / PERIODS))
    return np.log(out)


def main(path: Path, region: tuple[float, ...]) -> None:
    table, (west, south, east, north) = pd.read_csv(path), region
    for prefix in ("hypo_", ""):
        table = table[
            table[f"{prefix}lon"].between(west, east) & table[f"{prefix}lat"].between(south, north)
        ]
    table = table.assign(z1pt0=1000 * table.z1pt0_km, z2pt5=table.z2pt5_km)
    for name, part in (("M < 5", table[table.mag < 5]), ("M 5 and more", table[table.mag >= 5])):
        medians = {base: median(part, base, 1 / PERIODS, []) for base in BASES}
        observed = part[[f"SA({period:g})" for period in PERIODS]] + medians[BASES[2]]
        observed = observed.mask(part[["min_usable_freq"]].to_numpy() > 1 / PERIODS)
        term = median(part, BASES[1], 1 / PERIODS, ["regional"]) - medians[BASES[1]]
        medians["BaylessAbrahamson2018, by RVT"] = bayless_response(part)
        rows = {base: observed - values for base, values in medians.items()}
        print(f"\nBay Area, {name}, {part.event_id.nunique()} events: the mean of event means\n")
        row("", *(f"{period:g} s" for period in PERIODS))
        for label, values in ({"the term": pd.DataFrame(term, part.index)} | rows).items():
            by_event = values.groupby(part.event_id).mean()
            row(label, *(f"{mean:+.2f}" for mean in by_event.mean()))
        row("standard error", *(f"{error:.2f}" for error in by_event.sem()))
