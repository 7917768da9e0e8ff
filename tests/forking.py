"""Runs `oq` and `oq-cgmfas` in forks of one process, so that the engine is imported only once.

Each line of input is a command, its folder and its log; each line of output is its exit status.
"""

import json
import os
import signal
import sys

from openquake.commands.__main__ import oq

from oq_cgmfas.cli import main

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
