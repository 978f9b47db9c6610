"""Dask workers as HTCondor jobs, around a scheduler in the driver's own process.

Workers get a throwaway key by file transfer, and need none of the login node's file systems.
"""

import asyncio
import logging
import shlex
import shutil
import signal
import socket
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

import dask
import psutil
from distributed import Client, Security, Status

from ...config.sites import DaskSettings, Site
from ...disk.writing import write_failure
from ...errors import InputError
from ...system.progress import say
from ..htcondor.submit import site_commands
from ..htcondor.tools import HELD_BY_HTCONDOR, IDLE
from ..work import Work
from .clusters import CERTIFICATE, KEY, SETTINGS, private_security
from .dispatch import on_client
from .ordering import useful_workers
from .workers import TAG, WorkerWatch, remove_workers, worker_logs, worker_tag

# Importing dask-jobqueue makes Ctrl-C end the process as if it had succeeded, so that is undone.
_ON_CTRL_C = signal.getsignal(signal.SIGINT)
from dask_jobqueue import HTCondorCluster  # noqa: E402
from dask_jobqueue.htcondor import HTCondorJob  # noqa: E402

signal.signal(signal.SIGINT, _ON_CTRL_C)

_POOL_SETTINGS = {
    "distributed.scheduler.allowed-failures": 10,  # each eviction counts against the task that was running
    "distributed.scheduler.worker-ttl": "30 minutes",  # compiled code can keep a worker from answering
    "distributed.deploy.lost-worker-timeout": "1000 days",  # WorkerWatch asks the queue instead
}
_WORKER_ENVIRONMENT = {
    "DASK_DISTRIBUTED__WORKER__HTTP__ROUTES": "[]",
    "DASK_DISTRIBUTED__WORKER__PROFILE__ENABLED": "False",
}
_CONNECT_SECONDS = 60  # after which a worker that finds no scheduler leaves
_IDLE_SECONDS = 86_400  # after which a job that cannot start leaves the queue
_SUBMISSIONS_AT_ONCE = 4


class _Worker(HTCondorJob):
    """The cluster's `job_cls`, for what dask-jobqueue has no option for.

    It keeps HTCondor's reason for a refusal, which would only be logged. It takes turns at submitting, and leaves its
    removal to one `condor_rm` for all jobs, where a thousand commands at once would swamp a shared login node.
    """

    def __init__(self, *arguments: Any, gate: "_Gate", **options: Any) -> None:
        super().__init__(*arguments, **(options | {"security": None}))  # its key has another path in the job
        self.commands = dict(options["job_extra_directives"])  # WorkerWatch may raise the requests of later jobs
        self.refusal, self._gate = "", gate

    @property
    def number(self) -> int | None:
        """The job's number in the queue."""
        return int(self.job_id.partition(".")[0]) if self.job_id else None

    async def start(self) -> None:
        async with self._gate.turns:
            try:
                if self._gate.open:
                    await super().start()
            except (RuntimeError, ValueError, OSError) as error:
                self.refusal = " ".join(str(error).rpartition("stderr:")[2].split())
        self.status = Status.running  # Dask asserts this; WorkerWatch knows a job that was not submitted by its number

    async def close(self) -> None:
        self.status = Status.closed


class _Gate:
    """Keeps a thousand submissions from starting at once, and stops those still waiting when the run ends."""

    def __init__(self) -> None:
        self.turns, self.open = asyncio.Semaphore(_SUBMISSIONS_AT_ONCE), True


def on_htcondor(site: Site, jobs: int, work: Work) -> None:
    """Run the tasks on up to so many workers. However it ends, no job of this run stays in the queue."""
    jobs, logs, gate = min(jobs, useful_workers(work.pending)), worker_logs(work.run).resolve(), _Gate()
    remove_workers(work.run)  # of a driver that was killed
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(SETTINGS | _POOL_SETTINGS))
        try:
            logs.mkdir(exist_ok=True)
            for stale in logs.glob("treebank-tls-*"):
                shutil.rmtree(stale)
            security = stack.enter_context(private_security(logs))
        except OSError as error:
            raise write_failure(logs, error) from None
        stack.callback(remove_workers, work.run)
        commands = _commands(site, work, logs, security)
        cluster = stack.enter_context(_cluster(site, security, commands, gate))
        client = stack.enter_context(Client(cluster, set_as_default=False))
        stack.callback(setattr, gate, "open", False)
        say(f"asking HTCondor for {jobs} worker{'s' * (jobs > 1)} to join {cluster.scheduler_address}; logs in {logs}")
        cluster.scale(jobs=jobs)
        on_client(client, work, WorkerWatch(cluster, client, commands, work.run, jobs, 60 * site.dask.join_minutes))


def scheduler_place(settings: DaskSettings) -> dict[str, Any]:
    """Return the host and a free port for the scheduler, or refuse the settings."""
    hosts = {
        name: link.address
        for name, links in psutil.net_if_addrs().items()
        for link in reversed(links)
        if link.family == socket.AF_INET
    }
    if settings.interface and settings.interface not in hosts:
        raise InputError(f'dask.interface is "{settings.interface}" in the site file; give one of {", ".join(hosts)}')
    host = hosts[settings.interface] if settings.interface else ""
    first, last = settings.scheduler_ports or (0, 0)
    for port in range(first, last + 1):
        with suppress(OSError), socket.create_server((host, port)):
            return {"host": host or None, "port": port}
    raise InputError(f"dask.scheduler_ports is [{first}, {last}] in the site file, and none is free; give more ports")


def _commands(site: Site, work: Work, logs: Path, security: Security) -> dict[str, str]:
    keys = Path(security.get_tls_config_for_role("worker")["key"]).parent.name
    return {
        **site_commands(site, max(task.memory for task in work.pending), 0, _WORKER_ENVIRONMENT),
        "batch_name": "treebank-workers",
        f"MY.{TAG}": f'"{worker_tag(work.run)}"',
        "initialdir": f"{logs}/",
        "log": "workers.log",
        "error": "$(ClusterId).err",
        "stream_error": "True",  # a job that is removed sends nothing back
        "transfer_input_files": f"{keys}/{CERTIFICATE}, {keys}/{KEY}",
        "encrypt_input_files": f"{keys}/{KEY}",
        "transfer_output_files": '""',
        "kill_sig": "SIGKILL",  # a worker has nothing to save, and would otherwise finish its task first
        "periodic_remove": f"({HELD_BY_HTCONDOR}) || "
        f"(JobStatus == {IDLE} && time() - EnteredCurrentStatus > {_IDLE_SECONDS})",
    }


def _cluster(site: Site, security: Security, commands: dict[str, str], gate: _Gate) -> HTCondorCluster:
    arguments = ["--tls-ca-file", CERTIFICATE, "--tls-cert", CERTIFICATE, "--tls-key", KEY]
    arguments += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    arguments += ["--memory-limit", "0"]  # HTCondor enforces it; Dask would only pause the worker for ever
    if site.dask.worker_interface:
        arguments += ["--interface", site.dask.worker_interface]
    if site.dask.worker_ports:
        arguments += ["--worker-port", "{}:{}".format(*site.dask.worker_ports)]
    return HTCondorCluster(
        job_cls=_Worker,  # type: ignore[arg-type]
        job_extra_directives=commands,
        job_directives_skip=["batch_name", "RequestCpus", "RequestMemory", "RequestDisk"],
        gate=gate,
        cores=1,
        processes=1,
        memory=commands["request_memory"],
        disk=commands["request_disk"],
        nanny=False,
        python=f"exec {shlex.quote(site.python)}",
        death_timeout=_CONNECT_SECONDS,
        local_directory=".",
        worker_extra_args=arguments,
        security=security,
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0", **scheduler_place(site.dask)},
        silence_logs=logging.CRITICAL,
    )
