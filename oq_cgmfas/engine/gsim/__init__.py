"""The GSIM: its class, its base, its checks and its evaluation."""

from .cgmfas import CGMFAS, DEFAULT_BASE

__all__ = ["CGMFAS", "DEFAULT_BASE"]
