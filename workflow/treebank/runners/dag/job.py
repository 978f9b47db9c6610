"""What a job of the DAG runs: `python -m treebank.runners.job dag/nodes/NODE`.

Its scratch folder is a run folder in small. `run.zarr` has the problem, the plan and the results that the job needs,
and whatever the job leaves in its node's folder goes back to the login node.
"""

import json
import time
from pathlib import Path

from ...config.packages import require_packages
from ...config.problem import Problem
from ...errors import InputError, RunError
from ...run.carrying import with_carried
from ...run.checkpoints import BANK, write_checkpoint
from ...run.finishing import finish
from ...run.graph import tasks
from ...run.stages import PLAN, Task
from ...run.store import CARRIED, RunFolder, damaged
from ...system.process import keep_freed_memory
from ...system.progress import say
from ..htcondor.submit import MARGIN
from ..work import compute
from .folder import CHECKPOINTED, FINISH
from .scripts import ORDERS, OUTDATED


def run_node(folder: Path) -> int:
    """Do what a node's orders say, and return the job's exit code."""
    orders, run = json.loads((folder / ORDERS).read_bytes()), RunFolder(Path())
    require_packages(orders["versions"], "jobs have", "the login node")
    if run.is_outdated:
        raise RunError(OUTDATED)
    plan, problem = run.result(PLAN.name), with_carried(run, run.problem)
    if problem is None:
        raise damaged(run.store / CARRIED)
    if folder.name == FINISH:
        finish(problem, plan, run, {}, quiet=True)
        for path in filter(Path.exists, (run.store / BANK, run.coverage, run.bank, run.summary)):
            path.replace(folder / path.name)
        return 0
    graph = {task.name: task for task in tasks(problem, plan)}
    return _run_tasks(problem, run, folder, [graph[name] for name in orders["tasks"]], orders["checkpoint_seconds"])


def _run_tasks(problem: Problem, run: RunFolder, folder: Path, batch: list[Task], checkpoint_seconds: float) -> int:
    for task in batch:  # so that a task finds the results of those before it
        (run.store / task.name).unlink(missing_ok=True)
        (run.store / task.name).symlink_to(".." / folder / task.name)
    began = time.monotonic()
    for rank, task in enumerate([task for task in batch if run.load(task.name) is None]):
        if rank and time.monotonic() - began + MARGIN * task.seconds > checkpoint_seconds:
            return CHECKPOINTED
        result, cpu_seconds = compute(problem, task, run.arrays)
        write_checkpoint(folder / task.name, result, run.label(task.name), run.path, cpu_seconds=cpu_seconds)
        print(f"{task.name} took {cpu_seconds:.2f} s", flush=True)
    return 0


def main(folder: str) -> int:
    """Run a job from within its scratch folder, and return its exit code."""
    keep_freed_memory()
    try:
        return run_node(Path(folder))
    except (InputError, RunError, ImportError) as error:
        say(f"error: {error}")
    except MemoryError:
        say("error: out of memory; raise memory_gb in the site file")
    return 1
