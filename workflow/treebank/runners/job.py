"""What a job of the DAG runs: `python -m treebank.runners.job dag/nodes/NODE`.

Its scratch folder is a run folder in small. `run.zarr` has the problem, the plan and the results that the job needs,
and whatever the job leaves in its node's folder goes back to the login node.
"""

import json
import sys
import time
from importlib.metadata import version
from pathlib import Path

from ..base.progress import say
from ..errors import InputError, RunError
from ..run.checkpoints import write_checkpoint
from ..run.finishing import finish
from ..run.graph import tasks
from ..run.stages import PLAN, Task
from ..run.store import RunFolder
from .batches import MARGIN
from .dagman import CHECKPOINTED, FINISH
from .nodes import ORDERS
from .work import compute


def run_node(folder: Path) -> int:
    """Do what a node's orders say, and return the job's exit code."""
    orders, run = json.loads((folder / ORDERS).read_bytes()), RunFolder(Path())
    for package, wanted in orders["versions"].items():
        if version(package) != wanted:
            raise RunError(
                f"jobs have {package} {version(package)} and the login node has {wanted}; "
                "run treebank from the installation that the site file names"
            )
    plan = run.result(PLAN.name)
    if folder.name == FINISH:
        finish(run.problem, plan, run, {}, quiet=True)
        for path in (run.bank, run.summary):
            path.replace(folder / path.name)
        return 0
    graph = {task.name: task for task in tasks(run.problem, plan)}
    return _run_tasks(run, folder, [graph[name] for name in orders["tasks"]], orders["checkpoint_seconds"])


def _run_tasks(run: RunFolder, folder: Path, batch: list[Task], checkpoint_seconds: float) -> int:
    for task in batch:  # so that a task finds the results of those before it
        (run.store / task.name).unlink(missing_ok=True)
        (run.store / task.name).symlink_to(".." / folder / task.name)
    began = time.monotonic()
    for rank, task in enumerate([task for task in batch if run.load(task.name) is None]):
        if rank and time.monotonic() - began + MARGIN * task.seconds > checkpoint_seconds:
            return CHECKPOINTED
        result, cpu_seconds = compute(run.problem, task, run.packed)
        write_checkpoint(folder / task.name, result, run.label(task.name), run.path, cpu_seconds=cpu_seconds)
        print(f"{task.name} took {cpu_seconds:.2f} s", flush=True)
    return 0


if __name__ == "__main__":
    try:
        sys.exit(run_node(Path(sys.argv[1])))
    except (InputError, RunError, ImportError) as error:
        say(f"error: {error}")
        sys.exit(1)
    except MemoryError:
        say("error: out of memory; raise memory_gb in the site file")
        sys.exit(1)
