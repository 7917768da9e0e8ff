"""Training recovers a known truth, resumes, and exports what torch computes."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch

from cgmfas_training import synthetic as truth
from cgmfas_training import training
from cgmfas_training.checkpoint import Checkpoint
from cgmfas_training.cvae import distilled, optimise
from cgmfas_training.cvae import paper as paper_cvae
from cgmfas_training.cvae.backprop import gradients
from cgmfas_training.cvae.scatter import ScatterVAE
from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.gp.random_effects import partition
from cgmfas_training.records import correlation
from cgmfas_training.settings import Settings, load_settings
from cgmfas_training.validation import held_out as validation
from helpers import DECODER, QUICK, compute, context, pairs, stock
from oq_cgmfas import CGMFAS, InputError, load_model
from oq_cgmfas.geometry.domain import path_features
from oq_cgmfas.store.modelfile import save_model


def randomised(module):
    torch.manual_seed(0)
    for weight in module.parameters():
        weight.data += 0.15 * torch.randn(weight.shape)
    return module


def tensor(values):
    return optimise.tensor(values, "cpu")


def test_run_time_network_is_the_torch_one(records):
    decoder = randomised(distilled.MeanDecoder(records.geometry, 8, 24))
    geometry = np.vstack([records.geometry[:70], 3 * records.geometry[:30]])  # some off the grids
    expected = optimise.array(decoder(tensor(path_features(geometry))))
    mean, explained = decoder.export(np.eye(5)).evaluate(geometry, np.arange(100))
    np.testing.assert_allclose(mean, expected[:, :5], atol=DECODER)
    np.testing.assert_allclose(explained.T, expected[:, 5:].clip(0, 0.99), atol=DECODER)


def test_run_time_scatter_is_the_torch_one_and_odd(records):
    vae = randomised(ScatterVAE(records.geometry, partition(records).within_site))
    geometry, z = records.geometry[:20], np.random.default_rng(0).normal(size=(1, 20, 5))
    expected = optimise.array(vae.decode(tensor(z[0]), vae.embed(tensor(path_features(geometry)))))
    np.testing.assert_allclose(vae.export().decode(geometry, z)[0], expected, atol=DECODER)
    np.testing.assert_allclose(vae.export().decode(geometry, -z)[0], -expected, atol=DECODER)


@pytest.mark.parametrize("count", [1, 13, 911])
def test_paper_path_term_is_the_mean_of_200_torch_draws(records, count):
    vae = paper_cvae.PaperCVAE(records.geometry, count)
    generator, geometry = vae.export(0), records.geometry[:3]
    assert generator.draws.shape[0] == 200
    for row, found in zip(geometry, generator.mean(geometry)):
        draws = vae.decode(tensor(generator.draws), vae.embed(tensor(np.tile(row, (200, 1)))))
        np.testing.assert_allclose(found, optimise.array(draws.mean(dim=0)), atol=DECODER)


def test_known_fields_are_recovered_on_unseen_events(trained, records, synthetic, unseen):
    model, new = trained.model, records.select(unseen)
    found = {term: model.predict(**new.pairs, terms=term).mean for term in model.terms}
    true = {term: values[unseen] for term, values in synthetic.truth.items()}
    # Data cannot tell a path field's mean at a station from its site term.
    true_path = partition(replace(records, values=synthetic.truth["path"])).within_site[unseen]

    def agreement(a, b):
        return np.corrcoef((a - a.mean(axis=0)).ravel(), (b - b.mean(axis=0)).ravel())[0, 1]

    assert agreement(found["path"], true_path) > 0.7
    assert agreement(found["site"], true["site"]) > 0.8
    assert agreement(found["source"], true["source"]) > 0.35  # from only 48 noisy event terms
    error = sum(found.values()) + model.constant - sum(true.values()) - truth.CONSTANT
    psi = model.predict(**new.pairs, terms=model.terms).psi
    assert error.std() < 0.45 * sum(true.values()).std()
    # The terms' errors partly cancel, so the psi of their sum errs on the wide side.
    assert 0.5 < np.std(error / psi) < 1.2
    np.testing.assert_allclose(model.prior.within_path, truth.SD["noise"], atol=0.04)


def test_generated_spectra_have_the_observed_correlation(trained):
    generated = np.concatenate(trained.model.sample(**trained.gp.records.pairs, draws=20))
    observed = trained.gp.partition.within_site
    np.testing.assert_allclose(correlation(generated), correlation(observed), atol=0.03)
    one_pair = trained.model.sample(10, 0, 8, 10.1, 0.1, draws=5000)
    np.testing.assert_allclose(one_pair.std(axis=0), truth.SD["noise"], atol=0.05)


def test_alpha_is_calibrated_or_the_target_called_out_of_reach(records, tmp_path):
    settings = Settings(**QUICK | {"steps": 800, "recipe": "paper", "phi_sp": 0.37})
    trained = training.train(records, settings)
    save_model(trained.model, tmp_path / "paper.hdf5")
    path = load_model(tmp_path / "paper.hdf5").predict(**records.pairs).mean
    assert np.nanstd(trained.gp.partition.within_site - path) == pytest.approx(0.37, abs=0.0051)

    ctx = context(20, lon=10.1, lat=np.linspace(-0.1, 0.1, 20), hypo_lon=9.9, hypo_lat=0, mag=4)
    added = compute(CGMFAS(model_file=tmp_path / "paper.hdf5"), ctx, "EAS(2)") - compute(
        stock(), ctx, "EAS(2)"
    )
    expected = trained.model.generator.mean(records.domain.geometry(*pairs(ctx)))[:, 0]
    np.testing.assert_allclose(added[0, 0], expected, atol=DECODER)

    with pytest.raises(InputError, match="phi_sp = 0.05 is out of reach"):
        training.train(records, settings.replace(steps=40, phi_sp=0.05))


def test_interrupted_training_resumes_to_the_same_model(records, tmp_path, monkeypatch):
    records, settings = records.select(records.event < 15), Settings(**QUICK)
    expected = training.train(records, settings).model
    monkeypatch.setattr(optimise, "SAVE_EVERY", 0)
    steps, step = [], torch.optim.AdamW.step

    def counted(adam):
        steps.append(1)
        if len(steps) == 25:
            raise KeyboardInterrupt
        step(adam)

    monkeypatch.setattr(torch.optim.AdamW, "step", counted)
    with pytest.raises(KeyboardInterrupt):
        training.train(records, settings, Checkpoint(tmp_path))
    monkeypatch.setattr(training, "fit_hyperparameters", None)  # a finished stage must not rerun
    resumed = training.train(records, settings, Checkpoint(tmp_path)).model
    assert len(steps) == 30 + 10 + 1  # decoder, generator, and the one that was cut short
    np.testing.assert_allclose(resumed.network.first, expected.network.first, atol=DECODER)


def test_held_out_values_cannot_reach_their_own_predictions(records):
    records, settings = records.select(records.event < 16), Settings(**QUICK, folds=2)
    held = validation.assign_folds(records.event, 2, 0) == 0
    assert not set(records.event[held]) & set(records.event[~held])
    noise = np.random.default_rng(0).normal(size=records.values.shape)
    spoilt = replace(records, values=records.values + noise * held[:, None])
    one, two = (
        validation.cross_validate(r, "event", settings, Checkpoint()) for r in (records, spoilt)
    )
    for name in one:
        np.testing.assert_allclose(one[name][held], two[name][held], atol=DECODER)
        assert not np.allclose(one[name][~held], two[name][~held])


def test_skill_of_a_perfect_model_is_the_closed_form(records):
    random, shape = np.random.default_rng(0), records.values.shape
    path, noise = random.normal(0, 0.3, shape), random.normal(0, 0.4, shape)
    zero = dict.fromkeys(["station", "site", "source", "constant", "paper_gp"], 0 * path)
    known = {"decoder": path, "joint_gp": path, "decoder_sd": 0.4, "joint_gp_sd": 0.2}
    skill = validation.skill(replace(records, values=path + noise), zero | known, Settings())
    low, high = skill["within_event"]["decoder"]["reduction"]["interval"]
    assert low < 1 - 0.4 / 0.5 < high < low + 0.05
    assert skill["coverage"]["decoder"]["90%"]["value"] == pytest.approx(0.9, abs=0.015)
    assert skill["coverage"]["joint_gp"]["90%"]["value"] == pytest.approx(0.589, abs=0.02)


def test_amplitudes_against_a_gsim_or_a_fitted_base(flatfile, records, tmp_path):
    frame = pd.read_csv(flatfile)
    columns = [name for name in frame if name.startswith("EAS")]
    ctx = context(len(frame), mag=frame.mag, rrup=frame.rrup, vs30=frame.vs30)
    imts = [name.replace("EAS", "FAS") for name in columns]
    own = -3 + 1.4 * frame.mag - 1.2 * np.log(np.hypot(frame.rrup, 5)) - 0.02 * frame.hypo_depth
    bases = {
        "BoraEtAl2019": compute(stock("BoraEtAl2019"), ctx, *imts)[0].T,
        "": own.values[:, None],
    }
    for name, median in bases.items():
        frame[columns] = 100 * np.exp(median + records.values)
        frame.to_csv(tmp_path / "a.csv", index=False)
        settings = Settings(values="amplitude", base=name, amplitude_scale=0.01)
        error = read_flatfile(tmp_path / "a.csv", settings).values - records.values
        assert np.nanmax(np.abs(error)) < 1e-6 if name else np.nanstd(error, axis=0).max() < 0.17


def test_within_site_residuals_across_the_date_line(tmp_path):
    from oq_cgmfas.tables.write import write_table

    made = truth.synthesise(400, 25, 25, 40, centre=(180, -41), size=50)
    values = made.residuals - made.truth["site"] - made.truth["source"] - truth.CONSTANT
    write_table(tmp_path / "f.hdf5", made.columns, made.frequencies, {"EAS": values})
    settings = Settings(**QUICK | {"steps": 200, "values": "within-site"})
    records = read_flatfile(tmp_path / "f.hdf5", settings)
    save_model(training.train(records, settings).model, tmp_path / "m.hdf5")
    model = load_model(tmp_path / "m.hdf5")
    found = model.predict(**records.pairs)
    assert np.ptp(records.coordinates[:, 3]) > 359 and found.coverage.min() == 1
    assert np.corrcoef(found.mean.ravel(), made.truth["path"].ravel())[0, 1] > 0.5
    assert len(model.bands) == 16 and len(model.frequencies) == 40
    with pytest.raises(InputError, match="no site term"):
        CGMFAS(model_file=tmp_path / "m.hdf5", terms=["site"])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("stpes = 5", "'stpes'; did you mean 'steps'"),
        ("steps = 1.5", "steps must be a whole number"),
        ("band = [20, 2]", r"band must be \[low, high\]"),
        ('recipe = "papre"', "did you mean 'paper'"),
        ("folds = 1", "at least 2"),
        ("steps =", "not valid TOML"),
    ],
)
def test_wrong_settings_are_named(text, message, tmp_path):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_settings(tmp_path / "s.toml")


def test_the_released_gradients_are_the_decoders(records):
    decoder = randomised(distilled.MeanDecoder(records.geometry, 8, 24))
    features = tensor(path_features(records.geometry[:300]))
    targets, weights = np.random.default_rng(0).random((2, 300, 8), np.float32)
    layers = (decoder.first, *decoder.hidden, decoder.last)
    values = [(each.weight.detach().numpy(), each.bias.detach().numpy()) for each in layers]
    _, found = gradients(decoder.inputs(features).detach().numpy(), values, targets, weights)
    decoder.set_gradients(features, targets, weights)
    for layer, (matrix, _) in zip(layers, found):
        np.testing.assert_allclose(layer.weight.grad, matrix, atol=DECODER * np.abs(matrix).max())
