"""One model from several tables, and from response spectra, on a known synthetic truth."""

import numpy as np
import pandas as pd
import pytest

from cgmfas_training import cli as train_cli
from cgmfas_training.flatfile import read_flatfile, read_flatfiles
from cgmfas_training.settings import Settings
from cgmfas_training.synthetic import SD
from helpers import ROUNDING, compute, context, stock
from oq_cgmfas import InputError, cli, load_model

BSSA, CY14 = "BooreEtAl2014", "ChiouYoungs2014"
PLACES = ["hypo_lon", "hypo_lat", "hypo_depth", "lon", "lat"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def whole(flatfile):
    return pd.read_csv(flatfile)


def read(*tables, **settings):
    names = [f"{number}.csv" for number in range(len(tables))]
    for name, table in zip(names, tables):
        table.to_csv(name, index=False)
    return read_flatfiles(names, Settings(**settings))


def in_order(records):
    return records.values[np.lexsort(records.coordinates.T)]


@pytest.mark.parametrize("ids", ["the same", "others"])
def test_a_record_in_two_tables_counts_once(whole, records, ids):
    later = whole[300:].copy()
    if ids == "others":  # and they collide with the first table's
        for name in ("event_id", "station_id"):
            names = whole[name].unique()
            later[name] = later[name].map(dict(zip(names, np.roll(names, 7))))
    joined = read(whole[:600], later)
    assert joined.counts == records.counts
    assert [table["records"] for table in joined.provenance["tables"]] == [600, 300]
    np.testing.assert_allclose(in_order(joined), in_order(records), atol=ROUNDING)


def test_shared_records_show_how_a_later_tables_base_differs(whole, records):
    later, columns = whole[whole.index % 3 > 0].copy(), list(whole.filter(like="EAS"))
    offset = 0.6 - 0.3 * np.log(later.rrup + 5) + 0.2 * np.log(later.vs30 / 500) + 0.1 * later.mag
    later[columns] = later[columns].add(offset, axis=0)
    error = in_order(read(whole[whole.index % 3 < 2], later)) - in_order(records)
    assert np.nanstd(error) < 0.02 < offset.std() / 5


def test_tables_that_share_nothing_are_joined_with_a_warning(whole, records, caplog):
    assert read(whole[::2], whole[1::2]).counts == records.counts
    assert "shares fewer than 30 records" in caplog.text


def test_an_event_that_may_be_in_two_catalogues_is_named(whole, caplog):
    later = whole[:40].assign(event_id="other-" + whole.event_id, hypo_lon=whole.hypo_lon + 0.01)
    read(whole, later)
    assert "as other-synthetic-0 does of synthetic-0; they count as others" in caplog.text


@pytest.fixture(scope="module")
def spectra(whole):
    """Amplitudes of SA: a base's, times the synthetic residuals at 1 / period."""
    residuals = whole.filter(like="EAS")
    table = whole.drop(columns=residuals).assign(mag=whole.mag + 1, rake=180, z1pt0=300)
    ctx = context(len(table), **{name: table[name] for name in [*PLACES, "mag", "vs30"]}, rx=0)
    imts = [f"SA({1 / float(name[4:-1]):.5f})" for name in residuals]
    table[imts] = np.exp(residuals.to_numpy() + compute(stock(BSSA), ctx, *imts)[0].T)
    return table


def test_a_table_on_another_engine_base_is_put_on_the_first_exactly(spectra):
    one = read(spectra, base=BSSA)
    two = read(spectra[:500], spectra[500:], tables=[{"base": BSSA}, {"base": CY14}])
    np.testing.assert_allclose(in_order(two), in_order(one), atol=1e-3)


def test_one_base_serves_the_tables_of_amplitudes_and_a_stray_code_is_refused(whole, spectra):
    tables = read(whole[:600].assign(mag=spectra.mag), spectra, base=BSSA).provenance["tables"]
    assert [table.get("base") for table in tables] == [None, {"gsim": BSSA}]
    with pytest.raises(InputError, match="1.csv, line 2.*-1.0 is not a positive amplitude"):
        read(whole, spectra.replace(spectra.iloc[0, -1], -1), base=BSSA)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"tables": [{}]}, "describe 1 tables, not 2"),
        ({"tables": [{}, {"steps": 3}]}, "unknown setting of a table: 'steps'"),
        ({"tables": [{}, {"values": "within-site"}]}, "only with others like it"),
        ({"tables": [{}, {"band": [40, 50]}]}, "1.csv has no frequency in the band"),
    ],
)
def test_mistakes(whole, settings, message):
    with pytest.raises(InputError, match=message):
        read(whole, whole, **settings)


def test_a_fit_to_both_kinds_has_the_true_skill_and_sigma_on_any_base(whole, spectra, capsys):
    """Half of the records have Fourier residuals, and two thirds have response spectra."""
    whole[whole.index % 2 == 0].assign(mag=spectra.mag).to_csv("eas.csv", index=False)
    spectra[spectra.index % 3 > 0].to_csv("sa.csv", index=False)
    spectra.to_csv("all.csv", index=False)
    options = "--folds 2 --workers 1 --set steps=300 --set iterations=12 --set width=32"
    fit = f"fit sa.csv eas.csv -o m.hdf5 --fold-models folds {options}".split()
    assert train_cli.main([*fit, "--base", BSSA, "--base", ""]) == 0
    folds = [load_model(f"folds/fold-{k}.hdf5").metadata["events_seen"] for k in (1, 2)]
    assert len(folds[0]) + len(folds[1]) == 60 and not folds[0].keys() & folds[1].keys()
    assert cli.main(["info", "m.hdf5"]) == 0
    assert f"600 records' response spectra, against {BSSA}" in capsys.readouterr().out
    found = {}
    for base in (BSSA, "AkkarEtAlRjb2014"):
        models = "--model folds/fold-1.hdf5 folds/fold-2.hdf5 --terms path site"
        assert cli.main(f"score all.csv {models} --base {base} -o s.csv".split()) == 0
        found[base] = pd.read_csv("s.csv").iloc[0]
    assert "NOT A MEASURE" not in capsys.readouterr().out
    own, other = found.values()
    assert SD["noise"] < own.cgmfas_within < 0.8 * own.ergodic_within
    assert 0.85 < own.cgmfas_z < 1.1 and own.gain > 0
    assert other.cgmfas_within < own.cgmfas_within + 0.015


def test_residuals_of_response_spectra_need_no_magnitude(whole, caplog):
    periods = {name: f"SA({1 / float(name[4:-1]):.5f})" for name in whole.filter(like="EAS")}
    whole.drop(columns=["mag", "vs30"]).rename(columns=periods).to_csv("f.csv", index=False)
    found = read_flatfile("f.csv")
    assert found.vs30 is None and found.from_response.all() and found.base is None
    assert "900 rows have no mag: taken as 5" in caplog.text
