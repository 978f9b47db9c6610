"""Project a finished run's wall time on many cores, from its measured tasks and its real graph.

    python benchmarks/projection.py RUN_FOLDER [--cores 10 100 1000] [--check] [--publish MARK]

Each task takes the CPU time that is saved beside its checkpoint, and a free core takes the task that Dask would give
it, by priority. The driver does one thing at a time: it submits a task, checkpoints a result, or runs a light task that
joins many. Every input and result crosses its link, at `--gigabits` a second. Its time for each task and each new
worker is measured here, on real Dask, and so are the plan, the merge with its writing, and what a worker's first task
takes more.

Dask has as many workers as `--site` would ask for, which may be fewer than the cores, and has them from the start. Each
job of a DAG needs `--job-start` seconds more. The command's own start and other users are left out. `--check` plays the
run on real Dask, with tasks that sleep.
"""

import argparse
import heapq
import multiprocessing
import shutil
import tempfile
import time
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import inf
from pathlib import Path
from pickle import dumps, loads

from builds import publish, size, table
from rehearsal import rehearse, sleepers

from treebank.config.sites import DagSettings
from treebank.run import stages
from treebank.run.checkpoints import Arrays
from treebank.run.fingerprint import holds_its_bank
from treebank.run.finishing import finish
from treebank.run.graph import tasks
from treebank.run.stages import Task
from treebank.run.store import RunFolder
from treebank.runners.dag.batches import pack
from treebank.runners.dask.dispatch import stays_with_driver
from treebank.runners.dask.ordering import Frontier, longest_chains, useful_workers
from treebank.runners.work import compute

PROBLEM = "problem"  # among the sizes
_MANY_READERS = 16  # a result that more tasks need is taken to stay in each worker's memory
_CALLS = 4  # of a task in a new process, to time its first against the others


@dataclass(frozen=True)
class Overheads:
    """What Dask adds to the tasks' own time."""

    sizes: Mapping[str, float]  # bytes of each result, and of the problem
    bandwidth: float = inf  # bytes a second
    per_task: float = 0.0  # seconds of the driver and the scheduler
    per_worker: float = 0.0  # the same, for a worker's first task
    warm_up: float = 0.0  # seconds that this task takes more on the worker


def wall_time(graph: list[Task], seconds: dict[str, float], cores: int, overheads: Overheads | None = None) -> float:
    """Return when the last task ends, if each takes so many `seconds` and no core idles while a task is ready."""
    costs = overheads or Overheads({})
    frontier, priority, sent = Frontier(graph), longest_chains(graph), Counter[str]()
    readers = Counter(name for task in graph for name in task.needs)
    shared = {PROBLEM, *(name for name in readers if readers[name] > _MANY_READERS)}
    ready: list[tuple[float, str, Task]] = []
    running: list[tuple[float, str, Task]] = []
    now = 0.0  # the driver's clock

    def handling(names: list[str]) -> float:
        return costs.per_task / 2 + sum(costs.sizes.get(name, 0) for name in names) / costs.bandwidth

    def queue(freed: list[Task]) -> None:
        for task in freed:
            heapq.heappush(ready, (-priority[task.name], task.name, task))

    queue(frontier.first)
    while ready or running:
        if not ready or len(running) >= cores:
            end, _, task = heapq.heappop(running)
            now = max(now, end) + handling([task.name])
            queue(frontier.done(task))
        elif stays_with_driver(task := heapq.heappop(ready)[2]) and overheads:
            now += seconds[task.name]
            queue(frontier.done(task))
        else:  # Dask goes round its idle workers, so a shared value is sent until every one has it
            new = [name for name in (PROBLEM, *task.needs) if name not in shared or sent[name] < cores]
            sent.update(new)
            now += handling(new) + costs.per_worker * (PROBLEM in new)
            heapq.heappush(running, (now + costs.warm_up * (PROBLEM in new) + seconds[task.name], task.name, task))
    return now


def dag_jobs(
    graph: list[Task], seconds: dict[str, float], minutes: float, start: float, overheads: Overheads
) -> tuple[list[Task], dict[str, float]]:
    """Return the jobs of the DAG as a graph of their own, with the time of each."""
    batches = pack(graph, 60 * minutes)
    job_of = {task.name: batch.name for batch in batches for task in batch.tasks}
    jobs, times = [], {}
    for batch in batches:
        own, needs = [task.name for task in batch.tasks], tuple(job_of.get(name, name) for name in batch.needs)
        moved = sum(overheads.sizes[name] for name in (PROBLEM, stages.PLAN.name, *batch.needs, *own))
        jobs.append(Task(name=batch.name, needs=needs, seconds=batch.seconds))
        times[batch.name] = start + overheads.warm_up + moved / overheads.bandwidth + sum(map(seconds.__getitem__, own))
    return jobs, times


def serial_seconds(run: RunFolder, results: dict[str, Arrays]) -> tuple[float, float]:
    """Time the plan with its graph, and the merge with the writing of the bank."""
    began = time.perf_counter()
    tasks(run.problem, stages.run_task(run.problem, stages.PLAN, {}))
    planning, plan = time.perf_counter() - began, run.plan()
    with tempfile.TemporaryDirectory() as copy:
        shutil.copytree(run.store, Path(copy, run.store.name))
        began = time.perf_counter()
        finish(run.problem, plan, RunFolder(Path(copy)), dict(results), validate=False, quiet=True)
        return planning, time.perf_counter() - began


def measured_overheads(
    run: RunFolder, graph: list[Task], seconds: dict[str, float], results: dict[str, Arrays], workers: int
) -> Overheads:
    """Lead the run twice with tasks that take no time, first to workers that are new. Then time a cold task."""
    sent = [task for task in graph if not stays_with_driver(task)]
    with sleepers(run, workers, {}) as client:
        cold, warm = (rehearse(client, run, graph)[1] for _ in range(2))
    task = min([task for task in sent if task.stage == "cover"] or sent, key=lambda task: seconds[task.name])
    with multiprocessing.get_context("spawn").Pool(1) as pool:
        warm_up = pool.apply(_warm_up, (dumps(run.problem), task, {name: results[name] for name in task.needs}))
    sizes = {name: len(dumps(each)) for name, each in (results | {PROBLEM: run.problem}).items()}
    return Overheads(sizes, inf, warm / len(sent), max(cold - warm, 0) / min(workers, len(sent)), warm_up)


def _warm_up(pickled: bytes, task: Task, inputs: dict[str, Arrays]) -> float:
    began, problem = time.process_time(), loads(pickled)
    compute(problem, task, inputs.__getitem__)
    first = time.process_time() - began
    return max(first - min(compute(problem, task, inputs.__getitem__)[1] for _ in range(_CALLS - 1)), 0)


def stage_table(
    graph: list[Task], seconds: dict[str, float], sizes: Mapping[str, float], serial: tuple[float, float]
) -> str:
    """Sum up the measured tasks."""
    by_stage = defaultdict(list)
    for task in graph:
        by_stage[task.stage].append(task.name)
    rows = [("plan", 1, *[f"{serial[0]:.1f}"] * 2, f"{sizes[stages.PLAN.name] / 1e6:.1f}")]
    for stage, names in by_stage.items():
        times, stored = [seconds[name] for name in names], sum(sizes[name] for name in names)
        rows.append((stage, f"{len(names):,}", f"{sum(times):,.1f}", f"{max(times):.1f}", f"{stored / 1e6:.1f}"))
    rows.append(("merge and write", 1, *[f"{serial[1]:.1f}"] * 2, ""))
    return table(("stage", "tasks", "s in all", "longest, s", "results, MB"), rows)


def dask_table(
    graph: list[Task], seconds: dict[str, float], overheads: Overheads, serial: tuple[float, float], counts: list[int]
) -> str:
    """Project each number of cores, and say where its time goes. One worker is the driver itself."""
    alone, chain = sum(serial) + sum(seconds.values()), wall_time(graph, seconds, len(graph))
    rows = []
    for cores in counts:
        ideal = wall_time(graph, seconds, cores)
        used = min(cores, useful_workers(graph))
        real = wall_time(graph, seconds, used, overheads) if cores > 1 else ideal
        parts = serial[0], chain, max(ideal - chain, 0), real - ideal, serial[1]
        whole = sum(serial) + real
        rows.append((f"{cores:,}", f"{used:,}", *(f"{each:,.1f}" for each in (whole, alone / whole, *parts))))
    parts_named = ("plan", "chain", "queue", "driver", "merge")
    return table(("cores", "workers", "seconds", "speed-up", *parts_named), rows)


def _options() -> tuple[argparse.Namespace, RunFolder]:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folder", type=Path, help="a finished run")
    parser.add_argument("--cores", type=int, nargs="+", default=[1, 10, 100])
    parser.add_argument("--gigabits", type=float, default=10, help="the speed of the driver's link")
    parser.add_argument("--job-start", type=float, default=60, help="seconds to schedule and start a job of a DAG")
    parser.add_argument("--job-minutes", type=float, nargs="+", default=[1, DagSettings().job_minutes])
    parser.add_argument("--workers", type=int, default=size(100, 2), help="how many to start on real Dask")
    parser.add_argument("--check", action="store_true", help="check the projection on so many")
    parser.add_argument("--publish", metavar="MARK", help="put the result after <!-- MARK --> in docs/benchmark.md")
    options = parser.parse_args()
    run = RunFolder(options.folder)
    if min(*options.cores, options.workers, options.gigabits) <= 0 or run.is_outdated or not holds_its_bank(run.path):
        parser.error("give a finished run in today's format, and numbers above zero")
    return options, run


def main() -> None:
    """Print the measured stages and the projection as Markdown."""
    options, run = _options()
    graph = tasks(run.problem, run.plan())
    seconds = {task.name: run.notes(task.name)["cpu_seconds"] for task in graph}
    results = {name: run.arrays(name) for name in (stages.PLAN.name, *seconds)}
    serial = serial_seconds(run, results)
    costs = measured_overheads(run, graph, seconds, results, options.workers)
    costs = replace(costs, bandwidth=options.gigabits * 1e9 / 8)
    print(stage_table(graph, seconds, costs.sizes, serial), end="\n\n")
    parts = [
        dask_table(graph, seconds, costs, serial, options.cores),
        f"The driver takes {1e3 * costs.per_task:.0f} ms for a task and {1e3 * costs.per_worker:.0f} ms for a new "
        f"worker. The longest of the {len(graph):,} tasks takes {max(seconds.values()):.0f} s.",
    ]
    if options.check:
        with sleepers(run, options.workers, seconds) as client:
            wall, _ = rehearse(client, run, graph)
        expected = wall_time(graph, seconds, options.workers, replace(costs, warm_up=0))
        parts[-1] += (
            f"\nOn {options.workers} real Dask workers, tasks that sleep for the measured times and return the real "
            f"results took {wall:.1f} s between the plan and the merge; the projection of that is {expected:.1f} s."
        )
    rows, last = [], options.job_start + sum(costs.sizes.values()) / costs.bandwidth
    for minutes in options.job_minutes:
        jobs, times = dag_jobs(graph, seconds, minutes, options.job_start, costs)
        wall = sum(serial) + wall_time(jobs, times, max(options.cores)) + last
        rows.append(f"{wall:,.0f} s in {len(jobs) + 1} jobs of {minutes:g} min")
    parts[-1] += f"\nA DAG takes {', or '.join(rows)}."
    if options.publish:
        publish(options.publish, "\n\n".join(parts))
    else:
        print("\n\n".join(parts))


if __name__ == "__main__":
    main()
