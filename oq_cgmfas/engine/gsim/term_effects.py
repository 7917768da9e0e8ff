"""The second step for a context: what the terms do at its pairs, whatever the base."""

from collections.abc import Hashable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from openquake.hazardlib.imt import IMT

from ...adjustment.effects import Effects, effects_of
from ...common.arrays import Array, blocks
from ...model import COORDINATES
from ..inspection import FOURIER, kind
from . import bayless, sharing
from .checks import Checked, Columns
from .measures import measures_of
from .term_paths import placed, points_of

# Pairs, and pairs x values a pair, that are adjusted at once: more would not stay in cache.
_BLOCK_PAIRS, _BLOCK_VALUES = 7000, 448_000
_OF_PATHS = (*COORDINATES, "mag", "rrup", "clon", "clat", "depth", "vs30")


class Adjusted(NamedTuple):
    """What the terms do to a block of pairs."""

    rows: Array | slice  # of the block: the pairs at which a term applies
    effects: Effects | None  # at those
    reach: dict[str, Array]  # at all its pairs; see `term_paths.placed`

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in (self.effects, *self.reach.values()) if each is not None)


def by_block(
    gsim: Checked, ctx: Array, digest: Hashable, columns: Columns, imts: tuple[IMT, ...]
) -> Iterator[tuple[slice, Adjusted]]:
    """The pairs, some thousands at a time, and the effects there."""
    used = {name: columns[name] for name in _OF_PATHS if name in columns}
    used |= {"sids": ctx["sids"]} if "sids" in (ctx.dtype.names or ()) else {}
    width = max(len(imts), 8)
    if kind(imts[0]) not in FOURIER:
        # z1pt0 is there only where the base itself asks for it.
        used |= {name: columns[name] for name in bayless.PARAMETERS if name in columns}
        width *= 8
    for part in blocks(len(ctx), min(max(_BLOCK_VALUES // width, 64), _BLOCK_PAIRS)):
        some = {name: values[part] for name, values in used.items()}
        key = gsim.terms_key, digest, imts, tuple(some), part.start
        yield part, sharing.shared(key, partial(_effects, gsim, ctx[part], some, imts), gsim.said)


def _effects(gsim: Checked, ctx: Array, columns: Columns, imts: tuple[IMT, ...]) -> Adjusted:
    (paths, reach), model = placed(gsim, columns, points_of(gsim, ctx)), gsim.handle.model
    rows: Array | slice = slice(None)
    if not any(each.weight.min() > 0 for each in paths.values()):
        applies = np.any([each.coverage for each in paths.values()], axis=0)
        if not applies.any():
            return Adjusted(rows, None, reach)
        if not applies.all():
            rows = np.flatnonzero(applies)
            paths = {name: each.of_pairs(applies) for name, each in paths.items()}
            columns = {name: values[rows] for name, values in columns.items()}
    measures, number = measures_of(model, columns, imts), gsim.options.realization
    vs30 = columns.get("vs30") if model.knows_vs30 else None
    effects = effects_of(model, measures, paths, columns["mag"], number, vs30, columns["rrup"])
    return Adjusted(rows, effects, reach)
