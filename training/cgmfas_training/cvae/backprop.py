"""A released function that training does not need: torch's autograd, for NumPy's arrays."""

import torch
from torch.nn import functional

from oq_cgmfas.common.arrays import Array


def gradients(
    inputs: Array, layers: list[tuple[Array, Array]], targets: Array, weights: Array
) -> tuple[Array, list[tuple[Array, Array]]]:
    """Of sum(weights (outputs - targets)^2): in `inputs`, and in each layer's matrix and bias.

    Layers are those of `torch.nn.Linear`, with hardswish between them.
    """
    given = [inputs, *(part for layer in layers for part in layer)]
    leaves = [torch.tensor(each, requires_grad=True) for each in given]
    state = leaves[0]
    for number, (matrix, bias) in enumerate(zip(leaves[1::2], leaves[2::2])):
        state = functional.linear(functional.hardswish(state) if number else state, matrix, bias)
    loss = (torch.tensor(weights) * (state - torch.tensor(targets)).square()).sum()
    found = [each.numpy() for each in torch.autograd.grad(loss, leaves)]
    return found[0], list(zip(found[1::2], found[2::2]))
