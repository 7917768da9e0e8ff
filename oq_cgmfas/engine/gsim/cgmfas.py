"""The CGMFAS ground-motion model.

The engine allows a GSIM class no methods of its own, and needs the real ``np.recarray`` as the
annotation of ``ctx``: hence the module-level functions, and no postponed annotations.
"""

import copy
import os
import tomllib
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import toml
from openquake.hazardlib import const, contexts
from openquake.hazardlib.gsim.base import GMPE
from openquake.hazardlib.gsim.bayless_abrahamson_2018 import BaylessAbrahamson2018
from openquake.hazardlib.imt import EAS, FAS, IMT, PGA, PGV, SA

from ...adjustment.options import Options
from ...common.arrays import Array
from ...common.errors import InputError
from ...model import Model
from ...store.modelfile import ModelHandle
from ..patches import contexts as patches
from ..patches import ground_motion, notices, parent, selfcheck
from . import base, bayless, classes, dry_run, relatives, traits, transfer
from .branch_text import branch_text
from .evaluation import evaluate

DEFAULT_BASE = "BaylessAbrahamson2018"
_ARGUMENTS = ("gmpe", "gmpe_name", "model", "model_file", *Options.__dataclass_fields__)


class CGMFAS(GMPE):
    """An ergodic model plus non-ergodic CGM-FAS terms. docs/arguments.md has the details.

    :param gmpe_name: the base: an EAS or FAS model, or an SA model, adjusted through RVT
    :param gmpe: in place of `gmpe_name`, the base with its arguments: ``{NAME: {...}}``
    :param model: the name of a bundled model, by default "bay_area"; in Python also a `Model`
    :param model_file: a trained model, in place of a bundled one
    :param terms: any of "path", "site", "source" and "regional"
    :param source_point: where paths start: all over the "rupture", "closest" or "hypocentre"
    :param epsilon: an epistemic branch: the mean moves by so many standard deviations psi
    :param realization: the seed, from 0, of a branch that is correlated in space and frequency
    :param phi_sp: the within-path standard deviation in ln units, in place of the derived one
    :param magnitude_taper: the two moment magnitudes between which path and source terms fade out
    :param interfrequency_correlation: ground-motion fields get the model's, between frequencies
    :param tectonic_class: "crustal", "slab" or "interface"; by default what the base declares
    :param single_station: take the scatter between sites out of phi, unless the site term does
    :param base_arguments: passed to the base
    """

    DEFINED_FOR_TECTONIC_REGION_TYPE = const.TRT.ACTIVE_SHALLOW_CRUST
    DEFINED_FOR_INTENSITY_MEASURE_TYPES = {EAS, FAS, SA, PGA, PGV}
    DEFINED_FOR_INTENSITY_MEASURE_COMPONENT = const.IMC.HORIZONTAL
    DEFINED_FOR_STANDARD_DEVIATION_TYPES = {const.StdDev.TOTAL}
    REQUIRES_SITES_PARAMETERS = {"lon", "lat"}
    REQUIRES_RUPTURE_PARAMETERS = {"mag", "hypo_lon", "hypo_lat", "hypo_depth"}
    REQUIRES_DISTANCES = {"rrup"}
    relatives = relatives.Relatives()
    # A job sets these five; see `checks.Checked`.
    unweighted: frozenset[str] = frozenset()
    base_key: Hashable = None
    terms_key: Hashable = None
    centre_key: Hashable = None
    plain_key: Hashable = None
    allows = True  # for the difference of bases; only `varied` turns it off
    needs: frozenset[str]
    is_inside: bool  # whether the terms are applied inside the base; see `_stand_on`
    _text = ""

    def __init__(
        self,
        *,
        gmpe_name: str | None = None,
        gmpe: dict[str, dict[str, Any]] | None = None,
        model: str | Model | None = None,
        model_file: str | os.PathLike[str] | None = None,
        terms: Sequence[str] = ("path",),
        source_point: str = "rupture",
        epsilon: float | None = None,
        realization: int | None = None,
        phi_sp: float | None = None,
        magnitude_taper: tuple[float, float] | None = None,
        interfrequency_correlation: bool = False,
        tectonic_class: str | None = None,
        single_station: bool = False,
        **base_arguments: Any,
    ) -> None:
        if gmpe is None:
            ergodic = base.build(gmpe_name or DEFAULT_BASE, base_arguments, _ARGUMENTS)
            recipe = {gmpe_name or DEFAULT_BASE: base_arguments}
        elif gmpe_name is None:
            ergodic = base.from_table(gmpe, base_arguments, _ARGUMENTS)
            recipe = {name: arguments | base_arguments for name, arguments in gmpe.items()}
        else:
            raise InputError("gmpe and gmpe_name each choose the base; give only one")
        if isinstance(model, Model) and model_file is None:
            self.handle = ModelHandle.holding(model)
        else:
            self.handle = ModelHandle(model_file, model)  # type: ignore[arg-type]
        self.options = Options(
            self.handle.model.check_terms(terms),
            "hypocentre" if source_point == "hypocenter" else source_point,
            epsilon,
            realization,
            phi_sp,
            magnitude_taper,
            interfrequency_correlation,
            tectonic_class,
            single_station,
        )
        self.said: set[str] = set()
        classes.choose(self, ergodic)
        if gmpe is None and epsilon is not None and "epsilon" in base.accepted(type(ergodic)):
            own = type(ergodic).__name__
            notices.tell(
                f"epsilon is taken as ours; give {own} its own as gmpe.{own} = {{epsilon = ...}}",
                self.said,
            )
        if self.options.terms and (name := traits.not_horizontal(ergodic)):
            raise InputError(
                f"{name} predicts vertical motion or a ratio of components, and the terms are of "
                "horizontal motion; name it without CGMFAS, or with terms = []"
            )
        _stand_on(self, ergodic, recipe)
        selfcheck.require(CGMFAS, self.options, self.handle.whole)

    @property
    def _toml(self) -> str:
        # Engine 3.23 sets none outside a logic tree, and then takes any two CGMFAS for the same.
        if not self._text and hasattr(self, "kwargs"):
            self._toml = toml.dumps({"CGMFAS": self.kwargs}).strip()
        return self._text

    @_toml.setter
    def _toml(self, text: str) -> None:
        # To wrap a GSIM, the engine edits this text as if it had one header.
        self._text = text if text.count("\n[") == 0 else branch_text(tomllib.loads(text))

    def compute(
        self, ctx: np.recarray, imts: Sequence[IMT], mean: Array, sig: Array, tau: Array, phi: Array
    ) -> Array | None:
        """Fill the (IMTs, pairs) arrays, as :meth:`GMPE.compute` describes."""
        if self.is_inside:
            return self.gmpe.compute(ctx, imts, mean, sig, tau, phi)
        return evaluate(self, ctx, tuple(imts), mean, sig, tau, phi)


def varied(gsim: CGMFAS, allows: bool = True, **options: Any) -> CGMFAS:
    """A copy with other `options`, on the same base. It may drop terms, but not add any."""
    other = copy.copy(gsim)
    other.options, other.allows = replace(gsim.options, **options), allows
    if gsim.is_inside:
        other.gmpe = copy.copy(gsim.gmpe)
        other.gmpe.gmpe = varied(gsim.gmpe.gmpe, allows, **options)
    return other


def _stand_on(gsim: CGMFAS, ergodic: GMPE, recipe: relatives.Recipe) -> None:
    """Make `ergodic`, which was built from the `recipe`, the base, with its declarations.

    A base that derives measures from another GSIM's, such as AvgSA from SA, must get them adjusted.
    So a copy of `gsim` goes inside it.
    """
    options, gsim.gmpe = gsim.options, ergodic
    gsim.is_inside = bool(options.terms) and base.derives_measures(ergodic)
    if gsim.is_inside:
        inner = copy.copy(gsim)
        _stand_on(inner, ergodic.gmpe, {type(ergodic.gmpe).__name__: ergodic.gmpe.kwargs})
        inner._toml, ergodic.gmpe = "[CGMFAS]", inner
    elif options.terms or options.single_station:
        gsim.relatives = relatives.relatives_of(
            ergodic, recipe, transfer.own_name(gsim.handle.model)
        )
    gsim.set_parameters()
    for name in ("weights_signs", "mixture_model"):  # the engine looks for them on the outermost
        if hasattr(ergodic, name):
            setattr(gsim, name, getattr(ergodic, name))
    if base.needs_tables(ergodic):
        gsim.set_tables = ergodic.set_tables
    kinds = base.declared(ergodic)
    if options.terms and not gsim.is_inside:
        if kinds and not kinds & {*base.ADJUSTABLE}:
            raise InputError(f"{type(ergodic).__name__} predicts none of EAS, FAS, SA and PGA")
        # A conditional ModifiableGMPE asks for each of the job's IMTs that is declared here.
        gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES = {
            imt
            for imt in gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES
            if imt.__name__ in base.ADJUSTABLE
        }
    if conditional := base.conditional_imts(ergodic):
        gsim.DEFINED_FOR_INTENSITY_MEASURE_TYPES = {
            *ergodic.DEFINED_FOR_INTENSITY_MEASURE_TYPES,
            *conditional,
        }
    if options.interfrequency_correlation and not kinds & {*base.FOURIER}:
        raise InputError("interfrequency_correlation needs a base of EAS or FAS")
    _require(gsim, spectrum=bool(options.terms) and not kinds & {*base.FOURIER})


def _require(gsim: CGMFAS, spectrum: bool) -> None:
    """Set what contexts must hold. RVT needs the parameters of a `spectrum` too."""
    extra = {
        "SITES_PARAMETERS": {*CGMFAS.REQUIRES_SITES_PARAMETERS},
        "RUPTURE_PARAMETERS": {*CGMFAS.REQUIRES_RUPTURE_PARAMETERS},
        "DISTANCES": {*CGMFAS.REQUIRES_DISTANCES},
    }
    if spectrum:
        extra["SITES_PARAMETERS"].add("vs30")
        extra["RUPTURE_PARAMETERS"] |= {"rake", "ztor"}
    if "site" in gsim.options.terms and gsim.handle.model.knows_vs30:
        extra["SITES_PARAMETERS"].add("vs30")
    if gsim.options.source_rule.needs_closest:
        extra["DISTANCES"] |= patches.CLOSEST
    gsim.needs = frozenset(set.union(*extra.values()) if gsim.options.terms else ())
    if type(gsim.gmpe) is BaylessAbrahamson2018:
        gsim.needs |= set(bayless.PARAMETERS)
    if hasattr(gsim.gmpe, "params"):  # the engine adds to these, for a ModifiableGMPE that it sees
        maker = contexts.simple_cmaker([gsim.gmpe], ["PGA"], mags=["6.00"])
        extra["SITES_PARAMETERS"] |= maker.REQUIRES_SITES_PARAMETERS
    for group, needed in extra.items():
        name = f"REQUIRES_{group}"
        setattr(gsim, name, frozenset(getattr(gsim.gmpe, name)) | needed)


patches.install(CGMFAS, partial(dry_run.prepare, cls=CGMFAS))
ground_motion.install(CGMFAS)
parent.install(CGMFAS)
notices.install()
