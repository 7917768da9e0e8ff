"""Run a tiny calculation of each usual kind, so that a first job finds our loops compiled."""

from openquake.hazardlib import contexts, geo, source

from ...store import bundled
from ..gsim import CGMFAS
from ..patches import notices, trial

_KINDS = {"EAS(5.0)": "BaylessAbrahamson2018", "SA(0.2)": "BooreEtAl2014"}


def compile_loops() -> None:
    """Both kinds of spectrum, with a realisation, for a point source and for a fault."""
    for imt, base in _KINDS.items():
        gsim = CGMFAS(model="california", gmpe_name=base, terms=["path", "site"], realization=1)
        (quake, sites), (lon, lat) = trial.scene(), bundled.newest()["california"].towns["Oakland"]
        quake.location = geo.Point(lon, lat)
        sites.array["lon"], sites.array["lat"] = sites.lons + lon, lat
        fault = source.SimpleFaultSource(
            *("2", "", "*", quake.mfd, 2.0, quake.magnitude_scaling_relationship, 1.5),
            quake.temporal_occurrence_model,
            upper_seismogenic_depth=0,
            lower_seismogenic_depth=15,
            fault_trace=geo.Line([geo.Point(lon, lat), geo.Point(lon, lat + 0.2)]),
            dip=90,
            rake=0,
        )
        maker = contexts.simple_cmaker([gsim], [imt], investigation_time=1)
        with notices.collected():
            for each in (quake, fault):
                found = maker.from_srcs([each], sites)
                maker.get_mean_stds(found if isinstance(found, list) else [found])
