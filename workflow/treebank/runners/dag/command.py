"""`treebank dag`: write a run's DAG, submit it, and follow it. The DAG needs none of this to go on."""

import os
import shutil
import time
from contextlib import suppress
from pathlib import Path

from ...config.problem import Problem
from ...config.sites import Site
from ...errors import RunError
from ...run.carrying import with_carried
from ...run.fingerprint import holds_its_bank
from ...run.finishing import set_aside_changed_bank
from ...run.graph import merge_task, tasks
from ...run.stages import Plan
from ...run.store import RunFolder
from ...system.progress import say, showing
from .. import driver
from ..htcondor import tools
from .folder import DagFolder
from .writing import write_dag

_LOOK_SECONDS = 0.5  # between looks at the run folder
_ASK_SECONDS = 15  # between questions to the schedd, which all users share
_FULL_BYTES = 2**16


def prepare(problem: Problem, plan: Plan, out: Path, site: Site, *, submit: bool) -> int:
    """Write a DAG of what is left to do, submit it if asked, and return its number of jobs: 0 if the run is done."""
    with driver.driving(problem, plan, out) as run:
        problem = with_carried(run, problem) or problem
        graph = tasks(problem, plan)
        pending = driver.unfinished(run, graph)
        if not pending and holds_its_bank(run.path):
            run.restore_bank()
            return 0
        set_aside_changed_bank(run)
        for task in pending:
            shutil.rmtree(run.store / task.name, ignore_errors=True)  # a damaged checkpoint must not count as done
        jobs = write_dag(run, site, graph, pending, merge_task(problem, plan, graph))
        if submit:
            dag = DagFolder(out)
            tools.call("condor_submit_dag", dag.file.name, folder=dag.path)
        return jobs


def follow(problem: Problem, plan: Plan, run: RunFolder) -> None:
    """Show progress until the DAG ends, and raise its failure unless it has made the bank."""
    dag, graph = DagFolder(run.path), tasks(problem, plan)
    left = {task.name: task.seconds for task in graph if not run.has(task.name)}
    last, reported = merge_task(problem, plan, graph).seconds, len(tools.read_log(dag.failed_tries))
    ask_at, jobs, held = 0.0, "", ""
    with showing("building", sum(left.values()) + last) as progress:
        while cluster := dag.open_cluster():
            if time.monotonic() > ask_at:
                if not dag.live():
                    break
                jobs, ask_at = tools.count_states(dag.jobs()), time.monotonic() + _ASK_SECONDS
                if (now_held := dag.holds()) not in ("", held):
                    say(f"waiting: {now_held}")
                held = now_held
            _stop_if_full(dag, cluster)
            done = sum(left.pop(name) for name in left.keys() & os.listdir(run.store))
            progress.advance(done, f"{len(left)} tasks to go, jobs: {jobs}" if left else "writing the bank")
            news = tools.read_log(dag.failed_tries)[reported:]
            reported += len(news)
            for line in news.splitlines():
                say(f"warning: {line}")
            time.sleep(_LOOK_SECONDS)
        if dag.ending() != "done" or not holds_its_bank(run.path):
            _stop_if_full(dag, None)
            raise RunError("\n  ".join([*dag.explain(), "Finished tasks are kept; the same command again resumes."]))
        progress.advance(sum(left.values()) + last)


def _stop_if_full(dag: DagFolder, cluster: int | None) -> None:
    """On a full disk DAGMan cannot even log a failure, and HTCondor would restart it for ever."""
    disk = shutil.disk_usage(dag.path)
    if disk.total and disk.free < _FULL_BYTES:
        if cluster and dag.live():
            with suppress(RunError):
                tools.call("condor_rm", str(cluster))
        raise RunError(f"cannot write {dag.run}: No space left on device; make room, and run the same command again")
