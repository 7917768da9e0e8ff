"""The decoder's deterministic part: mean path term and its uncertainty, in one pass."""

from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array, blocks
from ..common.compiled import compiled, inlined
from ..geometry.domain import FEATURES, path_features

# Every matrix product has exactly this many rows: few enough to stay in cache, and enough to pay
# for BLAS's packing of the weights. Some BLAS kernels round a row by its place in the block.
BLOCK = 192
MAX_EXPLAINED = 0.99


def hardswish(x: Array) -> Array:
    return x * np.clip(x / 6 + 0.5, 0, 1)


@compiled
def _activate(values: Array, bias: Array) -> None:
    zero, half, one, sixth = np.float32(0), np.float32(0.5), np.float32(1), np.float32(1 / 6)
    for i in range(values.shape[0]):
        for k in range(values.shape[1]):
            x = values[i, k] + bias[k]
            values[i, k] = x * min(max(x * sixth + half, zero), one)


@inlined
def _embed(x: float, y: float, box: Array, grid: Array, out: Array, row: int, start: int) -> None:
    """Bilinear look-up of a position in a grid of learnt vectors that spans `box`."""
    rows, columns, channels = grid.shape
    u = min(max((x - box[0]) / (box[2] - box[0]), 0.0), 1.0) * (columns - 1)
    v = min(max((y - box[1]) / (box[3] - box[1]), 0.0), 1.0) * (rows - 1)
    i, j = min(int(v), rows - 2), min(int(u), columns - 2)
    a, b = np.float32(u - j), np.float32(v - i)
    # Numba tests a signed index for its sign, which keeps a loop off the vector units.
    s, n, w, e = np.uint64(i), np.uint64(i + 1), np.uint64(j), np.uint64(j + 1)
    for k in range(channels):
        south = grid[s, w, k] + a * (grid[s, e, k] - grid[s, w, k])
        north = grid[n, w, k] + a * (grid[n, e, k] - grid[n, w, k])
        out[row, np.uint64(start + k)] = south + b * (north - south)


@compiled
def _fill_inputs(features: Array, rows: Array, scaling: tuple, ends: tuple, out: Array) -> None:
    """For each of the `rows`: its scaled features, its source's vector and its site's."""
    (offset, scale), (source_box, source_grid, site_box, site_grid) = scaling, ends
    for i in range(len(rows)):
        row = np.uint64(rows[i])
        for k in range(FEATURES):
            out[i, k] = (features[row, k] - offset[k]) * scale[k]
        for at, box, grid in ((0, source_box, source_grid), (3, site_box, site_grid)):
            start = FEATURES + source_grid.shape[2] if at else FEATURES
            _embed(features[row, at], features[row, at + 1], box, grid, out, i, start)


@dataclass(frozen=True, eq=False)
class PathNetwork:
    """A perceptron on path features and embedded source and site positions. All float32.

    Its first K outputs weigh the columns of `basis` into the mean path term. The other B are the
    fraction of the prior variance that the data explain in each frequency band.
    """

    offset: Array
    scale: Array
    source_box: Array  # west, south, east, north in km
    source_grid: Array
    site_box: Array
    site_grid: Array
    first: Array
    first_bias: Array
    hidden: Array
    hidden_bias: Array
    last: Array
    last_bias: Array
    basis: Array  # (F, K)

    @property
    def flops(self) -> int:
        """Matrix-multiply operations for one pair."""
        return 2 * (self.first.size + self.hidden.size + self.last.size)

    def mean(self, geometry: Array) -> Array:
        """(N, F): the path term, unfaded."""
        return self.evaluate(geometry, np.arange(len(geometry)))[0] @ self.basis.T

    def evaluate(self, geometry: Array, rows: Array) -> tuple[Array, Array]:
        """Weights (N, K) of the basis, and the explained fraction (B, N).

        Only the pairs indexed by `rows` are evaluated; the others are zero.
        """
        features, rank = path_features(geometry), self.basis.shape[1]
        ends = self.source_box, self.source_grid, self.site_box, self.site_grid
        layers = [(self.first, self.first_bias), *zip(self.hidden, self.hidden_bias)]
        inputs = np.zeros((BLOCK, len(self.first)), np.float32)
        found = np.empty((len(rows), len(self.last_bias)), np.float32)
        for part in blocks(len(rows), BLOCK):
            _fill_inputs(features, rows[part], (self.offset, self.scale), ends, inputs)
            state = inputs
            for weights, bias in layers:
                state = state @ weights
                _activate(state, bias)
            found[part] = (state @ self.last)[: part.stop - part.start]
        out = np.zeros((len(geometry), len(self.last_bias)))
        out[rows] = found + self.last_bias
        return out[:, :rank].copy(), out[:, rank:].T.clip(0, MAX_EXPLAINED)
