"""The gradient of a perceptron's weighted squared error, compiled for the processor.

It is what torch's autograd gives, in half the time: a block of rows goes forwards and backwards
while it is in cache. Layers are those of `torch.nn.Linear`, with hardswish between them.
"""

import numba
import numpy as np

from oq_cgmfas.common.arrays import Array

_ROWS = 256
_ZERO, _HALF, _ONE, _SIXTH = (np.float32(value) for value in (0, 0.5, 1, 1 / 6))


@numba.njit(cache=True, fastmath={"contract"})
def _activate(values: Array, bias: Array) -> Array:
    """Apply the bias and hardswish in place, and return hardswish's derivative."""
    slopes = np.empty_like(values)
    for i in range(values.shape[0]):
        for k in range(values.shape[1]):
            x = values[i, k] + bias[k]
            ramp = x * _SIXTH + _HALF
            gate = min(max(ramp, _ZERO), _ONE)
            values[i, k], slopes[i, k] = x * gate, gate + (x * _SIXTH if ramp == gate else _ZERO)
    return slopes


@numba.njit(cache=True)
def _add_up(rows: Array, total: Array) -> None:
    for i in range(rows.shape[0]):
        for k in range(rows.shape[1]):
            total[k] += rows[i, k]


def gradients(
    inputs: Array, layers: list[tuple[Array, Array]], targets: Array, weights: Array
) -> tuple[Array, list[tuple[Array, Array]]]:
    """Of sum(weights (outputs - targets)^2): in `inputs`, and in each layer's matrix and bias."""
    in_inputs = np.empty_like(inputs)
    in_layers = [(np.zeros_like(matrix), np.zeros_like(bias)) for matrix, bias in layers]
    for start in range(0, len(inputs), _ROWS):
        rows = slice(start, start + _ROWS)
        states, slopes = [inputs[rows]], []
        for matrix, bias in layers[:-1]:
            states.append(states[-1] @ matrix.T)
            slopes.append(_activate(states[-1], bias))
        matrix, bias = layers[-1]
        error = 2 * weights[rows] * (states[-1] @ matrix.T + bias - targets[rows])
        for (matrix, _), (in_matrix, in_bias) in zip(layers[::-1], in_layers[::-1]):
            in_matrix += error.T @ states.pop()
            _add_up(error, in_bias)
            error = error @ matrix
            if slopes:
                error *= slopes.pop()
        in_inputs[rows] = error
    return in_inputs, in_layers
