"""The CGMFAS ground-motion model.

The engine allows a GSIM class no methods of its own, and needs the real ``np.recarray`` as the
annotation of ``ctx``: hence the module-level functions, and no postponed annotations.
"""

import os
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np
from openquake.hazardlib import const
from openquake.hazardlib.gsim.base import GMPE
from openquake.hazardlib.gsim.bayless_abrahamson_2018 import BaylessAbrahamson2018
from openquake.hazardlib.imt import EAS, FAS, IMT, PGA, SA

from .. import frequency, rvt
from ..adjustment import FourierMeasures, Measures, Moments, ResponseMeasures, adjust
from ..arrays import Array, blocks, doubles
from ..errors import InputError
from ..geometry import DEPTH, depth_from_distance
from ..model import Model, Outputs
from ..modelfile import ModelHandle
from ..options import Options
from . import base, bayless, notices, patches

_ARGUMENTS = ("gmpe_name", "model_file", *Options.__dataclass_fields__)
_BASE_BLOCK = 20_000  # pairs: enough to hide the cost of a call to the base
_BLOCK_VALUES = 24_000  # pairs x values a pair adjusted at once, so that they stay in cache
_KM_HINT = "z1pt0 is under 5 m at a site too soft for that; it must be in metres, not km"

Columns = dict[str, Array]


class CGMFAS(GMPE):
    """An ergodic model plus non-ergodic CGM-FAS terms. docs/arguments.md has the details.

    :param gmpe_name: the base: an EAS or FAS model, or an SA model, adjusted through RVT
    :param model_file: a trained model; by default the bundled Bay Area one
    :param terms: any of "path", "site" and "source"
    :param source_point: where a finite rupture's path starts, "closest" or "hypocentre"
    :param epsilon: an epistemic branch, mean + epsilon psi
    :param realization: a seeded epistemic branch, correlated in space and frequency
    :param phi_sp: the within-path standard deviation, in place of the derived one
    :param magnitude_taper: magnitudes between which path and source terms fade out
    :param base_arguments: passed to the base
    """

    DEFINED_FOR_TECTONIC_REGION_TYPE = const.TRT.ACTIVE_SHALLOW_CRUST
    DEFINED_FOR_INTENSITY_MEASURE_TYPES = {EAS, FAS, SA, PGA}
    DEFINED_FOR_INTENSITY_MEASURE_COMPONENT = const.IMC.HORIZONTAL
    DEFINED_FOR_STANDARD_DEVIATION_TYPES = {const.StdDev.TOTAL}
    REQUIRES_SITES_PARAMETERS = {"lon", "lat"}
    REQUIRES_RUPTURE_PARAMETERS = {"mag", "hypo_lon", "hypo_lat", "hypo_depth"}
    REQUIRES_DISTANCES = {"rrup"}

    def __init__(
        self,
        *,
        gmpe_name: str = "BaylessAbrahamson2018",
        model_file: str | os.PathLike[str] | None = None,
        terms: Sequence[str] = ("path",),
        source_point: str = "closest",
        epsilon: float | None = None,
        realization: int | None = None,
        phi_sp: float | None = None,
        magnitude_taper: tuple[float, float] | None = None,
        **base_arguments: Any,
    ) -> None:
        self.gmpe = base.build(gmpe_name, base_arguments, _ARGUMENTS)
        self.handle = ModelHandle(model_file)
        names = self.handle.model.check_terms(terms)
        source_point = "hypocentre" if source_point == "hypocenter" else source_point
        self.options = Options(names, source_point, epsilon, realization, phi_sp, magnitude_taper)
        self.said: set[str] = set()
        self.set_parameters()  # takes over the base's declarations
        extra = {
            "SITES_PARAMETERS": set(CGMFAS.REQUIRES_SITES_PARAMETERS),
            "RUPTURE_PARAMETERS": set(CGMFAS.REQUIRES_RUPTURE_PARAMETERS),
            "DISTANCES": set(CGMFAS.REQUIRES_DISTANCES),
        }
        if "path" in names and source_point == "closest":
            extra["DISTANCES"] |= patches.CLOSEST
        if not set(self.DEFINED_FOR_INTENSITY_MEASURE_TYPES) & {EAS, FAS}:  # RVT needs a spectrum
            extra["SITES_PARAMETERS"] |= {"vs30"}
            extra["RUPTURE_PARAMETERS"] |= {"rake", "ztor"}
        for group, needed in extra.items():
            name = f"REQUIRES_{group}"
            setattr(self, name, frozenset(getattr(self.gmpe, name)) | needed)

    def compute(
        self, ctx: np.recarray, imts: Sequence[IMT], mean: Array, sig: Array, tau: Array, phi: Array
    ) -> None:
        """Fill the (IMTs, pairs) arrays, as :meth:`GMPE.compute` describes."""
        _check_imts(self, imts)
        fourier = np.array([base.kind(imt) in base.FOURIER for imt in imts])
        if fourier.any() and not fourier.all():
            for chosen in (fourier, ~fourier):
                out = np.zeros((4, chosen.sum(), len(ctx)))
                self.compute(ctx, [imt for imt, yes in zip(imts, chosen) if yes], *out)
                mean[chosen], sig[chosen], tau[chosen], phi[chosen] = out
            return
        for part in blocks(len(ctx) if len(imts) else 0, _BASE_BLOCK):
            results = (array[:, part] for array in (mean, sig, tau, phi))
            _compute_block(self, ctx[part], tuple(imts), *results)


def _compute_block(gsim: CGMFAS, ctx: Array, imts: tuple[IMT, ...], *results: Array) -> None:
    columns = _columns(gsim, ctx)
    moments = _ergodic(gsim, ctx, columns, imts, *results)
    model = gsim.handle.model
    width = max(len(imts), 8) * (1 if base.kind(imts[0]) in base.FOURIER else 8)
    for part in blocks(len(ctx), max(_BLOCK_VALUES // width, 64)):
        some = {name: values[part] for name, values in columns.items()}
        places = _places(gsim, model, some)
        if any(weight.any() for _, weight in places.values()):
            adjust(model, gsim.options, _measures(gsim, model, some, imts), places, moments[part])
    if not np.isfinite(moments.mean.sum() + moments.sigma.sum()):
        row = np.isfinite(moments.mean + moments.sigma).all(axis=0).argmin()
        given = ", ".join(f"{name} = {values[row]:g}" for name, values in columns.items())
        raise InputError(f"{type(gsim.gmpe).__name__} gives no finite result for {given}")


def _columns(gsim: CGMFAS, ctx: Array) -> Columns:
    """The required parameters that are numbers, checked."""
    table, columns = ctx.view(np.ndarray), {}
    for name in gsim.requires():
        if name not in (table.dtype.names or ()):
            raise InputError(f"CGMFAS needs {name}, which this context lacks")
        if table.dtype[name].kind in "fiu":
            columns[name] = doubles(table[name])
    if not np.isfinite(sum(values.sum() for values in columns.values())):
        name = next(name for name, values in columns.items() if not np.isfinite(values).all())
        hint = "; use -999 for the depth that is usual at that Vs30" if name[0] == "z" else ""
        raise InputError(
            f"{name} is missing or NaN{_at(columns, ~np.isfinite(columns[name]))}{hint}"
        )
    if "vs30" in columns and (bad := columns["vs30"] <= 0).any():
        raise InputError(f"vs30 is missing or not positive{_at(columns, bad)}")
    if "z1pt0" in columns and (depth := columns["z1pt0"]).min() < 5:
        if (bad := (depth < 0) & (depth != -999)).any():
            raise InputError(f"z1pt0 is negative{_at(columns, bad)}; only -999 stands for unknown")
        if "vs30" in columns and base.depth_looks_like_km(depth, columns["vs30"]).any():
            notices.tell(_KM_HINT, gsim.said)
    return columns


def _at(columns: Columns, bad: Array) -> str:
    row = bad.argmax()
    return f" at the site {columns['lon'][row]:.5f}, {columns['lat'][row]:.5f}"


def _ergodic(
    gsim: CGMFAS, ctx: Array, columns: Columns, imts: tuple[IMT, ...], *results: Array
) -> Moments:
    mean, sig, tau, phi = results
    if type(gsim.gmpe) is BaylessAbrahamson2018 and _use_compiled(gsim):
        spectrum = bayless.spectrum(tuple(imt.frequency for imt in imts))
        mean[:] = spectrum.ln_eas(tuple(columns[name] for name in bayless.PARAMETERS))
        sig[:], tau[:], phi[:], phi_s2s = spectrum.sigmas(columns["mag"])
        return Moments(mean, sig, tau, phi, phi_s2s)
    for array in results:  # many GSIMs add to what they find
        array[:] = 0
    gsim.gmpe.compute(ctx, imts, mean, sig, tau, phi)
    return Moments(mean, sig, tau, phi, None)


def _use_compiled(gsim: CGMFAS) -> bool:
    if not bayless.matches_engine():
        notices.tell(
            "this engine's BaylessAbrahamson2018 differs from our compiled copy, so the engine's "
            "is used, which is much slower",
            gsim.said,
        )
    return bayless.matches_engine()


def _places(gsim: CGMFAS, model: Model, columns: Columns) -> dict[str, tuple[Array, Array]]:
    """Each term's geometry and weight. A source term is the whole event's: at its hypocentre."""
    options, domain = gsim.options, model.domain
    by_start: dict[bool, tuple[Array, dict[str, Array]]] = {}
    places = {}
    for name in options.terms:
        closest = name != "source" and "path" in options.terms and options.source_point == "closest"
        if closest not in by_start:
            lon, lat = ("clon", "clat") if closest else ("hypo_lon", "hypo_lat")
            geometry = domain.geometry(
                *(columns[k] for k in (lon, lat, "hypo_depth", "lon", "lat"))
            )
            if closest:  # the engine gives this point no depth, but rrup implies it
                geometry[:, DEPTH] = depth_from_distance(geometry, columns["rrup"])
            by_start[closest] = geometry, domain.weights(geometry)
        geometry, weights = by_start[closest]
        weight = weights[name]
        if weight.min() < 1:
            notices.tell(
                "some ruptures or sites lie outside the model's domain, or paths are longer than "
                f"{domain.max_length:.0f} km or deeper than {domain.max_depth:.0f} km; beyond its "
                "data the terms fade to zero, and the result to the ergodic one",
                gsim.said,
            )
        if options.magnitude_taper and name != "site":
            weight = weight * np.interp(columns["mag"], options.magnitude_taper, [1, 0])
        places[name] = geometry, weight
    return places


@lru_cache(maxsize=64)
def _outputs(model: Model, frequencies: tuple[float, ...]) -> Outputs:
    return model.outputs(frequencies)


@lru_cache(maxsize=64)
def _oscillators(model: Model, imts: tuple[IMT, ...]) -> rvt.Oscillators:
    periods, damping = np.array([(imt.period, imt.damping / 100) for imt in imts]).T
    return rvt.Oscillators(periods, damping, _outputs(model, tuple(rvt.GRID)).from_bands)


def _measures(gsim: CGMFAS, model: Model, columns: Columns, imts: tuple[IMT, ...]) -> Measures:
    if base.kind(imts[0]) in base.FOURIER:
        return FourierMeasures(_outputs(model, tuple(imt.frequency for imt in imts)))
    mag, vs30 = columns["mag"], columns["vs30"]
    depth = columns.get("z1pt0", -999.0)  # only where the base itself asks for it
    given = columns | {"z1pt0": np.where(np.less(depth, 0), base.usual_z1pt0(vs30), depth)}
    pairs, core = tuple(given[name] for name in bayless.PARAMETERS), tuple(rvt.CORE)
    if _use_compiled(gsim):
        ln_core = bayless.spectrum(core).ln_eas(pairs)
    else:
        ln_core = bayless.with_engine(pairs, core)[0]
    return ResponseMeasures(
        _outputs(model, tuple(rvt.GRID)),
        _oscillators(model, imts),
        rvt.extend(ln_core, mag, vs30),
        rvt.duration(mag, columns["rrup"], vs30),
    )


def _check_imts(gsim: CGMFAS, imts: Sequence[IMT]) -> None:
    base.check_imts(gsim.gmpe, imts)
    if gsim.options.terms:
        for message in _imt_notices(gsim.handle.model, type(gsim.gmpe).__name__, tuple(imts)):
            notices.tell(message, gsim.said)


@lru_cache(maxsize=64)
def _imt_notices(model: Model, base_name: str, imts: tuple[IMT, ...]) -> list[str]:
    messages, beyond = [], []
    for imt in imts:
        fourier = base.kind(imt) in base.FOURIER
        # A stiff oscillator follows lower frequencies, so only long periods leave the band.
        counts = fourier or imt.period * model.frequencies[0] > 1
        if counts and frequency.outside(model.frequencies, np.array(imt.frequency)):
            beyond.append(f"{imt.string} at {imt.frequency:g} Hz")
        if base_name == "BaylessAbrahamson2018" and imt.frequency > bayless.LAST_FITTED + 1e-6:
            messages.append(
                f"{imt.string}: above 24 Hz the engine's BaylessAbrahamson2018 has a placeholder "
                "for c1a, so its total sigma, and hazard from it, are meaningless"
            )
    if beyond:
        messages.append(model.band_notice(beyond))
    data = model.metadata.get("data")
    if isinstance(data, dict) and data.get("quantity") == "response":
        messages.append("the model was trained on response spectra, but is used as a Fourier model")
    return messages


def _check_job(gsim: CGMFAS, imts: Sequence[IMT], oq: Any) -> None:
    """What can be known from job.ini alone, before any source is processed."""
    base.check_imts(gsim.gmpe, imts)
    if "site_model" in oq.inputs or getattr(oq, "hazard_calculation_id", None):
        return
    needs = gsim.REQUIRES_SITES_PARAMETERS
    vs30 = np.array(getattr(oq, "reference_vs30_value", None), float)
    depth = np.array(getattr(oq, "reference_depth_to_1pt0km_per_sec", None), float)
    if {"vs30", "z1pt0"} <= needs and base.depth_looks_like_km(depth, vs30):
        raise InputError(f"reference_depth_to_1pt0km_per_sec = {depth:g}: {_KM_HINT}")


patches.install(CGMFAS, _check_job)
notices.install()
