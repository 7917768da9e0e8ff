"""The response-spectral factor against pyrvt, with pygmm's duration and the engine's spectrum."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pygmm
import pytest
from pyrvt import motions, peak_calculators

from helpers import DECODER, ROUNDING, compute, context, pairs, stock
from oq_cgmfas import CGMFAS
from oq_cgmfas.adjustment import ResponseMeasures, rvt
from oq_cgmfas.engine.gsim.measures import ergodic_motion
from oq_cgmfas.engine.offline import residuals
from oq_cgmfas.tables.flatfile import Reading, read_recordings

PERIODS = np.array([0.01, 0.03, 0.05, 0.1, 0.2, 0.5, 1, 2, 3, 5, 10])
IMTS = ["PGA", "PGV", *(f"SA({period})" for period in PERIODS)]
NGA_WEST2 = [
    "AbrahamsonEtAl2014",
    "BooreEtAl2014",
    "CampbellBozorgnia2014",
    "ChiouYoungs2014",
    "Idriss2014",
]
CORE = np.geomspace(0.1, 23.98, 120).round(6)
HZ = np.geomspace(0.01, 100, 1500)


def duration(row):
    site = "soil" if row.vs30 < 360 else "rock"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # outside its magnitude range
        scenario = pygmm.Scenario(mag=row.mag, dist_rup=row.rrup, site_cond=site)
        model = pygmm.AbrahamsonSilva1996(scenario)
    step = model.calc_ln_dur_incr([0.85, 0.75])
    return float(model.duration * np.exp(step[0] - step[1]))


def ln_response(row, ln_core, terms, bars=100, periods=PERIODS):
    """pyrvt's PGA, PGV and SA for the engine's spectrum, extended, times exp(terms)."""
    ln_amplitude = np.interp(np.log(HZ), np.log(CORE), ln_core)
    corner = 4.9e6 * 3.2 * (bars / 10 ** (1.5 * row.mag + 16.05)) ** (1 / 3)
    shape = np.log(HZ**2 / (1 + (HZ / corner) ** 2))
    ln_amplitude += np.minimum(shape - np.interp(0.1, HZ, shape), 0)
    kappa = np.exp(-0.4 * np.log(row.vs30 / 760) - 3.5)
    ln_amplitude -= np.pi * kappa * np.maximum(HZ - CORE[-1], 0)
    peaks = peak_calculators.BooreThompson2015("wna", min(row.mag, 8), max(row.rrup, 2.001))
    motion = motions.RvtMotion(HZ, np.exp(ln_amplitude + terms), duration(row), peaks)
    velocity = motion.calc_peak(1 / (2 * np.pi * HZ))
    return np.log([motion.calc_peak(), velocity, *motion.calc_osc_accels(1 / periods)])


def ergodic_cores(ctx):
    return compute(stock(), ctx, *(f"EAS({hz})" for hz in CORE))[0].T


def worst_error(model, mag, bars=100):
    """By IMT, over 1-200 km. The site term keeps the factor large where the path term has faded."""
    km = np.array([0.1, 5, 20, 60, 120, 200])
    ctx = context(
        6,
        int(mag * 2),
        mag=mag,
        hypo_depth=1,
        lon=-122.27,
        lat=37.87,
        hypo_lon=-122.27 + 0.6 * km / 88,
        hypo_lat=37.87 - 0.8 * km / 111,
    )
    terms, model = ["path", "site", "source"], replace(model, carry_over=None)  # terms in full
    ours = compute(CGMFAS(gmpe_name="AbrahamsonEtAl2014", terms=terms, model=model), ctx, *IMTS)[0]
    ours -= compute(stock("AbrahamsonEtAl2014"), ctx, *IMTS)[0]
    spectra = zip(ctx, ergodic_cores(ctx), model.predict(*pairs(ctx), HZ, terms).mean)
    theirs = [
        ln_response(row, core, t, bars) - ln_response(row, core, 0, bars)
        for row, core, t in spectra
    ]
    assert np.abs(theirs).max() > 0.2
    return np.abs(ours.T - theirs).max(axis=0)


@pytest.mark.parametrize("mag", [3, 4, 5, 6, 7, 8, 8.5])
def test_factor_is_within_0_01_of_pyrvt(model, mag):
    """Only a great earthquake's PGV depends on the stress drop of the tail under 0.1 Hz."""
    pga, pgv, *sa = worst_error(model, mag)
    assert max(pga, *sa) < 0.01 and pgv < (0.01 if mag < 8 else 0.04)
    if mag >= 8:  # with ours, which is Abrahamson & Silva's (1996)
        assert worst_error(model, mag, np.exp(5.204 + 0.851 * (mag - 6))).max() < 0.01


@pytest.fixture
def measures(model):
    """Of 301 pairs, which fill two of the loops' tiles and a part of a third."""
    ctx, outputs = context(301, mag=np.linspace(4, 8, 301)), model.outputs(rvt.GRID)
    oscillators = rvt.Oscillators(np.array([0, 0.2, 2]), np.full(3, 0.05), outputs.from_bands)
    motion = ergodic_motion({name: ctx[name] for name in ctx.dtype.names})
    return ResponseMeasures(outputs, oscillators, *motion)


def test_a_pairs_factor_and_slopes_are_those_that_it_has_alone(measures):
    to_grid, adjust = measures.outputs.from_bands, measures.oscillators.adjust
    terms = np.random.default_rng(0).normal(0, 0.3, (to_grid.shape[1], 301))
    factor, slopes = adjust(measures.ln_spectrum, terms, measures.seconds, to_grid)
    for n in (0, 127, 128, 300):
        # The pair itself, and then with each band raised and lowered by 0.02.
        steps = 0.02 * np.hstack([np.zeros((13, 1)), np.eye(13), -np.eye(13)])
        spectrum, seconds = measures.ln_spectrum[:, [n]], measures.seconds[[n] * 27]
        alone = adjust(spectrum, to_grid @ (terms[:, [n]] + steps), seconds)[0]
        np.testing.assert_allclose(factor[:, n], alone[:, 0], atol=DECODER)
        np.testing.assert_allclose(
            slopes[..., n], (alone[:, 1:14] - alone[:, 14:]) / 0.04, atol=0.01
        )


@pytest.mark.parametrize("columns", [1, 301])
def test_a_variance_is_the_quadratic_form_of_the_slopes(model, measures, columns):
    sd, correlation = np.random.default_rng(0).random((13, columns)), model.correlation("path")
    measures.shift(np.zeros((len(rvt.GRID), 301)))
    x = measures.linear(np.eye(13)[..., None] * sd)
    expected = np.einsum("bmn,bc,cmn->mn", x, correlation, x)
    np.testing.assert_allclose(measures.variance(sd, correlation), expected, atol=DECODER)


def test_duration_is_pygmms():
    ctx = context(20, mag=np.linspace(3, 8.5, 20))
    np.testing.assert_allclose(rvt.duration(ctx.mag, ctx.rrup, ctx.vs30), [*map(duration, ctx)])


def test_psi_is_the_scatter_of_pyrvt_over_draws_of_the_term(model):
    ctx = context(1, mag=4, vs30=500)
    [core], term = ergodic_cores(ctx), model.predict(*pairs(ctx))
    random = np.random.default_rng(0)
    draws = random.multivariate_normal(np.zeros(13), model.prior.correlation[0], 150)
    draws = np.linalg.solve(np.linalg.cholesky(np.cov(draws.T)), (draws - draws.mean(axis=0)).T)
    draws = (np.linalg.cholesky(model.prior.correlation[0]) @ draws).T  # exact moments
    spread = model.outputs(HZ).from_frequencies
    responses = [ln_response(ctx[0], core, spread @ (term.mean + term.psi * z)[0]) for z in draws]
    gsims = (
        CGMFAS(gmpe_name="AbrahamsonEtAl2014", epsilon=e, phi_sp=0.4) for e in (1, 0)
    )  # so, no floor
    psi = np.subtract(*(compute(gsim, ctx, *IMTS)[0, :, 0] for gsim in gsims))
    np.testing.assert_allclose(psi, np.std(responses, axis=0, ddof=1), atol=0.02)


@pytest.mark.parametrize("name", NGA_WEST2)
def test_every_nga_west2_model_gets_the_same_factor(name):
    """For a small earthquake: a large one's also depends on the room in the base's sigma."""
    ctx = context(50, mag=5, z1pt0=-999, vs30=np.linspace(450, 900, 50))
    if not np.isfinite(compute(stock(name), ctx, "SA(1.0)")).all():
        pytest.skip("this engine has no meaning for a z1pt0 of -999")
    imts = [imt for imt in IMTS if (name, imt) != ("Idriss2014", "PGV")]
    factor, reference = (
        compute(CGMFAS(gmpe_name=base), ctx, *imts)[0] - compute(stock(base), ctx, *imts)[0]
        for base in (name, "BooreEtAl2014")
    )
    assert factor.std() > 0.05
    np.testing.assert_allclose(factor, reference, atol=ROUNDING)


def test_fourier_residuals_are_found_again_from_pyrvts_response_spectra(tmp_path):
    """A resonance and a tilt. SA at 1 / frequency would be off by twice as much, or more."""
    hz = np.array([0.5, 0.7, 1, 1.4, 2, 2.7, 3.6, 5, 7, 10, 13.5])
    ctx = context(3, mag=[4.5, 5.8, 7], vs30=[300, 500, 800], z1pt0=-999)

    def truth(f):
        return 0.1 + 0.8 * np.exp(-(np.log(f / 2.7) ** 2) / 0.4) - 0.25 * np.log(f.clip(0.5, 13.5))

    periods = np.geomspace(0.03, 3, 24).round(4)
    table = pd.DataFrame({name: ctx[name] for name in ctx.dtype.names if name[0] not in "cz"})
    table = table.assign(event_id=[1, 2, 3], station_id=[1, 2, 3], vs30measured=1)
    cores = list(zip(ctx, ergodic_cores(ctx)))
    changes = np.subtract(
        *([ln_response(*x, t, periods=periods) for x in cores] for t in (truth(HZ), 0))
    )
    table[["PGA", *(f"SA({period})" for period in periods)]] = np.delete(changes, 1, axis=1)
    table.to_csv(tmp_path / "f.csv", index=False)
    read = read_recordings(tmp_path / "f.csv", Reading(), with_pga=True)
    found = residuals.as_fourier(read, residuals.rows_of(read, {}), read.values, hz)
    simple = [np.interp(np.log(hz), np.log(read.frequencies[:-1]), row[:-1]) for row in read.values]
    error, of_simple = (np.sqrt(np.mean(np.square(x - truth(hz)))) for x in (found, simple))
    assert error < 0.05 and error < of_simple / 2
