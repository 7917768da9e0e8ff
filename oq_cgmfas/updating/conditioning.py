"""The update itself: Gaussian conditioning of a model's errors.

At each frequency, what the model leaves of a new record's residual is, in natural-log units,

    r = e_path + e_site + e_source + e_level + what does not repeat (`Aleatory`)

The e are the errors of its terms, with the covariances K that the model holds of them. With C the
sum of all, each term gains K C^-1 r, and its error variance loses K C^-1 K' (Rasmussen & Williams
2006, section 2.2). e_level, the error of the regional mean, is allowed for but not kept, so that a
few recordings do not move a whole region: neither that mean nor its psi changes.

Each frequency is conditioned on the records that have it. A model of many frequencies holds psi
only in some bands, and a band's psi falls only by the records that have every frequency it serves.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from ..common.arrays import Array
from ..geometry.domain import FEATURES, SITE, path_features
from ..model import Model, frequency
from ..model.aleatory import Aleatory
from ..model.correction import Correction, path_correlation
from ..model.parts import FieldPart

#: An update lowers the path's psi by a matrix of at most this rank. The cut leaves psi too wide.
MAX_RANK = 256
MIN_EVENTS = 4  # for the check
_TRACE = 1e-6  # a weight of interpolation under this counts as zero


@dataclass(frozen=True)
class Observed:
    """N records at the model's F frequencies."""

    event: Array  # integer codes
    coordinates: Array  # (N, 5)
    values: Array  # (N, F) residuals; NaN where there is none
    within_site: bool = False  # event and station terms are already out
    level_sd: float = 0.0  # how far their base may differ from the model's, over the whole region
    vs30: Array | None = None  # (N,) m/s, NaN where unknown; for a model that knows Vs30


@dataclass(frozen=True)
class Updated:
    model: Model
    before: Array  # (N, F): what the parent leaves of the residuals
    #: (N, F): what would be left of each event's, had path and site terms learnt from the others.
    held_out: Array | None


def condition(model: Model, observed: Observed) -> Updated:
    """As in training, every earthquake is a point at its hypocentre, with its terms in full."""
    errors, event = _Errors(model, observed), np.unique(observed.event, return_inverse=True)[1]
    events = [np.flatnonzero(event == k) for k in range(event.max() + 1)]
    residuals, usable = errors.residuals, np.isfinite(errors.residuals)
    alpha, weights, held_out = np.zeros_like(residuals), np.zeros_like(residuals), residuals.copy()
    from_bands = frequency.interpolation(model.bands, model.frequencies)
    band_of = from_bands.argmax(axis=1)
    whiteners = []
    variances: dict[str, list[Array]] = {name: [] for name in errors.positions}
    for band, served in enumerate(from_bands.T):
        fields, others = errors.covariances(band)
        site = errors.at_records("site", fields["site"]) if "site" in fields else 0.0
        in_band = errors.path(np.eye(len(model.bands))[band])[0] + others
        whole = usable[:, served > _TRACE].all(axis=1)
        inverse = of_band = _inverse(in_band, whole)
        whiteners.append(errors.whitener(band, inverse))
        for name, covariance in fields.items():
            cross = covariance[:, errors.index[name]]
            variances[name].append(covariance.diagonal() - np.sum(cross @ inverse * cross, axis=1))
        for k in np.flatnonzero(band_of == band):
            path, scale = errors.path(from_bands[k])
            as_the_band = served[k] > 1 - _TRACE and np.array_equal(usable[:, k], whole)
            inverse = of_band if as_the_band else _inverse(path + others, usable[:, k])
            alpha[:, k] = inverse @ np.nan_to_num(residuals[:, k])
            weights[:, k] = scale * alpha[:, k]
            held_out[:, k] -= _from_other_events(path + site, inverse, alpha[:, k], events)
    changes = {}
    for name, positions in errors.positions.items():
        by_place = np.zeros((len(positions), alpha.shape[1]))
        np.add.at(by_place, errors.index[name], alpha)
        field = getattr(model, name)
        changes[name] = field.conditioned(positions, by_place, band_of, np.array(variances[name]))
    correction = Correction(errors.geometry, weights, np.stack(whiteners, axis=1))
    child = replace(model, corrections=(*model.corrections, correction), **changes)
    return Updated(child, residuals, held_out if len(events) >= MIN_EVENTS else None)


def _from_other_events(
    covariance: Array, inverse: Array, alpha: Array, events: list[Array]
) -> Array:
    """(N,): what the terms of this `covariance` gain at each event's records, were it left out."""
    out = np.zeros(len(alpha))
    for rows in events:
        own = rows[inverse.diagonal()[rows] > 0]
        without = alpha - inverse[:, own] @ np.linalg.solve(inverse[np.ix_(own, own)], alpha[own])
        out[rows] = covariance[rows] @ without
    return out


def _inverse(covariance: Array, usable: Array) -> Array:
    """Of the `usable` rows and columns; the others are zero."""
    out, rows = np.zeros_like(covariance), np.ix_(usable, usable)
    if usable.any():
        out[rows] = linalg.cho_solve(linalg.cho_factor(covariance[rows]), np.eye(usable.sum()))
    return out


class _Errors:
    """A model's residuals at some records, and their covariances."""

    def __init__(self, model: Model, observed: Observed) -> None:
        self.model, self.observed, domain = model, observed, model.domain
        self.geometry = geometry = domain.geometry(*observed.coordinates.T)
        weight = domain.weights(geometry)["path"]
        path = model.term("path", geometry, weight, model.outputs(model.frequencies))
        self.psi, self._faded = path.psi, 1 - weight**2
        self._rho = path_correlation(model.prior.kernel, geometry, geometry)
        self.residuals = observed.values - path.mean.T
        self._shares = domain.shares(geometry[:, SITE])
        self.positions: dict[str, Array] = {}
        self.index: dict[str, Array] = {}
        if not observed.within_site:
            self.residuals -= self._shares @ model.regional_part.means.T
            vs30 = _ground(model, observed, geometry)
            for name, part in model.parts.items():
                if isinstance(part, FieldPart):
                    places, offset, _ = part.located(geometry, vs30)
                    places = part.field.completed(places)
                    self.positions[name], index = np.unique(places, axis=0, return_inverse=True)
                    self.index[name] = index.ravel()
                    self.residuals -= part.field.mean(self.positions[name])[self.index[name]]
                    self.residuals -= 0 if offset is None else offset.T
        variances, axes = np.linalg.eigh(self._rho)
        root = np.sqrt(np.maximum(variances, 1e-4))
        self._root, self._inverse_root = axes * root, axes / root

    def at_records(self, name: str, covariance: Array) -> Array:
        return covariance[np.ix_(self.index[name], self.index[name])]

    def path(self, of_bands: Array) -> tuple[Array, Array]:
        """The path term's covariance at a frequency, and `Correction.weights` for a unit alpha.

        `of_bands` (B,) interpolates from the bands to that frequency.
        """
        prior = of_bands @ self.model.prior.path
        psi = prior * (of_bands @ (self.psi / self.model.prior.path[:, None]))
        return np.outer(psi, psi) * self._rho, prior * psi

    def covariances(self, band: int) -> tuple[dict[str, Array], Array]:
        """Each field's between its positions, and C without the path term's."""
        model, observed = self.model, self.observed
        fields = {
            name: getattr(model, name).covariance(band, at) for name, at in self.positions.items()
        }
        total = np.diag(self._faded * model.prior.path[band] ** 2)
        total += _aleatory(model).covariance(band, path_features(self.geometry), observed.event)
        for name, covariance in fields.items():
            total += self.at_records(name, covariance)
        if fields:
            level = self._shares * model.regional_psi[band]
            total += level @ level.T + observed.level_sd**2
        return fields, total

    def whitener(self, band: int, inverse: Array) -> Array:
        """W, with W W' = diag(psi) C^-1 diag(psi) in the directions that explain the most."""
        scaled = self.psi[band][:, None] * self._root
        gains, axes = np.linalg.eigh(scaled.T @ inverse @ scaled)
        return self._inverse_root @ (axes * np.sqrt(gains.clip(0)))[:, -MAX_RANK:]


def _ground(model: Model, observed: Observed, geometry: Array) -> Array | None:
    """(N,) m/s: each record's Vs30, or else that of the stations around it."""
    if observed.vs30 is None or not model.knows_vs30:
        return None
    usual = np.exp(model.parts["site"].places(geometry, None)[:, 2])
    return np.where(np.isfinite(observed.vs30), observed.vs30, usual)


def _aleatory(model: Model) -> Aleatory:
    """A file older than format 3 knows no field of the event's own."""
    event, within = model.prior.event, model.prior.within_path
    return model.aleatory or Aleatory(
        np.column_stack([event, 0 * event, within]), np.zeros(FEATURES)
    )
