"""Work that the branches of a job share.

The engine runs one branch after another on the same context. Branches that differ only in their
epsilon or realisation have one *centre*: all but an offset of the mean. Of different centres, some
have the same base, and some the same terms. So all three are kept for a while. An entry is filed
under a digest of the whole context, and so cannot answer for another. `functools` counts entries,
and a worker's memory needs a cache that counts bytes.
"""

import hashlib
import pickle
from collections import Counter, OrderedDict
from collections.abc import Callable, Hashable, Sequence
from typing import Any, Protocol, TypeVar

import numpy as np

from ...common.arrays import Array
from ...model import realizations
from ..patches import notices
from .checks import Checked

MAX_BYTES = 128 * 2**20
_ENTRY_BYTES = 2000  # beside its arrays
_MOST_COPIED = 32 * 2**20  # bytes of a context
#: About how many numbers a cached centre, base and set of terms hold for each pair and IMT.
_VALUES = 13, 4, 30
#: Each result, with its notices, its size, and the digest of the context at hand when it was found.
_kept: OrderedDict[Hashable, tuple[Any, set[str], int, Hashable]] = OrderedDict()
_held = 0
_latest: tuple[bytearray | None, Hashable] = None, None  # a context, and its digest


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
    return model, gsim.handle.tectonic_class, options.terms, options.source_point, taper, block


def introduce(gsims: Sequence[Checked]) -> None:
    """Give each of a job's GSIMs a key for its centre, base and terms, if others need the same."""
    centres = [(_digest_of(each.gmpe), _terms(each), _sigma(each)) for each in gsims]
    counts = Counter([*centres, *(part for centre in set(centres) for part in centre[:2])])
    for gsim, centre in zip(gsims, centres):
        keys = (key if counts[key] > 1 else None for key in (centre, *centre[:2]))
        gsim.centre_key, gsim.base_key, gsim.terms_key = keys
        gsim.plain_key = _digest_of((gsim.relatives.plain, gsim.relatives.adapted))


def _digest_of(gsims: Any) -> bytes:
    return hashlib.sha256(pickle.dumps(gsims)).digest()


def _sigma(gsim: Checked) -> Hashable:
    return gsim.options.is_branch, gsim.options.phi_sp, gsim.options.single_station, gsim.allows


def _keys(gsim: Checked) -> tuple[Hashable, ...]:
    return gsim.centre_key, gsim.base_key, gsim.terms_key


def room(gsims: Sequence[Checked], imts: int) -> int | None:
    """How many pairs fill half of the cache with what these GSIMs share; None if that is nothing.

    The other half is for what the engine adds to a batch that is nearly full.
    """
    sizes = {key: size for gsim in gsims for key, size in zip(_keys(gsim), _VALUES) if key}
    return MAX_BYTES // (2 * 8 * imts * sum(sizes.values())) if sizes and imts else None


def digest(gsim: Checked, ctx: Array) -> Hashable:
    """Of all that a context holds; None where nothing is to be shared."""
    global _latest
    if not any(_keys(gsim)) or ctx.dtype.hasobject:
        return None
    content = np.ascontiguousarray(ctx).view(np.uint8).data
    # Each branch brings the same context again. Comparing it with a copy of the last one is ten
    # times as fast as hashing it.
    if _latest[0] != content:
        copy = bytearray(content) if len(content) <= _MOST_COPIED else None
        _latest = copy, hashlib.sha256(content).digest()
    return ctx.dtype, _latest[1]


def shared(key: tuple[Hashable, ...], work: Callable[[], Result], said: set[str]) -> Result:
    """The result of `work`, which depends on `key` alone. With a None in that, it is not kept."""
    if any(part is None for part in key):
        return work()
    if key in _kept:
        result, messages, *_ = _kept[key]
    else:
        with notices.collected() as messages:
            result = work()
        _keep(key, result, messages)
    for message in messages:
        notices.tell(message, said)
    return result


def _keep(key: Hashable, result: Sized, messages: set[str]) -> None:
    """Store a result if it fits, after dropping the oldest results of earlier contexts.

    Those of the context at hand are never dropped. Branches ask for them in a cycle, so the oldest
    is always the one that the next branch needs, and dropping it would leave nothing to share.
    """
    global _held
    size, context = _ENTRY_BYTES + result.nbytes, _latest[1]
    while _kept and _held + size > MAX_BYTES and next(iter(_kept.values()))[3] != context:
        _held -= _kept.popitem(last=False)[1][2]
    if _held + size <= MAX_BYTES:
        _kept[key], _held = (result, messages, size, context), _held + size
