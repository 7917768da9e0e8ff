"""Base-model spectra outside a job: for scenario spectra, and for residuals of amplitudes."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import ArrayLike

from ...common.arrays import Array
from ...geometry.fault import Fault
from ...model import Model
from ...store.modelfile import load_model
from ...tables import Table
from . import scenario, tabular


def ergodic_median(
    gmpe_name: str,
    pairs: dict[str, Array],
    given: tabular.Given,
    frequencies: Array,
    response: bool = False,
    planes: tabular.Planes = (),
) -> Array:
    """(N, F) ln median of a GSIM on `tabular.Rows`; SA at 1 / frequency if `response`."""
    gsim = tabular.named(gmpe_name, terms=[])
    imts = tabular.imts_at(gsim, frequencies, response)
    return tabular.evaluate(gsim, tabular.Rows(pairs, given, planes).context(gsim), imts)[0]


def table_median(gmpe_name: str, table: Table, frequencies: Array, response: bool = False) -> Array:
    """`ergodic_median` for a table's rows, in the GSIM's unit. The log says what was assumed."""
    tabular.tell_of_assumptions(table, tabular.named(gmpe_name, terms=[]))
    return ergodic_median(gmpe_name, table.pairs(), tabular.given_by(table), frequencies, response)


def scenario_spectra(
    hypo_lon: ArrayLike,
    hypo_lat: ArrayLike,
    hypo_depth: ArrayLike,
    lon: ArrayLike,
    lat: ArrayLike,
    *,
    draws: int = 100,
    seed: int = 0,
    gmpe_name: str = scenario.DEFAULT_BASE,
    terms: Iterable[str] = ("path",),
    model: Model | None = None,
    fault: Fault | None = None,
    **parameters: ArrayLike,
) -> tuple[Array, Array]:
    """Frequencies (F,) in Hz, and seeded Fourier amplitudes (draws, N, F) in the base's unit.

    Each spectrum is the median that a job gives, times one draw of within-path scatter. It holds
    none between events or sites.

    :param hypo_lon: the hypocentre's longitude in degrees; the five coordinates broadcast
    :param hypo_lat: its latitude in degrees
    :param hypo_depth: its depth in km
    :param lon: the site's longitude in degrees
    :param lat: its latitude in degrees
    :param draws: how many spectra each pair gets
    :param seed: a whole number; the same one gives the same spectra
    :param terms: any of "path", "site", "source" and "regional"
    :param gmpe_name: the base, by its name in the engine
    :param model: by default the bundled bay_area
    :param fault: the rupture's surface; without it, a point at the hypocentre
    :param parameters: the base's, by the engine's names and units: ``mag`` and ``vs30`` in m/s,
        and any of ``rrup`` and ``ztor`` in km, ``rake`` in degrees and so on
    """
    model = model or load_model()
    rows = scenario.rows_of((hypo_lon, hypo_lat, hypo_depth, lon, lat), fault, parameters)
    median = ergodic_median(
        gmpe_name, rows.pairs, rows.given, model.frequencies, False, rows.planes
    )
    if model.carry_over or fault:
        median += scenario.terms_of_rows(rows, model, None, terms, gmpe_name, False).mean
        terms = ()
    residuals = model.sample(**rows.pairs, draws=draws, seed=seed, terms=terms)
    return model.frequencies, np.exp(median + residuals)
