"""Draw docs/method.png from the default model."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from oq_cgmfas import CGMFAS, Fault, load_model
from oq_cgmfas.engine.offline import scenario, tabular
from oq_cgmfas.plotting.basemap import coastline

SITE, HZ = (-122.40, 37.75), 5.0
HAYWARD = Fault([(-121.82, 37.40), (-122.37, 38.01)], 0, 12)


def paths(axes: Axes) -> None:
    lon, lat = np.meshgrid(np.linspace(-122.75, -121.65, 90), np.linspace(37.3, 38.15, 90))
    term = load_model().predict(lon.ravel(), lat.ravel(), 8, *SITE, [HZ]).mean.reshape(lon.shape)
    most = np.abs(term).max()
    image = axes.pcolormesh(lon, lat, term, cmap="RdBu_r", vmin=-most, vmax=most)
    axes.figure.colorbar(image, label="path term, ln units")
    axes.set(xlabel="longitude", ylabel="latitude", aspect=1 / np.cos(np.radians(SITE[1])))
    axes.set(xlim=(lon.min(), lon.max()), ylim=(lat.min(), lat.max()))
    for line in coastline():
        axes.plot(*line.T, color="0.4", lw=0.6)
    points = HAYWARD.source_points(*np.array(SITE)[:, None])
    x, y, z = points.xyz[0, : points.count[0]].T
    places = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    for place in places.T:
        axes.plot(*np.transpose([place, SITE]), color="k", lw=0.6)
    axes.plot(*np.transpose(HAYWARD.trace), "k", lw=2.5, label="M 7 rupture")
    axes.plot(*places, "o", mfc="w", mec="k", label="its points")
    axes.plot(*SITE, "^", ms=11, mfc="limegreen", mec="k", label="the site")
    axes.legend(loc="lower left")


def budget(axes: Axes) -> None:
    rows = scenario.rows_of((-122.1, 37.7, 8, *SITE), HAYWARD, {"mag": 7, "vs30": 760, "rake": 180})

    def variance(gsim: CGMFAS) -> float:
        imts = tabular.imts_at(gsim, np.array([HZ]), None)
        return float(tabular.evaluate(gsim, rows.context(gsim), imts)[1, 0, 0] ** 2)

    both = ("path", "site")
    ergodic, folded = variance(CGMFAS(terms=[])), variance(CGMFAS(terms=both))
    aleatory = variance(CGMFAS(terms=both, epsilon=0))
    axes.bar("ergodic", ergodic, color="0.75", label="aleatory")
    axes.bar("path + site", aleatory, color="0.75")
    axes.bar("path + site", folded - aleatory, bottom=aleatory, label="ψ²: repeats, not known")
    axes.bar("path + site", ergodic - folded, bottom=folded, label="known: now in the median")
    axes.set(ylabel="variance, ln units²", ylim=(0, 1.35 * ergodic))
    axes.legend(loc="upper left", reverse=True)


if __name__ == "__main__":
    figure = Figure((10, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2, width_ratios=(1.7, 1))
    paths(left)
    budget(right)
    figure.savefig(Path(__file__).parents[1] / "docs" / "method.png", dpi=100)
