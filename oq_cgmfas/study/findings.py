"""A study's numbers: curves, design values, and how the change comes about."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from openquake.commonlib import datastore
from openquake.hazardlib import contexts

from ..common.arrays import Array
from ..common.errors import InputError
from ..scoring.curves import motion_at
from .plan import Plan
from .rates import Rates, fractiles
from .runs import Run
from .ruptures import Sums, sums_of

FRACTILES = {"q05": 0.05, "q16": 0.16, "q50": 0.5, "q84": 0.84, "q95": 0.95}
STEPS = ("allowance", "path", "site", "sigma")


@dataclass(frozen=True)
class Findings:
    """Axes are those of `rates`, and Y return periods."""

    imts: list[str]
    levels: Array  # (M, L)
    #: (N, M, L) probabilities, by their column in spectra.csv: "ergodic", "nonergodic", FRACTILES,
    #: and with an ergodic weight "mixed", "mixed_q16" and "mixed_q84".
    curves: dict[str, Array]
    values: dict[str, Array]  # (N, M, Y) the motions of those; NaN outside the levels
    steps: dict[str, Array]  # (N, M, Y): factors, whose product is nonergodic / ergodic
    sums: Sums
    mismatch: Array  # (N,): the greatest share by which our sums miss the engine's rates
    realisations: int
    is_sampled: bool
    vs30: Array  # (N,)


def _motions(curves: Array, levels: Array, poes: Array) -> Array:
    return np.stack([motion_at(curves, levels, poe) for poe in poes], axis=-1)


def _design_levels(ergodic: Rates, poes: Array) -> Array:
    """(N, M, Y): where causes are compared. It is on rock, and within the job's levels."""
    curves, levels = ergodic.mean, ergodic.rock_levels
    if ergodic.amplifier:
        curves = -np.expm1(-np.einsum("gm,gnml->nml", ergodic.part_weights, ergodic.parts))
    found = _motions(curves, levels, poes)
    ends = np.where(curves[..., :1] < poes, levels[:, :1], levels[:, -1:])
    return np.where(np.isnan(found), ends, found)


def _curves(ergodic: Rates, twin: Rates, draws: Array, weight: float) -> dict[str, Array]:
    spread = np.zeros((len(FRACTILES) + 2, *twin.mean.shape))
    for site, m in np.ndindex(twin.mean.shape[:2]):
        if not twin.weights[:, m].any():
            continue
        ours = twin.sample(draws, site, m)
        spread[:-2, site, m] = fractiles([ours], [*FRACTILES.values()])
        if weight:
            theirs = ergodic.sample(ergodic.parts[None], site, m)
            both = [(ours[0], ours[1] * (1 - weight)), (theirs[0], theirs[1] * weight)]
            spread[-2:, site, m] = fractiles(both, [FRACTILES["q16"], FRACTILES["q84"]])
    curves = {"ergodic": ergodic.mean, "nonergodic": twin.mean, **dict(zip(FRACTILES, spread))}
    if weight:
        curves["mixed"] = weight * ergodic.mean + (1 - weight) * twin.mean
        curves["mixed_q16"], curves["mixed_q84"] = spread[-2:]
    return curves


def _steps(twin: Rates, steps: Array, poes: Array, change: Array) -> dict[str, Array]:
    """The medians move under the base's sigma. What is left of the `change` is sigma's."""
    rates, curves = np.einsum("gm,kgnml->knml", twin.part_weights, steps[:-1]), []
    for site, m in np.ndindex(twin.mean.shape[:2]):
        curves.append(twin.probabilities(rates[:, site, m], site, m))
    stacked = np.swapaxes(curves, 0, 1).reshape(len(rates), *twin.mean.shape)
    values = np.array([_motions(each, twin.levels, poes) for each in stacked])
    return dict(zip(STEPS, [*(values[1:] / values[:-1]), change * values[0] / values[-1]]))


def _mismatch(twin: Rates, sums: Sums, poes: Array) -> Array:
    ours, theirs = (
        np.einsum("gm,gnml->nml", twin.part_weights, x) for x in (sums.default, twin.parts)
    )
    matters = (theirs > poes.min() / 3) & (theirs < 3 * poes.max())
    return np.where(matters, np.abs(ours / np.maximum(theirs, 1e-300) - 1), 0).max(axis=(1, 2))


def _read(store: Any) -> tuple[Rates, Any]:
    makers = contexts.read_cmakers(store)
    makers = makers.to_array() if hasattr(makers, "to_array") else makers  # one for each group
    return Rates.of(store, makers), makers


def findings_of(plan: Plan, first: Run, second: Run, progress: Callable) -> Findings:
    """Of the ergodic run and its twin."""
    with datastore.read(str(first.store.absolute())) as store:
        ergodic = _read(store)[0]
    if not ergodic.mean.any():
        raise InputError("every hazard curve is zero: no source is within maximum_distance")
    with datastore.read(str(second.store.absolute())) as store:
        (twin, makers), design = _read(store), _design_levels(ergodic, plan.poes)
        given = twin.part_weights, design, plan.choices.realizations
        sums, vs30 = sums_of(store, makers, *given, progress), store["sitecol"].vs30
    # Our sum over ruptures is checked against the engine's rates, but not at the smallest ones,
    # which are mostly rounding error.
    is_clear = np.minimum(sums.default, twin.parts) > 1e-5 * plan.poes.min()
    scale = np.divide(twin.parts, sums.default, np.ones_like(twin.parts), where=is_clear)
    curves = _curves(ergodic, twin, sums.draws * scale, plan.choices.ergodic_weight)
    values = {name: _motions(each, twin.levels, plan.poes) for name, each in curves.items()}
    steps = _steps(twin, sums.steps * scale, plan.poes, values["nonergodic"] / values["ergodic"])
    tree = len(twin.weights), bool(plan.oq.number_of_logic_tree_samples)
    mismatch = _mismatch(twin, sums, plan.poes)
    return Findings(twin.imts, twin.levels, curves, values, steps, sums, mismatch, *tree, vs30)


def table_of(plan: Plan, found: Findings) -> dict[str, Array]:
    """The columns of spectra.csv."""
    shape = found.values["ergodic"].shape
    site, year, m = np.indices((shape[0], shape[2], shape[1])).reshape(3, -1)
    shares = {f"{name}_share": found.sums.shares[name] for name in ("adjusted", "path")}
    factors = {f"{name}_factor": each for name, each in found.steps.items()}
    values = found.values
    first = {name: values[name] for name in ("ergodic", "nonergodic", "q16", "q84")}
    rounded = np.vectorize(lambda value: float(f"{value:.6g}"))
    return {
        "lon": plan.lon[site],
        "lat": plan.lat[site],
        "years": plan.years[year],
        "imt": np.array(found.imts)[m],
        **{k: rounded(x[site, m, year]) for k, x in (first | shares | values | factors).items()},
    }
