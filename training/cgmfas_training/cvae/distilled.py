"""The default recipe: a conditional VAE whose decoder is mu(c) + g(z, c) - g(-z, c).

A decoder fitted to the records alone learns their noise. Here its mean mu, and psi, are instead
fitted to the joint Gaussian process at many made-up paths; the encoder and g then learn the
records' scatter about that mean from the evidence lower bound (`scatter`).
"""

import functools
import itertools
from dataclasses import replace

import numpy as np
import torch
from scipy.spatial.distance import cdist
from torch import nn
from torch.nn import functional

from oq_cgmfas.common.arrays import Array, singles
from oq_cgmfas.geometry.domain import (
    DEPTH,
    EDGE_FADE,
    FEATURES,
    LENGTH_FADE,
    SITE,
    SOURCE,
    path_features,
)
from oq_cgmfas.model.network import PathNetwork
from oq_cgmfas.store import packing

from ..checkpoint import Checkpoint
from ..gp.joint import JointGP
from ..records import Records, levels, principal_axes
from ..settings import Settings
from .grids import Grid
from .optimise import Standardised, array, optimise, tensor

_CHANNELS = 24  # of each embedding
_HIDDEN_LAYERS, _MEAN_RANK = 2, 12
_PAIRS_PER_STEP, _PSI_SHARE, _PSI_PAIRS = 50, 20, 12_000
_BATCH, _RATE = 1024, 3e-2
_MOST_DECAY, _DECAY_IN_ALL = 0.1, 250  # of the weights: a longer run takes less in each step


class MeanDecoder(Standardised):
    """The torch twin of `PathNetwork`."""

    def __init__(self, geometry: Array, outputs: int, width: int) -> None:
        super().__init__(path_features(geometry))
        ends = geometry[:, SOURCE], geometry[:, SITE]
        self.source, self.site = (Grid(places, np.vstack(ends), _CHANNELS) for places in ends)
        self.first = nn.Linear(FEATURES + 2 * _CHANNELS, width)
        self.hidden = nn.ModuleList(nn.Linear(width, width) for _ in range(_HIDDEN_LAYERS))
        self.last = nn.Linear(width, outputs)

    def inputs(self, features: torch.Tensor) -> torch.Tensor:
        embedded = [self.source(features[:, SOURCE]), self.site(features[:, SITE])]
        return torch.cat([self.standard(features), *embedded], dim=1)

    def forward(self, features: torch.Tensor) -> torch.Tensor:
        state = functional.hardswish(self.first(self.inputs(features)))
        for layer in self.hidden:
            state = functional.hardswish(layer(state))
        return self.last(state)

    def set_gradients(self, features: torch.Tensor, targets: Array, weights: Array) -> None:
        """Those of sum(weights (outputs - targets)^2). They must be unset before."""
        wanted, shares = (tensor(each, str(features.device)) for each in (targets, weights))
        (shares * (self(features) - wanted).square()).sum().backward()

    def export(self, basis: Array) -> PathNetwork:
        hidden = [dict(layer.named_parameters()) for layer in self.hidden]
        return PathNetwork(
            offset=array(self.offset),
            scale=array(self.scale),
            source_box=self.source.box,
            source_grid=self.source.export(),
            site_box=self.site.box,
            site_grid=self.site.export(),
            first=array(self.first.weight.T),
            first_bias=array(self.first.bias),
            hidden=array(torch.stack([layer["weight"].T for layer in hidden])),
            hidden_bias=array(torch.stack([layer["bias"] for layer in hidden])),
            last=array(self.last.weight.T),
            last_bias=array(self.last.bias),
            basis=basis.astype(np.float32),
        )


def made_up_paths(records: Records, count: int, seed: int) -> Array:
    """Paths all over the domain, shared out among the classes by the roots of their records."""
    shares, random = np.sqrt(np.bincount(records.tectonic)), np.random.default_rng(seed)
    sizes = np.ceil(count * shares / shares.sum()).astype(int)
    found = [_of_class(records, number, size, random) for number, size in enumerate(sizes)]
    return random.permutation(np.vstack(found))[:count]


def _of_class(records: Records, number: int, count: int, random: np.random.Generator) -> Array:
    """Each end is near a station or an event half of the time."""
    domain, own = records.domain_of_class(number), records.tectonic == number
    geometry = records.geometry[own]
    low, high = np.reshape(domain.outline.buffer(EDGE_FADE).bounds, (2, 2))
    longest = min(float(domain.max_length) * (1 + LENGTH_FADE), float(np.hypot(*(high - low))))
    events = geometry[levels(records.event[own])[0], :3]
    stations = records.geometry[levels(records.station)[0], SITE]
    event, station = np.nonzero(cdist(events[:, SOURCE], stations) < longest)
    pairs = np.hstack([events[event], stations[station]])

    def quarter(size: int, at_event: bool, at_station: bool) -> Array:
        paths = pairs[random.integers(len(pairs), size=size)]
        recorded = slice(0, size // 2)  # where the process has most detail
        paths[recorded] = geometry[random.integers(len(geometry), size=size // 2)]
        for columns, spread in ((slice(0, 3), 7.0), (SITE, 4.0)):
            step = random.normal(size=paths[:, columns].shape)
            paths[:, columns] += step * spread * random.random((size, 1)) ** 2
        # Short paths rule the hazard, and would be rare among pairs drawn evenly.
        length, azimuth = longest * random.random(size) ** 0.75, random.uniform(0, 2 * np.pi, size)
        ray = length[:, None] * np.column_stack([np.sin(azimuth), np.cos(azimuth)])
        if not (at_event or at_station):
            paths[:, SITE] = random.uniform(low, high, (size, 2))
        if not at_event:
            paths[:, SOURCE] = paths[:, SITE] - ray
            # Depths reach above the surface and are cut there, where faults come closest.
            paths[:, DEPTH] = random.uniform(-0.1, 1.2, size) * domain.max_depth
        elif not at_station:
            paths[:, SITE] = paths[:, SOURCE] + ray
        paths[:, DEPTH] = np.maximum(paths[:, DEPTH], 0)
        return paths[domain.weights(paths)["path"] > 0]

    size, found = -(-count // 4), []
    for ends in itertools.product((False, True), repeat=2):
        paths = quarter(size, *ends)
        while len(paths) < size:
            paths = np.vstack([paths, quarter(size, *ends)])
        found.append(random.permutation(paths)[:size])
    return np.vstack(found)


def train_mean(gp: JointGP, settings: Settings, checkpoint: Checkpoint, key: tuple) -> PathNetwork:
    """Fit the decoder's mean and psi to the Gaussian process."""
    records, device = gp.records, settings.device
    at_records = gp.path_mean(records.geometry)
    variances, axes = principal_axes(at_records.T @ at_records / len(records), _MEAN_RANK)
    size = np.sqrt(variances.sum()) + 1e-6
    count = _PAIRS_PER_STEP * settings.steps + 2 * _BATCH
    with_psi = min(count // _PSI_SHARE, _PSI_PAIRS)  # psi costs far more, and is smoother
    rank, psi_rows = axes.shape[1], _BATCH // 8

    @functools.cache  # not needed at all if the checkpoint has the finished weights
    def examples() -> tuple[Array, Array]:
        paths = made_up_paths(records, count, settings.seed)
        answers = np.zeros((count, rank + len(records.bands)), np.float32)
        answers[:, :rank] = gp.path_mean(paths, axes / size)
        answers[:with_psi, rank:] = gp.path_explained(paths[:with_psi], rough=True)
        return singles(path_features(paths)), answers

    torch.manual_seed(settings.seed)
    sizes = rank + len(records.bands), settings.width
    decoder = MeanDecoder(records.geometry, *sizes).to(device)

    # The mean's error is summed over its outputs, and psi's is averaged over its own.
    weights = np.zeros((_BATCH, sizes[0]), np.float32)
    weights[:, :rank], weights[:psi_rows, rank:] = 1 / _BATCH, 1 / (psi_rows * len(records.bands))

    def descend(generator: torch.Generator) -> None:
        rows = torch.randint(count, (_BATCH,), generator=generator).numpy()
        rows[:psi_rows] %= with_psi
        features, answers = (each.take(rows, axis=0) for each in examples())
        decoder.set_gradients(tensor(features, device), answers, weights)

    inner = [layer.get_parameter("weight") for layer in (decoder.first, *decoder.hidden)]
    stage, steps = ("decoder", *key), max(settings.steps // 2, 1)
    decay = min(_DECAY_IN_ALL / steps, _MOST_DECAY)
    optimise(decoder, descend, steps, _RATE, settings.seed, checkpoint, stage, inner, decay)
    return _rounded(decoder.export(axes * size))


def _rounded(network: PathNetwork) -> PathNetwork:
    """With the grids that a model file can pack."""
    source, site = (
        packing.unpack(packing.pack(x)) for x in (network.source_grid, network.site_grid)
    )
    return replace(network, source_grid=source, site_grid=site)
