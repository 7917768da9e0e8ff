"""What the self-checks share: a tiny scene, and the way to say that the engine surprised us."""

from contextvars import ContextVar
from typing import Any

import numpy as np
from openquake.hazardlib import contexts, geo, mfd, pmf, scalerel, site, source, tom

#: The model of the GSIM that asks for a check, so that a job opens no other.
model: ContextVar[Any] = ContextVar("model", default=None)


class Unexpected(Exception):
    """The engine does not do what we rely on."""


def expect(condition: Any, otherwise: str) -> None:
    if not np.all(condition):
        raise Unexpected(otherwise)


def scene() -> tuple[Any, Any]:
    """A vertical M 6.5 source under the meridian 0, and more sites to its east than are "few"."""
    sites = site.SiteCollection.from_points(
        np.linspace(0.1, 0.3, 12), np.zeros(12), req_site_params=["vs30", "z1pt0"]
    )
    sites.array["vs30"], sites.array["z1pt0"] = 500, 200
    quake = source.PointSource(
        "1",
        "",
        "*",
        mfd.ArbitraryMFD([6.5], [0.01]),
        2.0,
        scalerel.WC1994(),
        1.5,
        tom.PoissonTOM(1),
        0,
        15,
        geo.Point(0, 0.02),
        pmf.PMF([(1, geo.NodalPlane(0, 90, 0))]),
        pmf.PMF([(1, 8.0)]),
    )
    return quake, sites


def gsim(cls: type, **arguments: Any) -> Any:
    return cls(model=model.get(), **arguments)


def maker(cls: type) -> Any:
    return contexts.simple_cmaker(
        [gsim(cls)], ["EAS(5.0)"], minimum_distance=1.0, investigation_time=1
    )
