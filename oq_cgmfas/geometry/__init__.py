"""Places and shapes: the projection, paths, faults, and the points that stand for a rupture."""

from .domain import *  # noqa: F403  (release 0.1 had them in a module of this name)
