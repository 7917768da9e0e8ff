"""Allow for the difference between the GSIM's base and the one that the model was learnt on.

`model.training_base` has the method. Here the base is run on that model's scenarios, once.
"""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from openquake.hazardlib.imt import IMT

from ...arrays import Array
from ...model import Model, frequency
from ...model.carry_over import PARTS
from ...model.training_base import PGV_PERIOD, Difference, TrainingBase
from ..inspection import FOURIER, kind
from ..patches import notices
from . import base, sharing, traits
from .checks import Checked, Columns

_REGIONAL_HINT = (
    "the regional term is the difference from the base that the model was trained against; "
    "another base can differ by 0.3 ln units more or less, which its psi does not include"
)


class Unknown(Exception):
    """Why the difference cannot be found."""


def period_of(imt: IMT) -> float:
    """As in `TrainingBase.periods`."""
    if kind(imt) in FOURIER:
        return 1 / imt.frequency
    return PGV_PERIOD if kind(imt) == "PGV" else imt.period


def difference(gsim: Checked, imts: tuple[IMT, ...]) -> Difference | None:
    """For `imts` of one kind. It stays with the GSIM, and so travels to a job's workers."""
    known = vars(gsim).setdefault("differences", {})
    if imts not in known:
        known[imts] = _find(gsim, imts)
    found, messages = known[imts]
    for message in messages:
        notices.tell(message, gsim.said)
    return found


def _find(gsim: Checked, imts: tuple[IMT, ...]) -> tuple[Difference | None, list[str]]:
    model, name = gsim.handle.model, type(gsim.gmpe).__name__
    hints = [_REGIONAL_HINT] if "regional" in gsim.options.terms else []
    if model.base is None:
        return None, hints
    told = f"the terms do not allow for how {name} differs from the base that they were learnt on"
    try:
        work = partial(medians_of, gsim.gmpe, model.base, imts)
        other = sharing.shared(
            (gsim.base_key or gsim.centre_key, model.base, imts), work, gsim.said
        )
    except Unknown as cause:
        return None, [f"{told}: {cause}", *hints]
    gaps, messages = np.zeros_like(other), []
    for m, imt in enumerate(imts):
        own, share = model.base.median(period_of(imt)), _in_band(model, imt)
        if own is not None:
            gaps[:, m] = share * (own - other[:, m])
        elif share:
            messages.append(f"for {imt.string} {told}, which does not give that measure")
    return model.base.difference(gaps), messages


def _in_band(model: Model, imt: IMT) -> float:
    """The difference fades as the terms do. A stiff oscillator follows lower frequencies."""
    if kind(imt) not in FOURIER and imt.period * model.frequencies[0] <= 1:
        return 1.0
    return float(frequency.taper(model.frequencies, np.array(imt.frequency)))


def medians_of(gmpe: Any, own: TrainingBase, imts: tuple[IMT, ...]) -> Array:
    """(Q, M): the ln medians of a GSIM for the scenarios."""
    if (kind(imts[0]) in FOURIER) != bool(own.is_fourier):
        held = "Fourier amplitudes" if own.is_fourier else "response spectra"
        raise Unknown(f"the model knows that base only in {held}")
    columns = own.columns
    if lacking := sorted(set(gmpe.requires()) - set(columns)):
        raise Unknown(f"it needs {', '.join(lacking)}, which the model's records lack")
    columns |= {"vs30measured": columns["vs30measured"] > 0.5, "sids": np.arange(len(own.counts))}
    ctx = np.rec.fromarrays(columns.values(), [(name, x.dtype) for name, x in columns.items()])
    try:
        with np.errstate(all="ignore"):
            medians = base.by_magnitude(gmpe, ctx, imts)[0].T
            medians -= traits.ln_fourier_unit(gmpe) if own.is_fourier else 0.0
    except Exception as error:  # whatever a base makes of magnitudes that it was not built for
        raise Unknown(f"it fails for the model's records ({error!r})") from None
    if not np.isfinite(medians).all():
        raise Unknown("it gives no finite median for some of the model's records")
    return medians


def shift(
    model: Model,
    found: Difference,
    coverage: Mapping[str, Array],
    columns: Columns,
    rows: Array | slice,
) -> Array:
    """(M, N): what the difference adds at these `rows`, with each term's `coverage`."""
    rrup, vs30 = columns["rrup"][rows], columns["vs30"][rows] if "vs30" in columns else None
    total = np.zeros((len(found.level), len(rrup)))
    for name, share in coverage.items():
        if name == "regional" and (carried := model.carry_over):
            factor = carried.factor[PARTS.index(name)].mean()
            share = share * (1 - (1 - factor) * carried.largeness(columns["mag"][rows]))
        total += share * found.of_term(name, rrup, vs30)
    return total
