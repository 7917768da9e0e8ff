"""The GSIM through the engine's context maker."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from openquake.hazardlib import contexts, geo, mfd, pmf, scalerel, site, source, tom, valid
from openquake.hazardlib.imt import SA
from pyrvt import motions, peak_calculators
from sketch import sketch_sources
from timing import compare, duration, peak_megabytes, places, row, seconds

from oq_cgmfas import CGMFAS, load_model
from oq_cgmfas.adjustment import rvt
from oq_cgmfas.engine.gsim import bayless, transfer

EIGHT = [f"EAS({hz})" for hz in (0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0, 20.0)]
PERIODS = np.array([0.02, 0.05, 0.1, 0.15, 0.2, 0.3, 0.5, 0.75, 1.0, 2.0])


def hundred_sites() -> Any:
    sites = site.SiteCollection.from_points(*places(100, 0), req_site_params=["vs30", "z1pt0"])
    sites.array["vs30"], sites.array["z1pt0"] = np.linspace(180, 900, 100), 300
    return sites


def prepare(gsim: Any, imts: list[str]) -> tuple[Any, Any]:
    """A context maker and its 10,000 pairs: 100 ruptures at 100 sites. Each has eight paths."""
    sources = [
        source.PointSource(
            str(number),
            "",
            "*",
            mfd.ArbitraryMFD([6.5], [0.01]),
            2.0,
            scalerel.WC1994(),
            1.5,
            tom.PoissonTOM(1),
            0,
            15,
            geo.Point(lon, lat),
            pmf.PMF([(1, geo.NodalPlane(325, 90, 180))]),
            pmf.PMF([(1, 8.0)]),
        )
        for number, (lon, lat) in enumerate(places(100, 1).T)
    ]
    maker = contexts.simple_cmaker([gsim], imts)
    return maker, maker.from_srcs(sources, hundred_sites())


def of_map_job(gsim: Any, imts: list[str]) -> tuple[Any, Any]:
    """Likewise, but the pairs are an even sample of those of the map job's ruptures."""
    maker = contexts.simple_cmaker([gsim], imts)
    ctx = maker.from_srcs(sketch_sources(2.0, 0.2, 10.0), hundred_sites())
    return maker, ctx[np.linspace(0, len(ctx) - 1, 10_000).astype(int)]


def per_pair(maker: Any, ctx: Any, batch: int = 10_000, repeats: int = 15) -> float:
    """By the call that a classical job makes."""
    batches = [ctx[start : start + batch] for start in range(0, len(ctx), batch)][:100]
    call = partial(maker.get_mean_stds, split_by_mag=False)
    return seconds(lambda: [call([part]) for part in batches], repeats) / sum(map(len, batches))


def against_stock() -> None:
    stock = valid.gsim("BaylessAbrahamson2018")
    for work, make, batch in (
        ("a pair of the map job's ruptures", of_map_job, 10_000),
        ("a pair with eight paths", prepare, 10_000),
        ("the same in batches of 20", prepare, 20),
    ):
        for imts, words in ((["EAS(5.0)"], "1 frequency"), (EIGHT, "8 frequencies")):
            # By turns, so that a slow spell of the machine falls on both.
            mine, theirs = make(CGMFAS(), imts), make(stock, imts)
            turns = [(per_pair(*mine, batch, 5), per_pair(*theirs, batch, 1)) for _ in range(5)]
            ours, beside = np.median(turns, axis=0)
            compare(f"{work}, {words}", ours, "stock base", beside)


def on_another_base() -> None:
    """What it costs to allow for the base, beside the same model without that."""
    model, imts = load_model("california"), ["PGA", "SA(0.1)", "SA(0.2)", "SA(0.5)", "SA(1.0)"]
    given = {"gmpe_name": "BooreEtAl2014", "terms": ["path", "site"]}
    both = [of_map_job(CGMFAS(**given, model=m), imts) for m in (model, replace(model, base=None))]
    ours, beside = np.median([[per_pair(*each, repeats=3) for each in both] for _ in range(7)], 0)
    row(
        "an SA pair on another base",
        duration(ours),
        f"without that: {duration(beside)}",
        f"{ours / beside:.2f} of it",
    )
    wanted = tuple(SA(period) for period in PERIODS)
    for name, base in (
        ("italy", "AkkarEtAlRjb2014"),
        ("new_zealand", "Stafford2022"),
        ("california", "AbrahamsonEtAl2014"),
    ):
        gsim = CGMFAS(gmpe_name=base, model=name)
        took = seconds(partial(transfer.prepared, gsim, wanted, both[0][1][:1]), 1, warm=False)
        row(f"{name} on {base}, 10 periods, once a job", duration(took), "", "")


def against_pyrvt() -> None:
    """Ours includes the base, the spectrum, the terms and sigma; pyrvt is handed the spectra."""
    gsim, imts = CGMFAS(gmpe_name="BooreEtAl2014"), [f"SA({period})" for period in PERIODS]
    ctx = prepare(CGMFAS(), ["EAS(5.0)"])[1][::200]
    pairs = tuple(np.ascontiguousarray(ctx[name], float) for name in bayless.PARAMETERS)
    coarse = rvt.extend(bayless.spectrum(tuple(rvt.CORE)).ln_eas(pairs), ctx.mag, ctx.vs30)
    hz = np.geomspace(0.01, 100, 512)  # enough to resolve a 5% oscillator
    spectra = [np.exp(np.interp(np.log(hz), np.log(rvt.GRID), column)) for column in coarse.T]
    factors = np.exp(load_model().predict(ctx.clon, ctx.clat, 3, ctx.lon, ctx.lat, hz).mean)
    durations = rvt.duration(ctx.mag, ctx.rrup, ctx.vs30)

    def with_pyrvt() -> None:
        for pair, spectrum, factor, length in zip(ctx, spectra, factors, durations):
            peaks = peak_calculators.BooreThompson2015("wna", pair.mag, max(pair.rrup, 2.01))
            for amplitudes in (spectrum, spectrum * factor):
                motions.RvtMotion(hz, amplitudes, length, peaks).calc_osc_accels(1 / PERIODS)

    ours = per_pair(*prepare(gsim, imts))
    compare("a pair, SA at 10 periods", ours, "pyrvt", seconds(with_pyrvt) / len(ctx))


def scaling() -> None:
    """Working memory leaves out the context and the result arrays, which are the caller's."""
    gsim = CGMFAS()
    maker, ctx = prepare(gsim, ["EAS(5.0)"])
    found = []
    for copies in (10, 1000):
        many = np.tile(ctx, copies).view(np.recarray)
        work = partial(gsim.compute, many, maker.imts, *np.ones((4, 1, len(many))))
        found.append((seconds(work, 3) / len(many), peak_megabytes(work)))
    (small_time, small_memory), (time, memory) = found
    beside = "100,000 pairs: "
    row(
        "a pair, of 10 million",
        duration(time),
        beside + duration(small_time),
        f"{time / small_time:.2f} of it",
    )
    row(
        "working memory, 10 million pairs",
        f"{memory:.1f} MB",
        f"{beside}{small_memory:.1f} MB",
        f"{memory / small_memory:.2f} of it",
    )
