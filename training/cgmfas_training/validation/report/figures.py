"""The report's pictures, drawn from its JSON content alone."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FormatStrFormatter, LogLocator, NullFormatter

from oq_cgmfas.common.arrays import Array

Content = dict[str, Any]
METHODS: dict[str, dict[str, Any]] = {
    "none": {"label": "no path term", "color": "0.45"},
    "paper_gp": {"label": "paper's GP", "color": "#d55e00"},
    "joint_gp": {"label": "joint GP", "color": "#009e73"},
    "decoder": {"label": "decoder", "color": "#0057b8"},
}


def _panels(count: int, height: float = 3.4) -> tuple[Figure, list[Axes]]:
    figure = Figure((10.5, height), layout="constrained")
    return figure, list(figure.subplots(1, count, squeeze=False)[0])


def _numbers(values: Any) -> Array:
    return np.array(values, float)  # JSON's null becomes NaN


def _frequency_axis(axes: Axes, ylabel: str) -> None:
    axes.set(xscale="log", xlabel="frequency (Hz)", ylabel=ylabel)
    axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    axes.xaxis.set_major_formatter(FormatStrFormatter("%g"))
    axes.xaxis.set_minor_formatter(NullFormatter())


def _map_axes(axes: Axes) -> None:
    axes.set(aspect="equal", xlabel="km east", ylabel="km north")


def skill(content: Content) -> Figure:
    figure, panels = _panels(len(content["skill"]) + 1)
    for axes, (held, result) in zip(panels, content["skill"].items()):
        rows = result["within_event"]
        reference = _numbers(rows["station_terms"]["sd_by_band"])
        for name in list(METHODS)[1:]:
            gain = 100 * (1 - _numbers(rows[name]["sd_by_band"]) / np.maximum(reference, 1e-9))
            axes.plot(content["bands"], gain, marker=".", **METHODS[name])
        axes.axhline(0, color="0.45", linewidth=1)
        axes.set_title(f"Held-out {held}")
        _frequency_axis(axes, "path term's reduction of sd (%)")
        coverage = result["coverage"]["decoder"]
        nominal = [float(level.rstrip("%")) for level in coverage]
        panels[-1].plot(nominal, [100 * c["value"] for c in coverage.values()], "o", label=held)
    panels[-1].plot([45, 100], [45, 100], color="0.45", linewidth=1)
    panels[-1].set(title="Decoder's intervals", xlabel="nominal (%)", ylabel="covered (%)")
    panels[0].legend()
    panels[-1].legend(title="held out")
    return figure


def network(content: Content) -> Figure:
    figure, panels = _panels(2, 4.6)
    data = content["network"]
    for axes, name, style in zip(panels, ("stations", "events"), ("r^", "b*")):
        for outline in data["regions"]:
            axes.plot(*_numbers(outline).T, color="0.3", linewidth=1)
        axes.plot(*_numbers(data[name]).T, style, markersize=4)
        axes.set_title(f"{len(data[name])} {name}")
        _map_axes(axes)
    return figure


def residuals(content: Content) -> Figure:
    figure, (mean, spread, histogram) = _panels(3)
    data = content["residuals"]
    for name, result in data["methods"].items():
        mean.plot(data["frequencies"], result["mean"], **METHODS[name])
        spread.plot(data["frequencies"], result["phi_sp"], **METHODS[name])
        histogram.stairs(result["histogram"], data["edges"], **METHODS[name])
    spread.axhline(0.40, color="k", linestyle=":", label="paper, 0.40")
    _frequency_axis(mean, "mean (ln units)")
    _frequency_axis(spread, "φ_SP (ln units)")
    mean.set_ylim(np.array([-1, 1]) * max(0.05, *np.abs(mean.get_ylim())))
    histogram.set(xlabel=f"residual at {content['focus']:g} Hz (ln units)", ylabel="records")
    figure.legend(*spread.get_legend_handles_labels(), loc="outside upper center", ncols=5)
    return figure


def maps(content: Content) -> Figure:
    figure, panels = _panels(3, 3.8)
    data = content["maps"]
    terms = {name: _numbers(values) for name, values in data["terms"].items()}
    extreme = max(np.nanmax(np.abs(values)) for values in terms.values())
    scale: dict[str, Any] = {"cmap": "RdBu_r", "vmin": -extreme, "vmax": extreme}
    for axes, (name, values) in zip(panels, terms.items()):
        image = axes.pcolormesh(data["x"], data["y"], values, **scale)
        x, y = _numbers(data["stations"]).T
        axes.scatter(x, y, 14, _numbers(data["observed"]), edgecolors="k", linewidths=0.4, **scale)
        axes.plot(*data["source"], "*", color="gold", markeredgecolor="k", markersize=14)
        axes.set_title(METHODS[name]["label"])
        _map_axes(axes)
    figure.colorbar(image, ax=panels, label="path term (ln units)", shrink=0.8)
    return figure


def semivariograms(content: Content) -> Figure:
    figure, (example, lengths) = _panels(2)
    for name, result in content["semivariograms"].items():
        fit, style = result["example"], METHODS[name]
        lags = np.linspace(0, fit["lags"][-1], 100)
        example.plot(fit["lags"], fit["semivariance"], "o", color=style["color"], markersize=4)
        curve = fit["sill"] * (1 - np.exp(-0.5 * (lags / fit["length"]) ** 2))
        label = f"{style['label']}: {fit['length']:.0f} km"
        example.plot(lags, curve, color=style["color"], label=label)
        low, median, high = result["quantiles"]
        lengths.plot(content["bands"], median, **style)
        lengths.fill_between(content["bands"], low, high, color=style["color"], alpha=0.15, lw=0)
    example.set(xlabel="distance between sites (km)", ylabel="semivariance")
    example.legend()
    _frequency_axis(lengths, "correlation length (km)")
    lengths.set_ylim(bottom=0)
    return figure


def interfrequency(content: Content) -> Figure:
    figure, panels = _panels(3, 3.3)
    data = content["interfrequency"]
    observed, generated = _numbers(data["observed"]), _numbers(data["generated"])
    ticks = np.unique(np.linspace(0, len(observed) - 1, 5).round().astype(int))
    labels = [f"{data['frequencies'][tick]:.3g}" for tick in ticks]
    shown = {"observed": observed, "generated": generated, "difference": generated - observed}
    for axes, (title, values) in zip(panels, shown.items()):
        extreme = 0.2 if title == "difference" else 1
        image = axes.imshow(values, "RdBu_r", vmin=-extreme, vmax=extreme, origin="lower")
        axes.set_xticks(ticks, labels)
        axes.set_yticks(ticks, labels)
        axes.set(title=title, xlabel="Hz", ylabel="Hz")
        figure.colorbar(image, ax=axes, shrink=0.8)
    return figure


def alpha_sweep(content: Content) -> Figure:
    figure, panels = _panels(2)
    data = content["alpha_sweep"]
    for axes, which in zip(panels, ("seen", "unseen")):
        axes.semilogx(data["alphas"], data[which], "o-", color="#0057b8", label="paper's CVAE")
        for name in ("none", "paper_gp"):
            axes.axhline(data[name][which], **METHODS[name])
        title = "Training records" if which == "seen" else "Held-out events (one fold)"
        axes.set(title=title, xlabel="α", ylabel="standard deviation (ln units)")
    panels[0].legend()
    return figure


def convergence(content: Content) -> Figure:
    figure, (mean, spread) = _panels(2)
    data = content["convergence"]
    draws = np.arange(1, len(data["mean"]) + 1)
    mean.plot(draws, data["mean"], color="k", label="mean of draws")
    for name, value in data["path_term"].items():
        mean.axhline(value, linestyle="--", **METHODS[name])
    spread.plot(draws, data["sd"], color="k")
    mean.set(xlabel="draws", ylabel="mean (ln units)")
    spread.set(xlabel="draws", ylabel="standard deviation (ln units)")
    mean.legend()
    return figure


def thinning(content: Content) -> Figure:
    figure, (subsets, errors) = _panels(2, 4.2)
    data = content["thinning"]
    subsets.plot(*_numbers(content["network"]["stations"]).T, ".", color="0.8")
    for subset, size in zip(data["example_subsets"], np.linspace(10, 3, 20)[::4]):
        subsets.plot(*_numbers(subset).T, "^", markersize=size)
    subsets.set_title(f"Subsets {data['example_spacing']:g} km apart")
    _map_axes(subsets)
    spacings = [row["spacing"] for row in data["rows"]]
    for name, style in METHODS.items():
        errors.plot(spacings, [row["mse"][name] for row in data["rows"]], marker="o", **style)
    errors.set(xlabel="least distance between training stations (km)", ylabel="mean squared error")
    errors.legend()
    return figure
