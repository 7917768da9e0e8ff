"""The decoder in 16-bit integers: an optional, quicker way to a rupture's average path term.

`quantise` is the one entry point. It gives None where the plain decoder must serve.
"""

from .decoder import quantise

__all__ = ["quantise"]
