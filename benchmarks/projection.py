"""Project a finished run's wall time on many cores, from its measured tasks and its real graph.

    python benchmarks/projection.py RUN_FOLDER [--cores 10 100 1000] [--job-start 60]

Each task takes the CPU time that is saved beside its checkpoint. A free core takes the ready task with the longest
estimate, as the Dask runner has it. The two serial steps, the plan and the merge with its writing, are timed here, on
a copy. Dask's workers are taken to be there from the start, and each job of a DAG to need `--job-start` seconds more.
Transfers and other users are left out, so this is a projection and not a measurement.
"""

import argparse
import heapq
import shutil
import tempfile
import time
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from treebank.config.sites import DagSettings
from treebank.run import stages
from treebank.run.fingerprint import holds_its_bank
from treebank.run.finishing import finish
from treebank.run.graph import tasks
from treebank.run.stages import Task
from treebank.run.store import RunFolder
from treebank.runners.batches import pack


def wall_time(graph: list[Task], seconds: dict[str, float], cores: int) -> float:
    """Return when the last task ends, if each takes so many `seconds` and no core idles while a task is ready."""
    by_name = {task.name: task for task in graph}
    waiting = {task.name: set(task.needs) & by_name.keys() for task in graph}
    followers = defaultdict(list)
    for name, needs in waiting.items():
        for need in needs:
            followers[need].append(name)
    ready = sorted((-task.seconds, task.name) for task in graph if not waiting[task.name])
    running: list[tuple[float, str]] = []
    now = 0.0
    while ready or running:
        while ready and len(running) < cores:
            _, name = heapq.heappop(ready)
            heapq.heappush(running, (now + seconds[name], name))
        now, ended = heapq.heappop(running)
        for name in followers[ended]:
            waiting[name].remove(ended)
            if not waiting[name]:
                heapq.heappush(ready, (-by_name[name].seconds, name))
    return now


def dag_jobs(
    graph: list[Task], seconds: dict[str, float], minutes: float, start: float
) -> tuple[list[Task], dict[str, float]]:
    """Return the jobs of the DAG as a graph of their own, with the time of each."""
    batches = pack(graph, 60 * minutes)
    job_of = {task.name: batch.name for batch in batches for task in batch.tasks}
    jobs = [
        replace(batch.tasks[0], needs=tuple(job_of.get(name, name) for name in batch.needs), seconds=batch.seconds)
        for batch in batches
    ]
    return jobs, {batch.name: start + sum(seconds[task.name] for task in batch.tasks) for batch in batches}


def serial_seconds(run: RunFolder) -> tuple[float, float]:
    """Time the plan, and the merge with the writing of the bank."""
    began = time.process_time()
    plan = stages.run_task(run.problem, stages.PLAN, {})
    planning = time.process_time() - began
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(run.store, Path(copy, run.store.name))
        began = time.process_time()
        finish(run.problem, plan, RunFolder(Path(copy)), {}, validate=False, quiet=True)
        return planning, time.process_time() - began


def main() -> None:
    """Print the measured stages and the projection as Markdown tables."""
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="a finished run")
    parser.add_argument("--cores", type=int, nargs="+", default=[1, 10, 100, 1000])
    parser.add_argument("--job-start", type=float, default=60, help="seconds to schedule and start a job of a DAG")
    parser.add_argument("--job-minutes", type=float, default=DagSettings().job_minutes, help="as in a site file")
    options = parser.parse_args()
    run = RunFolder(options.folder)
    if min(options.cores) < 1 or not holds_its_bank(run.path):
        parser.error("give a finished run, and at least one core")
    graph = tasks(run.problem, run.result("plan"))
    seconds = {task.name: run.notes(task.name)["cpu_seconds"] for task in graph}
    planning, merging = serial_seconds(run)

    by_stage = defaultdict(list, plan=[planning])
    for task in graph:
        by_stage[task.stage].append(seconds[task.name])
    print("| stage | tasks | CPU time (s) | longest task (s) |\n|---|---:|---:|---:|")
    for stage, times in (by_stage | {"merge and write": [merging]}).items():
        print(f"| {stage} | {len(times)} | {sum(times):,.1f} | {max(times):,.1f} |")

    jobs = dag_jobs(graph, seconds, options.job_minutes, options.job_start)
    print(
        f"\n| cores | Dask, projected (s) | of which plan and merge | DAG of {len(jobs[0]) + 1} jobs, projected (s) |"
    )
    print("|---:|---:|---:|---:|")
    for cores in options.cores:
        dask = planning + wall_time(graph, seconds, cores) + merging
        dag = planning + wall_time(*jobs, cores) + options.job_start + merging
        print(f"| {cores:,} | {dask:,.0f} | {(planning + merging) / dask:.0%} | {dag:,.0f} |")


if __name__ == "__main__":
    main()
