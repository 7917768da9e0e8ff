"""The checks of a model file's values."""

from typing import Any

import numpy as np

from ..common import limits
from ..common.errors import InputError
from ..geometry.domain import FEATURES
from ..model import Model
from ..model.tectonics import CLASSES
from ..model.training_base import PARAMETERS, VS30_KNOTS


def check_values(model: Model) -> None:
    """What shapes alone cannot say. The compiled kernels rely on it: they check no bounds."""

    def require(condition: Any, problem: str) -> None:
        if not np.all(condition):
            raise InputError(problem)

    network, prior, domain = model.network, model.prior, model.domain
    limits.check("frequencies", len(model.frequencies), limits.FREQUENCIES)
    limits.check("bands", len(model.bands), limits.BANDS)
    for name in ("frequencies", "bands"):
        require(np.diff(getattr(model, name), prepend=0) > 0, f"{name} must be positive and rise")
    require(abs(domain.centre[1]) <= 90, "domain/centre is not a longitude and a latitude")
    require(domain.max_length > 0, "domain/max_length must be positive")
    require(domain.outline.area > 0, "domain/polygon encloses no area")
    limits.check("regions", len(model.regional), limits.FIELD_POINTS)
    require([each.area > 0 for each in domain.outlines], "one of domain/regions encloses no area")
    require(len(domain.outlines) == len(model.regional), "region_means does not fit domain/regions")
    require(
        prior.path_power is None or prior.path_power in (1, 2), "prior/path_power is not 1 or 2"
    )
    for name in ("path", "site", "source", "event", "within_path", "path_shares"):
        require(getattr(prior, name) > 0, f"prior/{name} must be positive")
    for name in ("prior", "scatter") if model.scatter else ("prior",):
        matrices = getattr(model, name).correlation
        require(
            np.allclose(matrices, matrices.transpose(0, 2, 1))
            and np.allclose(matrices.diagonal(0, 1, 2), 1)
            and np.linalg.eigvalsh(matrices).min() > 1e-9,
            f"{name}/correlation is not a set of correlation matrices",
        )
    for name in ("site", "source"):
        box, grid = getattr(network, f"{name}_box"), getattr(network, f"{name}_grid")
        require(box[2:] > box[:2], f"network/{name}_box is empty")
        require(min(grid.shape[:2]) >= 2, f"network/{name}_grid has a shape under 2 x 2")
        if field := getattr(model, name):
            limits.check(f"{name}/points", len(field.points), limits.FIELD_POINTS)
            limits.check(f"{name}/lengths", len(field.lengths), 8)
            for item in ("lengths", "variances", "precision"):
                require(getattr(field, item) > 0, f"{name}/{item} must be positive")
            require(
                (field.ln_vs30 is None) == (field.vs30_scales is None),
                f"{name} has only one of ln_vs30 and vs30_scales",
            )
    require(
        len(network.first) == FEATURES + 2 * network.site_grid.shape[2],
        "network/first has a shape that does not fit the grids",
    )
    require(
        len(network.last_bias) == network.basis.shape[1] + len(model.bands),
        "network/last has a shape that does not fit the basis and bands",
    )
    if carry_over := model.carry_over:
        for name in ("magnitudes", "lengths"):
            steps = np.diff(getattr(carry_over, name))
            require(
                len(steps) and steps.min() > 0, f"carry_over/{name} must be two or more, rising"
            )
        for name in ("factor", "sd"):
            values = getattr(carry_over, name)
            require((values >= 0) & (values <= 2), f"carry_over/{name} must be from 0 to 2")
    if aleatory := model.aleatory:
        require(aleatory.sd > 0, "aleatory/sd must be positive")
        require(
            aleatory.recorded is None or len(aleatory.recorded) == len(model.regional),
            "aleatory/recorded does not fit domain/regions",
        )
    if scatter := model.scatter:
        require(model.site and model.source, "scatter needs a site and a source term")
        require(np.diff(scatter.magnitudes) > 0, "scatter/magnitudes must rise")
        require(scatter.within > 0, "scatter/within must be positive")
        require(scatter.explained > 0, "scatter/explained must be positive")
        require(scatter.cancelled >= 0, "scatter/cancelled must not be negative")
    if base := model.base:
        require(base.scenarios.shape[1] == len(PARAMETERS), "base/scenarios has other columns")
        limits.check("base/scenarios", len(base.scenarios), limits.FIELD_POINTS)
        require(np.diff(base.periods) > 0, "base/periods must rise")
        require(base.counts > 0, "base/counts must be positive")
        require(base.columns["vs30"] > 0, "base/scenarios has a Vs30 that is not positive")
        require(base.columns["rrup"] >= 0, "base/scenarios has a negative distance")
    if extent := model.extent:
        require(extent.number in range(len(CLASSES)), "extent/number is no tectonic class")
        require(model.carry_over, "extent needs a carry-over")
    require(model.extent or not model.further, "further classes need an extent")
    if trend := model.class_trend:
        steps = np.diff(trend.lengths)
        require(len(steps) and steps.min() > 0, "class_trend/lengths must be two or more, rising")
    if stations := model.stations:
        fits = model.site and len(stations.records) <= len(model.site.points)
        require(fits, "stations does not fit site/points")
        require(len(stations.ground) == len(VS30_KNOTS), "stations/ground has other rows")
    if gaps := model.gaps:
        require(np.diff(gaps.periods, prepend=0) > 0, "gaps/periods must be positive and rise")
        require(gaps.shares >= 0, "gaps/shares must not be negative")
    require(
        model.generator.serves(len(model.frequencies)),
        f"{model.generator.GROUP} has a shape too short for the frequencies",
    )
