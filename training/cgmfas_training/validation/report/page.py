"""The report as one self-contained HTML page, with its content beside it as JSON."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path

from matplotlib.figure import Figure

from oq_cgmfas.common import files
from oq_cgmfas.plotting import page
from oq_cgmfas.plotting.page import picture, table, tag
from oq_cgmfas.store.summary import SKILL_LABELS, percent

from . import figures
from .figures import METHODS, Content


def _verdicts(content: Content) -> Iterator[tuple[bool, str]]:
    for held, result in content["skill"].items():
        gain = result["within_event"]["decoder"]["reduction"]
        low, high = gain["interval"]
        finding = "helps" if low > 0 else "does harm" if high < 0 else "shows no clear skill"
        yield (
            low > 0,
            (
                f"On held-out {held} the decoder's path term {finding}: the reduction of "
                f"within-event scatter is {percent(gain)}."
            ),
        )
    covered = content["skill"]["events"]["coverage"]["decoder"]["90%"]
    honest = 0.87 <= covered["value"] <= 0.93
    finding = "fit" if honest else "are too narrow" if covered["value"] < 0.9 else "are too wide"
    yield (
        honest,
        f"Its 90% intervals {finding}: on held-out events they cover {percent(covered)}.",
    )


def _skill(content: Content) -> Iterator[str]:
    results, events = content["skill"], content["skill"]["events"]
    gap = content["model"]["settings"]["cluster_gap"]
    yield tag("h2", "Skill on data the model never saw")
    for good, text in _verdicts(content):
        yield tag('p class="verdict"' if good else 'p class="verdict doubt"', text)
    yield tag(
        "p",
        (
            "Within-event standard deviation in ln units, pooled over {:g}–{:g} Hz, in {} folds. "
            "Every term and hyperparameter is fitted again inside each fold. Brackets are 95% "
            "intervals from resampling events. A held-out station has no station term; its site "
            "term is interpolated. Its events were seen at other stations, so that test is the "
            "easier one."
        ).format(*events["band"], events["folds"]),
    )
    yield tag(
        "p",
        (
            f"A cluster is the epicentres that steps of at most {gap:g} km link. Holding out whole "
            "clusters shows the skill for a source with no recorded neighbour."
        )
        + ("" if "clusters" in results else " Here there are too few of them."),
    )

    def row(name: str) -> Iterator[str]:
        yield SKILL_LABELS[name]
        yield SKILL_LABELS.get(events["within_event"][name].get("against"), "")
        for result in (each["within_event"][name] for each in results.values()):
            yield f"{result['sd']['value']:.3f}"
            yield percent(result["reduction"]) if "reduction" in result else ""

    header = [cell for held in results for cell in (f"{held.capitalize()}: sd", "Reduction")]
    yield table(["Terms", "Against", *header], map(row, events["within_event"]))
    if events["regions"]:
        yield table(
            ["Region", "Held out", "Decoder, after station terms", "90% interval covers"],
            (
                [
                    name,
                    held,
                    percent(there["within_event"]["decoder"]["reduction"]),
                    percent(there["coverage"]["decoder"]["90%"]),
                ]
                for held, result in results.items()
                for name, there in result["regions"].items()
            ),
        )
    yield table(
        ["Predictive interval of total residuals", *events["coverage"]["decoder"]],
        (
            [f"{METHODS[name]['label']}, held-out {held}", *map(percent, coverage.values())]
            for held, result in content["skill"].items()
            for name, coverage in result["coverage"].items()
        ),
    )
    gain = percent(events["source_term_reduction"])
    yield tag("p", f"The source term reduces the scatter of held-out events' means by {gain}.")
    yield picture(figures.skill(content), "Skill against frequency, and coverage")


def _sections(content: Content) -> Iterator[tuple[str, Callable[[Content], Figure], str]]:
    focus, between = f"{content['focus']:g} Hz", content["interfrequency"]
    unseen = content["skill"]["events"]["interfrequency_error"]

    def each(values: dict[str, str]) -> str:
        return ", ".join(f"{METHODS[name]['label']} {text}" for name, text in values.items())

    pooled = {
        name: f"{r['pooled_phi_sp']:.3f}" for name, r in content["residuals"]["methods"].items()
    }
    lengths = {
        name: "{1:.0f} km ({0:.0f}–{2:.0f})".format(*result["pooled_quantiles"])
        for name, result in content["semivariograms"].items()
    }
    yield (
        "Stations and events",
        figures.network,
        ("About {:.3f}°, {:.3f}°. Terms hold in full inside an outline and fade outside.").format(
            *content["network"]["centre"]
        ),
    )
    yield (
        "Within-path residuals of the training records",
        figures.residuals,
        (
            f"φ_SP over all frequencies: {each(pooled)}. The models have seen these records, so a "
            "small value here proves nothing."
        ),
    )
    yield (
        "Path terms of the best-recorded event",
        figures.maps,
        (f"At {focus}. Dots are the event's observed within-site residuals, on the same scale."),
    )
    yield (
        "Semivariograms and correlation lengths",
        figures.semivariograms,
        (
            f"Left: the predicted terms of that event at {focus}, with squared-exponential fits. "
            f"Right: median and 16–84% range over events. Over all frequencies: {each(lengths)}. "
            "The paper's GP has ρ_S = {rho_s:.1f} km, ρ_Az = {rho_az:.2f} rad, ρ_R = {rho_r:.1f} "
            "km."
        ).format(**content["paper_gp"]["lengths"]),
    )
    yield (
        "Interfrequency correlation",
        figures.interfrequency,
        (
            f"Of within-site residuals. On held-out events the decoder's draws differ from the "
            f"observed by {unseen:.3f} RMS, a fold's sampling error included. On the training "
            "records, shown here, they differ by "
            f"{between['rms']:.3f} RMS, and by {between['rms_at_edges']:.3f} at the two edge "
            f"frequencies. The paper's GP treats frequencies as independent, which is off by "
            f"{between['rms_if_independent']:.3f}."
        ),
    )
    yield (
        "The effect of α",
        figures.alpha_sweep,
        (
            "The paper's convolutional CVAE at each weight α on the KL term, over all frequencies. "
            "Where it is above the grey line on the right, it is worse than no path term."
        ),
    )
    yield (
        "Convergence with the number of draws",
        figures.convergence,
        (
            f"One pair at {focus}. Dashed lines are the path terms: a GP's needs no draws, the "
            "default decoder's is its exact mean, and the paper's recipe averages 200 stored draws."
        ),
    )
    yield (
        "Station thinning",
        figures.thinning,
        (
            f"Error at {focus} at the stations left out, averaged over subsets chosen by k-means. "
            "As in the paper, the events are seen, and residuals and settings come from all the "
            "data: this shows what density is worth, not skill. Subsets under ten records are left "
            "out."
        ),
    )


def write_report(content: Content, path: files.PathLike) -> None:
    """Write the page at `path`, and the numbers behind each figure beside it as .json."""
    model, data = content["model"], content["model"]["data"]
    numbers = Path(path).with_suffix(".json")
    title = f"Validation: {model['name']}"
    parts = [
        tag(
            "p",
            (
                f"{data['records']:,} records of {data['events']} events at {data['stations']} "
                f"stations. Recipe: {model['recipe']}. The numbers behind every figure are in "
                f"{numbers.name}."
            ),
        ),
        *_skill(content),
    ]
    for heading, draw, text in _sections(content):
        parts += [tag("h2", heading), tag("p", text), picture(draw(content), heading)]
    parts += [
        tag("h2", "Provenance"),
        tag("p", model["credit"] or "No credit was given for the data."),
        tag("small", f"{model['software']}; {data.get('file')}, SHA-256 {data.get('sha256')}; "),
        tag(
            "small",
            f"settings {json.dumps(model['settings'] | {'credit': '…'}, ensure_ascii=False)}",
        ),
    ]
    files.write_text(numbers, json.dumps(content, allow_nan=False))
    page.write(path, title, parts)
