"""Planar ruptures, and their contexts as the engine makes them in a job."""

import numpy as np
from openquake.hazardlib import contexts, geo
from openquake.hazardlib.geo.geodetic import point_at
from openquake.hazardlib.site import SiteCollection, site_param_dt
from openquake.hazardlib.source.rupture import BaseRupture

#: What a site has unless it is told otherwise.
SITE = {
    "vs30": 400.0,
    "vs30measured": True,
    "z1pt0": 300.0,
    "z2pt5": 1.5,
    "z1pt4": 500.0,
    "siteclass": b"C",
    "ec8": b"B",
    "ec8_p18": b"B",
    "geology": b"UNKNOWN",
    "slope": 0.05,
    "xvf": 50.0,
    "h800": 40.0,
    "f0": 3.0,
    "kappa0": 0.04,
    "soiltype": 1,
    "THV": 0.5,
    "PHV": 2.5,
    "region": 3,
    "ch_phis2s03": 0.2,
    "ch_phiss03": 0.45,
}


def plane(mag, lon, lat, strike, length, top, bottom, dip=90.0, rake=0.0):
    """Its centre, which is the hypocentre, lies under `lon` and `lat`. Lengths are in km."""
    half = (bottom - top) / 2 / np.tan(np.radians(dip))
    corners = [
        geo.Point(*point_at(*point_at(lon, lat, strike, along), strike + 90, across), depth)
        for along, across, depth in (
            (-length / 2, -half, top),
            (length / 2, -half, top),
            (length / 2, half, bottom),
            (-length / 2, half, bottom),
        )
    ]
    surface = geo.PlanarSurface(strike % 360, dip, *corners, check=False)
    rupture = BaseRupture(mag, rake, "*", geo.Point(lon, lat, (top + bottom) / 2), surface)
    rupture.rup_id, rupture.occurrence_rate = 0, 1.0
    return rupture


SAN_ANDREAS = plane(7.3, -117.6, 34.305, 117.9, 83.2, 0, 13, rake=180)
WELLINGTON = plane(7.5, 174.885, -41.245, 48.7, 59, 0, 13, rake=180)
APENNINE = plane(6.5, 13.3, 42.6, 0, 0.01, 7.995, 8.005, rake=-90)  # a point


def away_from(rupture, km, bearing=None):
    """Longitudes and latitudes at these distances from the epicentre; by default across strike."""
    bearing = rupture.surface.strike + 90 if bearing is None else bearing
    return point_at(rupture.hypocenter.x, rupture.hypocenter.y, bearing, np.asarray(km, float))


def context_at(gsims, rupture, lon, lat, **site):
    """A row for each site, with all that any of the `gsims` needs."""
    maker = contexts.simple_cmaker(gsims, ["PGA"], mags=[f"{rupture.mag:.2f}"])
    names = sorted(maker.REQUIRES_SITES_PARAMETERS & site_param_dt.keys())
    sites = SiteCollection.from_points(*np.atleast_1d(lon, lat), req_site_params=names)
    for name in (SITE | site).keys() & set(sites.array.dtype.names):
        sites.array[name] = (SITE | site)[name]
    make = getattr(maker, "get_ctx_iter", None) or maker.get_ctxs  # its name from engine 3.26
    return np.concatenate(list(make([rupture], sites))).view(np.recarray)
