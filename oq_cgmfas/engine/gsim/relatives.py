"""The user's base, built again without some of its arguments.

An argument is the user's own statement, such as a branch of a backbone or a lower sigma. It must
survive the terms. So we compare and adjust the base without it, and leave its effect as it is.
"""

import inspect
import re
import tomllib
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from openquake.hazardlib import valid
from openquake.hazardlib.gsim.base import GMPE, gsim_aliases, registry

from ...common.errors import InputError
from . import base

Recipe = dict[str, dict[str, Any]]  # {NAME: arguments}, as in a logic tree
#: Optional arguments that say which model it is.
_IDENTITY = re.compile(
    r"gmpe_name|weight|submodel|table_relpath|.*_(table|file|absolute)|[A-Z]+_[A-Z_]+"
)
_TAPER = {"faba_taper_model", "a", "b", "c", "width"}  # of BC Hydro's, from fore-arc to back-arc
#: Those that fit its attenuation to a place, which the allowance must not do a second time.
_ATTENUATION = {
    "region",
    "saturation_region",
    "basin",
    "c3",
    "delta_gamma_tab",
    "gamma_fle",
    "coeffs",
}
#: Those that change sigma. The ones that make it single-station are not among them: see `traits`.
_SIGMA = re.compile(
    r"(?!sigma_mu|phi_ds2s|phi_s2ss_model)(.*_)?(sigma|sig|std|tau|phi)(_.*)?"
    r"|add_between_within_stds|set_between_epsilon|apply_swiss_amplification_sa|branch"
)
_AL_ATIK, _WIDENED = "sigma_model_alatik2015", "AdditionalSigma"


def _middle(name: str) -> dict[str, Any]:
    """The central branch, of a backbone that must be told one."""
    if backbone := re.match(r"Douglas_Et_Al_2024R[a-z]+(?:_(\d)branch)?$", name):
        return {"branch": (int(backbone[1] or 162) + 1) // 2}
    return {"sgn": 0} if name == "NSHMP2014" else {}


def _required(name: str) -> set[str]:
    parameters = inspect.signature(registry[name].__init__).parameters.values()
    return {each.name for each in parameters if each.default is each.empty}


def _rewritten(recipe: Recipe, change: Callable[[str, dict[str, Any]], Recipe]) -> Recipe:
    """With each GSIM in it changed, wrappers and aliases included."""
    [(name, arguments)] = recipe.items()
    if name in gsim_aliases:
        [(name, preset)] = tomllib.loads(gsim_aliases[name]).items()
        arguments = preset | arguments
    inner = {key: _rewritten(x, change) for key, x in arguments.items() if base.names_a_gsim(x)}
    [(name, own)] = change(name, {k: x for k, x in arguments.items() if k not in inner}).items()
    return {name: inner | own}


def plain(recipe: Recipe, adapted: bool = False) -> Recipe:
    """Only the arguments that say which model it is; if `adapted`, those of attenuation too."""

    def change(name: str, arguments: dict[str, Any]) -> Recipe:
        kept = _required(name) | (_ATTENUATION if adapted else set())
        if name == "ModifiableGMPE":  # these take the place of its base's scaling with Vs30
            kept |= {key for key in arguments if key.endswith("_site_term")}
        kept |= _TAPER if "faba_taper_model" in arguments else set()
        own = {k: x for k, x in arguments.items() if k in kept or _IDENTITY.fullmatch(k)}
        return {name: own | _middle(name)}

    return _rewritten(recipe, change)


def with_unmodified_sigma(recipe: Recipe) -> Recipe:
    def change(name: str, arguments: dict[str, Any]) -> Recipe:
        own = {
            k: x for k, x in arguments.items() if k in _required(name) or not _SIGMA.fullmatch(k)
        }
        if not arguments.get(_AL_ATIK, {}).get("ergodic", True):
            own[_AL_ATIK] = {"ergodic": False}
        return {registry[name].__base__.__name__ if name.endswith(_WIDENED) else name: own}

    return _rewritten(recipe, change)


def recipe_of(text: str) -> Recipe:
    """Of a GSIM that is named, or written with its arguments as in a logic tree."""
    try:
        [(name, arguments)] = tomllib.loads(valid.to_toml(text)).items()
    except ValueError:
        raise InputError(f"{text!r} is not the name of a GSIM") from None
    return {name: arguments}


def _built(recipe: Recipe) -> GMPE | None:
    """None if the engine cannot build it. What the engine warns of, it has said of the base."""
    [(name, arguments)] = recipe.items()
    try:
        with warnings.catch_warnings(action="ignore"):
            return base.instance(name, arguments)
    except Exception:  # whatever a GSIM makes of missing arguments
        return None


@lru_cache(maxsize=16)
def own_base(text: str) -> GMPE | None:
    """The GSIM that a model's metadata name, if this engine has it."""
    return _built(recipe_of(text)) if text else None


@dataclass(frozen=True)
class Relatives:
    """Each is None where it is not needed."""

    plain: GMPE | None = None  # the model's own base needs none
    adapted: GMPE | None = None  # `plain`, with the user's arguments of attenuation
    unmodified: GMPE | None = None  # with the user's arguments, but for those of sigma


def relatives_of(gsim: GMPE, recipe: Recipe, own: str) -> Relatives:
    """`own` names the model's own base, and is empty if the model keeps none."""
    whole, unmodified = _rewritten(recipe, lambda k, x: {k: x}), with_unmodified_sigma(recipe)
    sigma = None if unmodified == whole else _built(unmodified)
    if not own:
        return Relatives(unmodified=sigma)

    def built(wanted: Recipe) -> GMPE:
        found = None if wanted == whole else _built(wanted)
        return gsim if found is None else found

    bare, adapted, usual = plain(recipe), plain(recipe, adapted=True), plain(recipe)
    if is_own := own_base(own) is not None and bare == plain(recipe_of(own)):
        usual = plain(recipe_of(own), adapted=True)
    return Relatives(
        None if is_own else built(bare), None if adapted == usual else built(adapted), sigma
    )
