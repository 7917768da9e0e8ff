"""Uniform hazard spectra with `italy`, at a station and far from any; draws docs/design.png.

Each site stands amid the same made-up area source, so only the terms tell the two apart.
"""

import logging
from pathlib import Path

import numpy as np
import pandas as pd
from accuracy import sites
from matplotlib.figure import Figure
from openquake.hazardlib import contexts, geo, mfd, pmf, scalerel, source, tom
from scipy import special
from timing import row

from oq_cgmfas import CGMFAS, load_model
from oq_cgmfas.scoring.curves import motion_at

BASE = "LanzanoEtAl2019_RJB_OMO"
PERIODS = np.array([0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0, 2.0])
LEVELS, YEARS, SHOWN = np.geomspace(0.003, 10, 60), (475, 2475), (0.2, 1.0)
NEAR, FAR = (13.25, 42.65), (15.95, 41.10)  # in the central Apennines, and in Apulia
STYLES = {
    "ergodic": {"color": "0.2"},
    "non-ergodic mean": {"color": "#c0392b", "lw": 2},
    "new median only": {"color": "#1f6fa8", "ls": "--", "lw": 1},
    "new sigma only": {"color": "#2a8c4a", "ls": ":", "lw": 1.4},
}


def area_around(lon: float, lat: float) -> source.AreaSource:
    """70 km in radius, with an M 5 or more every five years, up to M 7."""
    return source.AreaSource(
        "1",
        "",
        "*",
        mfd.TruncatedGRMFD(5.0, 7.0, 0.25, 4.3, 1.0),
        2.0,
        scalerel.WC1994(),
        1.5,
        tom.PoissonTOM(1),
        0,
        15,
        pmf.PMF([(1, geo.NodalPlane(150, 50, -90))]),
        pmf.PMF([(1, 8.0)]),
        geo.Point(lon, lat).to_polygon(70),
        4.0,
    )


def spectra(lon: float, lat: float, vs30: float) -> dict[str, np.ndarray]:
    """(years, periods) in g."""
    ours = {"gmpe_name": BASE, "model": "italy", "terms": ["path", "site"]}
    gsims = [CGMFAS(gmpe_name=BASE, terms=[]), CGMFAS(**ours)]
    gsims += [CGMFAS(**ours, epsilon=float(special.ndtri(level))) for level in (0.16, 0.84)]
    maker = contexts.simple_cmaker(gsims, [f"SA({period})" for period in PERIODS])
    place = sites(pd.DataFrame({"lon": [lon], "lat": lat, "vs30": vs30, "z1pt0": -999}))
    ctx = maker.from_srcs([area_around(lon, lat)], place)
    mean, sigma = maker.get_mean_stds([ctx], split_by_mag=False)[:2, ..., None]

    def uhs(of_mean: int, of_sigma: int) -> np.ndarray:
        rates = ctx.occurrence_rate @ special.ndtr(
            (mean[of_mean] - np.log(LEVELS)) / sigma[of_sigma]
        )
        levels = np.tile(LEVELS, (len(PERIODS), 1))
        return np.vstack([motion_at(rates[None], levels, 1 / years) for years in YEARS])

    parts = (0, 0), (1, 1), (1, 0), (0, 1), (2, 2), (3, 3)
    return {name: uhs(*part) for name, part in zip([*STYLES, "16%", "84%"], parts)}


def main() -> None:
    logging.getLogger("oq_cgmfas").setLevel(logging.ERROR)
    model = load_model("italy")
    field, (near, far) = model.site, model.domain.project(*np.transpose([NEAR, FAR]))
    around = np.flatnonzero(np.hypot(*(field.points - near).T) < 30)
    best = around[field.precision[:, around].mean(axis=0).argmax()]
    lon, lat = (float(each[0]) for each in model.domain.unproject(field.points[[best]]))
    vs30, km = float(np.exp(field.ln_vs30[best])), np.hypot(*(field.points - far).T).min()
    places = {
        f"A well-recorded station, {lon:.2f}°E {lat:.2f}°N, Vs30 {vs30:.0f} m/s": (lon, lat, vs30),
        f"{km:.0f} km from any station, {FAR[0]:.2f}°E {FAR[1]:.2f}°N, the same Vs30": (*FAR, vs30),
    }
    figure = Figure((9.5, 6.2), layout="constrained")
    panels = figure.subplots(2, 2, sharex=True, sharey="row")
    row("site", "years", "period", *STYLES, "16-84%")
    for column, (title, place) in zip(panels.T, places.items()):
        found = spectra(*place)
        column[0].set_title(title, fontsize=10)
        for k, (axes, years) in enumerate(zip(column, YEARS)):
            band = found["16%"][k], found["84%"][k]
            axes.fill_between(PERIODS, *band, color="#c0392b", alpha=0.15, lw=0, label="16-84%")
            for name, style in STYLES.items():
                axes.semilogx(PERIODS, found[name][k], label=name, **style)
            axes.set(xlabel="period (s)", ylabel=f"SA (g), {years:,} years")
            axes.set_xticks([0.05, 0.1, 0.2, 0.5, 1, 2], ["0.05", "0.1", "0.2", "0.5", "1", "2"])
            axes.label_outer()
            for m in np.flatnonzero(np.isin(PERIODS, SHOWN)):
                ergodic, *others = (found[name][k, m] for name in STYLES)
                changes = (f"{value / ergodic - 1:+.0%}" for value in others)
                spread = "{:+.0%} to {:+.0%}".format(*(each[m] / ergodic - 1 for each in band))
                row(title, str(years), f"{PERIODS[m]:g}", f"{ergodic:.2f} g", *changes, spread)
    legend = panels[0, 0].get_legend_handles_labels()
    figure.legend(*legend, loc="outside lower center", ncols=5, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "docs" / "design.png", dpi=100)


if __name__ == "__main__":
    main()
