"""What every network shares: a seeded, resumable training loop, and its small tools."""

import math
import time
from collections.abc import Callable, Sequence

import numpy as np
import torch
from tqdm import tqdm

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.common.errors import InputError

from ..checkpoint import Arrays, Checkpoint

SAVE_EVERY = 20.0  # seconds
_MOMENTS = ("exp_avg", "exp_avg_sq")  # Adam's state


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


class Standardised(torch.nn.Module):
    """A network whose inputs are centred and scaled by their spread in `inputs` (N, D)."""

    offset: torch.Tensor
    scale: torch.Tensor

    def __init__(self, inputs: Array) -> None:
        super().__init__()
        for name, values in zip(("offset", "scale"), standardiser(inputs)):
            self.register_buffer(name, tensor(values, "cpu"))

    def standard(self, inputs: torch.Tensor) -> torch.Tensor:
        return (inputs - self.offset) * self.scale


def divergence(mean: torch.Tensor, log_sd: torch.Tensor) -> torch.Tensor:
    """Kullback-Leibler divergence from N(0, I): summed over z, averaged over the batch."""
    return (0.5 * (mean.square() + torch.exp(2 * log_sd) - 1) - log_sd).sum(dim=1).mean()


def _orthogonalised(matrix: torch.Tensor) -> torch.Tensor:
    """The same singular vectors, with values near 1: five steps of Newton and Schulz."""
    if matrix.shape[0] > matrix.shape[1]:
        return _orthogonalised(matrix.T).T
    matrix = matrix / (matrix.norm() + 1e-9)
    for _ in range(5):
        gram = matrix @ matrix.T
        bend = torch.addmm(gram, gram, gram, beta=-4.775, alpha=2.0315)
        matrix = torch.addmm(matrix, bend, matrix, beta=3.4445)
    return matrix


def optimise(
    module: torch.nn.Module,
    loss: Callable[[torch.Generator], torch.Tensor | None],
    steps: int,
    rate: float,
    seed: int,
    checkpoint: Checkpoint,
    key: tuple,
    matrices: Sequence[torch.Tensor] = (),
    decay: float = 0.0,
) -> None:
    """Adam with warm-up and cosine decay. `loss` draws its batch from the given generator.

    It returns its value, or None if it has set the gradients itself.

    The weights in `matrices` follow their orthogonalised momentum instead (Muon; Jordan et al.
    2024), at twice the rate. Torch's own Muon needs release 2.9, and works in bfloat16, which is
    slow on processors. Each step shrinks every weight by `decay` times Adam's rate.

    A step's randomness depends only on the seed and its number, so a resumed run ends on the same
    weights as an unbroken one.
    """
    named = dict(module.named_parameters())
    on_cpu = next(module.parameters()).device.type == "cpu"
    momenta = {name: torch.zeros_like(w) for name, w in named.items() if w in set(matrices)}
    others = {name: weight for name, weight in named.items() if name not in momenta}
    adam = torch.optim.AdamW(
        others.values(), rate, betas=(0.9, 0.99), weight_decay=decay, fused=on_cpu or None
    )
    start = 0
    if stored := checkpoint.load(key):
        start = int(stored["step"])
        for name, weight in named.items():
            weight.data.copy_(torch.tensor(stored[name]))
        for name, momentum in momenta.items():
            momentum.copy_(torch.tensor(stored[f"{name}:momentum"]))
        for name, weight in others.items():
            adam.state[weight] = {"step": torch.tensor(float(start))} | {
                moment: torch.tensor(stored[f"{name}:{moment}"]).to(weight.device)
                for moment in _MOMENTS
            }

    def snapshot(step: int) -> Arrays:
        state: dict[str, torch.Tensor] = dict(named)
        state |= {f"{name}:momentum": momentum for name, momentum in momenta.items()}
        state |= {f"{name}:{m}": adam.state[w][m] for name, w in others.items() for m in _MOMENTS}
        return {"step": np.array(step)} | {name: array(values) for name, values in state.items()}

    generator, saved = torch.Generator(), time.monotonic()
    bar = tqdm(range(start, steps), key[0], steps, leave=False, initial=start, mininterval=2)
    for step in bar:
        done = (step + 1) / (steps + 1)
        now = rate * min(done / 0.03, 0.5 + 0.5 * math.cos(math.pi * done))
        adam.param_groups[0]["lr"] = now
        for weight in named.values():
            weight.grad = None
        value = loss(generator.manual_seed((seed * 1_000_003 + step) % 2**32))
        if value is not None:
            value.backward()
        adam.step()
        for name, momentum in momenta.items():
            gradient = named[name].grad
            assert gradient is not None
            ahead = gradient.lerp(momentum.lerp_(gradient, 0.05), 0.95)
            named[name].data.mul_(1 - decay * now).sub_(_orthogonalised(ahead), alpha=2 * now)
        if checkpoint.folder and (step + 1 == steps or time.monotonic() - saved > SAVE_EVERY):
            checkpoint.save(key, snapshot(step + 1))
            saved = time.monotonic()
    if not all(weight.isfinite().all() for weight in named.values()):
        raise InputError(f"training of the {key[0]} diverged; check the residuals for outliers")
