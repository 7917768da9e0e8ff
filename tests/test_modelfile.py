"""Model files: what must open for ever, and what must be refused."""

import json
import shutil

import h5py
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import DATA, DECODER
from oq_cgmfas import InputError, load_model
from oq_cgmfas.common import files, limits
from oq_cgmfas.store.modelfile import BUNDLED, save_model

V1 = DATA / "model_v1.hdf5"
PAIR = (9.95, 0.02, 8, 10.06, -0.05)


@pytest.mark.parametrize("name", ["model_v1.hdf5", "model_v1_paper.hdf5"])
def test_version_1_files_open_and_give_what_they_gave(name, tmp_path):
    """Never remake these files or their numbers: they stand for users' models."""
    expected = json.loads((DATA / "model_v1.json").read_text())[name]
    save_model(load_model(DATA / name), tmp_path / "again.hdf5")
    for model in (load_model(DATA / name), load_model(tmp_path / "again.hdf5")):
        found = model.predict(*PAIR, terms=["path", "site", "source"])
        np.testing.assert_allclose(found.mean[0], expected["mean"], atol=DECODER)
        np.testing.assert_allclose(found.psi[0], expected["psi"], atol=DECODER)
        np.testing.assert_allclose(model.sample(*PAIR)[0, 0], expected["draw"], atol=DECODER)
        assert model.metadata["data"]["records"] == 300


def test_bundled_model_is_small_and_says_where_it_is_from(model):
    assert BUNDLED.stat().st_size < 10e6
    assert "NGA-West2" in model.metadata["credit"] and len(model.metadata["data"]["sha256"]) == 64


def put(key, value):
    def change(root):
        new = value(root[key][()]) if callable(value) else value
        del root[key]
        if new is not None:
            root[key] = new

    return change


def external_storage(root):
    del root["constant"]
    root.create_dataset("constant", (4,), "f8", external=[("other.bin", 0, 32)])


def virtual(root):
    layout = h5py.VirtualLayout((4,), "f8")
    layout[:] = h5py.VirtualSource("other.hdf5", "constant", (4,))
    del root["constant"]
    root.create_virtual_dataset("constant", layout)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda root: root.attrs.pop("format"), "not an oq-cgmfas model"),
        (lambda root: root.attrs.modify("format_version", 6), "version 6, newer"),
        (lambda root: root.attrs.modify("format_version", 2), "carry_over/magnitudes is missing"),
        (lambda root: root.attrs.create("metadata", "[1"), "metadata is not a JSON object"),
        (put("network/first", lambda x: x * np.nan), "network/first holds NaN"),
        (put("network/hidden", lambda x: x[:, 1:]), "network/hidden has shape"),
        (put("network/first", lambda x: x[1:]), "network/first has a shape"),
        (put("network/site_grid", lambda x: x[:1]), "site_grid has a shape under"),
        (put("site/weights", lambda x: x[..., 1:]), "site/weights has shape"),
        (put("prior/path", None), "prior/path is missing"),
        (put("prior/path", lambda x: -x), "prior/path must be positive"),
        (put("prior/correlation", lambda x: 2 * x), "correlation matrices"),
        (put("frequencies", lambda x: x[::-1]), "positive and rise"),
        (put("domain/polygon", lambda x: x[:2]), "encloses no area"),
        (put("constant", np.array([b"a"] * 4)), "does not hold numbers"),
        (put("constant", h5py.ExternalLink(str(V1), "constant")), "constant is a link"),
        (external_storage, "external file"),
        (virtual, "external file"),
        (
            lambda root: root.create_dataset("x", (10**6, 10**6), "f4", chunks=True),
            "over the limit",
        ),
        (lambda root: root.__setitem__("site/loop", root["site"]), "over the limit"),
    ],
)
def test_a_bad_model_is_refused_by_name(change, message, tmp_path):
    path = shutil.copy(V1, tmp_path / "bad.hdf5")
    with h5py.File(path, "r+") as root:
        change(root)
    with pytest.raises(InputError, match=f"bad.hdf5.*{message}"):
        load_model(path)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (put("carry_over/factor", lambda x: -x), "factor must be from 0 to 2"),
        (put("carry_over/sd", lambda x: x[:4]), "carry_over/sd has shape"),
        (put("carry_over/magnitudes", lambda x: x[::-1]), "magnitudes must be two or more, rising"),
        (put("carry_over/lengths", lambda x: 0 * x), "lengths must be two or more, rising"),
    ],
)
def test_a_bad_carry_over_is_refused_by_name(change, message, tmp_path):
    path = shutil.copy(BUNDLED, tmp_path / "bad.hdf5")
    with h5py.File(path, "r+") as root:
        change(root)
    with pytest.raises(InputError, match=message):
        load_model(path)


def test_other_files_are_refused(tmp_path, monkeypatch):
    path = tmp_path / "m.hdf5"
    for content, message in (
        (b"\x80\x04pickle", "not an HDF5"),
        (V1.read_bytes()[:9000], "truncated"),
    ):
        path.write_bytes(content)
        with pytest.raises(InputError, match=message):
            load_model(path)
    with pytest.raises(InputError, match="not a regular file"):
        load_model(tmp_path)
    monkeypatch.setattr(limits, "MODEL_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit of 1,000"):
        load_model(V1)


@settings(max_examples=150)
@given(st.integers(0, 2**31), st.booleans())
def test_a_damaged_file_is_refused_or_unharmed(tmp_path_factory, seed, cut):
    content, random = bytearray(V1.read_bytes()), np.random.default_rng(seed)
    at = int(random.integers(len(content)))
    content[at:] = b"" if cut else bytes([content[at] ^ 0x40]) + content[at + 1 :]
    path = tmp_path_factory.getbasetemp() / "damaged.hdf5"
    path.write_bytes(content)
    try:
        model = load_model(path)
    except InputError as error:
        assert "damaged.hdf5" in str(error)
    else:
        terms = ["path", "site", "source"]
        found, expected = (m.predict(*PAIR, terms=terms).mean for m in (model, load_model(V1)))
        np.testing.assert_array_equal(found, expected)


def test_a_failed_write_leaves_the_old_file(tmp_path):
    path = tmp_path / "kept.txt"
    path.write_text("old")
    with pytest.raises(KeyboardInterrupt), files.atomic(path) as scratch:
        scratch.write_text("half")
        raise KeyboardInterrupt
    assert path.read_text() == "old" and list(tmp_path.iterdir()) == [path]
