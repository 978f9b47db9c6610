"""The state of a run folder, whichever runner began it: what is done, what is running, and what failed."""

from collections import Counter
from contextlib import suppress

from ..disk.reading import read_log
from ..errors import RunError
from ..run.fingerprint import holds_its_bank
from ..run.graph import tasks
from ..run.store import RunFolder
from ..run.summaries import Lines, closing
from .dag.folder import DagFolder
from .dask.workers import worker_jobs, worker_logs
from .htcondor.tools import RUNNING, count_states
from .work import some_of

_RESUME = "the same command again resumes it"


def status(run: RunFolder) -> Lines:
    """Describe a run, finished or not."""
    dag = DagFolder(run.path)
    if driver := run.driver():
        state, details = f"running, driven by {driver}", [("running", run.running()), *_workers(run)]
    elif live := dag.live():
        state, details = f"running as {live}", _live_dag(dag)
    elif holds_its_bank(run.path):
        state, details = "finished", closing(run.path, run.read_summary())
    elif run.failure.exists():
        state, details = f"failed; {_RESUME}", [("failure", read_log(run.failure).strip()), *_workers(run)]
    elif (ending := dag.ending()) in ("failed", "removed"):
        state = f"{'failed' if ending == 'failed' else 'interrupted'}; {_RESUME}"
        details = [*_labelled("reason", dag.explain()), ("logs", str(dag.logs))]
    elif dag.awaits_submission():
        state, details = f"not submitted; {dag.how_to_submit()}", []
    else:
        state, details = f"interrupted; {_RESUME}", _workers(run)
    return [("state", state), *_stages(run), *(line for line in details if line[1])]


def _stages(run: RunFolder) -> Lines:
    plan = run.plan()
    graph = tasks(run.problem, plan) if plan else []
    done = Counter(task.stage for task in graph if run.has(task.name))
    totals = Counter(task.stage for task in graph)
    return [(stage, f"{done[stage]} of {total} tasks done") for stage, total in totals.items()]


def _live_dag(dag: DagFolder) -> Lines:
    jobs = dag.jobs()
    running = sorted(job["DAGNodeName"] for job in jobs if job["JobStatus"] == RUNNING)
    return [
        ("jobs", count_states(jobs)),
        ("running", some_of(running)),
        ("waiting", dag.holds()),
        *_labelled("failure", dag.failures()),
        ("logs", str(dag.logs)),
    ]


def _workers(run: RunFolder) -> Lines:
    if not worker_logs(run).is_dir():
        return []
    lines = [("logs", str(worker_logs(run)))]
    with suppress(RunError):  # away from the cluster
        lines.insert(0, ("jobs", count_states(worker_jobs(run))))
    return lines


def _labelled(label: str, texts: list[str]) -> Lines:
    return [("" if rank else label, text) for rank, text in enumerate(texts)]
