"""A flatfile's records as the GSIM sees them, and their residuals as Fourier amplitudes."""

import logging
from collections.abc import Mapping

import numpy as np

from ...adjustment import inversion, rvt
from ...common.arrays import Array, blocks, doubles
from ...geometry.fault import Fault
from ...model import ALL_TERMS, Model, frequency
from ...tables.band import usable_band
from ...tables.flatfile import Recordings
from ..gsim import CGMFAS, DEFAULT_BASE, bayless, measures, traits, transfer
from . import tabular

_UNSTATED = {"mag": 5.0, "vs30": 760.0}  # they only shape the spectrum that RVT starts from
_COARSE_STEP = np.log(2.5)
logger = logging.getLogger("oq_cgmfas")


def rows_of(read: Recordings, planes: dict[int, Fault]) -> tabular.Rows:
    """`planes` are the ruptures by event code, as from `tables.planes.planes_of`."""
    ruptures = [(np.flatnonzero(read.event == code), plane) for code, plane in planes.items()]
    ruptures = [each for each in ruptures if len(each[0])]
    return tabular.Rows(read.table.pairs(), tabular.given_by(read.table), ruptures)


def median(gmpe_name: str, read: Recordings, rows: tabular.Rows) -> Array:
    """(N, F) ln median of a GSIM for the table's measures. The log says what had to be assumed."""
    gsim = tabular.named(gmpe_name, terms=[])
    tabular.tell_of_assumptions(read.table, gsim)
    imts = tabular.imts_at(gsim, read.frequencies, read.is_response)
    return tabular.evaluate(gsim, rows.context(gsim), imts)[0] - ln_unit(gsim, read)


def median_by_class(
    gmpe_name: str, others: Mapping[str, str], read: Recordings, planes: dict[int, Fault]
) -> Array:
    """`median`, but the tectonic classes in `others` have those GSIMs."""
    out = np.empty_like(read.values)
    names = np.array([others.get(name, gmpe_name) for name in read.classes])
    for name in np.unique(names).tolist():
        some = read.select(names == name)
        out[names == name] = median(name, some, rows_of(some, planes))
    return out


def ln_unit(gsim: CGMFAS, read: Recordings) -> float:
    """What to take from the GSIM's ln median to have it in the unit of the table's amplitudes."""
    if read.is_response or not read.is_amplitude:
        return 0.0
    if not read.account.scale_is_given:
        return traits.ln_fourier_unit(gsim.gmpe)
    if type(gsim.gmpe).__name__ != DEFAULT_BASE:
        logger.warning("the amplitude scale is taken to lead to the base's own unit, not to g s")
    return 0.0


def on_own_base(model: Model, gmpe_name: str, read: Recordings, rows: tabular.Rows) -> Array | None:
    """(N, P): what to take from residuals against a GSIM to have them against the model's base.

    None if the difference of the two is not known, which the log then says.
    """
    gsim = tabular.named(gmpe_name, model=model, tectonic_class=model.first_class)
    imts = tuple(tabular.imts_at(gsim, read.frequencies, read.is_response))
    if (found := transfer.difference(gsim, imts)) is None:
        return None
    at = parameters(read, rows, ("rrup", "vs30"))
    return np.transpose(sum(found.of_term(name, at["rrup"], at["vs30"]) for name in ALL_TERMS))


def parameters(read: Recordings, rows: tabular.Rows, names: tuple[str, ...]) -> dict[str, Array]:
    """`Rows.columns`, with a typical magnitude and Vs30 where a table of residuals has none."""
    table, stated = read.table, {}
    for name in _UNSTATED.keys() & set(names):
        values = table.optional(name)
        if lacking := np.isnan(values).sum():
            logger.warning("%d rows have no %s: taken as %g", lacking, name, _UNSTATED[name])
        stated[name] = np.nan_to_num(values, nan=_UNSTATED[name])

    def given(name: str) -> Array | None:
        return stated[name] if name in stated else rows.given(name)

    return tabular.Rows(rows.pairs, given, rows.planes).columns(names)[0]


def is_coarse(read: Recordings) -> bool:
    """Whether it has response spectra of so few periods that whole octaves lie between them."""
    steps = np.diff(np.log(read.frequencies[np.isfinite(read.frequencies)]))
    return read.is_response and len(steps) > 0 and np.median(steps) > _COARSE_STEP


def as_fourier(
    read: Recordings, rows: tabular.Rows, residuals: Array, frequencies: Array, fill: bool = False
) -> Array:
    """(N, F) at `frequencies` in Hz, from the `residuals` of a table of response spectra.

    A value is NaN outside the span of the record's usable periods, or where they do not resolve it.
    With `fill`, the gaps within that span are filled smoothly; see `model.stations.Gaps`.
    """
    found = parameters(read, rows, bayless.PARAMETERS)
    to_grid = frequency.interpolation(frequencies, rvt.GRID)
    oscillators = measures.oscillators_of(tabular.response_imts(read.frequencies), to_grid)
    out = np.empty((len(residuals), len(frequencies)))
    for part in blocks(len(out), 1000):
        motion = measures.ergodic_motion({k: doubles(x[part]) for k, x in found.items()})
        given = oscillators, to_grid, frequencies, *motion, residuals[part]
        out[part] = inversion.fourier_residuals(*given, fill=fill)
    low, high = usable_band(read.table, read.account.spectrum.family)  # type: ignore[union-attr]
    if len(read.frequencies) > 1 or np.isfinite(read.frequencies[0]):
        usable = np.where(np.isfinite(residuals), read.frequencies, np.nan)
        low = np.fmax(low, np.fmin.reduce(usable, axis=1) / 1.01)
        high = np.fmin(high, np.fmax.reduce(usable, axis=1) * 1.01)
    out[(frequencies < low[:, None]) | (frequencies > high[:, None])] = np.nan
    return out
