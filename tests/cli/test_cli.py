"""Both commands, called as users call them."""

import json
import ntpath
from html.parser import HTMLParser

import h5py
import numpy as np
import pandas as pd
import pytest
import shapely
from openquake.hazardlib.gsim_lt import GsimLogicTree

from cgmfas_training.cli import main as train_main
from helpers import DATA, DECODER, QUICK
from oq_cgmfas import Fault, load_model, scenario_spectra, scenario_terms
from oq_cgmfas.cli import main
from oq_cgmfas.tables.table import distance
from pictures import maps_of

EVENT = "--event -122.25 37.86 8"
PAIRS = "id,hypo_lon,hypo_lat,hypo_depth,lon,lat,mag,vs30\nA,-122.2,37.8,8,-122,37.5,6,400\n=B,-122.2,37.8,8,-118,34,5,760\n"  # noqa: E501
QUICKLY = " ".join(f"--set {name}={value}" for name, value in QUICK.items())


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "pairs.csv").write_text(PAIRS)
    return tmp_path


def run(line, command=main):
    assert command(line.split()) == 0


def test_info(capsys, model):
    run("info")
    text = capsys.readouterr().out
    assert "NGA-West2" in text and "2,104 records" in text and "held-out events" in text
    assert f"{model.carry_over.factor[2, 0]:.2f} +-" in text and "bay_area_v1" in text
    run("info --json")
    assert json.loads(capsys.readouterr().out) == model.metadata


def test_predict(model, caplog):
    pd.read_csv("pairs.csv").drop(columns="mag").to_csv("pairs.csv", index=False)
    expected = model.predict(-122.2, 37.8, 8, [-122, -118], [37.5, 34], [2, 7], ["path", "site"])
    for suffix in ("csv", "hdf5"):
        run(f"predict pairs.csv -f 2 7 --terms path site -o out.{suffix}")
    frame = pd.read_csv("out.csv")
    np.testing.assert_allclose(frame[["mean(2)", "mean(7)"]], expected.mean, rtol=1e-5)
    assert list(frame.site_id) == ["A", "'=B"] and list(frame.coverage) == [1, 0]
    with h5py.File("out.hdf5") as root:
        np.testing.assert_array_equal(root["psi"], expected.psi)
    assert "1 of 2 pairs reach past" in caplog.text


def test_a_magnitude_and_a_fault_give_a_jobs_terms():
    """`scenario_terms` is tied to the engine in test_rupture."""
    options, fault = (
        "--fault -122.1 37.7 -122.3 37.9 --depths 1 12 --dip 70",
        Fault([-122.1, 37.7, -122.3, 37.9], 1, 12, 70),
    )
    pairs, event = (-122.2, 37.8, 8, [-122, -118], [37.5, 34]), "--event -122.2 37.8 8"
    for line, given in (
        ("predict pairs.csv", {"mag": [6, 5]}),
        (f"predict pairs.csv --mag 7 {options}", {"mag": 7, "fault": fault}),
        (f"map {event} --sites pairs.csv --mag 7 {options}", {"mag": 7, "fault": fault}),
        (
            f"predict pairs.csv {options} --gmpe-name BooreEtAl2014",
            {"mag": [6, 5], "fault": fault, "gmpe_name": "BooreEtAl2014", "vs30": [400, 760]},
        ),
    ):
        run(f"{line} -f 5 -o out.csv")
        found, expected = pd.read_csv("out.csv"), scenario_terms(*pairs, frequencies=5, **given)
        np.testing.assert_allclose(
            found[["mean(5)", "psi(5)"]], np.hstack([expected.mean, expected.psi]), atol=DECODER
        )
        assert list(found.coverage) == [1, 0]
    run(f"spectra pairs.csv --mag 7 {options} --draws 4000 -o s.csv")
    mean = pd.read_csv("s.csv").groupby("site_id", sort=False)["residual(5)"].mean()
    expected = scenario_terms(*pairs, frequencies=5, mag=7, fault=fault).mean[:, 0]
    np.testing.assert_allclose(mean, expected, atol=4 * 0.5 / np.sqrt(4000))
    drawn = maps_of(*f"map {EVENT} --mag 7 {options} --spacing 8 -f 5 -o map.png".split())
    lon, lat, mean = drawn["Mean, 5 Hz"]
    expected = scenario_terms(-122.25, 37.86, 8, lon, lat, frequencies=5, mag=7, fault=fault)
    np.testing.assert_allclose(mean, expected.mean[:, 0], atol=DECODER)


def test_a_table_can_state_each_rows_plane():
    stated = {"mag": 7, "strike": [320, 50], "dip": 90, "length": 50, "width": 12, "ztor": 0}
    pd.read_csv("pairs.csv").assign(lon=-122, lat=37.7, **stated).to_csv("p.csv", index=False)
    run("predict p.csv -f 5 -o out.csv")
    faults = [Fault.plane(-122.2, 37.8, 0, strike, 90, 50, 12) for strike in stated["strike"]]
    expected = [
        scenario_terms(-122.2, 37.8, 8, -122, 37.7, mag=7, fault=f, frequencies=5).mean.item()
        for f in faults
    ]
    assert abs(expected[0] - expected[1]) > 0.01
    np.testing.assert_allclose(pd.read_csv("out.csv")["mean(5)"], expected, atol=1e-3)


def test_map_over_a_grid_a_polygon_and_sites(model, folder):
    run(f"map {EVENT} --grid -122.5 37.5 -122 38 --spacing 5 -f 5 -o grid.csv")
    grid = pd.read_csv("grid.csv")
    expected = model.predict(-122.25, 37.86, 8, grid.lon, grid.lat, 5)
    np.testing.assert_allclose(grid["mean(5)"], expected.mean[:, 0], atol=1e-5)
    x, y = grid.lon.to_numpy(), grid.lat.to_numpy()
    assert np.median(distance(x[1:], y[1:], x[:-1], y[:-1])) == pytest.approx(5, rel=0.01)

    triangle = shapely.Polygon([(-122.5, 37.5), (-122, 37.5), (-122, 38)])
    (folder / "p.json").write_text(shapely.to_geojson(triangle))
    run(f"map {EVENT} --polygon p.json --spacing 1 -f 5 -o inside.csv")
    assert len(pd.read_csv("inside.csv")) == pytest.approx(0.5 * 44.0 * 55.6, rel=0.05)

    (folder / "sites.csv").write_text(f"{x[3]},{y[3]}\n{x[9]},{y[9]}\n")  # the engine's bare form
    run(f"map {EVENT} --sites sites.csv -f 5 -o sites_out.csv")
    np.testing.assert_allclose(pd.read_csv("sites_out.csv"), grid.iloc[[3, 9]], atol=1e-5)


@pytest.mark.parametrize(
    "where", ["--spacing 6", "--sites pairs.csv", "--grid 179 0 -179 2 --spacing 9"]
)
def test_map_pictures(model, where):
    drawn = maps_of(*f"map {EVENT} {where} -f 2 10 -o map.png".split())
    for hz in (2, 10):
        (lon, lat, mean), psi = drawn[f"Mean, {hz} Hz"], drawn[f"Epistemic ψ, {hz} Hz"][2]
        expected = model.predict(-122.25, 37.86, 8, lon % 360, lat, hz)
        np.testing.assert_allclose(
            [mean, psi], [expected.mean[:, 0], expected.psi[:, 0]], atol=DECODER
        )


def test_map_towards_a_site(model):
    given = "map --site -122.4 37.75 --depth 5 -f 5 --spacing 12"
    run(f"{given} -o sources.csv")
    found = pd.read_csv("sources.csv")
    expected = model.predict(found.hypo_lon, found.hypo_lat, 5, -122.4, 37.75, [5])
    np.testing.assert_allclose(found["mean(5)"], expected.mean[:, 0], atol=1e-3)
    np.testing.assert_allclose(found["psi(5)"], expected.psi[:, 0], atol=1e-3)
    assert found.hypo_lon.min() < -122.9 and found.hypo_lon.max() > -121.9
    drawn = maps_of(*f"{given} -o sources.png".split())["Mean, 5 Hz"]
    np.testing.assert_allclose(drawn, found[["hypo_lon", "hypo_lat", "mean(5)"]].T, atol=1e-3)


def test_spectra_are_those_of_the_python_function():
    run("spectra pairs.csv --draws 3 --seed 5 --gmpe-name BaylessAbrahamson2018 -o s.csv")
    given = {"mag": [6, 5], "vs30": [400, 760], "draws": 3, "seed": 5}
    _, expected = scenario_spectra(-122.2, 37.8, 8, [-122, -118], [37.5, 34], **given)
    found = pd.read_csv("s.csv").filter(like="amplitude")
    np.testing.assert_allclose(found, np.concatenate(expected), rtol=1e-5)


def test_logic_tree_is_read_by_the_engine(folder):
    (folder / "job").mkdir()
    (folder / "a<&>'.hdf5").write_bytes((DATA / "model_v1.hdf5").read_bytes())
    run("logic-tree -o job/t.xml --realizations 7 --ergodic 0.3 --model a<&>'.hdf5 --trt <Crust>")
    *branches, ergodic = GsimLogicTree(str(folder / "job/t.xml"), ["<Crust>"]).branches
    assert [branch.gsim.options.realization for branch in branches] == list(range(7))
    assert branches[0].gsim.handle.model is load_model(DATA / "model_v1.hdf5")
    assert str(ergodic.gsim) == "[BaylessAbrahamson2018]"
    assert branches[0].weight["weight"] == pytest.approx(0.1)
    run("logic-tree -o t.xml --three-point --model bay_area_v1")
    branches = GsimLogicTree(str(folder / "t.xml"), ["Active Shallow Crust"]).branches
    assert [branch.gsim.handle.model for branch in branches] == [load_model("bay_area_v1")] * 3


@pytest.mark.parametrize(
    ("command", "line", "message"),
    [
        (main, "info pairs.csv", "pairs.csv is not an HDF5 file"),
        (main, "predict gone.csv -o out.csv", "gone.csv does not exist"),
        (main, "predict pairs.csv -o pairs.csv", "also an input"),
        (main, "predict pairs.csv -o out.txt", "must end in .csv"),
        (main, "predict pairs.csv -o no/out.csv", "folder no does not exist"),
        (main, "predict pairs.csv -o out.csv --terms paht", "did you mean 'path'"),
        (main, "predict pairs.csv -o out.csv --column lon=x", "no column 'x'"),
        (main, "spectra pairs.csv -o out.csv --draws 0", "draws must be"),
        (main, "spectra pairs.csv -o out.csv --gmpe-name BooreEtAl2014", "gives only"),
        (main, f"map {EVENT} --spacing 0.001 -o out.csv", "over the limit"),
        (main, f"map {EVENT} --grid 37 -123 38 -122 -o out.csv", "swapped"),
        (main, f"map {EVENT} -o out.png", "needs --frequencies"),
        (main, "map --event 37.8 -122.2 8 -o out.csv", "longitude first"),
        (main, f"map {EVENT} --mag 70 --spacing 20 -o out.csv", "at most 10, not 70"),
        (
            main,
            f"map {EVENT} --fault -122 37 -122 38 --depths 0 9 -o out.csv",
            "give it with --mag",
        ),
        (main, f"map {EVENT} --mag 7 --fault -122 37 -122 38 -o out.csv", "needs --depths"),
        (main, "predict pairs.csv --dip 40 -o out.csv", "give its trace"),
        (main, "logic-tree -o out.xml --model bay", "bay_area, california, bay_area_v1"),
        (main, "logic-tree -o out.xml --realizations 999", "realizations"),
        (main, "plot pairs.csv -o out.png", "cannot read calculation"),
        (main, f"plot {DATA / 'model_v1.hdf5'} -o out.png", "cannot read calculation"),
        (train_main, "fit pairs.csv -o out.hdf5", "no column for event_id"),
        (train_main, "fit pairs.csv -o out.hdf5 --device gpu9", "device 'gpu9'"),
        (train_main, "synth -o out.csv --records 5", "records must lie between"),
        (train_main, f"gp-map pairs.csv {EVENT} -o out.csv", "not an HDF5 file"),
    ],
)
def test_a_mistake_is_one_line_and_writes_nothing(command, line, message, capsys, folder):
    assert command(line.split()) == 1
    [error] = capsys.readouterr().err.splitlines()
    assert message in error
    assert [path.name for path in folder.iterdir()] == ["pairs.csv"]
    assert (folder / "pairs.csv").read_text() == PAIRS


def test_a_model_file_on_another_drive_is_named(monkeypatch, capsys):
    """As on Windows."""
    monkeypatch.setattr("os.path.relpath", lambda *_: ntpath.relpath("D:/m.hdf5", "C:/job"))
    assert main(["logic-tree", "-o", "t.xml", "--model", str(DATA / "model_v1.hdf5")]) == 1
    assert "model_v1.hdf5 is on another drive than t.xml" in capsys.readouterr().err


def test_synth_fit_and_gp(folder, capsys):
    run(
        "synth -o f.csv --truth t.csv --records 300 --events 20 --stations 25 --frequencies 3",
        train_main,
    )
    run(f"fit f.csv -o m.hdf5 --folds 2 --fold-models folds {QUICKLY}", train_main)
    assert "held-out events, 2 folds" in capsys.readouterr().out
    assert not (folder / "m.hdf5.checkpoint").exists()
    run("score f.csv --model folds/fold-1.hdf5 folds/fold-2.hdf5 --terms site --unseen -o s.csv")
    scored = pd.read_csv("s.csv").iloc[0]
    assert scored.events == 20 and scored.reduction_low > 0
    found = load_model("m.hdf5").predict(*pd.read_csv("t.csv").iloc[:, 3:8].values.T, 15, "site")
    assert np.corrcoef(found.mean[:, 0], pd.read_csv("t.csv")["site(15)"])[0, 1] > 0.6
    for option in ("", "--joint"):
        run(f"gp f.csv -o gp.hdf5 {option} {QUICKLY}", train_main)
        run("gp-map gp.hdf5 --event 10 0 8 --spacing 10 -f 5 -o gp.csv", train_main)
        mapped = pd.read_csv("gp.csv")
        assert mapped["psi(5)"][mapped.coverage == 1].mean() < mapped["psi(5)"].max()


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


@pytest.mark.parametrize("recipe", ["distilled", "paper --set alpha=0.01"])
def test_validation_report(folder, recipe):
    run("synth -o f.csv --records 300 --events 14 --stations 30 --frequencies 3", train_main)
    (folder / "s.toml").write_text(
        'name = "<script>{x}</script>"\nfolds = 2\nalphas = [1e-3, 1]\n'
        "thinning = [10, 20]\nthinning_repeats = 2\n"
    )
    run(f"validate f.csv --config s.toml -o r.html {QUICKLY} --recipe {recipe}", train_main)
    page, numbers = (
        Page((folder / "r.html").read_text()),
        json.loads((folder / "r.json").read_text()),
    )
    assert "script" not in page.tags and "<script>{x}</script>" in page.text
    assert len(page.links) == 9 and all(link.startswith("data:image/png") for link in page.links)
    assert page.text.index("held-out stations") < page.text.index("Stations and events")
    gain = numbers["skill"]["events"]["within_event"]["decoder"]["reduction"]["value"]
    assert f"{gain:.1%}" in page.text
    assert [row["spacing"] for row in numbers["thinning"]["rows"]] == [10, 20]
    for subset in numbers["thinning"]["example_subsets"]:
        assert shapely.minimum_clearance(shapely.MultiPoint(subset)) >= 19.99
