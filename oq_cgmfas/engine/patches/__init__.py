"""The functions of the engine that we wrap in memory, each beside the check that it works."""

from .contexts import BATCH_PAIRS, BATCHER, CLOSEST, install

__all__ = ["BATCHER", "BATCH_PAIRS", "CLOSEST", "install"]
