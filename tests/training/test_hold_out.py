"""The harder tests of skill: what each fold may see, and which records `score` then uses."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

from cgmfas_training import cli as train_cli
from cgmfas_training.flatfile import read_flatfile
from cgmfas_training.settings import Settings
from cgmfas_training.validation import folds
from oq_cgmfas import InputError, cli


def test_no_fold_sees_an_event_or_a_station_that_it_tests(records):
    fold, hidden = folds.plan_of(records, folds.BOTH, Settings())
    assert 0.15 < np.mean(fold >= 0) < 0.25
    for number, unseen in enumerate(hidden):
        for codes in (records.event, records.station):
            assert not set(codes[fold == number]) & set(codes[~unseen])


def test_no_fold_sees_a_neighbour_of_a_large_event_that_it_tests(records):
    large = records.event % 12 == 0
    records = replace(records, mag=np.where(large, 6.0, 3.0))
    fold, hidden = folds.plan_of(records, folds.NEIGHBOURS, Settings(hold_out_within=10, folds=3))
    assert set(fold[large]) == {0, 1, 2}
    for number, unseen in enumerate(hidden):
        apart = cdist(records.epicentres, records.epicentres[large & (fold == number)]).min(axis=1)
        assert apart[~unseen].min() > 10 and not unseen[(apart > 10.2) & (fold != number)].any()
    with pytest.raises(InputError, match="needs earthquakes of M 5.5"):
        folds.plan_of(replace(records, mag=0 * records.mag), folds.NEIGHBOURS, Settings())


@pytest.mark.parametrize(
    ("option", "settings", "heading"),
    [
        ("--hold-out station", {"hold_out": "station"}, "event and station are both unseen"),
        ("--hold-out-within 10", {"hold_out_within": 10}, "No event within 10 km"),
    ],
)
def test_score_uses_each_record_that_a_fold_tests(
    flatfile, tmp_path, monkeypatch, capsys, option, settings, heading
):
    monkeypatch.chdir(tmp_path)
    table = pd.read_csv(flatfile)
    table.loc[pd.factorize(table.event_id)[0] % 15 == 0, "mag"] = 5.6
    table.drop(columns="rrup").to_csv("f.csv", index=False)
    quick = "--folds 2 --workers 1 --set steps=20 --set iterations=2 --set width=16"
    assert train_cli.main(f"fit f.csv -o m.hdf5 --fold-models k {quick} {option}".split()) == 0
    settings, records = Settings(folds=2, **settings), read_flatfile("f.csv")
    fold, _ = folds.plan_of(records, folds.chosen_test(settings), settings)
    large = records.mag > 5.5
    for models, tested in (
        ("k/fold-1.hdf5 k/fold-2.hdf5", fold >= 0),
        ("k/fold-1.hdf5", fold == 0),
    ):
        assert cli.main(f"score f.csv --model {models} --magnitudes 5.5 9 -o s.csv".split()) == 0
        assert pd.read_csv("s.csv").records[0] == (tested & large).sum()
    assert heading in capsys.readouterr().out
