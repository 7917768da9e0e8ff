"""What CGMFAS computes for a context: the base, the terms, the difference of bases, sigma."""

from functools import partial

import numpy as np
from openquake.hazardlib.imt import IMT

from ...adjustment.moments import apply
from ...arrays import Array, blocks
from ...errors import InputError
from ..patches import notices
from . import base, checks, dry_run, ergodic, sharing, term_effects, transfer
from .checks import Checked
from .ergodic import Ergodic

_BASE_BLOCK = 20_000  # pairs: enough to hide the cost of a call to the base
_FOURIER, _RESPONSE, _OF_BASE, _IGNORED = range(4)


def evaluate(gsim: Checked, ctx: Array, imts: tuple[IMT, ...], *results: Array) -> Array | None:
    """Fill the four `results` (M, N). Returns what the base does: a few give a shift."""
    treatments = np.array([_treatment(gsim, imt) for imt in imts])
    extras: list[Array] = []
    for part in blocks(len(ctx) if imts else 0, _BASE_BLOCK):
        for treatment in np.unique(treatments):
            rows = np.flatnonzero(treatments == treatment)
            # Our own arrays: bases add to what they find, and some callers pass one array twice.
            if treatment == _IGNORED:
                out, extra, _ = ergodic.placeholder(len(rows), part.stop - part.start)
            else:
                chosen = tuple(imts[row] for row in rows)
                out, extra, _ = _compute(gsim, ctx[part], chosen, treatment != _OF_BASE)
            for array, values in zip(results, out):
                array[rows, part] = values
            if extra is not None and len(extras) <= part.start // _BASE_BLOCK:
                extras.append(extra)
    return np.concatenate(extras) if extras else None


def _treatment(gsim: Checked, imt: IMT) -> int:
    try:
        checks.check_imts(gsim, [imt])
    except InputError:
        if imt.string not in gsim.unweighted:
            raise
        return _OF_BASE if base.kind(imt) in base.declared(gsim.gmpe) else _IGNORED
    if not gsim.options.terms:
        return _OF_BASE
    return _FOURIER if base.kind(imt) in base.FOURIER else _RESPONSE


def _compute(gsim: Checked, ctx: Array, imts: tuple[IMT, ...], adjusted: bool) -> Ergodic:
    """For IMTs of one kind, in the order of docs/method.md."""
    if dry_run.under_way.get():
        if adjusted:
            with notices.collected():  # they are told when the job runs
                transfer.difference(gsim, imts)
        return ergodic.only_check(gsim, ctx, imts)

    columns, digest = checks.columns_of(gsim, ctx), sharing.digest(gsim, ctx)
    result = ergodic.compute(gsim, ctx, digest, columns, imts)
    if not adjusted:
        return result
    checks.tell_of_imts(gsim, imts)
    moments = ergodic.moments_of(gsim, result, ctx, columns, imts)  # views of `result`
    difference = transfer.difference(gsim, imts)
    for number, (rows, effects) in enumerate(
        term_effects.by_block(gsim, ctx, digest, columns, imts)
    ):
        chosen = moments[rows]
        if difference:
            work = partial(
                transfer.shift, gsim.handle.model, difference, effects.coverage, columns, rows
            )
            key = gsim.base_key, gsim.terms_key, digest, imts, number
            chosen.mean[:] += sharing.shared(key, work, gsim.said)
        if apply(effects, gsim.options, chosen) < 0.25:
            notices.tell(
                f"the sigma of {type(gsim.gmpe).__name__} is too small to hold a term's variance, "
                "so for some large earthquakes under a quarter of that term is applied; for the "
                "path term, phi_sp lifts this limit",
                gsim.said,
            )
        moments[rows] = chosen
    return result
