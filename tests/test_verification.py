"""Every released model gives the numbers of its verification table."""

import json

import numpy as np
import pandas as pd
import pytest

from helpers import DATA
from verification import TABLES, results

#: ln units. A processor without AVX2 has no integer decoder, which moves a term and psi by 0.001.
TOLERANCE = 0.003


@pytest.mark.parametrize("path", sorted(TABLES.glob("*.csv")), ids=lambda path: path.stem)
def test_mean_and_sigmas(path):
    table, file = pd.read_csv(path), DATA / f"{path.stem}.hdf5"
    choice = {"model_file": file} if file.exists() else {"model": path.stem}
    found = results(table, choice).reshape(len(table), -1)
    np.testing.assert_allclose(found, table.iloc[:, -found.shape[1] :], rtol=0, atol=TOLERANCE)


def test_a_reference_of_format_4_gives_the_released_numbers():
    """Release 0.3 wrote both files, from synthetic response spectra."""
    from cgmfas_training.reference import load_reference, predict_reference

    released = json.loads((DATA / "reference_v4.json").read_text())
    gp, (lon, lat) = load_reference(DATA / "reference_v4.hdf5"), np.array(released["sites"])
    found = predict_reference(gp, released["hypocentre"], lon, lat)
    np.testing.assert_allclose([found.mean, found.psi], released["terms"], atol=1e-3)
