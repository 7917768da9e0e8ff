"""A study's report, for an engineer who has not read the manual."""

import platform
from collections.abc import Iterator
from datetime import date
from importlib.metadata import version

import numpy as np
from openquake.baselib import __version__ as engine_version

from ..common import files
from ..common.arrays import Array
from ..plotting import page
from ..plotting.page import picture, table, tag
from ..plotting.results import describe
from . import figures, support
from .findings import Findings
from .plan import Plan
from .runs import Run
from .support import STEP_NAMES, span

_SHOWN_SOURCES = 6
_WORDS = {
    "Ergodic": "The job as it was given. Its ground-motion models treat all sites and paths alike.",
    "Non-ergodic": "The same job, with those models corrected by what recordings show of this "
    "site and of the paths to it. The corrections are called terms.",
    "Allowance for the base": "The terms were learnt beside one ground-motion model. The allowance "
    "carries them over to the job's models, by taking on that one's decay with distance and Vs30.",
    "Path term": "How much stronger or weaker waves arrive along each path than the models expect.",
    "Site term": "How much more or less this site shakes than others with its Vs30.",
    "Sigma": "The random scatter of shaking. It is smaller where the terms are well known.",
    "Fractiles": "The range of hazard over the job's own logic tree and the uncertainty of the "
    "terms together. Design normally uses the mean.",
}
_LIMITS = (
    "The terms come mostly from small and moderate earthquakes, and few records lie near a large "
    "rupture. They do not change the models' nonlinear site response. The method follows CGM-FAS "
    "(Lacour, Ren, Nakata, Nakata & Mahoney), but no bundled model is trained on their data, "
    "and none has had an outside review. Use the non-ergodic result beside the ergodic one, not in "
    "its place."
)


def _percent(factor: float) -> str:
    return f"{factor - 1:+.0%}".replace("-0%", "+0%").replace("+0%", "0%").replace("-", "−")


def _change(factor: float) -> str:
    return _percent(factor) if np.isfinite(factor) else "–"


def _motion(plan: Plan, found: Findings, name: str, site: int, m: int, year: int) -> str:
    if np.isfinite(value := found.values[name][site, m, year]):
        return f"{value:#.3g}".rstrip(".")
    is_above = found.curves[name][site, m, -1] > plan.poes[year]
    return f"over {found.levels[m, -1]:.3g}" if is_above else f"under {found.levels[m, 0]:.3g}"


def _rows(plan: Plan, found: Findings) -> Iterator[tuple[int, int, list[str]]]:
    """Each measure and return period, and the cells that name them."""
    for year, m in np.ndindex(len(plan.years), len(found.imts)):
        yield (
            m,
            year,
            [
                f"{plan.years[year]:,.0f}" * (m == 0),
                "{} ({})".format(*describe(found.imts[m])).replace(" ", "\N{NBSP}"),
            ],
        )


def _design_values(plan: Plan, found: Findings, site: int) -> str:
    header = ["years", "measure", "ergodic", "non-ergodic", "change", "16th", "84th"]
    mixed = ["mixed", "mixed_q16", "mixed_q84"] if "mixed" in found.values else []
    change, rows = found.values["nonergodic"] / found.values["ergodic"], []
    for m, year, cells in _rows(plan, found):
        names = ["ergodic", "nonergodic", "q16", "q84", *mixed]
        values = [_motion(plan, found, name, site, m, year) for name in names]
        rows.append([*cells, *values[:2], _change(change[site, m, year]), *values[2:]])
    return table([*header, *["mixed", "its 16th", "its 84th"][: len(mixed)]], rows)


def _step_names(plan: Plan) -> list[str]:
    others = [name for name in plan.arguments["terms"] if name not in ("path", "site")]
    return [
        f"{', '.join(['site', *others])} terms" if others and k == "site" else x
        for k, x in STEP_NAMES.items()
    ]


def _steps(plan: Plan, found: Findings, site: int) -> str:
    factors = [*found.steps.values(), found.values["nonergodic"] / found.values["ergodic"]]
    shares = [found.sums.shares[name] for name in ("adjusted", "path")]
    rows = [
        [
            *cells,
            *(_change(each[site, m, year]) for each in factors),
            *(f"{each[site, m, year]:.0%}" for each in shares),
        ]
        for m, year, cells in _rows(plan, found)
    ]
    header = [*_step_names(plan), "all", "hazard adjusted", "with a path term"]
    return table(["years", "measure", *header], rows)


def _causes(plan: Plan, found: Findings, site: int, year: int) -> str:
    """A row for each tectonic region, then for the sources that matter most."""
    chosen, sums = figures.shown(found), found.sums
    rates = sums.causes[:, :, site, chosen, year]
    rates = rates / np.maximum(rates[0].sum(axis=0), 1e-300)
    regions = np.array([region for _, region in sums.sources])

    def row(name: str, members: Array | slice) -> list[str]:
        return [name, *(f"{a:.0%} → {b:.0%}" for a, b in rates[:, members].sum(axis=1).T)]

    rows = [row("All", slice(None))]
    for region, kind in sums.classes.items():
        name = "every tectonic region" if region == "*" else region
        rows.append(
            row(f"{name} ({f'{kind} terms' if kind else 'left ergodic'})", regions == region)
        )
    order = np.argsort(-rates.max(axis=(0, 2)))
    order = order[rates[:, order].max(axis=(0, 2)) >= 0.005]
    rows += [row(f"source {sums.sources[k][0]}", np.array([k])) for k in order[:_SHOWN_SOURCES]]
    if len(order) > _SHOWN_SOURCES:
        rows.append(row("other sources", ~np.isin(np.arange(len(regions)), order[:_SHOWN_SOURCES])))
    return table([f"{plan.years[year]:,.0f} years", *(found.imts[m] for m in chosen)], rows)


def _site(plan: Plan, found: Findings, site: int) -> Iterator[str]:
    ground = f", Vs30 {found.vs30[site]:.0f} m/s" if np.isfinite(found.vs30[site]) else ""
    yield tag('h2 class="new-page"', f"S{plan.names[site][1:]}{ground}")
    for text in support.cautions(plan, found, site):
        yield tag('p class="verdict doubt"', f"Caution. {text}")
    yield tag("h3", "Design values")
    if (spectra := figures.spectra(plan, found, site)) is not None:
        yield picture(spectra, "Uniform hazard spectra")
    yield _design_values(plan, found, site)
    yield picture(figures.curves(plan, found, site), "Hazard curves")
    yield tag("h3", "Why the mean changes")
    yield tag(
        "p",
        "Each step is added to those on its left, so their factors multiply. The last two columns "
        "are the shares of the ergodic hazard that come from ruptures with any term, and with a "
        "path term.",
    )
    yield _steps(plan, found, site)
    yield tag("h3", "Which earthquakes cause it")
    yield tag(
        "p",
        "How often each exceeds the ergodic design value, ergodic → non-ergodic, as a share of the "
        "whole ergodic rate."
        + " The values are those on rock."
        * ("amplification" in plan.oq.inputs),
    )
    yield from (_causes(plan, found, site, year) for year in range(len(plan.years)))
    yield tag("h3", "What the terms rest on")
    yield tag("p", support.nearest_station(plan, site)[0])
    yield tag("p", support.resemblance(plan, found, site))
    yield picture(figures.records(plan, site), "Stations and recorded earthquakes around the site")


def _summary(plan: Plan, found: Findings) -> Iterator[str]:
    change = found.values["nonergodic"] / found.values["ergodic"]

    def changes(factors: Array) -> str:
        known = factors[np.isfinite(factors)]
        return (
            " to ".join(dict.fromkeys(map(_percent, (known.min(), known.max()))))
            if len(known)
            else "–"
        )

    yield tag(
        "p",
        "This report compares a probabilistic seismic hazard job with its non-ergodic twin. The "
        "table gives how the mean design values change, over all measures of shaking.",
    )
    yield table(
        ["site", *(f"{each:,.0f} years" for each in plan.years), "hazard adjusted", "cautions"],
        (
            [
                name,
                *map(changes, change[site].T),
                span(found.sums.shares["adjusted"][site]),
                str(len(list(support.cautions(plan, found, site))) or "none"),
            ]
            for site, name in enumerate(plan.names)
        ),
    )
    yield from (tag('p class="verdict doubt"', note) for note in plan.notes)
    yield tag("p", _LIMITS)
    words = dict(_WORDS)
    if weight := plan.choices.ergodic_weight:
        words["Mixed"] = (
            f"A logic tree that gives the ergodic job a weight of {weight:g}, and the non-ergodic "
            f"one {1 - weight:g}."
        )
    yield table(["word", "meaning"], words.items())


def _provenance(plan: Plan, found: Findings, runs: dict[str, Run]) -> Iterator[str]:
    tree = f"{found.realisations:,} {'sampled' if found.is_sampled else 'enumerated'} branches"
    regions = (f"{name}: {kind or 'left ergodic'}" for name, kind in found.sums.classes.items())
    facts = {
        "made": f"{date.today()}, from {plan.job.name}",
        "versions": f"oq-cgmfas {version('oq-cgmfas')}, OpenQuake engine {engine_version}, "
        f"Python {platform.python_version()}",
        "terms from": plan.handle.title,
        "options": "; ".join(f"{name} = {value}" for name, value in plan.arguments.items()),
        "tectonic regions": "; ".join(regions),
        "fractiles": f"over the job's {tree}, and {plan.choices.realizations} draws of the terms. "
        "One draw serves every ground-motion model and tectonic region.",
        "data": plan.handle.whole.metadata.get("credit") or "no credit was given",
    }
    for name, run in runs.items():
        facts[f"{name} job"] = f"{run.store.stem}; SHA-256 of its inputs {run.job.checksum}"
    yield tag('h2 class="new-page"', "The run")
    yield table(["what", "this study"], facts.items())
    for name, run in runs.items():
        yield tag("h3", f"Notices of the {name} job")
        yield from (tag('p class="notice"', each) for each in run.notices() or ["None."])


def write_report(path: files.PathLike, plan: Plan, found: Findings, runs: dict[str, Run]) -> None:
    parts = [*_summary(plan, found)]
    parts += [part for site in range(len(plan.lon)) for part in _site(plan, found, site)]
    title = f"Site study: {plan.oq.description or plan.job.name}"
    page.write(path, title, [*parts, *_provenance(plan, found, runs)])
