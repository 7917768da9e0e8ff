"""The psi of the path and the site term together, less what `Scatter.cancelled` takes out.

In each band, with the reach r of each term,

    r    = weight sqrt(gain min(known / usual, 1)),      known = 1 - psi^2 / prior^2
    gone = of_path r_path^2 + of_site r_site^2 + between_them r_path r_site

and both terms' psi shrink by one factor, so that their squares lose what is gone.
"""

from collections.abc import Mapping

import numpy as np

from ..common.arrays import Array
from ..common.compiled import compiled, inlined
from ..model import Model
from .magnitude import SizedTerm
from .measures import Measures

_NAMES = ("path", "site")
_LEAST_KEPT = 0.1  # of psi^2: `cancelled` is an average, too much for the best-recorded paths
_TINY = 1e-30


@inlined
def _known(psi: float, prior: float, per_usual: float) -> float:
    """min(known / usual, 1), in the arguments' precision."""
    real = type(psi)
    known = real(1) - psi * psi / (prior * prior + real(_TINY))
    return min(max(known * per_usual, real(0)), real(1))


@compiled
def _shrink(path: tuple, site: tuple, explained: Array, cancelled: Array) -> None:
    """Each term is its psi, its prior and its greatest r^2, which becomes its shrunken psi."""
    (path_psi, path_prior, path_out), (site_psi, site_prior, site_out) = path, site
    real = cancelled.dtype.type
    for b in range(len(path_out)):
        of_path, of_site, between_them = cancelled[0, b], cancelled[1, b], cancelled[2, b]
        per_path, per_site = real(1) / explained[0, b], real(1) / explained[1, b]
        for n in range(path_out.shape[1]):
            p, s = path_psi[b, n], site_psi[b, n]
            path2 = path_out[b, n] * _known(p, path_prior[b, n], per_path)
            site2 = site_out[b, n] * _known(s, site_prior[b, n], per_site)
            gone = of_path * path2 + of_site * site2 + between_them * np.sqrt(path2 * site2)
            kept = real(1) - gone / (p * p + s * s + real(_TINY))
            kept = np.sqrt(min(max(kept, real(_LEAST_KEPT)), real(1)))
            path_out[b, n], site_out[b, n] = kept * p, kept * s


def joint_psi(
    model: Model,
    cancelled: Array,
    explained: Array,
    measures: Measures,
    terms: Mapping[str, SizedTerm],
) -> Array | float:
    """(M, N): psi^2 of the sum of the path and the site term, or of the one that is there.

    `cancelled` and `explained` are those of a `Scatter`.
    """
    present = [name for name in _NAMES if name in terms]
    if not present:
        return 0.0
    like = terms[present[0]].psi

    def arrays(term: SizedTerm | None) -> tuple[Array, ...]:
        if term is None:
            return tuple(np.zeros((3, *like.shape), like.dtype))
        most = np.empty(like.shape, like.dtype)
        np.multiply(term.gain, np.square(term.weight, dtype=like.dtype), out=most)
        return *(np.ascontiguousarray(x, like.dtype) for x in (term.psi, term.prior)), most

    both = {name: arrays(terms.get(name)) for name in _NAMES}
    _shrink(*both.values(), *(np.ascontiguousarray(x, like.dtype) for x in (explained, cancelled)))
    return sum((measures.variance(both[name][2], model.correlation(name)) for name in present), 0.0)
