"""The decoder alone."""

from dataclasses import replace

import numpy as np
import torch
from fit import PAPER_SIZE
from timing import compare, duration, peak_megabytes, places, row, seconds

from cgmfas_training.cvae import distilled
from cgmfas_training.cvae.optimise import tensor
from cgmfas_training.cvae.scatter import ScatterVAE
from cgmfas_training.gp.paper import PaperGP
from cgmfas_training.records import Records, levels
from cgmfas_training.synthetic import synthesise
from oq_cgmfas import load_model
from oq_cgmfas.geometry.domain import path_features
from oq_cgmfas.model import COORDINATES

PAIRS = 10_000


def decoder_rate() -> None:
    model = load_model()
    geometry = model.domain.geometry(*places(PAIRS, 0), np.full(PAIRS, 8.0), *places(PAIRS, 1))
    rows = np.arange(PAIRS)
    ours = model.network.flops * PAIRS / seconds(lambda: model.network.evaluate(geometry, rows), 25)
    square = np.ones((2000, 2000), np.float32)
    peak = 2 * 2000**3 / seconds(lambda: square @ square)
    row(
        "the decoder's arithmetic",
        f"{ours / 1e9:.0f} GFLOP/s",
        f"float32 matrix product: {peak / 1e9:.0f} GFLOP/s",
        f"{ours / peak:.0%}",
    )


def many_frequencies() -> None:
    """A synthetic table of the paper's size. The decoder is untrained: speed is the same."""
    bundled = load_model()
    made = synthesise(*PAPER_SIZE.values(), centre=tuple(bundled.domain.centre), size=100)
    event, station = (levels(np.array(made.columns[f"{k}_id"]))[1] for k in ("event", "station"))
    coordinates = np.column_stack([made.columns[name] for name in COORDINATES])
    records = Records(event, station, coordinates, made.frequencies, made.residuals)
    basis = np.random.default_rng(0).normal(size=(911, 12))
    mean = distilled.MeanDecoder(
        records.geometry, 12 + len(bundled.bands), len(bundled.network.last)
    )
    scatter = ScatterVAE(records.geometry, np.nan_to_num(made.residuals))
    model = replace(bundled, frequencies=made.frequencies, network=mean.export(basis))
    pairs = (np.full(PAIRS, -122.25), np.full(PAIRS, 37.86), np.full(PAIRS, 8.0), *places(PAIRS, 0))
    geometry = records.domain.geometry(*pairs)
    features, to_frequencies = tensor(path_features(geometry), "cpu"), tensor(basis.T, "cpu")

    @torch.no_grad()
    def draws() -> None:
        for part in features.split(500):
            total = torch.zeros(len(part), 911)
            for _ in range(200):
                z = torch.randn(len(part), len(scatter.linear))
                total += mean(part)[:, :12] @ to_frequencies + scatter.decode(
                    z, scatter.embed(part)
                )

    work, ours = (
        "10,000 sites × 911 frequencies, mean and ψ",
        seconds(lambda: model.predict(*pairs)),
    )
    compare(work, ours, "mean of 200 torch draws", seconds(draws, 1, warm=False))
    fitted = []
    fit = seconds(lambda: fitted.append(PaperGP(records)), 1, warm=False)
    fit += seconds(lambda: fitted[0].path(geometry[:1]), 1, warm=False)  # finishes the fit of psi
    mapping = seconds(lambda: fitted[0].path(geometry), 1, warm=False)
    compare("the same", ours, f"exact GP, after a fit of {duration(fit)}", mapping)
    row(
        "the same, memory with the results",
        f"{peak_megabytes(lambda: model.predict(*pairs)):.0f} MB",
        "",
        "",
    )
