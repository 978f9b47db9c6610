"""Keeping Dask's workers alive in HTCondor's queue, and saying why if they never come."""

import hashlib
import time
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...errors import RunError
from ...run.store import RunFolder
from ...system.progress import duration, say
from ..htcondor import tools
from ..htcondor.tools import HELD, IDLE, RUNNING, held_by_user, megabytes, raised

if TYPE_CHECKING:  # `status` need not wait for Dask
    from distributed import Client

TAG = "TreebankRun"  # the attribute by which a run knows its own jobs
_ASK_SECONDS = 30  # the longest wait between questions to the schedd; they come sooner at first
_MOST_FALSE_STARTS = 3  # jobs in a row that may end without joining, while no worker is there
_LEAVE_SECONDS = 20


def worker_logs(run: RunFolder) -> Path:
    """Return the folder with the workers' event log and each one's standard error."""
    return run.path / "dask"


def worker_tag(run: RunFolder) -> str:
    """Return what marks this run's workers. A copy of a run folder has another tag."""
    return hashlib.sha256(f"{run.attributes['run_id']} {run.path.resolve()}".encode()).hexdigest()[:32]


def worker_jobs(run: RunFolder) -> list[dict[str, Any]]:
    """Return this run's workers in the queue."""
    return tools.queue(_ours(run))


def remove_workers(run: RunFolder) -> None:
    """Remove this run's workers, and wait for them to leave the queue."""
    deadline = time.monotonic() + _LEAVE_SECONDS
    try:
        while (jobs := worker_jobs(run)) and time.monotonic() < deadline:
            if any(job["JobStatus"] in (IDLE, RUNNING, HELD) for job in jobs):
                with suppress(RunError):  # they may have just left
                    tools.call("condor_rm", "-constraint", _ours(run))
            time.sleep(0.3)
    except RunError as error:
        say(f"warning: workers may be left in the queue, and will leave it by themselves: {error}")


def _ours(run: RunFolder) -> str:
    return f'{TAG} == "{worker_tag(run)}"'


@dataclass
class WorkerWatch:
    """Replaces the jobs that have left the queue, and fails the run if no worker is there for too long."""

    cluster: Any
    client: "Client"
    commands: dict[str, str]  # with which the cluster submits each new job
    run: RunFolder
    wanted: int
    patience: float  # seconds without any worker
    _joined: set[str] = field(default_factory=set)
    _false_starts: int = 0
    _refusal: str = ""

    def __post_init__(self) -> None:
        self._began = self._last_seen = self._ask_at = time.monotonic()

    def __call__(self) -> None:
        now = time.monotonic()
        present = {worker["name"] for worker in self.client.scheduler_info(n_workers=-1)["workers"].values()}
        if present:
            self._last_seen = now
        if present - self._joined:
            self._joined, self._false_starts = self._joined | present, 0
        if now > self._ask_at and len(present) < self.wanted:
            self._ask_at = now + min(2 + (now - self._began) / 20, _ASK_SECONDS)
            self._replace(present)
        if now - self._last_seen > self.patience:
            raise RunError(
                f"no worker has joined for {duration(self.patience)} (dask.join_minutes in the site file): "
                f"{self._refusal or self._why_waiting()}"
            )

    def _replace(self, present: set[str]) -> None:
        jobs = dict(self.cluster.workers)  # before asking, so that a job submitted meanwhile does not seem lost
        try:
            waiting = [job for job in worker_jobs(self.run) if job["JobStatus"] in (IDLE, RUNNING) or held_by_user(job)]
            queued = {job["ClusterId"] for job in waiting}
        except RunError:
            queued = {job.number for job in jobs.values()}  # a busy schedd is no reason to give up on any
        lost = {name: job for name, job in jobs.items() if job.number is None or job.number not in queued}
        for name, job in lost.items():
            self._refusal = job.refusal
            if job.refusal and not self._joined and not queued:
                raise RunError(f"HTCondor refused a worker: {job.refusal}")
            reason = job.refusal or self._why_gone(job)
            self._false_starts += name not in self._joined
            if self._false_starts >= _MOST_FALSE_STARTS and not present:
                raise RunError(f"workers end before they join: {reason}")
            say(f"warning: replacing a lost worker: {reason}")
        if lost:
            self.cluster.sync(self.cluster.scale_down, list(lost))
        self.cluster.scale(jobs=self.wanted)

    def _why_gone(self, job: Any) -> str:
        """Say why a job has left. If it was held for lack of memory or disk, later ones ask for more."""
        logs = worker_logs(self.run)
        history = [event for event in tools.events(logs / "workers.log") if event.cluster == job.number]
        hold = tools.last_hold(history)
        reason = (hold or history[-1]).detail if history else "no reason was logged"
        for request in hold.lacked if hold else ():
            self.commands[request] = max(self.commands[request], raised(job.commands[request]), key=megabytes)
            reason += f" (new workers have {request} = {self.commands[request]})"
        return f"job {job.number} left the queue: {reason}{self._last_words(job.number)}"

    def _why_waiting(self) -> str:
        jobs = worker_jobs(self.run)
        state = f"jobs: {tools.count_states(jobs)}"
        if started := [job["ClusterId"] for job in jobs if job["JobStatus"] == RUNNING]:
            return (
                f"{state}. They may be unable to reach {self.cluster.scheduler_address}; see dask.interface and "
                f"dask.scheduler_ports{self._last_words(started[0])}"
            )
        if any(map(held_by_user, jobs)):
            return f"{state}, by your own condor_hold"
        if not jobs:
            return f"{state}; see {worker_logs(self.run)}"
        return f"{state}. HTCondor says:\n{tools.call('condor_q', '-better-analyze', str(jobs[0]['ClusterId']))}"

    def _last_words(self, number: int) -> str:
        log = worker_logs(self.run) / f"{number}.err"
        words = tools.last_words(log)
        return f"; {log} ends with: {words}" if words else ""
