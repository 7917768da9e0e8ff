"""What CGMFAS computes for a context: the base, then the effects of the terms."""

from collections.abc import Hashable
from functools import lru_cache, partial
from typing import Any, NamedTuple

import numpy as np
from openquake.hazardlib.gsim.bayless_abrahamson_2018 import BaylessAbrahamson2018
from openquake.hazardlib.imt import IMT

from ...adjustment import FourierMeasures, Measures, Moments, ResponseMeasures, rvt
from ...adjustment.effects import Effects, effects_of
from ...adjustment.moments import apply
from ...arrays import Array, blocks
from ...errors import InputError
from ...model import COORDINATES, Model, Outputs
from ..patches import notices
from . import base, bayless, checks, rehearsal, sharing
from .checks import Checked, Columns
from .term_paths import paths_of_terms, points_of

_BASE_BLOCK = 20_000  # pairs: enough to hide the cost of a call to the base
# Pairs, and pairs x values a pair, that are adjusted at once: more would not stay in cache.
_BLOCK_PAIRS, _BLOCK_VALUES = 4000, 256_000
_OF_PATHS = (*COORDINATES, "mag", "rrup", "clon", "clat", "depth")
_FOURIER, _RESPONSE, _OF_BASE, _IGNORED = range(4)


class _Ergodic(NamedTuple):
    moments: Array  # (4, M, N)
    returned: Any

    @property
    def nbytes(self) -> int:
        return self.moments.nbytes + getattr(self.returned, "nbytes", 0)


class _Adjusted(NamedTuple):
    rows: Array | slice  # the pairs at which a term applies
    effects: Effects | None

    @property
    def nbytes(self) -> int:
        return self.effects.nbytes if self.effects else 0


def evaluate(gsim: Checked, ctx: Array, imts: tuple[IMT, ...], *results: Array) -> Array | None:
    """Fill the four `results` (M, N). Returns what the base does: a few give a shift."""
    treatments = np.array([_treatment(gsim, imt) for imt in imts])
    extras: list[Array] = []
    for part in blocks(len(ctx) if imts else 0, _BASE_BLOCK):
        for treatment in np.unique(treatments):
            rows = np.flatnonzero(treatments == treatment)
            # Our own arrays: bases add to what they find, and some callers pass one array twice.
            out, extra = np.zeros((4, len(rows), part.stop - part.start)), None
            if treatment == _IGNORED:
                out[1] = 1
            else:
                chosen = tuple(imts[row] for row in rows)
                extra = _compute(gsim, ctx[part], chosen, out, treatment != _OF_BASE)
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


def _compute(gsim: Checked, ctx: Array, imts: tuple[IMT, ...], out: Array, adjusted: bool) -> Any:
    compiled = type(gsim.gmpe) is BaylessAbrahamson2018
    if rehearsal.under_way.get():
        if compiled:
            bayless.spectrum(tuple(imt.frequency for imt in imts))
            out[1] = 1
            return None
        return base.compute(gsim.gmpe, ctx, imts, out)
    columns, extra, phi_s2s = checks.columns_of(gsim, ctx), None, None
    digest = sharing.digest(gsim, ctx)
    if compiled and _use_compiled(gsim):
        spectrum = bayless.spectrum(tuple(imt.frequency for imt in imts))
        out[0] = spectrum.ln_eas(tuple(columns[name] for name in bayless.PARAMETERS))
        out[1], out[2], out[3], phi_s2s = spectrum.sigmas(columns["mag"])
    else:
        work = partial(_ergodic, gsim, ctx, imts)
        out[:], extra = sharing.shared((gsim.base_key, digest, imts), work, gsim.said)
    if adjusted:
        checks.tell_of_imts(gsim, imts)
        checks.check_result(gsim, columns, out[0], out[1])
        lacks = _variances_left_out(gsim, ctx, imts)
        moments = Moments(out[0], out[1], out[2], out[3], phi_s2s, lacks)
        _adjust(gsim, ctx, digest, columns, imts, moments)
    return extra


def _ergodic(gsim: Checked, ctx: Array, imts: tuple[IMT, ...]) -> _Ergodic:
    out = np.zeros((4, len(imts), len(ctx)))
    return _Ergodic(out, base.compute(gsim.gmpe, ctx, imts, out))


def _variances_left_out(gsim: Any, ctx: Array, imts: tuple[IMT, ...]) -> frozenset[str]:
    if "lacks" not in vars(gsim):
        gsim.lacks = base.variances_left_out(gsim.gmpe, ctx[:1], imts)
    return gsim.lacks


def _adjust(
    gsim: Checked, ctx: Array, digest: Hashable, columns: Columns, imts: tuple[IMT, ...],
    moments: Moments,
) -> None:  # fmt: skip
    used = {name: columns[name] for name in _OF_PATHS if name in columns}
    width = max(len(imts), 8)
    if base.kind(imts[0]) not in base.FOURIER:
        # z1pt0 is there only where the base itself asks for it.
        used |= {name: columns[name] for name in bayless.PARAMETERS if name in columns}
        width *= 8
    for part in blocks(len(ctx), min(max(_BLOCK_VALUES // width, 64), _BLOCK_PAIRS)):
        some = {name: values[part] for name, values in used.items()}
        key = gsim.terms_key, digest, imts, tuple(some), part.start
        work = partial(_effects, gsim, ctx[part], some, imts)
        rows, effects = sharing.shared(key, work, gsim.said)
        if not effects:
            continue
        chosen = moments[part][rows]
        least = apply(effects, gsim.options, chosen)
        moments[part][rows] = chosen
        if least < 0.25:
            notices.tell(
                f"the sigma of {type(gsim.gmpe).__name__} is too small to hold a term's variance, "
                "so for some large earthquakes under a quarter of that term is applied; for the "
                "path term, phi_sp lifts this limit",
                gsim.said,
            )


def _effects(gsim: Checked, ctx: Array, columns: Columns, imts: tuple[IMT, ...]) -> _Adjusted:
    paths, model = paths_of_terms(gsim, columns, points_of(gsim, ctx)), gsim.handle.model
    applies = np.any([each.coverage for each in paths.values()], axis=0)
    rows = slice(None) if applies.all() else np.flatnonzero(applies)
    if not applies.any():
        return _Adjusted(rows, None)
    if not applies.all():
        paths = {name: each.of_pairs(applies) for name, each in paths.items()}
        columns = {name: values[rows] for name, values in columns.items()}
    measures, number = _measures(gsim, model, columns, imts), gsim.options.realization
    return _Adjusted(rows, effects_of(model, measures, paths, columns["mag"], number))


def _use_compiled(gsim: Checked) -> bool:
    if not bayless.matches_engine():
        notices.tell(
            "this engine's BaylessAbrahamson2018 differs from our compiled copy, so the engine's "
            "is used, which is much slower",
            gsim.said,
        )
    return bayless.matches_engine()


@lru_cache(maxsize=64)
def _outputs(model: Model, frequencies: tuple[float, ...]) -> Outputs:
    return model.outputs(frequencies)


@lru_cache(maxsize=64)
def _oscillators(model: Model, imts: tuple[IMT, ...]) -> rvt.Oscillators:
    periods, damping = np.array([(imt.period, imt.damping / 100) for imt in imts]).T
    velocity = np.array([base.kind(imt) == "PGV" for imt in imts])
    return rvt.Oscillators(periods, damping, _outputs(model, tuple(rvt.GRID)).from_bands, velocity)


def _measures(gsim: Checked, model: Model, columns: Columns, imts: tuple[IMT, ...]) -> Measures:
    if base.kind(imts[0]) in base.FOURIER:
        return FourierMeasures(_outputs(model, tuple(imt.frequency for imt in imts)))
    mag, vs30, depth = columns["mag"], columns["vs30"], columns.get("z1pt0", -999.0)
    depth = np.where(np.greater_equal(depth, 0), depth, base.usual_z1pt0(vs30))
    columns = columns | {"z1pt0": depth}
    pairs, core = tuple(columns[name] for name in bayless.PARAMETERS), tuple(rvt.CORE)
    if _use_compiled(gsim):
        ln_core = bayless.spectrum(core).ln_eas(pairs)
    else:
        ln_core = bayless.with_engine(pairs, core)[0]
    return ResponseMeasures(
        _outputs(model, tuple(rvt.GRID)),
        _oscillators(model, imts),
        rvt.extend(ln_core, mag, vs30),
        rvt.duration(mag, columns["rrup"], vs30),
    )
