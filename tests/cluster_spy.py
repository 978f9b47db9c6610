"""Stands in for Python in a test's jobs: `cluster_spy.py FOLDER -m MODULE ...` runs the module with faults.

Each task that starts adds a line to FOLDER/started. A file FOLDER/TASK.fail, .hang, .stall or .hour makes that task,
the next time only, raise an error, wait for the file TASK.hanging to go, do so while its result is being fetched, or
seem to take an hour.
"""

import os
import runpy
import sys
import time
from pathlib import Path

from treebank.run import records, stages

folder, run_task, clock = Path(sys.argv[1]), stages.run_task, time.monotonic


def strikes(task, fault):
    try:
        (folder / f"{task.name}.{fault}").rename(folder / f"{task.name}.{fault}ing")
    except FileNotFoundError:
        return False
    return True


def hang(task):
    while (folder / f"{task.name}.hanging").exists():
        time.sleep(0.1)


class Stalling:
    """A result that hangs on its way out."""

    def __init__(self, task):
        self.task = task

    def __reduce__(self):
        (folder / f"{self.task.name}.hanging").touch()
        hang(self.task)
        return dict, ()


def spied(problem, task, inputs):
    with (folder / "started").open("a") as started:
        started.write(f"{task.name} {os.getpid()}\n")
    if strikes(task, "fail"):
        raise OSError("a fault of the test")
    if strikes(task, "hang"):
        hang(task)
    if strikes(task, "stall"):
        return Stalling(task)
    if strikes(task, "hour"):
        time.monotonic = lambda: clock() + 3600
    return run_task(problem, task, inputs)


stages.run_task = spied
records.pack = lambda record, pack=records.pack: record if isinstance(record, Stalling) else pack(record)
sys.argv = sys.argv[3:]
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
