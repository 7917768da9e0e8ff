"""The first step for a context: the base's mean and sigma."""

from collections.abc import Hashable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from openquake.hazardlib.gsim.base import GMPE
from openquake.hazardlib.gsim.bayless_abrahamson_2018 import BaylessAbrahamson2018
from openquake.hazardlib.imt import IMT

from ...adjustment import Moments, single_station
from ...adjustment.modified_sigma import Unmodified
from ...common.arrays import Array
from ..patches import notices
from . import base, bayless, checks, sharing, traits
from .checks import Checked, Columns

_SCALED = (
    "the arguments of {} change its sigma, so the non-ergodic sigma is scaled by the same ratio; "
    "even a fixed sigma does not stay fixed, unless its ModifiableGMPE is put around CGMFAS"
)
_SINGLE_STATION = (
    "a ModifiableGMPE's delta that lowers the total sigma is taken to make it single-station, "
    "which is not done twice; for a lower branch of sigma, use set_scale_total_sigma_scalar"
)
_OWN_RESPONSE = notices.Note(
    "takes the scatter between sites out of sigma; the uncertainty of the site's own response must "
    "be carried elsewhere"
)


class Ergodic(NamedTuple):
    values: Array  # (4, M, N): mean, sigma, tau and phi
    returned: Any = None  # by the base's `compute`: a few give a shift
    phi_s2s: Array | None = None  # (M, N), where the base states it

    @property
    def nbytes(self) -> int:
        return self.values.nbytes + getattr(self.returned, "nbytes", 0)


def _use_compiled(said: set[str]) -> bool:
    """Whether our Bayless-Abrahamson model may stand in for the engine's."""
    if not bayless.matches_engine():
        notices.tell(
            "this engine's BaylessAbrahamson2018 differs from our compiled copy, so the engine's "
            "is used, which is much slower",
            said,
        )
    return bayless.matches_engine()


def _from_engine(gsim: Checked, ctx: Array, imts: tuple[IMT, ...]) -> Ergodic:
    out = np.zeros((4, len(imts), len(ctx)))
    return Ergodic(out, base.compute(gsim.gmpe, ctx, imts, out))


def only_check(gsim: Checked, ctx: Array, imts: tuple[IMT, ...]) -> Ergodic:
    """Only find out whether the base can give these `imts`; nothing is compiled."""
    if type(gsim.gmpe) is not BaylessAbrahamson2018:
        return _from_engine(gsim, ctx, imts)
    bayless.spectrum(tuple(imt.frequency for imt in imts))
    return placeholder(len(imts), len(ctx))


def placeholder(imts: int, pairs: int) -> Ergodic:
    """A mean of 0 and a sigma of 1, for a result that nothing uses."""
    out = np.zeros((4, imts, pairs))
    out[1] = 1
    return Ergodic(out)


def compute(
    gsim: Checked, ctx: Array, digest: Hashable, columns: Columns, imts: tuple[IMT, ...]
) -> Ergodic:
    """Its values are the caller's to change. `digest` is the context's, from `sharing`."""
    if type(gsim.gmpe) is BaylessAbrahamson2018 and _use_compiled(gsim.said):
        spectrum = bayless.spectrum(tuple(imt.frequency for imt in imts))
        out = np.empty((4, len(imts), len(ctx)))
        out[0] = spectrum.ln_eas(tuple(columns[name] for name in bayless.PARAMETERS))
        out[1], out[2], out[3], phi_s2s = spectrum.sigmas(columns["mag"])
        return Ergodic(out, None, phi_s2s)
    work = partial(_from_engine, gsim, ctx, imts)
    found = sharing.shared((gsim.base_key, digest, imts), work, gsim.said)
    return found._replace(values=found.values.copy()) if gsim.base_key else found


def moments_of(
    gsim: Checked, found: Ergodic, ctx: Array, columns: Columns, imts: tuple[IMT, ...]
) -> Moments:
    """The same values, checked, with what is known of the parts of the base's sigma."""
    mean, sigma, tau, phi = found.values
    checks.check_result(gsim, columns, mean, sigma)
    phi_s2s = found.phi_s2s
    if phi_s2s is None:
        share = traits.site_share(gsim.gmpe, imts, columns["mag"])
        phi_s2s = None if share is None else share * phi
    if "lacks" not in vars(gsim):
        vars(gsim)["lacks"] = traits.variances_left_out(_unmodified(gsim), ctx[:1], imts)
    return Moments(mean, sigma, tau, phi, phi_s2s, vars(gsim)["lacks"])


def _unmodified(gsim: Checked) -> GMPE:
    return gsim.gmpe if gsim.relatives.unmodified is None else gsim.relatives.unmodified


def before_changes(
    gsim: Checked, stated: Moments, ctx: Array, imts: tuple[IMT, ...]
) -> Unmodified | None:
    """The base's sigmas without what the user did to them; None if that is nothing."""
    if gsim.relatives.unmodified is None:
        return None
    out = np.zeros((4, len(imts), len(ctx)))
    base.compute(gsim.relatives.unmodified, ctx, imts, out)
    if np.array_equal(out[1:], [stated.sigma, stated.tau, stated.phi]):
        return None
    total = traits.single_station_total(gsim.gmpe, out[1], out[2])
    if total is not None:
        notices.tell(_SINGLE_STATION, gsim.said)
    kept = np.where(stated.tau > 0, out[1], out[3]) if total is None else total
    if not np.allclose(stated.sigma, kept):
        notices.tell(_SCALED.format(type(gsim.gmpe).__name__), gsim.said)
    share, (mean, sigma, tau, phi) = traits.site_share(_unmodified(gsim), imts, ctx["mag"]), out
    moments = Moments(mean, sigma, tau, phi, None if share is None else share * phi, stated.lacks)
    return Unmodified(moments, total)


def at_one_site(
    gsim: Checked, stated: Moments, plain: Unmodified | None
) -> tuple[Moments, Unmodified | None] | None:
    """Both without the scatter between sites; None unless that is asked for, and still to do."""
    if not gsim.options.single_station or "site" in {*gsim.options.terms, *stated.lacks}:
        return None
    if plain and plain.single_station is not None:
        return None
    notices.tell(_OWN_RESPONSE, gsim.said)
    before = plain.moments if plain else stated
    after = single_station.without_sites(gsim.handle.model, before)
    return single_station.in_proportion(stated, before, after), plain and Unmodified(after, None)
