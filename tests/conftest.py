import numpy as np
import pytest
from hypothesis import settings

from helpers import QUICK, SHARED, Engine
from oq_cgmfas import load_model

settings.register_profile("ci", derandomize=True, database=None, deadline=None, max_examples=40)
settings.load_profile("ci")


@pytest.fixture(scope="session")
def model():
    return load_model()


@pytest.fixture(scope="session")
def home(tmp_path_factory):
    return tmp_path_factory.mktemp("home")


@pytest.fixture
def engine(tmp_path, home):
    return Engine(tmp_path / "job", home)


@pytest.fixture(scope="session")
def synthetic():
    from cgmfas_training.synthetic import synthesise

    return synthesise(records=900, events=60, stations=40, frequencies=5, seed=1, size=60)


@pytest.fixture(scope="session")
def flatfile(synthetic, tmp_path_factory):
    from oq_cgmfas.tables.write import write_table

    path = tmp_path_factory.mktemp("flatfile") / "synthetic.csv"
    write_table(path, synthetic.columns, synthetic.frequencies, {"EAS": synthetic.residuals})
    return path


@pytest.fixture(scope="session")
def records(flatfile):
    from cgmfas_training.flatfile import read_flatfile

    return read_flatfile(flatfile)


@pytest.fixture(scope="session")
def trained(records):
    """Fitted to four fifths of the synthetic events; `unseen` are the other records."""
    from cgmfas_training.settings import Settings
    from cgmfas_training.training import train

    settings = Settings(**QUICK | {"steps": 600, "iterations": 20})
    return train(records.select(records.event % 5 != 0), settings)


@pytest.fixture(scope="session")
def unseen(records):
    return np.flatnonzero(records.event % 5 == 0)


@pytest.fixture(scope="session")
def real_flatfile():
    path = SHARED / "data" / "ngaw2_california_eas_residuals.csv"
    if not path.exists():
        pytest.skip("needs the NGA-West2 residuals in ../shared/data, which we cannot distribute")
    return path
