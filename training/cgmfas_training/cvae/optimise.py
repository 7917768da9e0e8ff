"""What every network shares: a seeded, resumable training loop, and its small tools."""

import math
import time
from collections.abc import Callable

import numpy as np
import torch
from tqdm import tqdm

from oq_cgmfas.arrays import Array
from oq_cgmfas.errors import InputError

from ..checkpoint import Arrays, Checkpoint

SAVE_EVERY = 20.0  # seconds


def check_device(name: str) -> None:
    try:
        torch.zeros(1, device=name).cpu()
    except (RuntimeError, AssertionError, ImportError) as error:
        reason = str(error).splitlines()[0].split(". ")[0]
        raise InputError(f"torch cannot use the device {name!r}: {reason}") from None


def tensor(values: Array, device: str) -> torch.Tensor:
    return torch.tensor(np.asarray(values), dtype=torch.float32, device=device)


def array(values: torch.Tensor) -> Array:
    return values.detach().cpu().numpy().copy(order="C")


def standardiser(features: Array) -> tuple[Array, Array]:
    """The offset and scale of a network's inputs."""
    return features.mean(axis=0), 1 / np.maximum(features.std(axis=0), 0.1)


def divergence(mean: torch.Tensor, log_sd: torch.Tensor) -> torch.Tensor:
    """Kullback-Leibler divergence from N(0, I): summed over z, averaged over the batch."""
    return (0.5 * (mean.square() + torch.exp(2 * log_sd) - 1) - log_sd).sum(dim=1).mean()


def optimise(
    module: torch.nn.Module,
    loss: Callable[[torch.Generator], torch.Tensor],
    steps: int,
    rate: float,
    seed: int,
    checkpoint: Checkpoint,
    key: tuple,
) -> None:
    """Adam with warm-up and cosine decay. `loss` draws its batch from the given generator.

    A step's randomness depends only on the seed and its number, so a resumed run ends on the same
    weights as an unbroken one.
    """
    named = dict(module.named_parameters())
    on_cpu = next(module.parameters()).device.type == "cpu"
    adam = torch.optim.Adam(named.values(), rate, betas=(0.9, 0.99), fused=on_cpu or None)
    start = 0
    if stored := checkpoint.load(key):
        start = int(stored["step"])
        for name, weight in named.items():
            weight.data.copy_(torch.tensor(stored[name]))
            adam.state[weight] = {"step": torch.tensor(float(start))} | {
                moment: torch.tensor(stored[f"{name}:{moment}"]).to(weight.device)
                for moment in ("exp_avg", "exp_avg_sq")
            }

    def snapshot(step: int) -> Arrays:
        arrays = {"step": np.array(step)}
        for name, weight in named.items():
            arrays[name] = array(weight)
            for moment in ("exp_avg", "exp_avg_sq"):
                arrays[f"{name}:{moment}"] = array(adam.state[weight][moment])
        return arrays

    generator, saved = torch.Generator(), time.monotonic()
    bar = tqdm(range(start, steps), key[0], steps, leave=False, initial=start, mininterval=2)
    for step in bar:
        done = (step + 1) / (steps + 1)
        adam.param_groups[0]["lr"] = rate * min(done / 0.03, 0.5 + 0.5 * math.cos(math.pi * done))
        adam.zero_grad()
        value = loss(generator.manual_seed((seed * 1_000_003 + step) % 2**32))
        value.backward()
        adam.step()
        if checkpoint.folder and (step + 1 == steps or time.monotonic() - saved > SAVE_EVERY):
            checkpoint.save(key, snapshot(step + 1))
            saved = time.monotonic()
    if not all(weight.isfinite().all() for weight in named.values()):
        raise InputError(f"training of the {key[0]} diverged; check the residuals for outliers")
