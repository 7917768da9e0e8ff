"""The functions of the engine that we wrap in memory, each beside the check that it works."""

from ..inspection import nested
from .contexts import BATCH_PAIRS, BATCHER, CLOSEST, install

__all__ = ["BATCHER", "BATCH_PAIRS", "CLOSEST", "install", "nested"]
