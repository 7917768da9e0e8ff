"""The conditional VAE of Lacour et al., as their text gives it, and the calibration of alpha."""

import logging
from dataclasses import dataclass

import numpy as np
import torch
from torch import nn

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.common.errors import InputError
from oq_cgmfas.model.generators import PaperGenerator

from ..checkpoint import Checkpoint
from ..settings import Settings
from .optimise import Standardised, array, divergence, optimise, tensor

CHANNELS, LAYERS, DRAWS = 32, 3, 200
ALPHA_RANGE = (1e-7, 10.0)
TOLERANCE = 0.005  # on phi_SP
# The text leaves these open. At 911 frequencies they give 0.60 million weights (paper: 0.68).
_LATENT, _EMBEDDING, _BATCH, _RATE = 32, 64, 128, 3e-3
_CHECKED_VALUES = 500_000  # phi_SP is measured on at most about so many
logger = logging.getLogger(__name__)


class PaperCVAE(Standardised):
    """Three convolutions down, three deconvolutions up, and an MLP embedding into both."""

    def __init__(self, geometry: Array, frequencies: int) -> None:
        super().__init__(geometry)
        self.frequencies, self.length = frequencies, -(-frequencies // 2**LAYERS)
        self.embed_in, self.embed_out = nn.Linear(5, _EMBEDDING), nn.Linear(_EMBEDDING, _EMBEDDING)
        sizes = [1, *[CHANNELS] * LAYERS]
        self.down = nn.ModuleList(nn.Conv1d(a, b, 4, 2, 1) for a, b in zip(sizes, sizes[1:]))
        self.to_latent = nn.Linear(CHANNELS * self.length + _EMBEDDING, 2 * _LATENT)
        self.from_latent = nn.Linear(_LATENT + _EMBEDDING, CHANNELS * self.length)
        self.up = nn.ModuleList(nn.ConvTranspose1d(CHANNELS, b, 4, 2, 1) for b in sizes[-2::-1])

    def embed(self, geometry: torch.Tensor) -> torch.Tensor:
        return self.embed_out(self.embed_in(self.standard(geometry)).relu()).relu()

    def encode(self, values: torch.Tensor, condition: torch.Tensor) -> list[torch.Tensor]:
        padding = (0, self.length * 2**LAYERS - self.frequencies)
        state = nn.functional.pad(values, padding)[:, None]
        for layer in self.down:
            state = layer(state).relu()
        return list(self.to_latent(torch.cat([state.flatten(1), condition], dim=1)).chunk(2, dim=1))

    def decode(self, z: torch.Tensor, condition: torch.Tensor) -> torch.Tensor:
        state = self.from_latent(torch.cat([z, condition], dim=1)).unflatten(1, (CHANNELS, -1))
        for layer in self.up:
            state = layer(state.relu())
        return state[:, 0, : self.frequencies]

    def export(self, seed: int) -> PaperGenerator:
        start = self.from_latent.weight.T.unflatten(1, (CHANNELS, -1)).transpose(1, 2)
        up = [dict(layer.named_parameters()) for layer in self.up]
        kernels = [layer["weight"].transpose(1, 2) for layer in up]
        return PaperGenerator(
            offset=array(self.offset),
            scale=array(self.scale),
            embedding=array(self.embed_in.weight.T),
            embedding_bias=array(self.embed_in.bias),
            embedding_out=array(self.embed_out.weight.T),
            embedding_out_bias=array(self.embed_out.bias),
            condition=array(start[_LATENT:]),
            latent=array(start[:_LATENT]),
            start_bias=array(self.from_latent.bias.reshape(CHANNELS, -1).T),
            kernels=array(torch.stack(kernels[:-1])),
            kernel_bias=array(torch.stack([layer["bias"] for layer in up[:-1]])),
            last=array(kernels[-1]),
            last_bias=array(up[-1]["bias"].expand(self.frequencies)),
            draws=np.random.default_rng(seed).normal(size=(DRAWS, _LATENT)).astype(np.float32),
        )


@dataclass(frozen=True)
class Trial:
    alpha: float
    generator: PaperGenerator
    phi_sp: float  # of the training records, about the path term


def train_paper(
    geometry: Array,
    within_site: Array,
    alpha: float,
    settings: Settings,
    checkpoint: Checkpoint,
    key: tuple,
) -> Trial:
    """Minimise MSE + alpha KL (the paper's eq. 9), with missing values masked."""
    device = settings.device
    torch.manual_seed(settings.seed)
    vae = PaperCVAE(geometry, within_site.shape[1]).to(device)
    values = tensor(np.nan_to_num(within_site), device)
    seen, places = tensor(np.isfinite(within_site), device), tensor(geometry, device)

    def loss(generator: torch.Generator) -> torch.Tensor:
        rows = torch.randint(len(values), (_BATCH,), generator=generator).to(device)
        condition = vae.embed(places[rows])
        mean, log_sd = vae.encode(values[rows], condition)
        z = mean + log_sd.exp() * torch.randn(mean.shape, generator=generator).to(device)
        squares = seen[rows] * (values[rows] - vae.decode(z, condition)).square()
        return squares.sum() / seen[rows].sum() + alpha * divergence(mean, log_sd)

    steps = max(settings.steps // 2, 1)
    optimise(vae, loss, steps, _RATE, settings.seed, checkpoint, ("CVAE", alpha, *key))
    generator = vae.export(settings.seed)
    some = slice(None, None, -(-within_site.size // _CHECKED_VALUES))
    phi_sp = float(np.nanstd(within_site[some] - generator.mean(geometry[some])))
    logger.info("alpha = %.3g: phi_SP = %.3f on the training records", alpha, phi_sp)
    return Trial(alpha, generator, phi_sp)


def calibrate(
    geometry: Array, within_site: Array, settings: Settings, checkpoint: Checkpoint, key: tuple
) -> Trial:
    """Search for the alpha at which the training records' phi_SP is `settings.phi_sp`.

    A larger alpha closes the latent code, so the decoder must explain more by position and phi_SP
    falls. The search steps outwards until it brackets the target, then interpolates in log alpha.
    """
    target, alpha = settings.phi_sp, 1e-2
    trials: list[Trial] = []
    for _ in range(10):
        trials.append(train_paper(geometry, within_site, alpha, settings, checkpoint, key))
        if abs(trials[-1].phi_sp - target) <= TOLERANCE:
            return trials[-1]
        above = [trial for trial in trials if trial.phi_sp > target]
        below = [trial for trial in trials if trial.phi_sp < target]
        if above and below:
            high, low = above[-1], below[-1]
            share = np.clip((high.phi_sp - target) / (high.phi_sp - low.phi_sp), 0.2, 0.8)
            alpha = float(high.alpha * (low.alpha / high.alpha) ** share)
        elif alpha in ALPHA_RANGE:
            break
        else:
            alpha = float(np.clip(alpha * (10 if above else 1 / 50), *ALPHA_RANGE))
    reached = [trial.phi_sp for trial in trials]
    tried = [trial.alpha for trial in trials]
    raise InputError(
        f"the target phi_sp = {target:g} is out of reach: alpha from {min(tried):.2g} to "
        f"{max(tried):.2g} gave {min(reached):.3f} to {max(reached):.3f}, none within {TOLERANCE}, "
        f"and the within-site residuals scatter by {np.nanstd(within_site):.3f}. Choose another "
        "phi_sp, train for more steps, or set alpha"
    )
