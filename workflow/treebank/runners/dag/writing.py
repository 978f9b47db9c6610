"""The stage graph as a DAG for HTCondor's DAGMan. Every input and output goes by file transfer.

Paths in its files are relative, so the name of the run folder stands in none of them.
"""

import json
import shlex
import sys
from contextlib import chdir

import pycondor

from ...config.sites import Site
from ...disk.writing import write_failure
from ...formats.version import FORMAT_VERSION
from ...run.stages import Task
from ...run.store import RunFolder
from ...system.progress import duration, say
from ..htcondor.submit import site_commands
from ..htcondor.tools import HELD_BY_HTCONDOR
from .batches import Batch, pack
from .folder import CHECKPOINTED, FINISH, DagFolder
from .scripts import NOTHING_TO_DO, STOP

_LONGEST_TASK = 3600  # seconds; a job can checkpoint only between tasks


def write_dag(run: RunFolder, site: Site, graph: list[Task], pending: list[Task], merge: Task) -> int:
    """Write a DAG of the pending tasks and the merge in place of any earlier one, and return its number of jobs."""
    dag, batches = DagFolder(run.path.absolute()), pack(pending, 60 * site.dag.job_minutes)
    if slow := [task for task in pending if task.seconds > _LONGEST_TASK]:
        say(f"warning: {slow[0].name} may take {duration(slow[0].seconds)}, and a task cannot checkpoint half way")
    manifest = {
        "format_version": FORMAT_VERSION,
        "run_id": run.attributes["run_id"],
        "orders": {
            "versions": run.problem.packages,
            "checkpoint_seconds": 60 * site.dag.checkpoint_minutes,
        },
        "nodes": {batch.name: [task.name for task in batch.tasks] for batch in batches} | {FINISH: []},
    }
    try:
        dag.logs.mkdir(parents=True, exist_ok=True)
        # A rescue file speaks of the earlier DAG's nodes, and cannot know that a checkpoint has been damaged since.
        for pattern in (f"{dag.file.name}*", "*.submit", "logs/*.failure"):
            for path in dag.path.glob(pattern):
                path.unlink()
        dag.note_host()
        dag.manifest.write_text(json.dumps(manifest, indent=1) + "\n")
        (dag.path / "node.sh").write_text(
            "# DAGMan runs this on the login node before and after each job.\n"
            f'exec {shlex.quote(sys.executable)} -m treebank.runners.nodes "$@" 2>>logs/scripts.log\n'
        )
        with chdir(dag.path):
            dagman = _dagman(run, site, batches, {task.name: task.result_size for task in graph}, merge)
            dagman.build(fancyname=False)
        (dag.path / dagman.submit_file).rename(dag.file)
    except OSError as error:
        raise write_failure(dag.path, error) from None
    return len(dagman)


def _dagman(run: RunFolder, site: Site, batches: list[Batch], sizes: dict[str, float], merge: Task) -> pycondor.Dagman:
    rules = [
        "",
        "# Submit this file from its own folder. nodes.json lists the tasks of each node.",
        "# PRE skips a node whose results are in ../run.zarr. POST checks a job's results and moves them there.",
        "SCRIPT PRE ALL_NODES /bin/sh node.sh pre $JOB",
        "SCRIPT POST ALL_NODES /bin/sh node.sh post $JOB $RETURN",
        f"PRE_SKIP ALL_NODES {NOTHING_TO_DO}",
        f"RETRY ALL_NODES {site.dag.retries}",
        "# Stop if another command is building in this run folder.",
        f"ABORT-DAG-ON ALL_NODES {STOP} RETURN 1",
    ]
    dagman = pycondor.Dagman("treebank", submit=".", extra_lines=rules)
    job_of: dict[str, pycondor.Job] = {}
    for batch in batches:
        needs = batch.needs
        inputs = [f"run.zarr/{name}" for name in dict.fromkeys((*run.inputs, *needs))]
        disk = sum(sizes.get(name, 0) for name in needs) + sum(task.result_size for task in batch.tasks)
        about = f"{len(batch.tasks)} of the run's tasks, {duration(batch.seconds)} by the estimate"
        job = _job(dagman, site, batch.name, about, inputs, max(task.memory for task in batch.tasks), disk)
        job.add_parents(list(dict.fromkeys(job_of[name] for name in needs if name in job_of)))
        job_of |= {task.name: job for task in batch.tasks}
    last = [job for job in dagman if not job.haschildren()]
    disk = sum(sizes.values()) + merge.result_size
    _job(dagman, site, FINISH, "Merge and write the bank", ["run.zarr"], merge.memory, disk).add_parents(last)
    return dagman


def _job(
    dagman: pycondor.Dagman, site: Site, name: str, about: str, inputs: list[str], memory: float, disk: float
) -> pycondor.Job:
    folder = f"dag/nodes/{name}"
    commands = {
        "arguments": f"-m treebank.runners.job {folder}",
        "initialdir": "..",
        "log": f"dag/logs/{name}.log",
        "output": f"dag/logs/{name}.out",
        "error": f"dag/logs/{name}.err",
        **site_commands(site, memory, disk),
        "preserve_relative_paths": "True",
        "transfer_input_files": ", ".join([folder, *inputs]),
        "transfer_output_files": folder,
        "transfer_checkpoint_files": folder,
        "checkpoint_exit_code": CHECKPOINTED,
        "periodic_remove": HELD_BY_HTCONDOR,  # DAGMan would wait for a held job for ever
    }
    lines = [f"# {about}", *(f"{command} = {value}" for command, value in commands.items())]
    return pycondor.Job(name, site.python, submit=".", extra_lines=lines, dag=dagman)
