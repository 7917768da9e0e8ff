"""Runs `oq` and `oq-cgmfas` in forks of one process, so that the engine is imported only once.

Each line of input is a command, its folder and its log; each line of output is its exit status.
"""

import gc
import importlib
import json
import os
import signal
import sys

from openquake.commands.__main__ import oq
from openquake.hazardlib import contexts

from oq_cgmfas import CGMFAS
from oq_cgmfas.cli import main
from oq_cgmfas.engine.patches import notices, trial

# What every job would otherwise load for itself: the calculators, the model and the compiled code.
importlib.import_module("openquake.engine.engine")
for base, imt in (("BaylessAbrahamson2018", "EAS(5)"), ("BooreEtAl2014", "PGA")):
    quake, sites = trial.scene()
    quake.location.longitude, quake.location.latitude = -122.2, 37.7
    sites.array["lon"], sites.array["lat"] = sites.lons - 122.3, 37.7
    with notices.collected():
        maker = contexts.simple_cmaker([CGMFAS(gmpe_name=base, terms=["path", "site"])], [imt])
        ctx = maker.from_srcs([quake], sites)
        maker.get_mean_stds(ctx if isinstance(ctx, list) else [ctx])
gc.freeze()

for line in sys.stdin:
    sys.argv, folder, log = json.loads(line)
    if child := os.fork():
        print(os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]), flush=True)
        continue
    signal.alarm(600)
    os.chdir(folder)
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(os.open(log, os.O_WRONLY | os.O_CREAT | os.O_TRUNC), 1)
    os.dup2(1, 2)
    sys.exit({"oq": oq, "oq-cgmfas": main}[sys.argv[0]]())
