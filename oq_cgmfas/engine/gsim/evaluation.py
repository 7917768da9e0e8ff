"""What CGMFAS computes for a context: the base, the terms, the difference of bases, sigma."""

import copy
import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from openquake.hazardlib.imt import IMT

from ...adjustment.effects import Effects
from ...adjustment.modified_sigma import Unmodified, apply_in_proportion
from ...adjustment.moments import Moments, apply_to_centre, offset
from ...adjustment.options import Options
from ...common.arrays import Array, blocks
from ...common.errors import InputError
from ..patches import notices
from . import base, checks, classes, dry_run, ergodic, sharing, term_effects, transfer
from .checks import Checked
from .ergodic import Ergodic

_BASE_BLOCK = 20_000  # pairs: enough to hide the cost of a call to the base
_FOURIER, _RESPONSE, _OF_BASE, _IGNORED = range(4)


class _Centre(NamedTuple):
    """All that epistemic branches have in common, which is all but the `offset` of their means."""

    result: Ergodic  # once adjusted
    spreads: Sequence[tuple[Array | slice, Array, Array | None]] = ()  # pairs, psi and draws

    @property
    def nbytes(self) -> int:
        parts = (getattr(part, "nbytes", 0) for spread in self.spreads for part in spread)
        return self.result.nbytes + sum(parts)


def evaluate(gsim: Checked, ctx: Array, imts: tuple[IMT, ...], *results: Array) -> Array | None:
    """Fill the four `results` (M, N). Returns what the base does: a few give a shift."""
    treatments, whole = np.array([_treatment(gsim, imt) for imt in imts]), sharing.digest(gsim, ctx)
    extras: list[Array] = []
    # Blocks of one size: a last one of a pair or two would fail in some bases.
    size = math.ceil(len(ctx) / max(math.ceil(len(ctx) / _BASE_BLOCK), 1))
    for part in blocks(len(ctx) if imts else 0, size):
        digest = whole and (whole, part.start)
        for treatment in np.unique(treatments):
            rows = np.flatnonzero(treatments == treatment)
            # The base gets fresh arrays, not `results`: many bases add to what an array holds,
            # and some callers pass the same array for two of the results.
            if treatment == _IGNORED:
                centre = _Centre(ergodic.placeholder(len(rows), part.stop - part.start))
            else:
                chosen = tuple(imts[row] for row in rows)
                centre = _compute(gsim, ctx[part], digest, chosen, treatment != _OF_BASE)
            (mean, *sigmas), extra, _ = centre.result
            mean = mean.copy() if centre.spreads else mean
            for pairs, psi, draws in centre.spreads:
                mean[:, pairs] += offset(gsim.options, psi, draws)
            for array, values in zip(results, (mean, *sigmas)):
                array[rows if len(rows) < len(imts) else slice(None), part] = values
            if extra is not None and len(extras) <= part.start // size:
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


def _compute(
    gsim: Checked, ctx: Array, digest: Hashable, imts: tuple[IMT, ...], adjusted: bool
) -> _Centre:
    """For IMTs of one kind. The values may be another branch's too, and must not be changed."""
    if dry_run.under_way.get():
        if adjusted:
            with notices.collected():  # they are told when the job runs
                transfer.prepared(gsim, imts, ctx)
        return _Centre(ergodic.only_check(gsim, ctx, imts))

    work = partial(_centre, gsim, ctx, digest, imts, adjusted)
    return sharing.shared((gsim.centre_key, digest, imts), work, gsim.said)


def _apply(
    effects: Effects, options: Options, moments: Moments, plain: Unmodified | None, floor: Any
) -> tuple[float, Array | float]:
    if plain:
        return apply_in_proportion(effects, options, moments, plain, floor)
    return apply_to_centre(effects, options, moments, floor)


def _centre(
    gsim: Checked, ctx: Array, digest: Hashable, imts: tuple[IMT, ...], adjusted: bool
) -> _Centre:
    """In the order of docs/method.md."""
    columns, spreads = checks.columns_of(gsim, ctx), []
    result = ergodic.compute(gsim, ctx, digest, columns, imts)
    if not (adjusted or (gsim.options.single_station and not gsim.options.terms)):
        return _Centre(result)
    moments = ergodic.moments_of(gsim, result, ctx, columns, imts)  # views of `result`
    unmodified, usual = ergodic.before_changes(gsim, moments, ctx, imts), None
    if changed := ergodic.at_one_site(gsim, moments, unmodified):
        usual = copy.deepcopy((moments, unmodified))
        moments[:], unmodified = changed
        moments = replace(moments, phi_s2s=None, lacks=changed[0].lacks)
    if not adjusted:
        return _Centre(result)
    checks.tell_of_imts(gsim, imts)
    allowance, unlearnt = transfer.prepared(gsim, imts, ctx), classes.floored(gsim, columns)
    for part, found in term_effects.by_block(gsim, ctx, digest, columns, imts):
        if allowance:
            allowance.add(moments.mean[:, part], columns, part, found)
        if (effects := found.effects) is None:
            continue
        rows = part if isinstance(found.rows, slice) else part.start + found.rows
        chosen, floor = moments[rows], None if unlearnt is None else unlearnt[rows]
        if usual:  # the older sigma rule fits a term to the base's sigma, which must be the usual
            same = replace(usual[0][rows], mean=chosen.mean.copy())
            _apply(effects, gsim.options, same, usual[1] and usual[1][rows], floor)
        least, psi2 = _apply(effects, gsim.options, chosen, unmodified and unmodified[rows], floor)
        if usual:
            chosen.mean[:] = same.mean
        if least < 0.25:
            notices.tell(
                f"the sigma of {type(gsim.gmpe).__name__} is too small to hold a term's variance, "
                "so for some large earthquakes under a quarter of that term is applied; for the "
                "path term, phi_sp lifts this limit",
                gsim.said,
            )
        if not isinstance(rows, slice):
            moments[rows] = chosen
        if gsim.options.is_branch:
            spreads.append((rows, np.sqrt(psi2), effects.draws))
    return _Centre(result, spreads)
