"""The default recipe: a conditional VAE whose decoder is mu(c) + g(z, c) - g(-z, c).

A decoder fitted to the records alone learns their noise. Here its mean mu, and psi, are instead
fitted to the joint Gaussian process at many made-up paths; the encoder and g then learn the
records' scatter about that mean from the evidence lower bound (`scatter`).
"""

import functools

import numpy as np
import torch
from torch import nn
from torch.nn import functional

from oq_cgmfas.arrays import Array
from oq_cgmfas.model.geometry import DEPTH, EDGE_FADE, FEATURES, SITE, SOURCE, path_features
from oq_cgmfas.model.network import PathNetwork

from ..checkpoint import Checkpoint
from ..gp.joint import JointGP
from ..records import Records, levels, principal_axes
from ..settings import Settings
from .optimise import array, optimise, standardiser, tensor

_CHANNELS, _HIDDEN_LAYERS = 16, 2
_GRID_SPACING, _GRID_NODES = 3.5, 100  # km, unless that takes more nodes a side than this
_MEAN_RANK = 12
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


class MeanDecoder(nn.Module):
    """The torch twin of `PathNetwork`."""

    offset: torch.Tensor
    scale: torch.Tensor

    def __init__(self, geometry: Array, outputs: int, width: int) -> None:
        super().__init__()
        for name, values in zip(("offset", "scale"), standardiser(path_features(geometry))):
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
