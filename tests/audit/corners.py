"""Where design values are set: M 5 to 9 at 0 to 300 km, at a station and away from any."""

import functools
from dataclasses import replace

import numpy as np
import shapely
from openquake.hazardlib.geo.geodetic import point_at

from helpers import compute, stock
from oq_cgmfas import CGMFAS, load_model
from oq_cgmfas.engine.gsim import bayless, traits
from oq_cgmfas.store import bundled
from ruptures import SITE, away_from, context_at, plane

BOTH, IMTS = ["path", "site"], ("PGA", "SA(0.2)", "SA(1.0)")
MODELS = [name for name, entry in bundled.newest().items() if entry.is_recommended]
KM = np.array([0, 1, 3, 5, 8, 12, 16, 20, 26, 33, 42, 55, 70, 90, 110, 135, *range(160, 301, 20)])
#: Magnitude, length, top, bottom, dip and rake. Each size is both vertical and dipping.
RUPTURES = [
    (5.0, 3, 6, 9, 90, 0),
    (5.0, 3, 12, 14, 50, -90),
    (6.0, 12, 1, 9, 90, 0),
    (6.0, 12, 4, 10, 50, -90),
    (7.0, 55, 0, 14, 90, 0),
    (7.0, 40, 1, 15, 45, 90),
    (7.7, 130, 0, 15, 90, 180),
    (7.7, 100, 0, 20, 45, 90),
    (8.3, 300, 0, 18, 90, 180),
    (9.0, 500, 3, 30, 15, 90),
]
_SOIL, _ROCK = 250.0, 800.0


def _everything():
    """A GSIM that asks for all that any does."""
    gsim = stock("BooreEtAl2014")
    gsim.REQUIRES_SITES_PARAMETERS = {*SITE, "backarc", "bas", "lon", "lat", "amplfactor"}
    gsim.REQUIRES_RUPTURE_PARAMETERS = {"mag", "rake", "dip", "strike", "ztor", "zbot", "width"}
    gsim.REQUIRES_DISTANCES = {"rrup", "rjb", "rx", "ry0", "repi", "rhypo", "azimuth"}
    return gsim


def _ray(model):
    """A well-recorded station, its Vs30, and a bearing that stays inside the model for longest."""
    field, area, turns = model.site, model.domain.covered, np.arange(0, 360, 15)
    steps = np.exp(1j * np.radians(90 - turns))[:, None] * KM
    best = np.argsort(-field.precision.mean(axis=0))[:30]
    ends = (field.points[best] @ [1, 1j])[:, None, None] + steps
    inside = shapely.contains_xy(area, ends.real, ends.imag).sum(axis=2)
    station, turn = np.unravel_index(inside.argmax(), inside.shape)
    lon, lat = model.domain.unproject(field.points[best[[station]]])
    return lon[0], lat[0], float(np.exp(field.ln_vs30[best[station]])), turns[turn]


class Corners:
    """For each rupture: a ray of sites on soil, the same on rock, and the station."""

    def __init__(self, name):
        self.model, self.unaware = load_model(name), replace(load_model(name), base=None)
        self.unaware = replace(
            self.unaware, further={k: x | {"base": None} for k, x in self.model.further.items()}
        )
        self._own = bundled.named(name).bases
        lon, lat, vs30, bearing = _ray(self.model)
        gsims, parts = [_everything(), self.gsim({self._own["crustal"]: {}})], []
        for mag, length, *rest in RUPTURES:
            rupture = plane(mag, *point_at(lon, lat, bearing, 2), bearing - 90, length, *rest)
            ray = away_from(rupture, KM)
            for places, ground in ((ray, _SOIL), (ray, _ROCK), ((lon, lat), vs30)):
                site = {"vs30": ground, "z1pt0": bayless.usual_z1pt0(ground)}
                parts.append(context_at(gsims, rupture, *places, **site))
        ctx, unset = np.concatenate(parts), [("rvolc", float), ("rcdpp", float), ("in_cshm", bool)]
        given = [(name, ctx.dtype[name]) for name in ctx.dtype.names]
        self.ctx = np.zeros(len(ctx), given + unset).view(np.recarray)
        self.ctx[list(ctx.dtype.names)] = ctx
        self.near_great = (self.ctx.mag >= 7) & (self.ctx.rrup <= 5)
        places = self.model.domain.project(self.ctx.lon, self.ctx.lat)
        self.inside = shapely.contains_xy(self.model.domain.covered, *places.T)

    def own(self, gsim):
        """The model's base for the class of a stock `gsim`, and that class if the model has it."""
        name = traits.tectonic_class(gsim)
        name = name if name in self._own else "crustal"
        return self._own[name], name

    def gsim(self, base, terms=BOTH, aware=True, **more):
        return CGMFAS(gmpe=base, model=self.model if aware else self.unaware, terms=terms, **more)

    def run(self, gsim, imts, magnitudes=None):
        """(4, M, N), a magnitude at a time as in a job; NaN for one that is not computed.

        Without `magnitudes` it tries all, and passes over those that fail.
        """
        out = np.full((4, len(imts), len(self.ctx)), np.nan)
        for mag in np.unique(self.ctx.mag) if magnitudes is None else magnitudes:
            rows = self.ctx.mag == mag
            try:
                out[..., rows] = compute(gsim, self.ctx[rows], *imts)
            except Exception:
                if magnitudes is not None:
                    raise
        return out

    def sound(self, results):
        """The magnitudes at which all `results` are finite, and sigma is not zero."""
        good = (np.isfinite(results).all(axis=0) & (results[1] > 0)).all(axis=0)
        return [mag for mag in np.unique(self.ctx.mag) if good[self.ctx.mag == mag].all()]

    @functools.cache  # noqa: B019  (there is one of us for each model)
    def on_own_base(self, own, imts):
        """(M, N) thrice: the ln median with the path term, without the allowance, and as it is."""
        choices = (["path"], True), (["path"], False), ([], True)
        return [self.run(self.gsim({own: {}}, *each), imts)[0] for each in choices]

    def rises(self, medians):
        """(M, rays, K, K): from each site of a ray to each further one, both inside the model."""
        inside = np.where(self.inside, medians, np.nan).reshape(len(medians), len(RUPTURES), -1)
        rays = inside[..., :-1].reshape(len(medians), -1, len(KM))
        return np.triu(rays[..., None, :] - rays[..., None])


corners = functools.cache(Corners)
