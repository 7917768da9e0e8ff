"""What the releases gave, they give again."""

import importlib
import json
import shutil
from dataclasses import replace

import h5py
import numpy as np
import pytest

import release_cases
from helpers import DATA, DECODER, STORED, compute, context
from oq_cgmfas import CGMFAS, InputError, load_model, modelfile

RELEASED = json.loads((DATA / "release_0_1.json").read_text())
V1 = modelfile.BUNDLED.with_stem("bay_area_v1")


@pytest.mark.parametrize("choice", [{"model": "bay_area_v1"}, {"model_file": V1}], ids=str)
def test_format_1_with_the_closest_point_gives_the_released_numbers(choice):
    found = release_cases.by_hand(lambda **arguments: CGMFAS(**arguments, **choice))
    np.testing.assert_allclose(np.ravel(found), RELEASED["by_hand"], rtol=0, atol=DECODER)


@pytest.mark.parametrize("name", ["format 2", "bay_area", "california_v1"])
def test_formats_2_and_3_give_the_numbers_of_release_0_2(name, model):
    chosen = replace(model, aleatory=None) if name == "format 2" else name
    found = release_cases.by_hand(lambda **arguments: CGMFAS(**arguments, model=chosen))
    released = json.loads((DATA / "release_0_2.json").read_text())[name]
    np.testing.assert_allclose(np.ravel(found), released, rtol=0, atol=DECODER)


def test_a_finished_study_runs_again_and_is_told_what_it_lacks(engine):
    curves = release_cases.job(engine, 'model = "bay_area_v1"')
    # A rate moves by up to about ten times the change in ln motion.
    np.testing.assert_allclose(curves.ravel(), RELEASED["job"], rtol=10 * DECODER, atol=STORED)
    assert engine.log.count("has no carry-over") == 1


def test_a_model_keeps_its_format_and_is_whole(tmp_path, model):
    second = replace(model, aleatory=None)
    both = {"gmpe_name": "BooreEtAl2014", "terms": ["path", "site"]}
    models = load_model("bay_area_v1"), second, model, *map(load_model, ("california_v2", "italy"))
    for version, source in enumerate(models, 1):
        modelfile.save_model(source, tmp_path / "m.hdf5")
        with h5py.File(tmp_path / "m.hdf5") as root:
            assert root.attrs["format_version"] == version
        ours, again = (
            compute(CGMFAS(**choice, **both), context(mag=7), "SA(0.2)")
            for choice in ({"model": source}, {"model_file": tmp_path / "m.hdf5"})
        )
        np.testing.assert_array_equal(ours, again)


def test_a_wrong_name_gets_the_list_and_a_file_of_that_name_comes_first(tmp_path, monkeypatch):
    for load in (load_model, lambda name: CGMFAS(model=name)):
        with pytest.raises(
            InputError, match="'bay' does not exist.* bay_area, california, bay_area_v1"
        ):
            load("bay")
    with pytest.raises(InputError, match="give only one"):
        CGMFAS(model="bay_area", model_file=V1)
    monkeypatch.chdir(tmp_path)
    shutil.copy(DATA / "model_v1.hdf5", "bay_area")
    assert load_model("bay_area") is load_model(DATA / "model_v1.hdf5")


def test_a_reference_of_format_1_gives_the_released_numbers(tmp_path):
    """Release 0.1 wrote both files, from synthetic records in two groups 330 km apart."""
    from cgmfas_training.reference import load_reference, predict_reference, save_reference

    released = json.loads((DATA / "reference_v1.json").read_text())
    save_reference(load_reference(DATA / "reference_v1.hdf5"), tmp_path / "again.hdf5")
    for path in (DATA / "reference_v1.hdf5", tmp_path / "again.hdf5"):
        lon, lat = np.array(released["sites"])
        found = predict_reference(load_reference(path), released["hypocentre"], lon, lat)
        # Release 0.1 summed its 240 kernels in float32 from expanded squares, good to 1e-3.
        np.testing.assert_allclose([found.mean, found.psi], released["terms"], atol=1e-3)


FORMER = {
    "oq_cgmfas": "adjustment.adjust cli.main cli.write_map doctor.examine fields.PointField "
    "frequency.taper generators.OddGenerator geometry.Domain hazard.motion_at model.Model "
    "network.PathNetwork options.Options realizations.pick rvt.Oscillators sigma.reduction "
    "sites.grid summary.describe engine.spectra.table_median",
    "cgmfas_training": "distilled.train_mean hyperparameters.Hyperparameters joint_gp.JointGP "
    "kernels.Kernel optimise.tensor paper_cvae.PaperCVAE paper_gp.PaperGP records.MIN_VALUES "
    "random_effects.partition report.analyse report.analyses.fit_semivariogram "
    "scatter.ScatterVAE validation.cross_validate validation.skill_columns",
}


@pytest.mark.parametrize("package", FORMER)
def test_former_module_names_give_the_same_modules(package):
    for path in FORMER[package].split():
        name, _, item = f"{package}.{path}".rpartition(".")
        module = importlib.import_module(name)
        assert hasattr(module, item) and module is importlib.import_module(module.__name__)


def test_every_public_name_of_the_releases_still_imports():
    """data/released_names.json lists what each module defined, in release 0.1 or 0.2.

    Later releases add only the names that docs/commands.md calls public.
    """
    released = json.loads((DATA / "released_names.json").read_text())
    lost = [
        f"{module}.{name}"
        for module, names in released.items()
        for name in names.split()
        if not hasattr(importlib.import_module(module), name)
    ]
    assert not lost


@pytest.mark.parametrize("pairs", [slice(2, 4), np.array([2, 3]), np.arange(4) > 1])
def test_moments_are_indexed_by_a_slice_by_numbers_or_by_a_mask(pairs):
    from oq_cgmfas.adjustment import Moments

    chosen = Moments(*np.arange(20.0).reshape(5, 1, 4))[pairs]
    assert chosen.mean.tolist() == [[2, 3]] and chosen.phi_s2s.tolist() == [[18, 19]]
