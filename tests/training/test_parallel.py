"""Fits in worker processes give what they give in one, and lose no message."""

import logging
import os
from functools import partial
from types import SimpleNamespace

import numpy as np
import pytest

from cgmfas_training import parallel
from cgmfas_training.checkpoint import Checkpoint
from cgmfas_training.settings import Settings
from cgmfas_training.validation import cross_validate
from helpers import QUICK
from oq_cgmfas import InputError


def test_two_workers_predict_what_one_does(records):
    records, settings = records.select(records.event < 16), Settings(**QUICK, folds=2)
    one, two = (
        cross_validate(records, "event", settings.replace(workers=count), Checkpoint())
        for count in (1, 2)
    )
    assert one.keys() == two.keys()
    for name in ("station", "site", "joint_gp", "decoder"):  # thread counts change the rounding
        np.testing.assert_allclose(one[name], two[name], atol=0.005)


def test_results_and_warnings_come_back_in_order(caplog):
    def fit(number):
        logging.getLogger("cgmfas_training.training").warning("fit %d", number)
        return number, os.getpid()

    numbers, processes = zip(*parallel.run_all([partial(fit, k) for k in range(5)], 2))
    assert numbers == (0, 1, 2, 3, 4) and os.getpid() not in processes
    said = [record.message for record in caplog.records if record.levelname == "WARNING"]
    assert said == [f"fit {k}" for k in range(5)]


def test_a_workers_failure_is_named():
    def refuse():
        raise InputError("too few events")

    with pytest.raises(InputError, match="too few events"):
        parallel.run_all([refuse, int], 2)
    with pytest.raises(MemoryError, match="--workers 1"):
        parallel.run_all([partial(os._exit, 1), int], 2)


@pytest.mark.parametrize(
    ("cores", "gigabytes", "asked", "expected"),
    [(2, 24, 0, 2), (64, 16, 0, 3), (64, 512, 0, 6), (8, 4, 0, 1), (2, 4, 3, 3)],
)
def test_workers_fit_the_machine(cores, gigabytes, asked, expected, monkeypatch):
    memory = SimpleNamespace(total=gigabytes * 2**30)
    monkeypatch.setattr(parallel.joblib, "cpu_count", lambda: cores)
    monkeypatch.setattr(parallel.psutil, "virtual_memory", lambda: memory)
    assert parallel.worker_count(asked, 6) == expected
