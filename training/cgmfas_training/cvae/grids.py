"""Embeddings of map positions: learnt vectors on two grids, interpolated bilinearly."""

from typing import Any

import numba
import numpy as np
import torch
from scipy.spatial import KDTree
from torch import nn

from oq_cgmfas.common.arrays import Array, singles
from oq_cgmfas.geometry.domain import EDGE_FADE
from oq_cgmfas.store import packing

from .optimise import array, tensor

_SPACING, _NODES = 1.5, 480  # km, unless that takes more nodes a side than this
_COARSE, _FINE_WITHIN = packing.COARSE, 4.0  # in units of that spacing


def nodes_of(box: Array, columns: int, rows: int) -> Array:
    """(rows x columns, 2): the places of a grid's nodes, row by row from the south."""
    x, y = np.linspace(box[0], box[2], columns), np.linspace(box[1], box[3], rows)
    return np.reshape(np.meshgrid(x, y), (2, -1)).T


@numba.njit(cache=True)
def _corners(places: Array, box: Array, levels: tuple) -> tuple[Array, Array]:
    """(N, 8) numbers of the nodes around each place, and their weights. Node -1 is not learnt."""
    index, weights = np.zeros((len(places), 8), np.int64), np.zeros((len(places), 8), np.float32)
    for level, numbers in enumerate(levels):
        rows, columns = numbers.shape
        for n in range(len(places)):
            u = min(max((places[n, 0] - box[0]) / (box[2] - box[0]), 0.0), 1.0) * (columns - 1)
            v = min(max((places[n, 1] - box[1]) / (box[3] - box[1]), 0.0), 1.0) * (rows - 1)
            i, j = min(int(v), rows - 2), min(int(u), columns - 2)
            for corner in range(4):
                north, east = i + corner // 2, j + corner % 2
                if numbers[north, east] >= 0:
                    index[n, 4 * level + corner] = numbers[north, east]
                    weights[n, 4 * level + corner] = (1 - abs(v - north)) * (1 - abs(u - east))
    return index, weights


@numba.njit(cache=True, fastmath={"contract"})
def _add_rows(out: Array, to: Array, values: Array, origin: Array, weights: Array) -> None:
    """out[to] += weights * values[origin], for each element of the three (N, 8) arrays."""
    for n in range(len(weights)):
        for corner in range(weights.shape[1]):
            weight = weights[n, corner]
            if weight != 0:
                target, source = np.uint64(to[n, corner]), np.uint64(origin[n, corner])
                for k in range(out.shape[1]):
                    out[target, k] += weight * values[source, k]


def _sums(values: torch.Tensor, origin: Array, weights: Array, to: Array, count: int) -> Any:
    out = np.zeros((count, values.shape[1]), np.float32)
    _add_rows(out, to, singles(values.detach().cpu().numpy()), origin, weights)
    return torch.from_numpy(out).to(values.device)


class _Interpolation(torch.autograd.Function):
    """A weighted sum of rows. Torch's own, with its gradient, would take half of a step."""

    @staticmethod
    def forward(ctx: Any, values: torch.Tensor, index: Array, weights: Array) -> torch.Tensor:
        places = np.arange(len(index)).repeat(index.shape[1]).reshape(index.shape)
        ctx.backwards = places, weights, index, len(values)
        return _sums(values, index, weights, places, len(index))

    @staticmethod
    def backward(ctx: Any, gradient: torch.Tensor) -> tuple:
        return _sums(gradient, *ctx.backwards), None, None


class Grid(nn.Module):
    """A coarse grid all over `extent`, plus a fine one near the `places`; both (N, 2) in km."""

    def __init__(self, places: Array, extent: Array, channels: int) -> None:
        super().__init__()
        low, high = extent.min(axis=0) - EDGE_FADE, extent.max(axis=0) + EDGE_FADE
        spacing = max(_SPACING, (high - low).max() / _NODES)
        cells = np.ceil((high - low) / (_COARSE * spacing)).astype(int)
        self.box = np.concatenate([low, low + cells * _COARSE * spacing]).astype(np.float32)
        self.columns, self.rows = cells * _COARSE + 1
        apart = KDTree(places).query(nodes_of(self.box, self.columns, self.rows))[0]
        learnt = apart < _FINE_WITHIN * spacing
        coarse = np.arange(np.prod(cells + 1)).reshape(cells[::-1] + 1)
        fine = np.where(learnt, coarse.size + learnt.cumsum() - 1, -1)
        self._levels = coarse, fine.reshape(self.rows, self.columns)
        self.values = nn.Parameter(torch.zeros(coarse.size + learnt.sum(), channels))

    def forward(self, places: torch.Tensor) -> torch.Tensor:
        return _Interpolation.apply(self.values, *_corners(array(places), self.box, self._levels))

    def export(self) -> Array:
        """(rows, columns, channels): one fine grid holds both exactly."""
        nodes = tensor(nodes_of(self.box, self.columns, self.rows), "cpu")
        return array(self(nodes)).reshape(self.rows, self.columns, -1)
