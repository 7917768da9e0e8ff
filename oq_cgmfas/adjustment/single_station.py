"""A base's sigma without the scatter between sites, for a user who has the site's own response.

Where the path term applies, what is left at one site is then the model's own, from held-out
earthquakes. The split of the base's phi here serves wherever that term does not.
"""

from dataclasses import replace

import numpy as np

from ..common.arrays import Array
from ..model import Model
from .effects import components
from .moments import Moments

#: The usual single-station phi of active regions (Rodriguez-Marek et al. 2013). A base that does
#: not state its own is not taken below it.
USUAL_PHI = 0.45


def without_sites(model: Model, base: Moments) -> Moments:
    """A phi is split as the base states, or else as the model's variances are."""
    between, site, single_station = np.square(components(model)).mean(axis=1)
    within = (site + single_station) / (between + site + single_station)
    phi = np.where(base.phi > 0, base.phi, base.sigma * np.sqrt(within))
    if base.phi_s2s is None:
        kept = np.maximum(phi * np.sqrt(single_station / (site + single_station)), USUAL_PHI)
        removed: Array = (phi**2 - kept**2).clip(0)
    else:
        removed = base.phi_s2s**2
    # Some bases have a smaller total than their tau and phi give.
    whole = np.maximum(base.sigma**2, base.tau**2 + base.phi**2)
    return replace(
        base,
        sigma=base.sigma * np.sqrt(1 - removed / whole),
        phi=np.sqrt((base.phi**2 - removed).clip(0)),
        phi_s2s=None,
        lacks=base.lacks | {"site"},
    )


def in_proportion(stated: Moments, before: Moments, after: Moments) -> Moments:
    """The `stated` moments, with the user's changes, as the base goes from `before` to `after`."""
    of_phi = after.phi / np.maximum(before.phi, 1e-300)
    of_total = np.where((stated.tau == 0) & (before.phi > 0), of_phi, after.sigma / before.sigma)
    sigma, phi = stated.sigma * of_total, stated.phi * of_phi
    return Moments(stated.mean, sigma, stated.tau, phi, None, after.lacks)
