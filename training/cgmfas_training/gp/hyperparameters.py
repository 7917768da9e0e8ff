"""Maximum-likelihood hyperparameters of the joint Gaussian process.

residual = constant + event + source field + station field + site field + path
           + event-specific field + noise

The path kernel has three parts: what depends on the ray's direction and length near the site
(the paper's kernel), the same near the source, and a smooth regional part. Lengths and the shares
of these parts hold for all frequencies. Standard deviations are log-linear between a few knots.
"""

from dataclasses import dataclass

import numpy as np
import torch
from scipy import optimize
from scipy.cluster.vq import kmeans2
from tqdm import tqdm

from oq_cgmfas.arrays import Array
from oq_cgmfas.model import frequency
from oq_cgmfas.model.geometry import FEATURES, SITE, SOURCE, path_features

from ..records import Records, levels
from .kernels import Kernel

COMPONENTS = ("event", "source", "station", "site", "path", "event_field", "noise")
_START_SD = np.array([0.35, 0.2, 0.4, 0.35, 0.35, 0.35, 0.4])  # of the total standard deviation

# Start, least and greatest length: km, or units of the direction vector. The floors of the path
# lengths keep out detail that belongs to one cluster of small earthquakes or one instrument.
_FIELD_LENGTHS = {
    "source": (25, 5, 200),
    "station": (0.2, 0.05, 1),
    "site": (10, 2, 200),
    "event_field": (30, 2, 300),
}
_DIRECTION, _LENGTH = (0.5, 0.15, 5), (60, 10, 1000)
_PATH_LENGTHS = (  # part, the path features it scales, and the length
    (0, [3, 4], (8, 3, 100)),
    (0, [5, 6], _DIRECTION),
    (0, [7], _LENGTH),
    (1, [0, 1], (8, 4, 100)),
    (1, [2], (15, 4, 200)),
    (1, [5, 6], _DIRECTION),
    (1, [7], _LENGTH),
    (2, [0, 1], (60, 20, 1000)),
    (2, [3, 4], (60, 20, 1000)),
    (2, [7], _LENGTH),
)
_PARTS = 3
_KNOTS, _PROBES = 4, 8
_BLOCK, _BLOCKS = 1100, 3


@dataclass(frozen=True)
class Hyperparameters:
    knots: Array  # Hz
    log_sd: Array  # (knots, components)
    field_lengths: Array  # km, in the order of _FIELD_LENGTHS
    path_shares: Array
    path_scales: Array

    @property
    def kernel(self) -> Kernel:
        return Kernel(self.path_shares, self.path_scales)

    @property
    def lengths(self) -> dict[str, float]:
        return dict(zip(_FIELD_LENGTHS, self.field_lengths.tolist()))

    def sd(self, at: float) -> dict[str, float]:
        logs = frequency.interpolation(self.knots, np.array([at])) @ self.log_sd
        return dict(zip(COMPONENTS, np.exp(logs[0]).tolist()))


def _row_blocks(records: Records, seed: int) -> list[Array]:
    """Rows whose likelihoods are summed: a few blocks, each of scattered small station clusters."""
    if len(records) <= _BLOCK:
        return [np.arange(len(records))]
    random = np.random.default_rng(seed)
    first, station = levels(records.station)
    places = records.geometry[first, SITE]
    distinct = np.unique(places, axis=0)
    starts = random.permutation(distinct)[: max(len(distinct) // 6, 1)]
    cluster = kmeans2(places, starts, iter=1, minit="matrix")[1][station]
    order = np.argsort(cluster, kind="stable")
    return np.array_split(order, -(-len(order) // _BLOCK))[:_BLOCKS]


class _Block:
    """The covariance components and likelihood of some records."""

    def __init__(self, records: Records, rows: Array, values: Array) -> None:
        features = torch.tensor(path_features(records.geometry[rows]))

        def distances(columns: slice | list[int]) -> torch.Tensor:
            part = features[:, columns]
            return torch.cdist(part, part, compute_mode="donot_use_mm_for_euclid_dist").float()

        self.squares = [distances(columns).square() for _, columns, _ in _PATH_LENGTHS]
        self.source, self.site = distances(SOURCE), distances(SITE)
        self.event = torch.tensor(records.event[rows, None] == records.event[rows]).float()
        self.values = torch.tensor(values[rows]).float()

    def components(self, lengths: torch.Tensor, shares: torch.Tensor) -> torch.Tensor:
        def decay(exponent: torch.Tensor) -> torch.Tensor:
            return torch.exp(-exponent.clamp(max=15))

        source, station, site, event_field, *path_lengths = lengths
        exponents = [torch.zeros(())] * _PARTS
        for (part, _, _), square, length in zip(_PATH_LENGTHS, self.squares, path_lengths):
            exponents[part] = exponents[part] + square * (0.5 / length**2)
        path = shares[0] * decay(exponents[0])
        for share, exponent in zip(shares[1:], exponents[1:]):
            path = path + share * decay(exponent)
        return torch.stack([
            self.event,
            decay(self.source / source),
            decay(self.site / station),
            decay(self.site / site),
            path,
            self.event * decay(self.site / event_field),
            torch.eye(len(self.event)),
        ])  # fmt: skip

    def backward(self, components: torch.Tensor, variances: torch.Tensor) -> float:
        """Minus the log likelihood, summed over frequencies; its gradient goes to the leaves."""
        covariances = torch.tensordot(variances, components, 1)
        gradient, total = torch.zeros_like(covariances), 0.0
        for covariance, slope, y in zip(covariances.detach(), gradient, self.values.T):
            # A missing value becomes an independent unit variable at zero, which adds nothing.
            seen = torch.isfinite(y).float()
            both, y = torch.outer(seen, seen), y.nan_to_num()
            factor = torch.linalg.cholesky((covariance + 1) * both + torch.diag(1 - seen))
            precision = torch.cholesky_inverse(factor)
            alpha = precision @ y
            total += float(0.5 * alpha @ y + factor.diagonal().log().sum())
            slope += 0.5 * (precision - torch.outer(alpha, alpha)) * both
        covariances.backward(gradient, retain_graph=False)
        return total


def fit_hyperparameters(records: Records, iterations: int, seed: int) -> Hyperparameters:
    """Maximise the likelihood, under weak priors, at up to eight frequencies."""
    centres = records.band_centres
    probes = centres[np.unique(np.linspace(0, len(centres) - 1, _PROBES).round().astype(int))]
    at = records.frequencies[probes]
    knots = np.geomspace(at[0], at[-1], min(_KNOTS, len(at)))
    to_probes = torch.tensor(frequency.interpolation(knots, at)).float()
    values = records.values[:, probes] - np.nanmean(records.values[:, probes], axis=0)
    scale = float(np.nanstd(values))
    data = [_Block(records, rows, values / scale) for rows in _row_blocks(records, seed)]

    lengths = np.log([*_FIELD_LENGTHS.values(), *(length for _, _, length in _PATH_LENGTHS)])
    start_sd = np.tile(np.log(_START_SD), len(knots))
    start = np.concatenate([start_sd, lengths[:, 0], np.zeros(_PARTS)])
    bounds = [(-3.5, 1.0)] * len(start_sd) + lengths[:, 1:].tolist() + [(-4, 4)] * _PARTS
    sizes = [len(start_sd), len(lengths), _PARTS]
    # Neighbouring frequencies are far from independent: all probes count as about three.
    weight = min(3 / len(probes), 1.0)

    def unpack(x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        log_sd, log_lengths, logits = x.split(sizes)
        return log_sd.reshape(len(knots), -1), log_lengths.exp(), logits.softmax(0)

    def objective(point: Array) -> tuple[float, Array]:
        x = torch.tensor(point, dtype=torch.float32, requires_grad=True)
        total = 0.0
        for block in data:
            log_sd, all_lengths, shares = unpack(x)
            variances = torch.exp(2 * to_probes @ log_sd)
            total += block.backward(block.components(all_lengths, shares), variances)
        penalty = 0.5 * (x - torch.tensor(start)).square().sum() / 1.5**2
        penalty = (penalty + 0.5 * unpack(x)[0].diff(dim=0).square().sum() / 0.4**2) / weight
        penalty.backward()
        bar.update()
        assert x.grad is not None
        return weight * (total + penalty.item()), weight * x.grad.double().numpy()

    with tqdm(total=iterations, desc="hyperparameters", leave=False, mininterval=1) as bar:
        best = optimize.minimize(
            objective, start, jac=True, method="L-BFGS-B", bounds=bounds,
            options={"maxfun": iterations, "maxcor": 30, "ftol": 1e-6},
        ).x  # fmt: skip
    log_sd, fitted, shares = (part.numpy() for part in unpack(torch.tensor(best)))
    scales = np.zeros((_PARTS, FEATURES))
    for (part, columns, _), length in zip(_PATH_LENGTHS, fitted[len(_FIELD_LENGTHS) :]):
        scales[part, columns] = 1 / length
    field_lengths = fitted[: len(_FIELD_LENGTHS)]
    return Hyperparameters(knots, log_sd + np.log(scale), field_lengths, shares, scales)
