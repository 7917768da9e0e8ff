"""A model in words, for ``oq-cgmfas info`` and the end of training."""

from typing import Any

import numpy as np

from ..model.carry_over import PARTS
from ..model.scatter import APPLIED
from ..model.terms import Model

SKILL_LABELS = {
    "ergodic": "no terms",
    "station_terms": "station terms",
    "paper_gp": "station terms + path, paper's GP",
    "joint_gp": "station terms + path, joint GP",
    "decoder": "station terms + path, decoder",
    "joint_gp_all_terms": "site + source + path, joint GP",
    "decoder_all_terms": "site + source + path, decoder",
}
_HELD_OUT = {
    "cluster": "clusters",
    "station": "stations",
    "event and station": "events at held-out stations",
    "time": "events, all later than those seen",
    "neighbourhood": "events, the large ones without their neighbours",
}


def percent(estimate: dict[str, Any]) -> str:
    low, high = estimate["interval"]
    return f"{estimate['value']:.1%} ({low:.1%} to {high:.1%})"


def skill_lines(metadata: dict[str, Any]) -> list[str]:
    skill = metadata.get("validation")
    if not skill:
        return ["Skill on held-out events: not measured."]
    low, high = skill["band"]
    held_out = _HELD_OUT.get(skill.get("held_out"), "events")
    lines = [
        f"Within-event standard deviation of held-out {held_out}, "
        f"{skill['folds']} folds, {low:g}-{high:g} Hz (95% intervals):"
    ]
    for name, row in skill["within_event"].items():
        line = f"  {SKILL_LABELS[name]:34}{row['sd']['value']:.3f}"
        if "against" in row:
            line += f"  {percent(row['reduction'])} below {SKILL_LABELS[row['against']]}"
        lines.append(line)
    for name, there in skill.get("regions", {}).items():
        lines.append(
            f"{name}: the path term takes {percent(there['within_event']['decoder']['reduction'])} "
            f"off after station terms; 90% intervals cover "
            f"{there['coverage']['decoder']['90%']['value']:.1%}."
        )
    lines += [
        f"90% intervals cover {percent(skill['coverage']['decoder']['90%'])}.",
        "These are of Fourier amplitudes. They take terms in full, from points, with the model's "
        "own variances and regional mean. `oq-cgmfas score` gives the GSIM's figures.",
    ]
    if skill["within_event"]["decoder"]["reduction"]["interval"][0] <= 0:
        lines.append("Warning: the path term shows no clear skill on held-out events.")
    return lines


def carry_over_lines(model: Model) -> list[str]:
    if not (carried := model.carry_over):
        return ["No carry-over (format 1): large earthquakes get the terms in full."]
    full, large = carried.magnitudes
    lines = [
        f"Carry-over: terms hold in full to M {full:g}, and from M {large:g} by these factors:",
        f"{'Hz':>9}" + "".join(f"{part:>14}" for part in PARTS),
    ]
    for band, factors, sds in zip(model.bands, carried.factor.T, carried.sd.T):
        lines.append(f"{band:9.3f}" + "".join(f"{a:7.2f} +-{u:4.2f}" for a, u in zip(factors, sds)))
    return lines


def _sigma_lines(model: Model) -> list[str]:
    if not (scatter := model.scatter):
        return ["Sigma: the base's, less the variance of the terms."]
    lines = [
        f"Sigma: what held-out earthquakes leave, to which psi adds; {scatter.large_events:.0f} "
        f"are of M {scatter.magnitudes[1]:g} or more. Each pair is small / large:",
        f"{'Hz':>9}" + "".join(f"{' + '.join(each):>14}" for each in (*APPLIED, ["tau"])),
    ]
    for band, sds in zip(model.bands, np.vstack([scatter.within, scatter.between[None]]).T):
        lines.append(f"{band:9.3f}" + "".join(f"{a:7.2f} / {b:4.2f}" for a, b in sds.T))
    return [*lines, "Within 10 km of the rupture, {:.2f} / {:.2f} more.".format(*scatter.near)]


def _learnt_from(table: dict[str, Any]) -> list[str]:
    base = table.get("base", {})
    against = base.get("gsim") or (
        "a fitted base" if base else "a base that the table does not name"
    )
    return [
        f"Learnt from: {table['records']:,} records' {table.get('quantity', 'Fourier')} spectra, "
        f"against {against}",
        f"             {table.get('file')}, SHA-256 {table.get('sha256')}",
    ]


def _regional_lines(model: Model) -> list[str]:
    if not (model.site and model.source):
        return []
    means = model.outputs(model.bands).from_frequencies @ model.regional_part.means
    middles = np.array([outline.centroid.coords[0] for outline in model.domain.outlines])
    lines = [
        "",
        'The term "regional", which is never on by default: mean and psi in each region',
        *(
            f"{name:>9}" + "".join(f"{degrees:14.2f}" for degrees in values)
            for name, values in zip(("lon", "lat"), model.domain.unproject(middles))
        ),
    ]
    for band, mean, psi in zip(model.bands, means, model.regional_psi):
        lines.append(
            f"{band:6.4g} Hz" + "".join(f"{a:+7.2f} +-{u:4.2f}" for a, u in zip(mean, psi))
        )
    return lines


def _class_lines(model: Model) -> list[str]:
    if not (extent := model.extent):
        return []
    return [
        "",
        f"{extent.name.capitalize()} earthquakes, against {model.own_gsim() or 'the base'}:",
        "records of M {:.1f} to {:.1f}, {:.0f} to {:.0f} km deep, from {:.0f} km of a rupture; "
        "paths to {:.0f} km.".format(
            *extent.magnitudes,
            *extent.depths,
            float(extent.nearest),
            float(model.domain.max_length),
        ),
    ]


def _limit_lines(model: Model) -> list[str]:
    lines, bounds = [], model.metadata.get("lengths_at_bounds")
    if bounds and isinstance(bounds, dict):
        listed = "; ".join(f"{name}: {value}" for name, value in bounds.items())
        lines += [
            "",
            f"Correlation lengths that ended at a bound, and so are not learnt: {listed}.",
        ]
    if gaps := model.gaps:
        periods = np.array([0.05, 0.1, 0.2, 0.5, 2.0])
        shares = (f"{x:.0%} at {t:g} s" for t, x in zip(periods, gaps.at(periods, False)[:, 0]))
        who = "Its records" if gaps.everywhere else "Some stations' records"
        lines += ["", f"{who} have few measures. Of the variance they leave {', '.join(shares)}."]
    return lines


def describe(model: Model) -> str:
    metadata, domain, hz = model.metadata, model.domain, model.frequencies
    (west, south), (east, north) = domain.polygon.min(axis=0), domain.polygon.max(axis=0)
    lines = [
        f"Terms:       {', '.join(model.terms)}"
        + ("; the site term depends on Vs30" if model.knows_vs30 else ""),
        f"Frequencies: {len(hz)}, from {hz[0]:g} to {hz[-1]:g} Hz",
        f"Domain:      longitude {west:.2f} to {east:.2f}, latitude {south:.2f} to {north:.2f}; "
        f"paths to {domain.max_length:.0f} km, depths to {domain.max_depth:.0f} km",
        f"Regions:     {len(domain.outlines)}, of {domain.covered.area:,.0f} km2 in all",
        f"Projection:  {domain.crs}",
        "",
        "Standard deviations (ln units):",
        f"{'Hz':>9}{'path':>8}{'site':>8}{'source':>8}{'event':>8}{'within':>8}",
    ]
    names = ("path", "site", "source", "event", "within_path")
    for band, *sds in np.column_stack([model.bands, *(getattr(model.prior, n) for n in names)]):
        lines.append(f"{band:9.3f}" + "".join(f"{sd:8.3f}" for sd in sds))
    lines += [*_regional_lines(model), *_limit_lines(model)]
    for each in (model, *map(model.of_class, model.further)):
        lines += [*_class_lines(each), "", *carry_over_lines(each), "", *_sigma_lines(each)]
    try:
        data = metadata["data"]
        provenance = [
            f"Model:       {metadata['name']}",
            f"Trained by:  {metadata['software']}, recipe {metadata['recipe']}, "
            f"seed {metadata['seed']}",
            f"Data:        {data['records']:,} records, {data['events']} events, "
            f"{data['stations']} stations",
            *(line for table in data.get("tables", [data]) for line in _learnt_from(table)),
        ]
        for update in metadata.get("updates", ()):
            parent, data = update["parent"], update["data"]
            provenance += [
                f"Updated:     with {data['records']:,} records, {data['events']} events, "
                f"{data['stations']} stations, from {data['file']}",
                f"             its parent: {parent['name']}, SHA-256 {parent['sha256']}",
            ]
        before = ["Before any update:"] if "updates" in metadata else []
        closing = [
            *before,
            *skill_lines(metadata),
            "",
            f"Credit: {metadata['credit'] or 'none given'}",
        ]
    except (KeyError, TypeError, ValueError, AttributeError, IndexError):
        provenance, closing = [], ["The metadata is not in the usual form; see it with --json."]
    return "\n".join([*provenance, *lines, "", *closing])
