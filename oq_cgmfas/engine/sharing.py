"""Work that the branches of a job share.

The engine runs one branch after another on the same context. What the terms do there is the same
for every epsilon, and mostly for every base, so it is kept for a while. An entry is filed under a
digest of all that went into it, and so cannot answer for another context.
"""

import hashlib
from collections import OrderedDict
from collections.abc import Callable, Hashable, Iterable

import numpy as np

from ..adjustment.effects import Effects
from ..arrays import Array
from ..model import realizations
from . import notices
from .checks import Checked

MAX_BYTES = 64 * 2**20
_ENTRY_BYTES = 2000  # beside its arrays
_kept: OrderedDict[Hashable, tuple[Effects | None, set[str], int]] = OrderedDict()
_held = 0


def kinship(gsim: Checked) -> Hashable:
    """The same for two branches whose terms have the same effects."""
    options, number = gsim.options, gsim.options.realization
    block = None if number is None else number // realizations.BLOCK
    taper = options.magnitude_taper and tuple(options.magnitude_taper)
    return gsim.handle.model, options.terms, options.source_point, taper, block


def shared(
    gsim: Checked, measures: Hashable, inputs: Iterable[Array], work: Callable[[], Effects | None]
) -> Effects | None:
    """The result of `work`, which depends on `kinship`, `measures` and `inputs` alone."""
    global _held
    if not gsim.shares_work:
        return work()
    digest = hashlib.sha256()
    for array in inputs:
        digest.update(repr((array.dtype.str, array.shape)).encode())
        digest.update(np.ascontiguousarray(array).data)
    key = kinship(gsim), measures, digest.digest()
    if key not in _kept:
        with notices.collected() as messages:
            effects = work()
        size = _ENTRY_BYTES + (effects.nbytes if effects else 0)
        while _kept and _held + size > MAX_BYTES:
            _held -= _kept.popitem(last=False)[1][2]
        _kept[key], _held = (effects, messages, size), _held + size
    effects, messages, _ = _kept[key]
    for message in messages:
        notices.tell(message, gsim.said)
    return effects
