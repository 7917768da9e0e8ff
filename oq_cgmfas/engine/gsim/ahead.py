"""Divide the compiling of a first job among its workers.

They reach the loops in the same order, so one would compile while all others wait. Instead the
first two each run a later step on a made-up pair, before they start on their own pairs.
"""

import numpy as np

from ...common import compiled
from ...common.arrays import Array
from ...geometry.paths import Paths
from ...model.carry_over import trend_of
from ...model.paths import deviations_of_average
from .checks import Checked
from .term_paths import points_of

_SAMPLE = 50  # one pair in so many is looked at, as a job of point ruptures never stops looking
_is_done = False


def compile_a_share(gsim: Checked, ctx: Array) -> None:
    """Once in a process, at the first context whose paths are averaged over a rupture."""
    global _is_done
    if _is_done or "path" not in gsim.options.terms:
        return
    points = points_of(gsim, ctx[::_SAMPLE])
    if points is None or points.count.max() < 1:
        return
    _is_done, model = True, gsim.handle.model
    pair = Paths(np.ones((2, 5)), np.ones(2), np.array([0, 2], np.intp))
    if compiled.claim("decoder"):
        model.quick_term("path", pair, model.outputs(model.bands[0]), np.arange(1))
    if compiled.claim("averages"):
        deviations_of_average(pair, np.zeros((1, 2)), model.prior.kernel)
        if model.carry_over:
            trend_of(pair, model.carry_over.lengths, model.carry_over.trend)
