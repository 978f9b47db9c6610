"""Stands in for Python in a test's jobs: `cluster_spy.py FOLDER -m MODULE ...` runs the module with faults.

Each task that starts adds a line to FOLDER/started. A file FOLDER/TASK.fail, .hang or .hour makes that task, the next
time only, raise an error, wait for the file TASK.hanging to go, or seem to take an hour. With
TASK.swell it takes 300 MB each time, and in a job that asked for too little waits for HTCondor to notice.
"""

import os
import re
import runpy
import sys
import time
from pathlib import Path

import psutil

from treebank.run import stages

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


def swell():
    ballast = b"x" * 300 * 2**20
    asked = re.search(r"^RequestMemory = (\d+)", Path(os.environ["_CONDOR_JOB_AD"]).read_text(), re.MULTILINE)
    while ballast and psutil.Process().memory_info().rss > int(asked[1]) * 2**20:
        time.sleep(0.1)


def spied(problem, task, inputs):
    with (folder / "started").open("a") as started:
        started.write(f"{task.name} {os.getpid()}\n")
    if strikes(task, "fail"):
        raise OSError("a fault of the test")
    if strikes(task, "hang"):
        hang(task)
    if (folder / f"{task.name}.swell").exists():
        swell()
    if strikes(task, "hour"):
        time.monotonic = lambda: clock() + 3600
    return run_task(problem, task, inputs)


stages.run_task = spied
sys.argv = sys.argv[3:]
runpy.run_module(sys.argv[0], run_name="__main__", alter_sys=True)
