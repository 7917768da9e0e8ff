"""Work that the branches of a job share.

The engine runs one branch after another on the same context. What the base gives there is the same
for every epsilon and realisation, and what the terms do is mostly the same for every base too. So
both are kept for a while. An entry is filed under a digest of the whole context, and so cannot
answer for another.
"""

import hashlib
import pickle
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from ...arrays import Array
from ...model import realizations
from ..patches import notices
from .checks import Checked

MAX_BYTES = 128 * 2**20  # all of a batch must fit, or each branch would drop what the next needs
_ENTRY_BYTES = 2000  # beside its arrays
_kept: OrderedDict[Hashable, tuple[Any, set[str], int]] = OrderedDict()
_held = 0


class Sized(Protocol):
    @property
    def nbytes(self) -> int: ...


Result = TypeVar("Result", bound=Sized)


def _terms(gsim: Checked) -> Hashable:
    """The same for two branches whose terms have the same effects."""
    options, number = gsim.options, gsim.options.realization
    block = None if number is None else number // realizations.BLOCK
    taper = options.magnitude_taper and tuple(options.magnitude_taper)
    model = gsim.handle.checksum or gsim.handle.model  # one that is only in memory has none
    return model, options.terms, options.source_point, taper, block


def introduce(gsims: Sequence[Checked]) -> None:
    """Give each of a job's GSIMs a key for its base and its terms, if another has the same."""
    keys = [(hashlib.sha256(pickle.dumps(gsim.gmpe)).digest(), _terms(gsim)) for gsim in gsims]
    counts = Counter(key for pair in keys for key in pair)
    for gsim, pair in zip(gsims, keys):
        gsim.base_key, gsim.terms_key = (key if counts[key] > 1 else None for key in pair)


def digest(gsim: Checked, ctx: Array) -> Hashable:
    """Of all that a context holds; None where nothing is to be shared."""
    if not (gsim.base_key or gsim.terms_key) or ctx.dtype.hasobject:
        return None
    return ctx.dtype, hashlib.sha256(ctx.view(np.ndarray).tobytes()).digest()


def shared(key: tuple[Hashable, ...], work: Callable[[], Result], said: set[str]) -> Result:
    """The result of `work`, which depends on `key` alone. With a None in that, it is not kept."""
    global _held
    if any(part is None for part in key):
        return work()
    if key not in _kept:
        with notices.collected() as messages:
            result = work()
        size = _ENTRY_BYTES + result.nbytes
        while _kept and _held + size > MAX_BYTES:
            _held -= _kept.popitem(last=False)[1][2]
        _kept[key], _held = (result, messages, size), _held + size
    result, messages, _ = _kept[key]
    for message in messages:
        notices.tell(message, said)
    return result
