"""Go through the twin's stored ruptures again, for what the engine does not keep.

That is the hazard under each draw of the terms, with the terms added one by one, and by cause.
Our sums take every rupture as Poissonian. So they serve only as ratios to the engine's own rates,
which know of other sources, and `Sums.default` shows how far the two agree.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from openquake.hazardlib import contexts
from scipy.spatial import KDTree
from scipy.special import ndtr

from ..common.arrays import Array, blocks
from ..common.compiled import compiled
from ..engine.gsim import CGMFAS, sharing
from ..engine.gsim.cgmfas import varied
from ..engine.patches import notices
from ..tables.seen import largest_magnitude

#: The shares of `Sums.shares`: of ruptures with any term, with the path term, larger than any that
#: was recorded, and within NEIGHBOUR km of a recorded earthquake; the last two among the first.
SHARES = ("adjusted", "path", "beyond", "neighboured")
NEIGHBOUR = 30.0
_PAIRS, _CELLS, _WIDEST = 4000, 4096, 8.0
_NOTHING = 1e-4  # ln units: well over what rounding leaves of a term that has faded


@dataclass(frozen=True)
class Sums:
    """Exceedances in the investigation time. Axes are those of `rates`; Y are the design levels."""

    #: (5, G, N, M, L): the base; with the allowance; the path term; all terms; and their sigma.
    steps: Array
    draws: Array  # (D, G, N, M, L)
    #: (2, S, N, M, Y): ergodic and not, of the mean over the tree, for each source and region.
    causes: Array
    sources: list[tuple[str, str]]  # (S,): a source's id, and its tectonic region
    shares: dict[str, Array]  # (N, M, Y): parts of the ergodic `causes`
    classes: dict[str, str]  # by tectonic region, the class whose terms it gets; "" for none

    @property
    def default(self) -> Array:
        return self.steps[-1]


@compiled
def _add(
    out: Array, means: Array, sigma: Array, rate: Array, site: Array, levels: Array, tail: Array
) -> None:
    """To `out` (K, N, M, L), for `means` (K, M, P) in units of `tail`'s cells times `sigma`."""
    middle = (len(tail) - 1) / 2
    for k in range(len(means)):
        for m in range(len(levels)):
            for p in range(len(rate)):
                curve, scale = out[k, site[p], m], 1 / sigma[m, p]
                for level in range(len(curve)):
                    at = max((levels[m, level] - means[k, m, p]) * scale + middle, 0.0)
                    if not at < 2 * middle:
                        break
                    cell = int(at)
                    curve[level] += rate[p] * (
                        tail[cell] + (at - cell) * (tail[cell + 1] - tail[cell])
                    )


def _survival(z: Array, truncation: float) -> Array:
    return ((ndtr(truncation) - ndtr(z)) / (2 * ndtr(truncation) - 1)).clip(0, 1)


class _Branches:
    """The GSIMs of one context maker, each as the job has it and in the forms that we need."""

    def __init__(self, maker: Any, draws: int) -> None:
        self.maker, self.gsims = maker, list(maker.gsims)
        self.forms = [self._forms(each) for each in self.gsims]
        ours = sorted(filter(self.is_ours, self.gsims), key=lambda each: len(each.unweighted))
        self.first = ours[0] if ours else None  # a draw's unit field is the same on every base
        self.drawn = [varied(x, epsilon=0.0) for x in ours[:1]]
        self.drawn += [varied(x, realization=number) for x in ours[:1] for number in range(draws)]
        every = [each for forms in self.forms if len(forms) > 1 for each in forms] + self.drawn
        sharing.introduce([x.gmpe.gmpe if x.is_inside else x for x in every])

    @staticmethod
    def is_ours(gsim: Any) -> bool:
        return isinstance(gsim, CGMFAS)

    def _forms(self, gsim: Any) -> list[Any]:
        if not self.is_ours(gsim):
            return [gsim]
        path = tuple({"path"} & set(gsim.options.terms))
        plain: dict[str, Any] = {"single_station": False, "phi_sp": None, "allows": False}
        return [
            varied(gsim, terms=(), **plain),
            varied(gsim, terms=path, **plain),
            varied(gsim, allows=False),
            varied(gsim),
            varied(gsim, epsilon=1.0),
        ]

    def moments(self, ctx: Array) -> Iterator[tuple[Array, Array, Array, Array]]:
        """For each GSIM: the means (5, M, P) and sigmas of `Sums.steps`; those of the draws."""

        def of(gsim: Any) -> Array:
            return self.maker.get_4MN([ctx], gsim)[:2]

        fields = np.zeros((0, len(self.maker.imts), len(ctx)))
        if self.first is not None:
            centre, *drawn = (of(each)[0] for each in self.drawn)
            psi = of(self.forms[self.gsims.index(self.first)][-1])[0] - centre
            fields = (np.array(drawn) - centre) / np.maximum(psi, 1e-12)
        for forms in self.forms:
            base, path, terms, ours, branch = [*map(of, forms)] * (5 // len(forms))
            allowed = ours[0] - (terms[0] - base[0])
            means = np.array([base[0], allowed, allowed + (path[0] - base[0]), ours[0], ours[0]])
            draws = ours[0] + (branch[0] - ours[0]) * fields
            yield means, np.array([*[base[1]] * 4, ours[1]]), draws, branch[1]

    def marks(self, ctx: Array, means: Array) -> list[Array | bool]:
        """For each of SHARES, whether a pair (M, P) counts."""
        if self.first is None:
            return [False] * len(SHARES)
        model = self.first.handle.model
        moved = np.abs(means[[3, 2]] - means[1]) > _NOTHING
        adjusted, path = moved.any(axis=1, keepdims=True) & moved.any(axis=2, keepdims=True)
        near = np.zeros(len(ctx), bool)
        if model.source:
            places = model.domain.project(ctx["hypo_lon"], ctx["hypo_lat"])
            near = KDTree(model.source.points).query(places)[0] <= NEIGHBOUR
        beyond = ctx["mag"] > largest_magnitude(model) + 0.05
        return [adjusted | path, path, adjusted & beyond, adjusted & near]


def _pairs(store: Any, makers: Any) -> Iterator[tuple[Any, Array, Array, Array]]:
    """Each maker, a context of all its pairs, their expected counts, and their sources' ids."""
    by_maker: dict[int, list[Array]] = {}
    for group, stored in contexts.read_ctx_by_grp(store).items():
        by_maker.setdefault(int(makers[group].gid[0]), []).append(stored)
    info, years = store["source_info"][:], store["oqparam"].investigation_time
    ids = np.array([re.split("[:;]", name.decode())[0] for name in info["source_id"]])
    for groups in by_maker.values():
        stored = np.concatenate(groups)
        ctx = (maker := makers[stored["grp_id"][0]]).new_ctx(len(stored))
        for name in set(ctx.dtype.names) & set(stored.dtype.names or ()) - {"probs_occur"}:
            ctx[name] = stored[name]
        ctx["mag"] = ctx["mag"].round(3)  # as before it was stored in float32
        counts = stored["occurrence_rate"] * years
        for row in np.flatnonzero(np.isnan(counts)):
            counts[row] = (chances := stored["probs_occur"][row]) @ np.arange(len(chances))
        # The engine numbers mutually exclusive sources otherwise: those get their group's first.
        source = stored["src_id"].clip(0, len(info) - 1)
        first = pd.Series(info["grp_id"]).drop_duplicates()
        first = pd.Series(first.index, first.to_numpy())[stored["grp_id"]].to_numpy()
        source = np.where(info["grp_id"][source] == stored["grp_id"], source, first)
        yield maker, ctx, counts, ids[source]


def _by_magnitude(ctx: Array) -> Iterator[Array]:
    """Rows of one magnitude, as a job gives them to a GSIM."""
    for mag in np.unique(ctx["mag"]):
        rows = np.flatnonzero(ctx["mag"] == mag)
        yield from (rows[part] for part in blocks(len(rows), _PAIRS))


def sums_of(
    store: Any,
    makers: Sequence[Any],
    weights: Array,
    design: Array,
    draws: int,
    progress: Callable[[int, int], None],
) -> Sums:
    """`weights` (G, M) are the parts'; `design` (N, M, Y) are levels of motion."""
    oq, found = store["oqparam"], list(_pairs(store, makers))
    levels, truncation = np.log(oq.imtls.array), np.clip(oq.truncation_level, 1e-3, _WIDEST)
    tail = _survival(np.linspace(-truncation, truncation, _CELLS + 1), truncation)
    cell, shape = 2 * truncation / _CELLS, (len(design), *levels.shape)
    steps, drawn = np.zeros((len(weights), 5, *shape)), np.zeros((len(weights), draws, *shape))
    sources = sorted({(name, maker.trt) for maker, *_, ids in found for name in set(ids)})
    numbers = {source: number for number, source in enumerate(sources)}
    causes, shares = np.zeros((2, len(sources), *design.shape)), np.zeros((4, *design.shape))
    classes, done, total = {}, 0, sum(len(each[1]) for each in found)
    for maker, whole, counts, ids in found:
        branches = _Branches(maker, draws)
        classes[maker.trt] = branches.first.handle.tectonic_class if branches.first else ""
        source = np.array([numbers[name, maker.trt] for name in ids])
        for rows in _by_magnitude(whole):
            ctx, count = whole[rows], counts[rows]
            site = ctx["sids"].astype(np.int64)
            given, at = (count, site, levels, tail), np.log(design[site]).transpose(1, 0, 2)
            exceeding = np.zeros((2 + len(SHARES), *at.shape))
            with notices.collected():  # the job has told them
                for g, (means, sigmas, *of_draws) in zip(maker.gid, branches.moments(ctx)):
                    _add(steps[g, :4], means[:4], sigmas[0] * cell, *given)
                    _add(steps[g, 4:], means[4:], sigmas[4] * cell, *given)
                    _add(drawn[g], of_draws[0], of_draws[1] * cell, *given)
                    z = (at - means[::4, ..., None]) / sigmas[::4, ..., None]
                    rates = _survival(z, truncation) * np.outer(weights[g], count)[..., None]
                    exceeding[:2] += rates
                    for out, mark in zip(exceeding[2:], branches.marks(ctx, means)):
                        out += rates[0] * np.asarray(mark)[..., None]
            by_pair = exceeding.transpose(2, 0, 1, 3)
            np.add.at(np.moveaxis(causes, 0, 2), (source[rows], site), by_pair[:, :2])
            np.add.at(shares.swapaxes(0, 1), site, by_pair[:, 2:])
            progress(done := done + len(rows), total)
        if branches.first is None:
            drawn[maker.gid] = steps[maker.gid, 4:]
    shares /= np.maximum(causes[0].sum(axis=0), 1e-300)
    named = dict(zip(SHARES, shares.clip(0, 1)))
    return Sums(steps.swapaxes(0, 1), drawn.swapaxes(0, 1), causes, sources, named, classes)
