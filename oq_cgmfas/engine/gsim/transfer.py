"""Allow for the difference between the GSIM's base and the one that the model was learnt on.

It has two parts. The *tie* leads from the engine's GSIM that the model names to the base as the
model keeps it; they differ where tables of several bases were joined. The *allowance*
(`model.allowance`) leads from the user's base to that GSIM.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import Any

import numpy as np
from openquake.hazardlib.imt import IMT

from ...common.arrays import Array
from ...model import Model, frequency
from ...model.allowance import NEAR, Allowance, distance, limited
from ...model.carry_over import PARTS
from ...model.training_base import PGV_PERIOD, Difference, TrainingBase
from ..inspection import FOURIER, kind
from ..patches import notices
from . import base, classes, medians, relatives, sharing, traits
from .checks import Checked, Columns
from .comparison import Comparison
from .term_effects import Adjusted

_REGIONAL_HINT = (
    "the regional term is the difference from the base that the model was trained against; "
    "another base can differ by 0.3 ln units more or less, which its psi does not include"
)
_NOT_ALLOWED = "the terms do not allow for how {} differs from the base that they were learnt on"
_OUTLASTS = (
    "beyond {:.0f} km the allowance for how the base differs from the model's own outlasts the "
    "path term; it is released slowly, so that the median does not rise with distance"
)
_NEGLIGIBLE = 1e-9  # ln units


class Unknown(Exception):
    """Why the difference cannot be found."""


def period_of(imt: IMT) -> float:
    """As in `TrainingBase.periods`."""
    if kind(imt) in FOURIER:
        return 1 / imt.frequency
    return PGV_PERIOD if kind(imt) == "PGV" else imt.period


def own_name(model: Model) -> str:
    """Of the GSIM behind the base that the model keeps; empty if it keeps none."""
    return model.own_gsim(not model.base.is_fourier) if model.base else ""


def _in_band(model: Model, imt: IMT) -> float:
    """The difference fades as the terms do. A stiff oscillator follows lower frequencies."""
    if kind(imt) not in FOURIER and imt.period * model.frequencies[0] <= 1:
        return 1.0
    return float(frequency.taper(model.frequencies, np.array(imt.frequency)))


def _check_kind(own: TrainingBase, imts: tuple[IMT, ...]) -> None:
    if (kind(imts[0]) in FOURIER) != bool(own.is_fourier):
        held = "Fourier amplitudes" if own.is_fourier else "response spectra"
        raise Unknown(f"the model knows that base only in {held}")


def medians_of(gmpe: Any, own: TrainingBase, imts: tuple[IMT, ...]) -> Array:
    """(Q, M): the ln medians of a GSIM for the scenarios. A parameter that they lack is zero."""
    _check_kind(own, imts)
    try:
        with np.errstate(all="ignore"):
            found = base.by_magnitude(gmpe, medians.context(gmpe, own.columns), imts)[0].T
            found -= traits.ln_fourier_unit(gmpe) if own.is_fourier else 0.0
    except Exception as error:  # whatever a base makes of magnitudes that it was not built for
        raise Unknown(f"it fails for the model's records ({error!r})") from None
    if not np.isfinite(found).all():
        raise Unknown("it gives no finite median for some of the model's records")
    return found


def _fit(model: Model, gmpe: Any, imts: tuple[IMT, ...]) -> tuple[Difference, Array]:
    """From a GSIM to the base as the model keeps it, and the share (M,) that each measure gets."""
    assert model.base
    _check_kind(model.base, imts)
    kept = [model.base.median(period_of(imt)) for imt in imts]
    share = np.array([0.0 if x is None else _in_band(model, imt) for x, imt in zip(kept, imts)])
    gaps, used = np.zeros((len(model.base.counts), len(imts))), np.flatnonzero(share)
    if len(used):
        other = medians_of(gmpe, model.base, tuple(imts[m] for m in used))
        gaps[:, used] = share[used] * (np.transpose([kept[m] for m in used]) - other)
    return model.base.difference(gaps), share


_tie = lru_cache(maxsize=8)(_fit)  # it is the same for every branch


def difference(gsim: Checked, imts: tuple[IMT, ...]) -> Difference | None:
    """From the base, with all its arguments, to the model's, as it holds at recordings."""
    try:
        return _fit(gsim.handle.model, gsim.gmpe, imts)[0] if gsim.handle.model.base else None
    except Unknown as cause:
        notices.tell(f"{_NOT_ALLOWED.format(type(gsim.gmpe).__name__)}: {cause}", gsim.said)
        return None


def _regional_share(model: Model, share: Array, mag: Array) -> Array:
    if not (carried := model.carry_over):
        return share
    factor = carried.factor[PARTS.index("regional")].mean()
    return share * (1 - (1 - factor) * carried.largeness(mag))


def shift(
    model: Model,
    found: Difference,
    coverage: Mapping[str, Array],
    columns: Columns,
    rows: Array | slice,
) -> Array:
    """(M, N): what a difference adds at these `rows`, with each term's `coverage`."""
    rrup, vs30 = columns["rrup"][rows], columns["vs30"][rows] if "vs30" in columns else None
    total = np.zeros((len(found.level), len(rrup)))
    for name, share in coverage.items():
        if name == "regional":
            share = _regional_share(model, share, columns["mag"][rows])
        total += share * found.of_term(name, rrup, vs30)
    return total


@dataclass
class _Known:
    """What holds for every context. It stays with the GSIM, and so travels to a job's workers."""

    tie: Difference | None = None
    plain: Comparison | None = None  # these two are of the GSIM's `relatives`
    adapted: Comparison | None = None
    messages: list[str] = field(default_factory=list)  # {} stands for the base's name

    @property
    def nbytes(self) -> int:
        return sum(each.nbytes for each in (self.plain, self.adapted) if each)


def _find(gsim: Checked, imts: tuple[IMT, ...]) -> _Known:
    model = gsim.handle.model
    assert model.base
    try:
        _check_kind(model.base, imts)
        if (own := relatives.own_base(own_name(model))) is None:
            raise Unknown("this engine lacks that base")
        tie, share = _tie(model, own, imts)
    except Unknown as cause:
        return _Known(messages=[f"{_NOT_ALLOWED}: {cause}"])
    comparisons = (
        Comparison.of(model, own, imts, share) if each is not None and share.any() else None
        for each in (gsim.relatives.plain, gsim.relatives.adapted)
    )
    lacking = [imt.string for imt, x in zip(imts, share) if not x and _in_band(model, imt)]
    messages = [f"for {name} {_NOT_ALLOWED}, which does not give that measure" for name in lacking]
    matters = (
        max(np.abs(part).max() for part in (tie.by_distance, tie.by_vs30, tie.level)) > _NEGLIGIBLE
    )
    plain, adapted = comparisons
    tie = tie if plain is None else tie.beyond(NEAR)  # another base stands as it is near a rupture
    return _Known(tie if matters else None, plain, adapted, messages)


def _distance(gsim: Checked, columns: Any, part: slice = slice(None)) -> Array:
    used = gsim.gmpe.REQUIRES_DISTANCES
    rjb = columns["rjb"][part] if "rjb" in used and "rrup" not in used else None
    return distance(columns["rrup"][part], rjb)


@dataclass(frozen=True)
class Prepared:
    """The difference of bases for one context of N pairs."""

    gsim: Checked
    tie: Difference | None
    allowance: Allowance
    kind: Array  # (N,) of site
    adapted: Array | None  # (M, N): what `_for_attenuation` adds to the path's part

    def add(self, mean: Array, columns: Columns, part: slice, terms: Adjusted) -> None:
        """To the `mean` of the pairs in `part`, as far as each of the `terms` applies."""
        model, kind, mag = self.gsim.handle.model, self.kind[part], columns["mag"][part]
        coverage = {name: np.zeros(len(mag)) for name in self.gsim.options.terms}
        for name, share in terms.effects.coverage.items() if terms.effects else ():
            coverage[name][terms.rows] = share
        beyond, reach = classes.beyond(self.gsim, mag, columns["rrup"][part]), dict(terms.reach)
        if beyond is not None and model.extent and model.extent.is_subduction:
            # The path term is gone there, and the base stands as the user gave it.
            coverage, reach = (
                {k: x * (1 - beyond) for k, x in d.items()} for d in (coverage, reach)
            )
        if self.tie:
            mean += shift(model, self.tie, coverage, columns, part)
        if "path" in coverage:
            f = self.allowance.of_path(kind, mag, _distance(self.gsim, columns, part))
            f = limited(f if self.adapted is None else f + self.adapted[:, part], beyond)
            mean += reach["path"] * f
            if f.compress(reach["path"] > coverage["path"] + 1e-6, axis=1).any():
                notices.tell(_OUTLASTS.format(float(model.domain.max_length)), self.gsim.said)
        if "site" in coverage and "vs30" in columns:
            mean += coverage["site"] * self.allowance.of_site(kind, columns["vs30"][part])
        if "regional" in coverage:
            mean += _regional_share(model, reach["regional"], mag) * self.allowance.of_region(kind)


def prepared(gsim: Checked, imts: tuple[IMT, ...], ctx: Array) -> Prepared | None:
    """For `imts` of one kind. None where there is nothing to add."""
    model, name = gsim.handle.model, type(gsim.gmpe).__name__
    if not gsim.allows:
        return None
    kept = vars(gsim).setdefault("differences", {})
    if imts not in kept and model.base:
        key = gsim.plain_key, model.base, imts
        kept[imts] = sharing.shared(key, partial(_find, gsim, imts), gsim.said)
    known: _Known = kept.get(imts) or _Known()
    for message in known.messages:
        notices.tell(message.replace("{}", name), gsim.said)
    if "regional" in gsim.options.terms and not (known.plain or _is_on_own_base(gsim, known)):
        notices.tell(_REGIONAL_HINT, gsim.said)
    if not (known.tie or known.plain or known.adapted):
        return None
    allowance, kinds = Allowance.none(len(imts)), np.zeros(1, np.intp)
    if known.plain:
        allowance, kinds, is_whole = known.plain.at(model, gsim.relatives.plain, ctx)
        if not is_whole:
            cause = "it gives no median for ruptures and sites like the model's"
            notices.tell(f"{_NOT_ALLOWED.format(name)}: {cause}", gsim.said)
    adapted = None
    if known.adapted and "path" in gsim.options.terms:
        adapted = _for_attenuation(gsim, known.adapted, allowance, kinds, ctx, imts)
    return Prepared(gsim, known.tie, allowance, np.broadcast_to(kinds, len(ctx)), adapted)


def _is_on_own_base(gsim: Checked, known: _Known) -> bool:
    return bool(gsim.handle.model.base) and gsim.relatives.plain is None and not known.messages


def _for_attenuation(
    gsim: Checked, of: Comparison, plain: Allowance, kinds: Array, ctx: Array, imts: tuple[IMT, ...]
) -> Array | None:
    """(M, N): what takes back an argument's change of attenuation, since f makes its own.

    It draws that branch towards the plain base, and never past it.
    """
    model, mag, rrup = gsim.handle.model, np.asarray(ctx["mag"], float), _distance(gsim, ctx)
    allowance, own_kinds, _ = of.at(model, gsim.relatives.adapted, ctx)
    change = allowance.of_path(own_kinds, mag, rrup) - plain.of_path(kinds, mag, rrup)
    bare = gsim.relatives.plain
    bare = relatives.own_base(own_name(model)) if bare is None else bare
    assert bare is not None
    if np.abs(change).max() < 1e-4 or not set(bare.requires()) <= set(ctx.dtype.names or ()):
        return change
    results = np.zeros((2, 4, len(imts), len(ctx)))
    for each, out in zip((bare, gsim.relatives.adapted), results):
        base.compute(each, ctx, imts, out)
    gap = np.nan_to_num(results[0, 0] - results[1, 0])
    return change.clip(np.minimum(gap, 0), np.maximum(gap, 0))
