"""Where a run keeps its DAG, and what DAGMan has made of it: is it in the queue, and if it failed, why."""

import re
import shlex
import socket
from pathlib import Path
from typing import Any

from ...disk.reading import read_log
from ...errors import RunError
from ...run.lock import LOCK
from ..htcondor import tools
from ..htcondor.tools import ABORTED, SUBMITTED, TERMINATED, events

FINISH = "finish"  # the last node, which merges and writes the bank
CHECKPOINTED = 85  # the exit code with which a job asks HTCondor to save its results and start it again
_MOST_FAILURES = 5  # that are spelled out


class DagFolder:
    """The folder `dag` of a run."""

    def __init__(self, run: Path) -> None:
        self.run, self.path = run, run / "dag"
        self.file, self.manifest = self.path / "treebank.dag", self.path / "nodes.json"
        self.nodes = self.path / "nodes"  # a folder for each node, which goes out with its job and comes back filled
        self.logs = self.path / "logs"
        self.failed_tries = self.logs / "failures.log"
        self.dagman_log = self.path / "treebank.dag.dagman.log"
        self.dagman_out = self.path / "treebank.dag.dagman.out"
        self._host = self.path / "host"

    def note_host(self) -> None:
        """Record that the DAG is in this login node's queue, which other login nodes do not see."""
        if read_log(self._host) != socket.gethostname():
            self._host.write_text(socket.gethostname())

    def open_cluster(self) -> int | None:
        """Return the job number of a DAGMan whose end is not in its log."""
        history = [event for event in events(self.dagman_log) if event.code in (SUBMITTED, TERMINATED, ABORTED)]
        return history[-1].cluster if history and history[-1].code == SUBMITTED else None

    def live(self) -> str | None:
        """Name the DAG if it is in the queue, or may be."""
        cluster = self.open_cluster()
        if cluster is None:
            return None
        host = read_log(self._host) or socket.gethostname()
        unsure = f"DAG {cluster} on {host}, whose queue cannot be seen (if that DAG is gone, delete {self.dagman_log})"
        if host != socket.gethostname():
            return unsure
        try:
            jobs = tools.queue(f"ClusterId == {cluster}", "Iwd")
        except RunError:
            return unsure
        ours = any(Path(job["Iwd"]).resolve() == self.path.resolve() for job in jobs)  # not the original of a copy
        return f"DAG {cluster} (`condor_rm {cluster}` stops it)" if ours else None

    def ending(self) -> str | None:
        """Say "done", "failed" or "removed" of a DAG that has ended, unless a driver has had the run since."""
        ends = [event for event in events(self.dagman_log) if event.code in (TERMINATED, ABORTED)]
        if not ends or self._driven_since(self.dagman_log):
            return None
        if ends[-1].code == ABORTED or "(return value 2)" in ends[-1].detail:
            return "removed"
        return "done" if "(return value 0)" in ends[-1].detail else "failed"

    def awaits_submission(self) -> bool:
        """Tell whether the last thing done to the run was to write its DAG."""
        return self.file.exists() and not self.dagman_log.exists() and not self._driven_since(self.file)

    def how_to_submit(self) -> str:
        """Say how to start the DAG."""
        return f"add --submit, or: cd {shlex.quote(str(self.path))} && condor_submit_dag {self.file.name}"

    def _driven_since(self, path: Path) -> bool:
        lock = self.run / LOCK  # a driver signs it as it starts
        return lock.exists() and lock.stat().st_mtime > path.stat().st_mtime

    def failure(self, node: str) -> Path:
        """Return the file that says why a node's last try failed."""
        return self.logs / f"{node}.failure"

    def failures(self) -> list[str]:
        """Explain each node whose last try failed."""
        failed, lines = sorted(self.logs.glob("*.failure")), []
        for path in failed[:_MOST_FAILURES]:
            log = path.with_suffix(".err") if read_log(path.with_suffix(".err")) else self.dagman_out
            lines.append(f"{path.stem}: {read_log(path).strip()} (log: {log})")
        if len(failed) > _MOST_FAILURES:
            lines.append(f"and {len(failed) - _MOST_FAILURES} more, in {self.failed_tries}")
        return lines

    def explain(self) -> list[str]:
        """Say why a DAG that is no longer in the queue has left no bank."""
        if self.ending() == "removed":
            return ["the DAG was removed from the queue"]
        return ["the DAG failed", *(self.failures() or [f"{self.dagman_error()} (log: {self.dagman_out})"])]

    def jobs(self) -> list[dict[str, Any]]:
        """Return the DAG's jobs in the queue, or none if the queue cannot be seen."""
        try:
            return tools.queue(f"DAGManJobId == {self.open_cluster() or -1}", "DAGNodeName")
        except RunError:
            return []

    def holds(self) -> str:
        """Say how to go on if the user has put the DAG or any of its jobs on hold."""
        cluster = self.open_cluster() or -1
        try:
            jobs = tools.queue(f"DAGManJobId == {cluster} || ClusterId == {cluster}")
        except RunError:
            return ""
        numbers = " ".join(str(job["ClusterId"]) for job in jobs if tools.held_by_user(job))
        return numbers and f"on hold at your request, until `condor_release {numbers}`"

    def dagman_error(self) -> str:
        """Return DAGMan's own first complaint in its latest run, such as the reason that a job was refused."""
        latest = read_log(self.dagman_out).rpartition("STARTING UP")[2]
        found = re.search(r"(?:Failed to submit job \w+|\bERROR\b):? *(?:SCHEDD:\d+:)?(.+)", latest)
        return found[1].strip() if found else "DAGMan gave no reason"
