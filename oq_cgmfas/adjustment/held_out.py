"""Sigma from what held-out earthquakes show is left (`model.scatter.Scatter`).

Where the terms apply in full, in natural-log units squared,

    phi^2 = left^2 + slip^2 + psi^2,        psi^2 = psi_path^2 + psi_site^2 - cancelled
    tau^2 = the greater of the base's and that of the held-out earthquakes

- `left` is the within-event scatter of held-out earthquakes after the same terms, less the other
  two parts. It is greater near the rupture, where the records show that.
- `slip` is how the path term varies over the rupture. Its average assumes an even slip, and a real
  earthquake may send most of its energy from one part. It is greatest near a long rupture.
- `cancelled` is by how much the terms' own psi overstate their joint error: the two errors cancel
  in part, and each has a level that all stations of an earthquake share, which tau holds. It
  applies as far as the terms are as well known as at the records (`joint_error`).

As the terms fade, phi and tau become the base's. An epistemic branch has psi in its mean, and not
in its phi. A source term lowers no variance: its psi^2 is a part of tau^2. The regional term's psi
is extra.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..common.arrays import Array, collapsed
from ..model import Model
from ..model.scatter import Scatter, nearness
from .joint_error import joint_psi
from .magnitude import SizedTerm
from .measures import FourierMeasures, Measures

MIN_LARGE_EVENTS = 3  # with fewer, a large earthquake's phi is not taken below the base's


@dataclass(frozen=True)
class Left:
    """Variances (M, N) of the intensity measures, whatever the base; already faded."""

    covered: Array  # the share of the base's phi^2 that these replace
    path_covered: Array  # the share in which the path term applies
    single_station: Array
    site: Array | float  # between sites, where the path term applies and the site term does not
    between: Array  # between events, unfaded
    psi_within: Array | float  # of path and site terms together
    psi_source: Array | float
    psi_regional: Array | float
    source_share: float  # of tau^2: the most that a source term can stand for
    unsupported: Array | None  # (N,) how far the base's phi is a floor


def uneven_slip(model: Model, path: SizedTerm) -> Array:
    """(B, N): the path term's variance among a rupture's points, which its average leaves out."""
    dtype = path.prior.dtype
    at_a_point = (path.gain * np.square(model.prior.path)[:, None]).astype(dtype)
    out = at_a_point * np.square(path.weight, dtype=dtype)
    out -= np.square(path.prior)
    return out.clip(0, np.inf, out=out)


def _mixed(parts: list[tuple[Array, Array]], large: Array, dtype: np.dtype) -> Array:
    """(B, N): the sum of each part's variance times its share (N,).

    A part's deviation broadcasts to (2, B), for small and for large earthquakes.
    """
    variances = np.square(np.broadcast_arrays(*(sd for sd, _ in parts)), dtype=dtype)
    shares = [share * size for _, share in parts for size in (1 - large, large)]
    return variances.reshape(len(shares), -1).T @ np.array(np.broadcast_arrays(*shares), dtype)


def left_by(
    model: Model,
    scatter: Scatter,
    measures: Measures,
    terms: Mapping[str, SizedTerm],
    in_band: Array,
    mag: Array | None,
    rrup: Array | None,
) -> Left:
    """What these `terms` leave. `in_band` (M, N or 1) is the share of each measure's variance that
    the model's band holds. Without `mag` the earthquakes are small, and without `rrup` far.
    """
    large = np.zeros(1) if mag is None else collapsed(np.interp(mag, scatter.magnitudes, [0, 1]))
    dtype = next(iter(terms.values())).psi.dtype

    def by_magnitude(sd: Array) -> Array:
        return (np.square(sd).swapaxes(-1, -2) @ [1 - large, large]).astype(dtype)

    def psi(name: str) -> Array | float:
        return measures.variance(terms[name].psi, model.correlation(name)) if name in terms else 0.0

    within, between = scatter.correlation
    path, site = (
        np.square(terms[k].weight if k in terms else [0], dtype=dtype) for k in ("path", "site")
    )
    covered = 1 - (1 - path) * (1 - site)
    after_path, after_site, after_both = scatter.within
    parts = [(after_both, path), (after_site, (1 - path) * site)]
    if rrup is not None:
        parts.append((scatter.near[:, None], covered * nearness(rrup)))
    if isinstance(measures, FourierMeasures):
        parts.append((scatter.unresolved, covered))
    single_station = _mixed(parts, large, dtype)
    if "path" in terms:
        single_station += uneven_slip(model, terms["path"])
    of_sites: Array | float = 0.0
    if (lacking := path * (1 - site)).any():
        gap = np.sqrt(np.maximum(by_magnitude(after_path) - by_magnitude(after_both), 0.0))
        of_sites = lacking * measures.variance(gap, within)
    source, event = np.square(model.prior.source).sum(), np.square(model.prior.event).sum()
    left = measures.variance(np.sqrt(single_station, out=single_station), within)
    psi_within = joint_psi(model, scatter.cancelled, scatter.explained, measures, terms)
    if model.gaps:
        reach = model.gaps.reach(terms["site"].coarse if "site" in terms else None)
        gap = model.gaps.at(measures.periods, isinstance(measures, FourierMeasures)) * reach
        priors = (np.mean(np.square(model.prior_sd(name))) for name in ("path", "site"))
        left = left * (1 + gap)
        psi_within = psi_within + gap * in_band * sum(map(np.multiply, priors, (path, site)))
    return Left(
        covered=in_band * covered,
        path_covered=in_band * path,
        single_station=left,
        site=of_sites,
        between=measures.variance(np.sqrt(by_magnitude(scatter.between)), between)
        / (in_band + 1e-300),
        psi_within=psi_within,
        psi_source=psi("source"),
        psi_regional=psi("regional"),
        source_share=float(source / (source + event)),
        unsupported=large if scatter.large_events < MIN_LARGE_EVENTS else None,
    )


def variances(
    left: Left,
    tau2: Array,
    phi2: Array,
    fold_epistemic: bool,
    phi_sp: float | None = None,
    lacks: frozenset[str] = frozenset(),
) -> tuple[Array, Array, Array]:
    """The new tau^2 and phi^2 from the base's, and the psi^2 of all terms together.

    With `fold_epistemic`, psi^2 stays in sigma: that one branch then has the mean hazard of the
    epistemic branches. `phi_sp` sets what is left at one site where the path term applies. `lacks`
    are the terms whose variance the base has left out, and which stays out.
    """
    within = left.single_station
    if phi_sp is not None:
        replaced = left.path_covered / (left.covered + 1e-300)
        within = (1 - replaced) * within + left.path_covered * phi_sp**2
    if "site" not in lacks:
        within = within + left.site
    within = within + (1 - left.covered) * phi2
    if left.unsupported is not None and phi_sp is None:
        within = within + left.unsupported * np.maximum(phi2 - within - left.psi_within, 0.0)

    between, psi_source = tau2, left.psi_source
    if "source" not in lacks:
        between = tau2 + left.covered * np.maximum(left.between - tau2, 0.0)
        psi_source = np.minimum(psi_source, left.source_share * between)
        between = between - psi_source
    epistemic = np.zeros_like(within) + left.psi_within + psi_source + left.psi_regional
    if fold_epistemic:
        return between + psi_source, within + left.psi_within + left.psi_regional, epistemic
    return between, within, epistemic
