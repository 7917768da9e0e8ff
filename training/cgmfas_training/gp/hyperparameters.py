"""Maximum-likelihood hyperparameters of the joint Gaussian process.

residual = regional mean + event + source field + station field + soil field + site field
           + path + the event's own field + noise

The path field has three parts: what depends on the ray's direction and length near the site (the
paper's features), the same near the source, and a smooth part. `forms` has their correlations.

Lengths and the shares of the path's parts hold for all frequencies. Standard deviations are
log-linear between a few knots.
"""

from dataclasses import dataclass, field

import numpy as np
import torch
from scipy import optimize
from scipy.spatial.distance import cdist
from tqdm import tqdm

from oq_cgmfas.common.arrays import Array
from oq_cgmfas.geometry.domain import FEATURES, SITE, path_features
from oq_cgmfas.model import frequency

from ..records import Records
from .forms import FORMS, WITH_VS30
from .kernels import Kernel
from .likelihood import Block

COMPONENTS = ("event", "source", "station", "site", "path", "event_field", "noise")
_SOIL, _SOIL_START = "soil", 0.3  # one more component, where the records have Vs30

_SEPARATIONS = {"source": [0, 1], "depth": [2], "site": [3, 4], "direction": [5, 6], "length": [7]}
_FIELDS = ("source", "station", "site", "event_field")
_PATH_PARTS = ("near_site", "near_source", "smooth")
_KNOTS = 4
#: The noise variance with which the path term's station means are kriged out. It lets two stations
#: at one place differ; a larger one would leave part of those means in the path term.
_CENTRING_NUGGET = 0.004


@dataclass(frozen=True)
class Hyperparameters:
    """The defaults are those of a reference file of format 1."""

    knots: Array  # Hz
    log_sd: Array  # (knots, components)
    field_lengths: Array  # km, in the order of _FIELDS
    path_shares: Array
    path_scales: Array
    path_power: Array = field(default_factory=lambda: np.array(2.0))
    event_direction: Array = field(default_factory=lambda: np.array(0.0))  # an inverse length
    centring_nugget: Array = field(default_factory=lambda: np.array(0.1))  # see `FieldFit`
    #: The soil field's length in km; its and the station field's in ln Vs30. Empty without Vs30.
    soil_lengths: Array = field(default_factory=lambda: np.empty(0))

    def at_bounds(self, form: str) -> dict[str, float]:
        """The lengths that ended at a bound of this form's search, and so were set, not learnt."""
        found = {(name, "site"): length for name, length in self.lengths.items()}
        found["source", "source"] = self.lengths["source"]
        found["event_field", "direction"] = 1 / (float(self.event_direction) + 1e-30)
        found |= {(name, "vs30"): length for name, length in self.vs30_lengths.items()}
        for name, scales in zip(_PATH_PARTS, self.path_scales):
            found |= {(name, k): 1 / (scales[x[0]] + 1e-30) for k, x in _SEPARATIONS.items()}
        return {
            f"{name}, in {separation}": float(bound)
            for name, separation, (_, *bounds) in FORMS[form].lengths + WITH_VS30
            for bound in bounds
            if np.isclose(found.get((name, separation), np.nan), bound, rtol=0.01, atol=0)
        }

    @property
    def kernel(self) -> Kernel:
        return Kernel(self.path_shares, self.path_scales, int(self.path_power))

    @property
    def event_kernel(self) -> Kernel:
        """Of the event's own field, between two of its records."""
        scales = np.zeros((1, FEATURES))
        scales[0, SITE] = 1 / self.lengths["event_field"]
        scales[0, _SEPARATIONS["direction"]] = self.event_direction
        return Kernel(np.ones(1), scales, 1)

    @property
    def lengths(self) -> dict[str, float]:
        return dict(
            zip((*_FIELDS, _SOIL), [*self.field_lengths.tolist(), *self.soil_lengths[:1].tolist()])
        )

    @property
    def vs30_lengths(self) -> dict[str, float]:
        return dict(zip((_SOIL, "station"), self.soil_lengths[1:].tolist()))

    def sd(self, at: float) -> dict[str, float]:
        logs = frequency.interpolation(self.knots, np.array([at])) @ self.log_sd
        return dict(zip((*COMPONENTS, _SOIL), np.exp(logs[0]).tolist()))


def _block(records: Records, rows: Array, values: Array, fields: int) -> Block:
    features = path_features(records.geometry[rows])
    squares = [cdist(*[features[:, c]] * 2, "sqeuclidean") for c in _SEPARATIONS.values()]
    if records.vs30 is not None:
        squares.append(cdist(*[np.log(records.vs30[rows, None])] * 2, "sqeuclidean"))
    return Block(np.array(squares), records.event[rows], values[rows], fields)


def fit_hyperparameters(
    records: Records, iterations: int, seed: int, kernel: str = "gaussian"
) -> Hyperparameters:
    """Maximise the likelihood, under weak priors, at a few frequencies."""
    form, centres = FORMS[kernel], records.band_centres
    probes = centres[np.unique(np.linspace(0, len(centres) - 1, form.probes).round().astype(int))]
    at = records.frequencies[probes]
    knots = np.geomspace(at[0], at[-1], min(_KNOTS, len(at)))
    to_probes = torch.tensor(frequency.interpolation(knots, at)).float()
    values = records.about_means[:, probes]
    scale = float(np.nanstd(values))
    entries, first_sd, kinds = form.lengths, form.start_sd, list(_SEPARATIONS)
    field_names: tuple[str, ...] = _FIELDS
    if records.vs30 is not None:
        entries, first_sd = entries + WITH_VS30, (*first_sd, _SOIL_START)
        field_names, kinds = (_SOIL, *_FIELDS), [*kinds, "vs30"]
    names, count = (*field_names, *_PATH_PARTS), len(field_names)
    data = [_block(records, rows, values / scale, count) for rows in form.blocks(records, seed)]

    lengths = np.log([length for _, _, length in entries])
    kernels = [names.index(name) for name, _, _ in entries]
    separations = [kinds.index(separation) for _, separation, _ in entries]
    components = (*COMPONENTS, _SOIL)
    columns = [components.index(name) for name in (*field_names, "path", "event", "noise")]
    start_sd, parts = np.tile(np.log(first_sd), len(knots)), len(_PATH_PARTS)
    start = np.concatenate([start_sd, lengths[:, 0], np.zeros(parts)])
    bounds = [(-3.5, 1.0)] * len(start_sd) + lengths[:, 1:].tolist() + [(-4, 4)] * parts
    # Neighbouring frequencies are far from independent: all probes count as about three.
    weight = min(3 / len(probes), 1.0)
    unit = 0.1 * sum(len(block.values) for block in data)  # keeps the search's first step short

    def unpack(x: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        log_sd, log_lengths, logits = x.split([len(start_sd), len(lengths), parts])
        scales = torch.zeros(len(names), len(kinds), dtype=x.dtype)
        scales[kernels, separations] = torch.exp(-2 * log_lengths)
        return log_sd.reshape(len(knots), -1), scales, logits.softmax(0)

    def objective(point: Array) -> tuple[float, Array]:
        x = torch.tensor(point, dtype=torch.float32, requires_grad=True)
        log_sd, scales, shares = unpack(x)
        fields, path, rest = torch.exp(2 * to_probes @ log_sd)[:, columns].split(
            [count, 1, 2], dim=1
        )
        variances = torch.cat([fields, path * shares, rest], dim=1)
        given = scales.detach().numpy(), variances.detach().numpy(), form.power
        found = zip(*(block.misfit(*given) for block in data))
        total, in_scales, in_variances = (torch.tensor(weight * sum(each)) for each in found)
        penalty = 0.5 * (x - torch.tensor(start)).square().sum() / 1.5**2
        penalty = penalty + 0.5 * log_sd.diff(dim=0).square().sum() / 0.4**2
        (penalty + (scales * in_scales).sum() + (variances * in_variances).sum()).backward()
        bar.update()
        assert x.grad is not None
        return (float(total) + penalty.item()) / unit, x.grad.double().numpy() / unit

    with tqdm(total=iterations, desc="hyperparameters", leave=False, mininterval=1) as bar:
        best = optimize.minimize(
            objective,
            start,
            jac=True,
            method="L-BFGS-B",
            bounds=bounds,
            # A line search that takes longer is chasing the rounding of float32.
            options={"maxfun": iterations, "maxcor": 30, "ftol": 1e-5, "maxls": 5},
        ).x
    log_sd, squared, shares = (part.numpy() for part in unpack(torch.tensor(best)))
    soil = np.empty(0)
    if records.vs30 is not None:
        soil = squared[[0, 0, names.index("station")], [kinds.index("site"), -1, -1]] ** -0.5
        squared = squared[1:, :-1]
    scales = np.sqrt(np.repeat(squared, [len(each) for each in _SEPARATIONS.values()], axis=1))
    fields, path = np.split(scales, [len(_FIELDS)])
    field_lengths = 1 / fields[:, [0, SITE.start]].max(axis=1)
    direction = np.array(fields[_FIELDS.index("event_field"), _SEPARATIONS["direction"][0]])
    return Hyperparameters(
        knots,
        log_sd + np.log(scale),
        field_lengths,
        shares,
        path,
        np.array(form.power),
        direction,
        np.array(_CENTRING_NUGGET),
        soil,
    )
