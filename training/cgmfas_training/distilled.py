"""The default recipe: a conditional VAE whose decoder is mu(c) + g(z, c) - g(-z, c).

A decoder fitted to the records alone learns their noise. Here its mean mu, and psi, are instead
fitted to the joint Gaussian process at many made-up paths; the encoder and g then learn the
records' scatter about that mean from the evidence lower bound.
"""

import functools
from dataclasses import replace

import numpy as np
import torch
from scipy import linalg
from torch import nn
from torch.nn import functional

from oq_cgmfas.arrays import Array
from oq_cgmfas.generators import OddGenerator
from oq_cgmfas.geometry import DEPTH, EDGE_FADE, FEATURES, SITE, SOURCE, path_features
from oq_cgmfas.network import PathNetwork

from .checkpoint import Checkpoint
from .joint_gp import JointGP
from .optimise import array, optimise, tensor
from .records import Records, correlation, levels, principal_axes
from .settings import Settings

_CHANNELS, _HIDDEN_LAYERS = 16, 2
_GRID_SPACING, _GRID_NODES = 3.5, 100  # km, unless that takes more nodes a side than this
_MEAN_RANK, _LATENT = 12, 48
_PAIRS_PER_STEP, _PSI_SHARE = 60, 15
_BATCH = 1024


class _Grid(nn.Module):
    """A coordinate embedding: learnt vectors on a grid, interpolated bilinearly."""

    box: torch.Tensor

    def __init__(self, places: Array) -> None:
        super().__init__()
        low, high = places.min(axis=0) - EDGE_FADE / 2, places.max(axis=0) + EDGE_FADE / 2
        columns, rows = np.minimum((high - low) // _GRID_SPACING + 2, _GRID_NODES).astype(int)
        self.register_buffer("box", torch.tensor([*low, *high], dtype=torch.float32))
        self.values = nn.Parameter(torch.zeros(1, _CHANNELS, rows, columns))

    def forward(self, places: torch.Tensor) -> torch.Tensor:
        unit = 2 * (places - self.box[:2]) / (self.box[2:] - self.box[:2]) - 1
        found = functional.grid_sample(
            self.values, unit[None, None], padding_mode="border", align_corners=True
        )
        return found[0, :, 0].T


def _standardiser(features: Array) -> tuple[Array, Array]:
    return features.mean(axis=0), 1 / np.maximum(features.std(axis=0), 0.1)


class MeanDecoder(nn.Module):
    """The torch twin of `PathNetwork`."""

    offset: torch.Tensor
    scale: torch.Tensor

    def __init__(self, geometry: Array, outputs: int, width: int) -> None:
        super().__init__()
        for name, values in zip(("offset", "scale"), _standardiser(path_features(geometry))):
            self.register_buffer(name, tensor(values, "cpu"))
        self.source, self.site = _Grid(geometry[:, SOURCE]), _Grid(geometry[:, SITE])
        self.first = nn.Linear(FEATURES + 2 * _CHANNELS, width)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(_HIDDEN_LAYERS))
        self.last = nn.Linear(width, outputs)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        standard = (features - self.offset) * self.scale
        embedded = [self.source(features[:, SOURCE]), self.site(features[:, SITE])]
        state = functional.hardswish(self.first(torch.cat([standard, *embedded], dim=1)))
        for layer in self.hidden:
            state = functional.hardswish(layer(state))
        return self.last(state)

    def export(self, basis: Array) -> PathNetwork:
        hidden = [dict(layer.named_parameters()) for layer in self.hidden]
        return PathNetwork(
            offset=array(self.offset),
            scale=array(self.scale),
            source_box=array(self.source.box),
            source_grid=array(self.source.values[0].permute(1, 2, 0)),
            site_box=array(self.site.box),
            site_grid=array(self.site.values[0].permute(1, 2, 0)),
            first=array(self.first.weight.T),
            first_bias=array(self.first.bias),
            hidden=array(torch.stack([layer["weight"].T for layer in hidden])),
            hidden_bias=array(torch.stack([layer["bias"] for layer in hidden])),
            last=array(self.last.weight.T),
            last_bias=array(self.last.bias),
            basis=basis.astype(np.float32),
        )


def made_up_paths(records: Records, count: int, seed: int) -> Array:
    """Paths all over the domain; each end is near a station or an event half of the time."""
    random, domain = np.random.default_rng(seed), records.domain
    low, high = np.reshape(domain.outline.buffer(EDGE_FADE).bounds, (2, 2))
    events = records.geometry[levels(records.event)[0], :3]
    stations = records.geometry[levels(records.station)[0], SITE]
    found, total = [], 0
    while total < count:
        paths = np.empty((count, 5))
        paths[:, SOURCE], paths[:, SITE] = random.uniform(low, high, (2, count, 2))
        # Depths reach above the surface and are cut there, where the closest points of faults are.
        paths[:, DEPTH] = random.uniform(-0.1, 1.2, count) * domain.max_depth
        for columns, known, spread in ((slice(0, 3), events, 5.0), (SITE, stations, 3.0)):
            near = np.flatnonzero(random.random(count) < 0.5)
            picked = known[random.integers(len(known), size=len(near))]
            jitter = random.normal(size=picked.shape) * random.uniform(0, spread, (len(near), 1))
            paths[near, columns] = picked + jitter
        # Short paths rule the hazard but are rare among random pairs.
        short = slice(0, count // 25)
        paths[short, SITE] = paths[short, SOURCE] + random.normal(0, 10, (count // 25, 2))
        paths[:, DEPTH] = np.maximum(paths[:, DEPTH], 0)
        found.append(paths[domain.weights(paths)["path"] > 0])
        total += len(found[-1])
    return random.permutation(np.concatenate(found))[:count]


def train_mean(gp: JointGP, settings: Settings, checkpoint: Checkpoint, key: tuple) -> PathNetwork:
    """Fit the decoder's mean and psi to the Gaussian process."""
    records, device = gp.records, settings.device
    at_records = gp.path_mean(records.geometry)
    variances, axes = principal_axes(at_records.T @ at_records / len(records), _MEAN_RANK)
    size = np.sqrt(variances.sum()) + 1e-6
    count = _PAIRS_PER_STEP * settings.steps + 2 * _BATCH
    with_psi = count // _PSI_SHARE  # psi costs far more than the mean, and is smoother
    rank, psi_rows = axes.shape[1], _BATCH // 8

    @functools.cache  # not needed at all if the checkpoint has the finished weights
    def lessons() -> list[torch.Tensor]:
        paths = made_up_paths(records, count, settings.seed)
        answers = gp.path_mean(paths, axes / size), gp.path_explained(paths[:with_psi])
        return [tensor(values, device) for values in (path_features(paths), *answers)]

    torch.manual_seed(settings.seed)
    decoder = MeanDecoder(records.geometry, rank + len(records.bands), settings.width).to(device)

    def loss(generator: torch.Generator) -> torch.Tensor:
        features, means, explained = lessons()
        rows = torch.randint(count, (_BATCH,), generator=generator).to(device)
        rows[:psi_rows] %= with_psi
        out = decoder(features[rows])
        misfit = (out[:, :rank] - means[rows]).square().sum(dim=1).mean()
        return misfit + (out[:psi_rows, rank:] - explained[rows[:psi_rows]]).square().mean()

    optimise(decoder, loss, settings.steps, 1.5e-2, settings.seed, checkpoint, ("decoder", *key))
    return decoder.export(axes * size)


class ScatterVAE(nn.Module):
    """Encoder, embedding and the odd part of the decoder; the torch twin of `OddGenerator`.

    It works on principal components, and starts as probabilistic PCA, which it then refines.
    """

    offset: torch.Tensor
    scale: torch.Tensor
    basis: torch.Tensor
    whitener: torch.Tensor

    def __init__(self, geometry: Array, scatter: Array, width: int = 64) -> None:
        super().__init__()
        sd = np.nanstd(scatter, axis=0)
        variances, axes = principal_axes(correlation(scatter) * np.outer(sd, sd), _LATENT)
        variances = np.maximum(variances, 1e-3 * variances[0])
        noise = np.maximum(sd**2 - np.square(axes) @ variances, (0.15 * sd) ** 2)
        basis = axes * np.sqrt(np.maximum(variances - noise.mean(), 0.1 * variances))
        size = len(variances)
        posterior = np.linalg.inv(np.eye(size) + basis.T @ (basis / noise[:, None]))
        offset, scale = _standardiser(path_features(geometry))
        whitener = basis / noise[:, None] @ posterior
        for name, values in {"offset": offset, "scale": scale, "basis": basis}.items():
            self.register_buffer(name, tensor(values, "cpu"))
        self.register_buffer("whitener", tensor(whitener, "cpu"))
        self.log_noise = nn.Parameter(tensor(0.5 * np.log(noise), "cpu"))
        self.log_spread = nn.Parameter(tensor(0.5 * np.log(posterior.diagonal()), "cpu"))
        self.embedding = nn.Linear(FEATURES, width)
        self.encode_in, self.encode_out = nn.Linear(size, width), nn.Linear(width, 2 * size)
        self.latent, self.output = nn.Linear(size, width, False), nn.Linear(width, size, False)
        self.linear = nn.Parameter(torch.eye(size))
        for weight in (self.encode_out.weight, self.encode_out.bias, self.output.weight):
            nn.init.zeros_(weight)

    def embed(self, features: torch.Tensor) -> torch.Tensor:
        return self.embedding((features - self.offset) * self.scale)

    def encode(self, values: torch.Tensor, condition: torch.Tensor) -> list[torch.Tensor]:
        """Mean and log standard deviation of z."""
        z = values @ self.whitener
        shift, spread = self.encode_out(torch.tanh(self.encode_in(z) + condition)).chunk(2, dim=1)
        return [z + shift, self.log_spread + spread]

    def decode(self, z: torch.Tensor, condition: torch.Tensor) -> torch.Tensor:
        shift = self.latent(z)
        odd = functional.hardswish(condition + shift) - functional.hardswish(condition - shift)
        return (self.output(odd) + z @ self.linear) @ self.basis.T

    def export(self) -> OddGenerator:
        return OddGenerator(
            offset=array(self.offset),
            scale=array(self.scale),
            embedding=array(self.embedding.weight.T),
            embedding_bias=array(self.embedding.bias),
            latent=array(self.latent.weight.T),
            output=array(self.output.weight.T),
            linear=array(self.linear),
            basis=array(self.basis),
            noise=array(self.log_noise.exp()),
        )


def divergence(mean: torch.Tensor, log_sd: torch.Tensor) -> torch.Tensor:
    """Kullback-Leibler divergence from N(0, I): summed over z, averaged over the batch."""
    return (0.5 * (mean.square() + torch.exp(2 * log_sd) - 1) - log_sd).sum(dim=1).mean()


def _complete(values: Array) -> Array:
    """Gaps filled with their Gaussian conditional mean, so that the encoder sees whole spectra."""
    sd = np.nanstd(values, axis=0)
    variances, axes = principal_axes(correlation(values), _LATENT)
    loadings = axes * np.sqrt(variances)
    out = values.copy()
    for row in np.flatnonzero(np.isnan(values).any(axis=1)):
        seen = np.isfinite(values[row])
        known = loadings[seen]
        gram = known.T @ known + 0.05 * np.eye(len(variances))
        z = np.linalg.solve(gram, known.T @ (values[row] / sd)[seen])
        out[row, ~seen] = (sd * (loadings @ z))[~seen]
    return out


def train_scatter(
    geometry: Array, scatter: Array, settings: Settings, checkpoint: Checkpoint, key: tuple
) -> OddGenerator:
    """Fit the VAE to within-path residuals (N, F). Missing values are masked in the loss."""
    device = settings.device
    torch.manual_seed(settings.seed)
    vae = ScatterVAE(geometry, scatter).to(device)
    values, seen = tensor(_complete(scatter), device), tensor(np.isfinite(scatter), device)
    features = tensor(path_features(geometry), device)

    def loss(generator: torch.Generator) -> torch.Tensor:
        rows = torch.randint(len(values), (256,), generator=generator).to(device)
        condition = vae.embed(features[rows])
        mean, log_sd = vae.encode(values[rows], condition)
        z = mean + log_sd.exp() * torch.randn(mean.shape, generator=generator).to(device)
        error = (values[rows] - vae.decode(z, condition)) * torch.exp(-vae.log_noise)
        misfit = (seen[rows] * (0.5 * error.square() + vae.log_noise)).sum(dim=1).mean()
        return misfit + divergence(mean, log_sd)

    steps = max(settings.steps // 6, 1)
    optimise(vae, loss, steps, 1e-3, settings.seed, checkpoint, ("generator", *key))
    return vae.export()


def match_moments(
    generator: OddGenerator, geometry: Array, path: Array, within_site: Array, sd: Array
) -> OddGenerator:
    """Set the last layer so that the scatter has size `sd` (F,) and the right correlation.

    Residuals about a fitted mean scatter less than a new earthquake's do, so the size comes from
    the Gaussian process. With the `path` terms added, draws correlate as `within_site` does.
    """
    of_path = np.atleast_2d(np.cov(path.T))
    total = np.sqrt(of_path.diagonal() + sd**2)
    wanted = correlation(within_site) * np.outer(total, total) - of_path
    size = generator.basis.shape[1]
    variances, axes = principal_axes(wanted, size)
    loadings = axes * np.sqrt(variances)
    z = np.random.default_rng(0).normal(size=(-(-50_000 // len(geometry)), len(geometry), size))
    scores = np.concatenate(replace(generator, basis=np.eye(size)).decode(geometry, z))
    root = np.linalg.cholesky(scores.T @ scores / len(scores))
    # Of all layers with that covariance, the one nearest to what was learnt.
    rotation = linalg.orthogonal_procrustes(loadings, generator.basis @ root)[0]
    basis = loadings @ rotation @ np.linalg.inv(root)
    noise = np.sqrt(np.maximum(sd**2 - np.square(loadings).sum(axis=1), 0))
    return replace(generator, basis=basis.astype(np.float32), noise=noise.astype(np.float32))
