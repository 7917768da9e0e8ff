"""The decoders' random part: spectra of residuals from latent draws. All float32."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..common.arrays import Array, blocks
from ..geometry.domain import path_features
from .frequency import Outputs
from .network import hardswish


@dataclass(frozen=True, eq=False)
class Generator(ABC):
    """One class for each recipe."""

    GROUP: ClassVar[str]  # in the model file
    offset: Array  # of its inputs, which begin with a geometry
    scale: Array

    @abstractmethod
    def mean_scores(
        self, geometry: Array, rows: Array, network_scores: Array, outputs: Outputs
    ) -> tuple[Array, Array]:
        """The path term at `rows`, as scores (N, K) and the matrix (M, K) to `outputs`."""

    @abstractmethod
    def scatter(self, geometry: Array, draws: int, random: np.random.RandomState) -> Array:
        """(draws, N, F) about the path term."""

    @abstractmethod
    def serves(self, frequencies: int) -> bool:
        """Whether its layers are long enough for so many."""


@dataclass(frozen=True, eq=False)
class OddGenerator(Generator):
    """Scatter about the path term, g(z, c) - g(-z, c) plus noise: its mean is exactly zero."""

    GROUP = "odd_generator"
    embedding: Array
    embedding_bias: Array
    latent: Array
    output: Array
    linear: Array
    basis: Array  # (F, J)
    noise: Array  # (F,) standard deviations

    def mean_scores(
        self, geometry: Array, rows: Array, network_scores: Array, outputs: Outputs
    ) -> tuple[Array, Array]:
        return network_scores, outputs.from_basis

    def serves(self, frequencies: int) -> bool:
        return len(self.basis) == frequencies

    def decode(self, geometry: Array, z: Array) -> Array:
        """(draws, N, F) from latent draws (draws, N, Z), without the noise."""
        features = (path_features(geometry) - self.offset) * self.scale
        condition, shift = features @ self.embedding + self.embedding_bias, z @ self.latent
        odd = hardswish(condition + shift) - hardswish(condition - shift)
        return (odd @ self.output + z @ self.linear) @ self.basis.T

    def scatter(self, geometry: Array, draws: int, random: np.random.RandomState) -> Array:
        spectra = self.decode(geometry, random.randn(draws, len(geometry), len(self.latent)))
        return spectra + self.noise * random.randn(*spectra.shape)


@dataclass(frozen=True, eq=False)
class PaperGenerator(Generator):
    """The deconvolutional decoder of Lacour et al. It generates whole within-site residuals.

    The path term is its mean over `draws`, which are stored so that every call gives the same.
    """

    GROUP = "paper_generator"
    embedding: Array
    embedding_bias: Array
    embedding_out: Array
    embedding_out_bias: Array
    condition: Array  # (E, L, C)
    latent: Array  # (Z, L, C)
    start_bias: Array  # (L, C)
    kernels: Array  # (2, C, 4, C)
    kernel_bias: Array
    last: Array  # (C, 4, 1)
    last_bias: Array  # (F,)
    draws: Array  # (200, Z)

    def mean_scores(
        self, geometry: Array, rows: Array, network_scores: Array, outputs: Outputs
    ) -> tuple[Array, Array]:
        scores = np.zeros((len(geometry), len(self.last_bias)))
        scores[rows] = self.mean(geometry[rows])
        return scores, outputs.from_frequencies

    def serves(self, frequencies: int) -> bool:
        return 8 * len(self.start_bias) >= frequencies

    def _channels(self, geometry: Array, z: Array) -> Array:
        """What enters the last, linear, layer: (draws, N, 4 L, C)."""
        coordinates = ((geometry - self.offset) * self.scale).astype(np.float32)
        hidden = np.maximum(coordinates @ self.embedding + self.embedding_bias, 0)
        embedded = np.maximum(hidden @ self.embedding_out + self.embedding_out_bias, 0)
        state = np.tensordot(embedded, self.condition, 1) + self.start_bias
        state = np.maximum(state + np.tensordot(z.astype(np.float32), self.latent, 1), 0)
        for kernel, bias in zip(self.kernels, self.kernel_bias):
            state = np.maximum(_deconvolve(state, kernel) + bias, 0)
        return state

    def _finish(self, channels: Array) -> Array:
        return _deconvolve(channels, self.last)[..., : len(self.last_bias), 0] + self.last_bias

    def decode(self, geometry: Array, z: Array) -> Array:
        """(draws, N, F) from latent draws (draws, N, Z)."""
        return self._finish(self._channels(geometry, z))

    def mean(self, geometry: Array) -> Array:
        """(N, F): the path term."""
        out = np.empty((len(geometry), len(self.last_bias)))
        for part in blocks(len(geometry), 16 // len(self.start_bias)):
            channels = self._channels(geometry[part], self.draws[:, None])
            out[part] = self._finish(channels.mean(axis=0))
        return out

    def scatter(self, geometry: Array, draws: int, random: np.random.RandomState) -> Array:
        z = random.randn(draws, len(geometry), len(self.latent))
        size = 4096 // (len(geometry) * len(self.start_bias))
        spectra = [self.decode(geometry, z[part]) for part in blocks(draws, size)]
        return np.concatenate(spectra) - self.mean(geometry)


def _deconvolve(values: Array, kernel: Array) -> Array:
    """Transposed convolution (width 4, stride 2, padding 1): (..., L, C) to (..., 2 L, C')."""
    taps = np.tensordot(values, kernel, 1)
    out = taps[..., 1:3, :].copy()
    out[..., 1:, 0, :] += taps[..., :-1, 3, :]
    out[..., :-1, 1, :] += taps[..., 1:, 0, :]
    return out.reshape(*values.shape[:-2], -1, kernel.shape[-1])
