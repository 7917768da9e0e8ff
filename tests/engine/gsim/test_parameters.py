"""Contexts made by hand: what is missing is named at once, and nothing unphysical is used."""

import numpy as np
import pytest
from openquake.hazardlib import contexts
from openquake.hazardlib.imt import PGA

from helpers import compute, context, stock
from oq_cgmfas import CGMFAS, InputError, load_model, scenario_terms

OF_STOCK = {"mag": 5.0, "rake": 180.0, "vs30": [280.0], "rjb": [44.0], "sids": [0]}
PLACES = {"hypo_lon": -122.1, "hypo_lat": 37.7, "hypo_depth": 8.0, "lon": [-121.89], "lat": [37.34]}
WHOLE = OF_STOCK | PLACES | {"rrup": [44.7], "ztor": 7.0}


def mean(given, gsim=None):
    ctx = contexts.RuptureContext()
    vars(ctx).update({k: np.array(x) if isinstance(x, list) else x for k, x in given.items()})
    ctx.rup_id, ctx.src_id = 0, 0
    gsim = gsim or CGMFAS(gmpe_name="BooreEtAl2014", terms=["path", "site"])
    return contexts.get_mean_stds(gsim, ctx, [PGA()])[0].item()


def test_without_terms_the_stock_gsims_context_will_do():
    found = mean(OF_STOCK, CGMFAS(gmpe_name="BooreEtAl2014", terms=[]))
    assert found == mean(OF_STOCK, stock("BooreEtAl2014")) == pytest.approx(-3.92845, abs=1e-5)


def test_all_that_is_missing_is_named_at_once():
    assert mean(WHOLE) == pytest.approx(-4.394, abs=1e-3)
    with pytest.raises(InputError) as error:
        mean({name: WHOLE[name] for name in WHOLE.keys() - {"ztor", "hypo_depth", "rjb"}})
    assert all(f"{name} is missing" in str(error.value) for name in ("ztor", "hypo_depth", "rjb"))
    assert "-999" not in str(error.value)
    with pytest.raises(InputError, match="needs hypo_lat, vs30, which"):
        compute(
            CGMFAS(),
            context()[[n for n in context().dtype.names if n not in ("vs30", "hypo_lat")]],
            "EAS(5)",
        )


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("ztor", -999),
        ("hypo_depth", 8000),
        ("mag", 65),
        ("rake", -999),
        ("rrup", -1),
        ("rjb", -999),
        ("lat", -121.89),
        ("clat", 95),
        ("vs30", 0.28),
        ("z2pt5", 1500),
        ("dip", -999),
    ],
)
def test_a_value_that_cannot_be_physical_is_refused(name, value):
    ctx = context(3)
    ctx[name][1] = value
    with pytest.raises(InputError, match=f"{name} = {value:g} .*is not a"):
        compute(CGMFAS(gmpe_name="CampbellBozorgnia2014"), ctx, "PGA")


def test_the_python_functions_refuse_them_too():
    pair = -122.1, 37.7, 8, -121.89, 37.34
    with pytest.raises(InputError, match="ztor = -999"):
        scenario_terms(*pair, mag=5, ztor=-999)
    with pytest.raises(InputError, match="vs30 = 0.28 is not"):
        load_model().predict(*pair, vs30=0.28)
