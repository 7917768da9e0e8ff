"""Read a user's job, refuse what no study can be made of, and choose the model and the terms."""

import logging
import re
import tempfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from openquake.commonlib import readinput
from openquake.hazardlib.site_amplification import AmplFunction

from ..adjustment.options import Options
from ..common import files
from ..common.arrays import Array
from ..common.errors import InputError
from ..store import bundled
from ..store.modelfile import ModelHandle, choice

MAX_SITES = 10
USUAL_YEARS = (475, 2475)
_MAX_BYTES = 2**24
_AMPLIFIED = "The job amplifies its own site response, "
logger = logging.getLogger("oq_cgmfas")


@dataclass(frozen=True)
class Choices:
    """The user's; what is left out, `plan_of` chooses."""

    model: str | None = None  # a bundled name, or a file
    arguments: dict[str, Any] = field(default_factory=dict)  # of CGMFAS
    trt: list[str] | None = None
    years: list[float] | None = None
    ergodic_weight: float = 0.0
    realizations: int = 64


@dataclass(frozen=True)
class Plan:
    job: Path
    inputs: list[Path]  # every file of the job
    oq: Any  # the engine's parameters
    lon: Array
    lat: Array
    names: list[str]  # of the sites, for a reader
    handle: ModelHandle
    arguments: dict[str, Any]  # of CGMFAS, but for the model
    poes: Array  # in the job's investigation time
    choices: Choices
    notes: list[str]  # what was chosen for the user, and why

    @property
    def years(self) -> Array:
        return (self.oq.investigation_time / -np.log1p(-self.poes)).round()


def _refusal(oq: Any) -> str | None:
    if oq.calculation_mode != "classical":
        return f"its calculation_mode is {oq.calculation_mode}, and a study needs classical"
    if oq.hazard_calculation_id:
        return "it continues another calculation, whose GSIMs the engine would keep"
    if getattr(oq, "site_labels", None):
        return "its site_labels give sites different trees; make a study for each label"
    if "amplification" in oq.inputs and oq.amplification_method == "kernel":
        return "its amplification_method is kernel, and a study needs convolution"
    return None


def _read(job: Path) -> tuple[Any, Any, list[Path]]:
    """The engine's parameters, its sites, and the job's files."""
    if job.suffix != ".ini":
        raise InputError(f"{job} is not a job.ini")
    if re.search(rb"(?m)^\w+_file\b.*\.zip\s*$", files.read_bytes(job, "job", _MAX_BYTES)):
        raise InputError(f"{job} names a zip file, which the engine would unpack there; unpack it")
    with tempfile.TemporaryDirectory() as scratch:  # or the engine makes the job's export_dir
        try:
            oq = readinput.get_oqparam(str(job), kw={"export_dir": scratch})
            if cause := _refusal(oq):
                raise InputError(f"no study can be made of {job}: {cause}")
            sites, names = readinput.get_site_collection(oq), readinput.get_input_files(oq)
        except InputError:
            raise
        except Exception as error:  # the engine raises every kind
            raise InputError(f"the engine cannot read {job}: {error}") from None
    if sites is None or len(sites) > MAX_SITES:
        raise InputError(
            f"{job} has {len(sites or ()):,} sites, and a report takes 1 to {MAX_SITES}; for a "
            "map, run the twin that `oq-cgmfas logic-tree --from` writes"
        )
    return oq, sites, [Path(name).absolute() for name in names if Path(name).is_file()]


def _listed(names: list[str], chosen: Array) -> str:
    return "; ".join(name for name, is_chosen in zip(names, chosen) if is_chosen)


def _recommended(lon: Array, lat: Array, names: list[str]) -> str:
    """The pinned name of the one model that holds every site that any does."""
    held = {
        entry: inside
        for entry in bundled.newest().values()
        if entry.is_recommended
        and (inside := shapely.contains_xy(entry.area, lon % 360, lat)).any()
    }
    if not held:
        known = ", ".join(name for name, entry in bundled.newest().items() if entry.is_recommended)
        raise InputError(
            f"no bundled model ({known}) holds any of the sites: {'; '.join(names)}. "
            "--model takes a file of your own"
        )
    covered = np.any(list(held.values()), axis=0)
    whole = [entry for entry, inside in held.items() if (inside == covered).all()]
    if len(whole) != 1:
        where = ". ".join(f"{entry.name} holds {_listed(names, x)}" for entry, x in held.items())
        raise InputError(
            f"the sites lie in more than one model. {where}. Choose one with --model, or make a "
            "study for each"
        )
    return whole[0].pinned


def site_coverage(handle: ModelHandle, lon: Array, lat: Array) -> Array:
    """(N,): how far each site lies inside the model, for any class of earthquake."""
    whole = handle.whole
    domains = [each.domain for each in (whole, *map(whole.of_class, whole.further))]
    return np.max([x.weights(x.geometry(lon, lat, 0 * lon, lon, lat))["site"] for x in domains], 0)


def _arguments(oq: Any, handle: ModelHandle, given: dict[str, Any]) -> tuple[dict, list[str]]:
    usual = [name for name in ("path", "site") if name in handle.whole.terms]
    arguments: dict[str, Any] = {"terms": usual} | given
    notes = []
    if "amplification" in oq.inputs and "site" in given.get("terms", ()):
        notes.append(f"{_AMPLIFIED}and the site term was asked for too: the site counts twice.")
    elif "amplification" in oq.inputs:
        spread = AmplFunction.read_df(oq.inputs["amplification"]).filter(regex="^sigma_")
        has_sigma = bool(spread.size and (spread.max() > 0).all())
        has_sigma &= {f"sigma_{imt}" for imt in oq.imtls} <= set(spread)
        arguments["terms"] = [name for name in arguments["terms"] if name != "site"]
        arguments |= {"single_station": True} if has_sigma else {}
        stays = (
            "was asked to be single-station all the same"
            if "single_station" in given
            else "keeps the scatter between sites"
        )
        notes.append(
            f"{_AMPLIFIED}so the site term is left out: it would count the site twice. "
            + (
                "That file gives a sigma, so the scatter between sites is taken out of the "
                "non-ergodic sigma (single_station). The ergodic one still holds it."
                if has_sigma
                else f"That file does not give a sigma for every measure, and sigma {stays}."
            )
        )
    handle.whole.check_terms(arguments["terms"])
    Options(**arguments)  # so that a mistake shows now
    return arguments, notes


def _poes(oq: Any, years: list[float] | None) -> Array:
    if years and not all(1 <= each <= 1e7 for each in years):
        raise InputError(f"a return period must be from 1 to 10,000,000 years, not {years}")
    if len(oq.poes or ()) and not years:
        return np.unique(oq.poes)[::-1]
    return -np.expm1(-oq.investigation_time / np.unique(years or USUAL_YEARS))


def plan_of(job: files.PathLike, choices: Choices) -> Plan:
    if not 0 <= choices.ergodic_weight < 1:
        raise InputError(
            f"the ergodic weight must be from 0 to under 1, not {choices.ergodic_weight}"
        )
    if choices.realizations not in range(16, 1025, 16):
        raise InputError("--realizations must be a multiple of 16, up to 1,024")
    oq, sites, inputs = _read(Path(job))
    lon, lat = np.array([sites.lons, sites.lats], float).round(5)
    has_ids = "custom_site_id" in sites.array.dtype.names
    ids = [x.decode() for x in sites["custom_site_id"]] if has_ids else range(1, len(lon) + 1)
    names = [f"site {name} ({x:.4f}°, {y:.4f}°)" for name, x, y in zip(ids, lon, lat)]
    handle = ModelHandle(**choice(choices.model or _recommended(lon, lat, names)))
    if not (inside := site_coverage(handle, lon, lat)).any():
        raise InputError(f"the model {choices.model} holds none of the sites: {'; '.join(names)}")
    arguments, notes = _arguments(oq, handle, choices.arguments)
    if (inside < 1).any():
        notes.append(
            f"Outside the model or at its edge, and so ergodic in whole or in part: "
            f"{_listed(names, inside < 1)}."
        )
    for note in notes:
        logger.warning("%s", note)
    poes = _poes(oq, choices.years)
    job = Path(oq.inputs["job_ini"])
    return Plan(job, inputs, oq, lon, lat, names, handle, arguments, poes, choices, notes)
