"""Compare the user's base with the model's own, once in a job; `model.allowance` has the method."""

from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from openquake.hazardlib.imt import IMT

from ...common.arrays import Array, blocks
from ...geometry.domain import LENGTH_FADE
from ...model import Model, allowance
from ...model.allowance import DISTANCES, MAGNITUDES, Allowance
from . import medians

#: m/s. The decay is taken on the first that the base accepts. Together they show whether it
#: depends on Vs30 at all.
_GROUNDS = (450.0, 800.0, 200.0, 2000.0)
_MOST_KINDS, _KINDS_AT_ONCE = 2000, 50  # of site


def _all_medians(gmpe: Any, model: Model, imts: tuple[IMT, ...], kinds: Array) -> list[Array]:
    """For each kind of site: at the scenarios (S, M, Q), and on the grid (S, M, grounds, K, L)."""
    assert model.base
    grids = [allowance.grid(vs30) for vs30 in _GROUNDS]
    on_grids = {name: np.concatenate([each[name] for each in grids]) for name in grids[0]}
    out = []
    for columns in (model.base.columns, on_grids):
        ctx = medians.context(gmpe, medians.with_usual_depths(columns), kinds)
        found = medians.where_given(gmpe, ctx, imts)
        out.append(found.reshape(len(imts), len(kinds), -1).swapaxes(0, 1))
    return [out[0], out[1].reshape(len(kinds), len(imts), -1, len(MAGNITUDES), len(DISTANCES))]


@lru_cache(maxsize=8)
def _of_own_base(model: Model, own: Any, imts: tuple[IMT, ...]) -> list[Array]:
    return [each[0] for each in _all_medians(own, model, imts, medians.ANY_SITE)]


@dataclass
class Comparison:
    """Of one base with the own, for some measures. It travels to a job's workers with the GSIM."""

    imts: tuple[IMT, ...]
    share: Array  # (M,): how much of the allowance each measure gets
    own: list[Array]  # `_all_medians` of the own base
    found: dict[bytes, Allowance | None] = field(default_factory=dict)  # by kind of site

    @classmethod
    def of(cls, model: Model, own: Any, imts: tuple[IMT, ...], share: Array) -> "Comparison":
        """Only the measures with a `share` are asked of either base."""
        imts = tuple(imt for imt, part in zip(imts, share) if part)
        return cls(imts, share, _of_own_base(model, own, imts))

    @property
    def nbytes(self) -> int:
        return 4 * self.own[1].nbytes

    def at(self, model: Model, gmpe: Any, ctx: Array) -> tuple[Allowance, Array, bool]:
        """The allowance, each pair's kind of site in it, and whether every kind has one."""
        kinds, kind = medians.kinds_of_site(medians.site_parameters(gmpe), ctx)
        keys = [each.tobytes() for each in kinds]
        if len(self.found) > _MOST_KINDS:
            self.found = {key: self.found[key] for key in keys if key in self.found}
        new = np.array([k for k, key in enumerate(keys) if key not in self.found])
        for part in blocks(len(new), _KINDS_AT_ONCE):
            for k, *other in zip(
                new[part], *_all_medians(gmpe, model, self.imts, kinds[new[part]])
            ):
                self.found[keys[k]] = self._fitted(model, *other)
        each = [self.found[key] for key in keys]
        return (
            Allowance.joined([x or Allowance.none(len(self.share)) for x in each]),
            kind,
            all(each),
        )

    def _fitted(self, model: Model, at_scenarios: Array, on_grids: Array) -> Allowance | None:
        assert model.base
        given = np.isfinite(on_grids).sum(axis=(0, 2, 3))
        if not given.any():
            return None
        ground, usual = given.argmax(), model.base.usual_magnitude
        reach = float(model.domain.max_length) * (1 + LENGTH_FADE)
        subduction = model.extent if model.extent and model.extent.is_subduction else None
        level = allowance.where_level(model.base, bool(subduction))
        f = allowance.decay(self.own[1][:, ground], on_grids[:, ground], usual, reach, level)
        if subduction:
            f = allowance.from_nearest(f, on_grids[:, ground], float(subduction.nearest))
        knows_vs30 = bool((np.abs(on_grids[:, :1] - on_grids[:, 1:]) > 1e-6).any())
        to_all = np.diag(self.share)[:, self.share > 0]  # (all measures, those with a share)
        gaps = (to_all @ (self.own[0] - at_scenarios)).T
        return Allowance.fitted(model.base, np.tensordot(to_all, f, 1), gaps, knows_vs30)
