"""A finished calculation as the engine keeps it: a curve of rates for each GSIM of each group.

Those are the *parts* here. A realisation of the logic tree, sources included, is the sum of some
parts. So fractiles over the tree and the terms together need only each part under each draw of the
terms, however many realisations there are. One draw serves all the parts of a sum.

Arrays have N sites, M measures, L levels, G parts, R realisations and D draws.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from openquake.hazardlib.site_amplification import AmplFunction, Amplifier
from scipy import sparse

from ..common.arrays import Array
from ..engine.offline.results import weights_of

#: Of realisations x draws, the most that are all taken. The engine amplifies curves slowly.
_MOST, _MOST_AMPLIFIED = 2**15, 2**10


@dataclass(frozen=True)
class Rates:
    parts: Array  # (G, N, M, L): exceedances in the investigation time, before any amplification
    sums: Any  # (R, G), sparse: the parts of each realisation
    weights: Array  # (R, M)
    mean: Array  # (N, M, L'): the engine's mean probabilities
    levels: Array  # (M, L'): of `mean`
    rock_levels: Array  # (M, L): of `parts`
    imts: list[str]
    amplifier: Any = None
    codes: Sequence[bytes] = ()  # of each site's amplification

    @classmethod
    def of(cls, store: Any, makers: Sequence[Any]) -> "Rates":
        oq, tree = store["oqparam"], store["full_lt"].init()
        imts, rock = list(oq.imtls), np.array(oq.imtls.array)
        members = {g: rlzs for x in makers for g, rlzs in zip(x.gid, x.gsims.values())}
        rows = np.concatenate(list(members.values()))
        columns = np.repeat(list(members), [len(each) for each in members.values()])
        weights = weights_of(tree, tree.get_realizations(), imts)
        sums = sparse.csr_array((np.ones(len(rows)), (rows, columns)), (len(weights), len(members)))
        if "hcurves-stats" in store:
            mean = store["hcurves-stats"][:, list(oq.hazard_stats()).index("mean")]
        else:
            mean = store["hcurves-rlzs"][:, 0]
        parts, kept = np.zeros((len(members), len(mean), rock.size)), store["_rates"]
        np.add.at(parts, (kept["gid"][:], kept["sid"][:], kept["lid"][:]), kept["rate"][:])
        found = parts.reshape(*parts.shape[:2], *rock.shape), sums, weights, mean.astype(float)
        if "amplification" not in oq.inputs:
            return cls(*found, rock, rock, imts)
        table = AmplFunction.read_df(oq.inputs["amplification"])
        sites, soil = store["sitecol"], np.tile(oq.soil_intensities, (len(imts), 1))
        amplifier = Amplifier(oq.imtls, table, oq.soil_intensities)
        return cls(*found, soil, rock, imts, amplifier, sites.ampcode)

    @property
    def part_weights(self) -> Array:
        """(G, M): of the realisations that hold each."""
        return self.sums.T @ self.weights

    def probabilities(self, rates: Array, site: int, m: int) -> Array:
        """(K, L'): at the surface, from K curves of `rates` (K, L)."""
        poes = -np.expm1(-rates)
        if self.amplifier is None:
            return poes
        out, reached = np.zeros((len(poes), self.levels.shape[1])), poes[:, 0] > 1e-30
        out[reached] = self.amplifier.amplify_one(self.codes[site], self.imts[m], poes[reached].T).T
        return out

    def sample(self, draws: Array, site: int, m: int) -> tuple[Array, Array]:
        """Curves (K, L') and their weights, of the realisations under the `draws` (D, G, N, M, L).

        Where those are too many, the realisations are taken evenly by weight, each with a draw.
        """
        weights, count = self.weights[:, m], len(draws)
        most = _MOST if self.amplifier is None else _MOST_AMPLIFIED
        if len(weights) * count <= most:
            which, draw = np.divmod(np.arange(len(weights) * count), count)
            weights = weights[which] / count
        else:
            steps = (np.arange(most) + 0.5) / most * weights.sum()
            which, weights = np.searchsorted(weights.cumsum(), steps), np.full(most, 1 / most)
            draw = np.random.default_rng(0).permutation(most) % count
        rates = np.empty((len(which), draws.shape[-1]))
        for number, parts in enumerate(draws[:, :, site, m]):
            rates[draw == number] = self.sums[which[draw == number]] @ parts
        return self.probabilities(rates, site, m), weights


def fractiles(samples: Sequence[tuple[Array, Array]], levels: Sequence[float]) -> Array:
    """(Q, L): of all the weighted curves, by the engine's rule."""
    curves, weights = (np.concatenate(each) for each in zip(*samples))
    curves, weights = curves[weights > 0].T.copy(), weights[weights > 0]
    order = np.argsort(curves, axis=1)
    return np.transpose(
        [np.interp(levels, weights[k].cumsum(), x[k]) for x, k in zip(curves, order)]
    )
