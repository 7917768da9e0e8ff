"""Random effects and both Gaussian processes, against dense formulas and scikit-learn."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import optimize
from scipy.spatial.distance import cdist
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from cgmfas_training import records as records_module
from cgmfas_training import synthetic as truth
from cgmfas_training.gp import hyperparameters
from cgmfas_training.gp.joint import JointGP
from cgmfas_training.gp.paper import PaperGP
from cgmfas_training.gp.random_effects import RandomEffects, partition
from cgmfas_training.reference import load_reference, save_reference
from cgmfas_training.validation.report.analyses import fit_semivariogram
from helpers import ROUNDING
from oq_cgmfas import InputError
from oq_cgmfas.geometry.domain import path_features


def same(codes):
    return (codes[:, None] == codes).astype(float)


@pytest.fixture(params=["a band for each frequency", "bands with gaps"])
def few(request, records, monkeypatch):
    """About 300 records, with values missing at random."""
    part = records.select(records.event < 20)
    values = np.where(np.random.default_rng(0).random(part.values.shape) < 0.1, np.nan, part.values)
    if request.param == "bands with gaps":
        monkeypatch.setattr(records_module, "MAX_BANDS", 2)
    return replace(part, values=values)


@pytest.mark.parametrize("limit", [15, 60])  # fewer events than stations, and more
def test_random_effects_are_dense_reml(records, limit):
    part = records.select((records.event < limit) & (records.station < 20))
    y, events, stations = part.values[:, -1], same(part.event), same(part.station)

    def solve(sd):
        covariance = sd[0] ** 2 * events + sd[1] ** 2 * stations + sd[2] ** 2 * np.eye(len(y))
        inverse = np.linalg.inv(covariance)
        mean = (inverse @ y).sum() / inverse.sum()
        alpha = inverse @ (y - mean)
        deviance = np.linalg.slogdet(covariance)[1] + np.log(inverse.sum()) + (y - mean) @ alpha
        return deviance, mean, alpha

    sd = np.abs(optimize.minimize(lambda sd: solve(sd)[0], [0.4] * 3, method="Nelder-Mead").x)
    _, mean, alpha = solve(sd)
    effects = RandomEffects(part.event, part.station).fit(y)
    np.testing.assert_allclose(effects.sd, sd, atol=2e-3)
    np.testing.assert_allclose(effects.fixed, mean, atol=2e-3)
    np.testing.assert_allclose(effects.event, sd[0] ** 2 * events @ alpha, atol=3e-3)
    np.testing.assert_allclose(effects.station, sd[1] ** 2 * stations @ alpha, atol=3e-3)


def test_correlation_with_gaps_is_pandas(few):
    expected = pd.DataFrame(few.values).corr()
    np.testing.assert_allclose(records_module.correlation(few.values), expected, atol=ROUNDING)


def paper_features(geometry):
    azimuth = np.arctan2(*(geometry[:, 3:] - geometry[:, :2]).T)
    length = np.hypot(np.hypot(*(geometry[:, 3:] - geometry[:, :2]).T), geometry[:, 2])
    return np.column_stack([geometry[:, 3:], np.sin(azimuth), np.cos(azimuth), length])


def test_paper_gp_is_scikit_learns(few, records):
    gp = PaperGP(few, np.array([14.0, 0.7, 40.0]))
    new = few.domain.geometry(*records.coordinates[-50:].T)
    mean, psi = gp.path(new)
    for k in (0, 3):
        y = partition(few).within_site[:, k]
        kernel = ConstantKernel(0.05) * RBF([14, 14, 0.7, 0.7, 40], "fixed") + WhiteKernel(0.1)
        seen = np.isfinite(y)
        other = GaussianProcessRegressor(kernel).fit(paper_features(few.geometry[seen]), y[seen])
        signal, noise = np.exp(other.kernel_.theta)
        expected, spread = other.predict(paper_features(new), return_std=True)
        np.testing.assert_allclose(
            [gp.phi_p2p[k], gp.phi_sp[k]], np.sqrt([signal, noise]), atol=1e-3
        )
        np.testing.assert_allclose(mean[:, k], expected, atol=1e-3)
        # In a band of several frequencies, psi counts a record's gaps as observed.
        exact = len(few.bands) == len(few.frequencies)
        np.testing.assert_allclose(
            psi[:, k], np.sqrt(spread**2 - noise), atol=1e-3 if exact else 0.02
        )


def test_semivariograms_find_a_known_site_length():
    made = truth.synthesise(
        records=2400, events=60, stations=150, frequencies=8, size=120, missing=0
    )
    columns = made.columns
    coordinates = np.column_stack(
        [columns[k] for k in ("hypo_lon", "hypo_lat", "hypo_depth", "lon", "lat")]
    )
    noise = np.random.default_rng(0).normal(0, 0.3, made.residuals.shape)
    codes = np.arange(len(coordinates))
    gp = PaperGP(
        records_module.Records(
            codes, codes, coordinates, made.frequencies, made.truth["path"] + noise, True
        )
    )
    lengths = [truth.SITE_LENGTH, truth.DIRECTION_LENGTH, truth.DISTANCE_LENGTH]
    np.testing.assert_allclose(gp.lengths[:2], lengths[:2], rtol=0.25)
    np.testing.assert_allclose(gp.phi_sp, 0.3, atol=0.02)


def test_correlation_length_of_a_map():
    random = np.random.default_rng(0)
    sites = random.uniform(0, 300, (500, 2))
    covariance = np.exp(-0.5 * (cdist(sites, sites) / 16) ** 2) + 1e-6 * np.eye(500)
    fit = fit_semivariogram(
        sites, np.linalg.cholesky(covariance) @ random.normal(size=(500, 30)), 60
    )
    assert np.median(fit["length"]) == pytest.approx(16, rel=0.1)


@pytest.mark.parametrize(("power", "single_from"), [(1, 0), (1, 10_000), (2, 10_000)])
def test_joint_gp_is_the_dense_posterior(few, trained, monkeypatch, power, single_from):
    monkeypatch.setattr("cgmfas_training.gp.joint._SINGLE_FROM", single_from)
    monkeypatch.setattr("cgmfas_training.joint_gp._SMOOTHING", 1e-3)
    hyper, geometry = (
        replace(trained.gp.hyper, path_power=np.array(power), event_direction=np.array(0.7)),
        few.geometry,
    )
    gp, lengths = JointGP(few, hyper), hyper.lengths
    paths, sites, sources = (
        path_features(geometry),
        *(cdist(x, x) for x in (geometry[:, 3:], geometry[:, :2])),
    )
    path = sum(
        share * np.exp(-(cdist(paths * scales, paths * scales) ** power) / power)
        for share, scales in zip(hyper.path_shares, hyper.path_scales)
    )
    turned = hyper.event_direction * cdist(paths[:, 5:7], paths[:, 5:7])
    rows, identity = np.arange(len(few)), np.eye(len(few.frequencies))
    total = gp.constant + gp.path_mean(geometry)
    for field, places in ((gp.site, few.sites), (gp.source, geometry[:, :2])):
        total += field.evaluate(places, rows, identity)[0].T
    for band, centre in zip(few.bands, few.band_centres):
        v = {name: sd**2 for name, sd in hyper.sd(few.frequencies[centre]).items()}
        signal = 1 + v["path"] * path + v["source"] * np.exp(-sources / lengths["source"])
        for name in ("site", "station", "soil"):
            in_vs30 = np.log(few.vs30[:, None] / few.vs30) / hyper.vs30_lengths.get(name, np.inf)
            signal += v[name] * np.exp(-np.hypot(sites / lengths[name], in_vs30))
        own = v["event"] + v["event_field"] * np.exp(
            -np.hypot(sites / lengths["event_field"], turned)
        )
        covariance = signal + same(few.event) * own + v["noise"] * np.eye(len(few))
        for k in band:
            seen = np.isfinite(few.values[:, k])
            y = few.values[seen, k]
            alpha = np.linalg.solve(covariance[np.ix_(seen, seen)], y - y.mean())
            np.testing.assert_allclose(total[:, k], y.mean() + signal[:, seen] @ alpha, atol=5e-3)
    np.testing.assert_allclose(gp.path_mean(geometry).mean(axis=0), 0, atol=1e-3)


@pytest.mark.parametrize("power", [1, 2])
def test_the_likelihood_and_its_gradient_are_torchs(few, power):
    few = replace(few, vs30=None)
    block = hyperparameters._block(few, np.arange(len(few)), few.values[:, :2], 4)
    torch.manual_seed(0)
    scales, variances = 0.02 * torch.rand(7, 5), 0.02 + 0.1 * torch.rand(2, 9)
    found = block.misfit(scales.numpy(), variances.numpy(), power)

    scales, variances = (x.double().requires_grad_() for x in (scales, variances))
    shape, event = (len(few), len(few)), torch.tensor(same(few.event))
    steps = torch.tensor(path_features(few.geometry)[:, None] - path_features(few.geometry)) ** 2
    squares = torch.stack([part.sum(dim=2).flatten() for part in steps.split([2, 1, 2, 2, 1], 2)])
    distances = (scales @ squares + 1e-12).sqrt().view(-1, *shape)
    parts = [torch.exp(-(r**p) / p) for r, p in zip(distances, [1] * 4 + [power] * 3)]
    parts[3] = parts[3] * event
    parts, total = torch.stack([*parts, event, torch.eye(len(few))]), 0
    for weights, y in zip(variances, torch.tensor(few.values).T):
        seen = y.isfinite()
        covariance = (1 + torch.tensordot(weights, parts, 1))[seen][:, seen]
        normal = torch.distributions.MultivariateNormal(0 * y[seen], covariance)
        total = total - normal.log_prob(y[seen]) - seen.sum() * np.log(2 * np.pi) / 2
    expected = [total.detach(), *torch.autograd.grad(total, [scales, variances])]
    for ours, theirs in zip(found, expected):
        # float32, through a covariance whose condition number is some thousands
        np.testing.assert_allclose(ours, theirs, atol=2e-3 * float(theirs.abs().max()))


def test_one_events_directivity_stays_out_of_the_path_term(records):
    """Lobes of +-0.8 in each event's own direction leave little in the path term."""
    random, paths = np.random.default_rng(0), path_features(records.geometry)
    strike = random.uniform(0, 2 * np.pi, records.event.max() + 1)[records.event]
    lobes = 0.8 * (paths[:, 5] * np.sin(strike) + paths[:, 6] * np.cos(strike))
    values = lobes[:, None] + random.normal(0, 0.3, (len(records), 1))
    directed = replace(records, values=values, frequencies=np.array([5.0]))
    gp = JointGP(directed, hyperparameters.fit_hyperparameters(directed, 30, 0, "exponential"))
    assert gp.path_mean(records.geometry).std() < 0.1 * lobes.std()


def test_references_are_saved_and_loaded(trained, tmp_path):
    records, path = trained.gp.records, tmp_path / "gp.hdf5"
    for gp in (PaperGP(records), trained.gp):
        save_reference(gp, path)
        found, expected = (item.path(records.geometry[:20]) for item in (load_reference(path), gp))
        np.testing.assert_allclose(found, expected, atol=1e-5)
    path.write_bytes(path.read_bytes()[:5000])
    with pytest.raises(InputError, match="truncated"):
        load_reference(path)
