"""The default recipe's random half: the encoder, and the odd part g(z, c) - g(-z, c)."""

from dataclasses import replace

import numpy as np
import torch
from scipy import linalg
from torch import nn
from torch.nn import functional

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import FEATURES, path_features
from oq_cgmfas.model.generators import OddGenerator

from ..checkpoint import Checkpoint
from ..records import correlation, principal_axes
from ..settings import Settings
from .optimise import Standardised, array, divergence, optimise, tensor

_LATENT = 48


class ScatterVAE(Standardised):
    """Encoder, embedding and the odd part of the decoder; the torch twin of `OddGenerator`.

    It works on principal components, and starts as probabilistic PCA, which it then refines.
    """

    basis: torch.Tensor
    whitener: torch.Tensor

    def __init__(self, geometry: Array, scatter: Array, width: int = 64) -> None:
        super().__init__(path_features(geometry))
        sd = np.nanstd(scatter, axis=0)
        variances, axes = principal_axes(correlation(scatter) * np.outer(sd, sd), _LATENT)
        variances = np.maximum(variances, 1e-3 * variances[0])
        noise = np.maximum(sd**2 - np.square(axes) @ variances, (0.15 * sd) ** 2)
        basis = axes * np.sqrt(np.maximum(variances - noise.mean(), 0.1 * variances))
        size = len(variances)
        posterior = np.linalg.inv(np.eye(size) + basis.T @ (basis / noise[:, None]))
        whitener = basis / noise[:, None] @ posterior
        self.register_buffer("basis", tensor(basis, "cpu"))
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
        return self.embedding(self.standard(features))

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
