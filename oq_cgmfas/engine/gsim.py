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

from ..adjustment import FourierMeasures, Measures, Moments, ResponseMeasures, adjust, rvt
from ..adjustment.options import Options
from ..arrays import Array, blocks
from ..model import Model, Outputs
from ..modelfile import ModelHandle
from . import base, bayless, checks, notices, patches
from .checks import Columns
from .term_paths import paths_of_terms, points_of

_ARGUMENTS = ("gmpe_name", "model", "model_file", *Options.__dataclass_fields__)
_BASE_BLOCK = 20_000  # pairs: enough to hide the cost of a call to the base
_BLOCK_VALUES = 24_000  # pairs x values a pair adjusted at once, so that they stay in cache


class CGMFAS(GMPE):
    """An ergodic model plus non-ergodic CGM-FAS terms. docs/arguments.md has the details.

    :param gmpe_name: the base: an EAS or FAS model, or an SA model, adjusted through RVT
    :param model: the name of a bundled model, by default "bay_area"; in Python also a `Model`
    :param model_file: a trained model, in place of a bundled one
    :param terms: any of "path", "site", "source" and "regional"
    :param source_point: where paths start: all over the "rupture", "closest" or "hypocentre"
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
        model: str | Model | None = None,
        model_file: str | os.PathLike[str] | None = None,
        terms: Sequence[str] = ("path",),
        source_point: str = "rupture",
        epsilon: float | None = None,
        realization: int | None = None,
        phi_sp: float | None = None,
        magnitude_taper: tuple[float, float] | None = None,
        **base_arguments: Any,
    ) -> None:
        self.gmpe = base.build(gmpe_name, base_arguments, _ARGUMENTS)
        if isinstance(model, Model) and model_file is None:
            self.handle = ModelHandle.holding(model)
        else:
            self.handle = ModelHandle(model_file, model)  # type: ignore[arg-type]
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
        if self.options.source_rule.needs_closest:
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
        checks.check_imts(self, imts)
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
    columns = checks.columns_of(gsim, ctx)
    moments = _ergodic(gsim, ctx, columns, imts, *results)
    model = gsim.handle.model
    width = max(len(imts), 8) * (1 if base.kind(imts[0]) in base.FOURIER else 8)
    points = points_of(gsim, ctx)
    for part in blocks(len(ctx), max(_BLOCK_VALUES // width, 64)):
        some = {name: values[part] for name, values in columns.items()}
        paths = paths_of_terms(gsim, some, points and points[part])
        if any(each.weight.any() for each in paths.values()):
            measures = _measures(gsim, model, some, imts)
            if adjust(model, gsim.options, measures, paths, moments[part], some["mag"]) < 0.25:
                notices.tell(
                    f"the sigma of {type(gsim.gmpe).__name__} is too small to hold a term's "
                    "variance, so for some large earthquakes under a quarter of that term is "
                    "applied; for the path term, phi_sp lifts this limit",
                    gsim.said,
                )
    checks.check_result(gsim, columns, moments.mean, moments.sigma)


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


patches.install(CGMFAS, checks.check_job)
notices.install()
