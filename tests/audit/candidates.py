"""The bases that the audit tries: each is {NAME: arguments}, as in a logic tree."""

import inspect
import itertools
import tomllib
from pathlib import Path

from openquake.hazardlib import gsim as gsims
from openquake.hazardlib import nrml, valid
from openquake.hazardlib.gsim.base import gsim_aliases, registry

import oq_cgmfas.engine.gsim  # noqa: F401  (it registers CGMFAS, which is left out below)

_BSSA = {"gmpe_name": "BooreEtAl2014"}
_TABLE = Path(gsims.__file__).parent / "can15/nbcc2015_tables/Wcrust_med_clC.hdf5"
#: Those that cannot be built without arguments.
_ARGUMENTS = {
    **dict.fromkeys(("AlAtikSigmaModel", "TromansEtAl2019", "TromansEtAl2019SigmaMu"), _BSSA),
    **dict.fromkeys(("BA08SiteTerm", "BSSA14SiteTerm", "CY14SiteTerm", "NRCan15SiteTerm"), _BSSA),
    **dict.fromkeys(("CB14BasinTerm", "M9BasinTerm", "NRCan15SiteTermLinear"), _BSSA),
    **dict.fromkeys(("Eurocode8Amplification", "Eurocode8AmplificationDefault"), _BSSA),
    **dict.fromkeys(("PitilakisEtAl2018", "PitilakisEtAl2020", "SandikkayaDinsever2018"), _BSSA),
    **{name: {"branch": 1} for name in registry if name.startswith("Douglas_Et_Al_2024")},
    "GulerceAbrahamson2011": _BSSA,
    "SplitSigmaGMPE": {"gmpe_name": "Campbell2003", "between_absolute": 0.3},
    "NSHMP2014": _BSSA | {"sgn": 0},
    "GMPETable": {"gmpe_table": str(_TABLE)},
    "HassaniAtkinson2018": {"d_sigma": 100, "kappa0": 0.04},
    "AvgGMPE": {
        "a": {"BooreEtAl2014": {"weight": 0.5}},
        "b": {"ChiouYoungs2014": {"weight": 0.5}},
    },
    "ModifiableGMPE": {"gmpe": {"AkkarEtAlRjb2014": {}}, "cy14_site_term": {}},
}
#: Other values of an argument. A flag is turned, and an epsilon moved, without being listed.
_VALUES = {
    "adjustment_factor": [0.7, 1.4],
    "branch": [2, 3, "low", "high"],
    "epistemic": ["Lower", "Upper"],
    "kappa0": [0.02],
    "mu_branch": ["Lower", "Upper"],
    "norm_stress_drop": [0.5, 2.0],
    "phi_ss_quantile": [0.05, 0.95],
    "region": ["CAL", "CHN", "ITA", "JPN", "TWN", "NZL", "Cascadia", "JP"],
    "scale_fac": [0.5],
    "sgn": [-1, 1],
    "sigma_branch": ["Lower", "Upper"],
    "stress_par_target": [50],
    "tau_quantile": [0.05, 0.95],
    "theta6_adjustment": [-0.0015, 0.0015],
}


def of_the_engine():
    return {name: {name: _ARGUMENTS.get(name, {})} for name in sorted(registry.keys() - {"CGMFAS"})}


def backbones():
    """By class and argument, bases that differ in that alone; one class for each constructor."""
    found, seen = {}, set()
    for name in sorted(registry.keys() - gsim_aliases.keys() - {"CGMFAS"}):
        if (init := registry[name].__init__) in seen:
            continue
        seen.add(init)
        for key, parameter in inspect.signature(init).parameters.items():
            values = [-1.7, 1.7] if key.endswith("epsilon") else _VALUES.get(key, [])
            values = [not parameter.default] if isinstance(parameter.default, bool) else values
            usual = _ARGUMENTS.get(name, {})
            if values and not (key == "kappa0" and key in usual):  # that makes another model
                found[f"{name}.{key}"] = [
                    {name: usual},
                    *({name: usual | {key: x}} for x in values),
                ]
    return found


def branch_sets(path):
    """By its id, the bases of each branch set in a logic tree."""
    return {
        f"{Path(path).stem}.{each['branchSetID']}": [
            tomllib.loads(valid.to_toml(branch.uncertaintyModel)) for branch in each
        ]
        for each in nrml.read(str(path)).logicTree
    }


def neighbours(bases):
    """The numbers of each two bases that differ in one argument, and its name."""
    for (i, a), (j, b) in itertools.combinations(enumerate(bases), 2):
        [(name, first)], [(other, second)] = a.items(), b.items()
        keys = [key for key in first | second if first.get(key) != second.get(key)]
        if name == other and len(keys) == 1:
            yield i, j, keys[0]
