"""Talking to HTCondor through its command-line tools and its event logs, which work with any version of a schedd."""

import json
import re
import shutil
import subprocess
from collections.abc import Iterable
from pathlib import Path
from typing import Any, NamedTuple

from ...disk.reading import read_log
from ...errors import InputError, RunError

IDLE, RUNNING, HELD = 1, 2, 5  # values of JobStatus
SUBMITTED, TERMINATED, ABORTED, PUT_ON_HOLD, RELEASED = 0, 5, 9, 12, 13  # codes of events
_STATES = {IDLE: "idle", RUNNING: "running", HELD: "held"}
# Values of HoldReasonCode, from HTCondor's manual.
USERS_HOLDS = (1, 15)  # by condor_hold, and by `hold = True` at submission
_POLICY_HOLDS = (3, 21, 26, 34)  # by the job's periodic_hold, the machine, the schedd, and a limit on a resource
# Nobody would release such a job, so it is removed and tried again. A user's own hold is left alone.
HELD_BY_HTCONDOR = f"JobStatus == {HELD}" + "".join(f" && HoldReasonCode =!= {code}" for code in USERS_HOLDS)
_GROWTH = 2  # of a request that proved too small
_ANSWER_SECONDS = 120
_EVENT = re.compile(r"^(\d{3}) \((\d+)\.\d+\.\d+\) (.*?)^\.\.\.$", re.MULTILINE | re.DOTALL)
_HOLD_CODE = re.compile(r"^\s*Code (\d+) Subcode", re.MULTILINE)


class Event(NamedTuple):
    """An entry of a job's event log."""

    code: int
    cluster: int
    detail: str  # its second line, which holds the reason or the exit code
    hold_code: int | None

    @property
    def lacked(self) -> list[str]:
        """The requests that were too small, if this is a hold for that. Sites share no code for it, only the word."""
        resources = ("memory", "disk") if self.hold_code in _POLICY_HOLDS else ()
        return [f"request_{resource}" for resource in resources if resource in self.detail.lower()]


def require_tools() -> None:
    """Refuse to go on where no job can be submitted."""
    if not all(map(shutil.which, ("condor_submit", "condor_submit_dag", "condor_q", "condor_rm"))):
        raise InputError("HTCondor's condor_submit is not on PATH; run this on a cluster's login node")


def check_folder(folder: Path) -> None:
    """Refuse a run folder whose path HTCondor would read as more than text."""
    path = str(folder.resolve())
    if odd := [letter for letter in path if letter in '$"\\,' or not letter.isprintable()]:
        raise InputError(f"--out {path!r} has {odd[0]!r} in its path, which HTCondor misreads; give another folder")


def call(*command: str, folder: Path | None = None) -> str:
    """Run one of HTCondor's tools and return what it printed. A failure carries the tool's own words."""
    try:
        done = subprocess.run(
            command,
            cwd=folder,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_ANSWER_SECONDS,
            start_new_session=True,  # Ctrl-C must not cut a submission or a removal in half
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        raise RunError(f"{command[0]} cannot be run: {error}") from None
    if done.returncode:
        raise RunError(f"{command[0]} failed: {' '.join((done.stderr.strip() or done.stdout).split())}")
    return done.stdout


def queue(constraint: str, *attributes: str) -> list[dict[str, Any]]:
    """Return the jobs in the queue that meet a constraint."""
    wanted = ",".join(("ClusterId", "JobStatus", "HoldReasonCode", *attributes))
    answer = call("condor_q", "-allusers", "-constraint", constraint, "-json", "-attributes", wanted)
    return list(json.loads(answer.strip() or "[]"))


def count_states(jobs: Iterable[dict[str, Any]]) -> str:
    """Say how many jobs are idle, running and held."""
    states = [job["JobStatus"] for job in jobs]
    return ", ".join(f"{states.count(code)} {word}" for code, word in _STATES.items() if code in states) or "none"


def held_by_user(job: dict[str, Any]) -> bool:
    """Tell whether a job of the queue waits for its user's `condor_release`."""
    return job["JobStatus"] == HELD and job.get("HoldReasonCode") in USERS_HOLDS


def events(log: Path) -> list[Event]:
    """Return the events of a log, which need not exist."""
    found = []
    for code, cluster, text in _EVENT.findall(read_log(log)):
        hold = _HOLD_CODE.search(text) if int(code) == PUT_ON_HOLD else None
        found.append(Event(int(code), int(cluster), text.split("\n")[1].strip(), int(hold[1]) if hold else None))
    return found


def last_hold(history: list[Event]) -> Event | None:
    """Return the hold for which a job was removed, given its events, unless that was its user's."""
    changes = [event for event in history if event.code in (PUT_ON_HOLD, RELEASED)]
    is_held = changes and changes[-1].code == PUT_ON_HOLD and changes[-1].hold_code not in USERS_HOLDS
    return changes[-1] if is_held else None


def megabytes(request: str) -> int:
    """Read a request of memory or disk, as treebank writes it."""
    return int(request.removesuffix("MB"))


def raised(request: str) -> str:
    """Return the request to make after this one has proved too small."""
    return f"{_GROWTH * megabytes(request)}MB"


def last_words(log: Path) -> str:
    """Return the last line of a log that is not empty."""
    return read_log(log).strip().rpartition("\n")[2].strip()[:500]
