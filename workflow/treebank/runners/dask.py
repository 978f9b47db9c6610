"""The stage graph on Dask. Inputs go out with each task and results come back, so workers need no files."""

import logging
import tempfile
import time
from bisect import insort
from collections import defaultdict, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

import dask
from distributed import Client, LocalCluster, Security, as_completed

from ..errors import InputError, RunError
from ..progress import say
from ..stages import Arrays, Task
from .common import Work, some_of, timed_task

CERTIFICATE, KEY = "certificate.pem", "key.pem"
_CONNECT_SECONDS = 10
_LOOK_SECONDS = 1
_LONG_SECONDS = 0.5
_SHORT_TASKS_PER_THREAD = 4
_CACHED_RESULTS = 8  # many tasks need the same few
# Dask's HTTP servers ask for no key and cannot be turned off, so they stay on loopback and serve nothing.
PRIVATE_SETTINGS: dict[str, list[str]] = {"distributed.scheduler.http.routes": [], "distributed.worker.http.routes": []}


def on_client(client: Client, work: Work, watch: Callable[[], None] = lambda: None) -> None:
    """Submit each task once those that it needs are checkpointed, the longest first. Call `watch` now and then."""
    waiting_for = {task.name: set(task.needs) for task in work.pending}
    followers = defaultdict(list)
    for task in work.pending:
        waiting_for[task.name] &= waiting_for.keys()
        for name in waiting_for[task.name]:
            followers[name].append(task)
    # Results are fetched in the background, because fetching blocks for as long as a lost one is being redone.
    running = as_completed(loop=client.loop, with_results=True, raise_errors=False)
    submitted: dict[str, Task] = {}
    load = lru_cache(_CACHED_RESULTS)(work.run.results(()).__getitem__)
    ready = deque(sorted((task for task in work.pending if not waiting_for[task.name]), key=_longest_first))
    threads, look_at = 1, 0.0
    while submitted or ready:
        # Dask would queue a long task behind another on a busy worker, so hold it back until a thread is free.
        while ready and len(submitted) < threads * (1 if ready[0].seconds > _LONG_SECONDS else _SHORT_TASKS_PER_THREAD):
            task = ready.popleft()
            key = f"{task.name}-{work.run.attributes['run_id']}"
            submitted[key] = task
            inputs = {name: load(name) for name in task.needs}
            running.add(client.submit(timed_task, work.problem, task, inputs, key=key))
        if running.has_ready():
            future, outcome = next(running)
            task = submitted.pop(future.key)
            work.finish(task, *_checked(task, future.status, outcome))
            future.release()
            for follower in followers[task.name]:
                waiting_for[follower.name].remove(task.name)
                if not waiting_for[follower.name]:
                    insort(ready, follower, key=_longest_first)
        else:
            time.sleep(0.02)
        if time.monotonic() > look_at:
            threads = max(_note_running(client, work, submitted), 1)
            watch()
            look_at = time.monotonic() + _LOOK_SECONDS


def _longest_first(task: Task) -> float:
    return -task.seconds


def _checked(task: Task, status: str, outcome: Any) -> tuple[Arrays, float]:
    if isinstance(outcome, BaseException):
        reason = getattr(outcome, "reason", None) or "cancelled"
        raise RunError(f"the Dask scheduler dropped task {task.name} ({reason}); the same command again resumes")
    if status != "error":
        return outcome[0], outcome[1]
    if isinstance(error := outcome[1], RunError):
        raise error
    raise RunError(f"task {task.name} failed on a worker: {type(error).__name__}: {error}")


def _note_running(client: Client, work: Work, submitted: dict[str, Task]) -> int:
    """Note what runs for `status`, and return the number of the workers' threads."""
    try:
        workers, threads = client.processing(), sum(client.nthreads().values())
    except (OSError, RuntimeError, AttributeError):  # the scheduler is gone, and the futures are about to say so
        return 0
    names = sorted(submitted[key].name for keys in workers.values() for key in keys if key in submitted)
    count = f"{len(workers)} Dask worker{'s' * (len(workers) != 1)}"
    work.run.note_running(f"{some_of(names) or 'nothing'}, with {count}")
    return threads


@contextmanager
def private_security(parent: Path | None = None) -> Iterator[Security]:
    """Yield mutual TLS with a throwaway key, kept in a folder that only this user can read."""
    made = Security.temporary()
    with tempfile.TemporaryDirectory(prefix="treebank-tls-", dir=parent) as folder:
        certificate, key = Path(folder, CERTIFICATE), Path(folder, KEY)
        for path, text in ((certificate, made.tls_ca_file), (key, made.tls_client_key)):
            path.touch(mode=0o600)
            path.write_text(text)
        files = {
            f"tls_{role}_{part}": str(path)
            for role in ("client", "scheduler", "worker")
            for part, path in (("cert", certificate), ("key", key))
        }
        yield Security(require_encryption=True, tls_ca_file=str(certificate), **files)


@contextmanager
def local_client(workers: int) -> Iterator[Client]:
    """Start worker processes on loopback that take orders only from the holder of the key."""
    with (
        dask.config.set({**PRIVATE_SETTINGS, "distributed.worker.profile.enabled": False}),
        private_security() as security,
        tempfile.TemporaryDirectory(prefix="treebank-dask-") as scratch,
        LocalCluster(
            n_workers=workers,
            threads_per_worker=1,
            host="127.0.0.1",
            protocol="tls://",
            security=security,
            scheduler_port=0,
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address=None,
            scheduler_kwargs={"dashboard": False},
            local_directory=scratch,
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        ) as cluster,
        Client(cluster, security=security) as client,
    ):
        yield client


def connect(address: str) -> Client:
    """Join a running scheduler, with TLS as Dask's own config sets it."""
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)  # it logs a traceback for a lost scheduler
    try:
        client = Client(address, timeout=_CONNECT_SECONDS)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"--scheduler {address} cannot be joined ({error.__cause__ or error}); give the address that the "
            "scheduler printed, such as tls://host:8786, and its keys under distributed.comm.tls in Dask's config"
        ) from None
    if not client.scheduler.address.startswith("tls://"):
        say(f"warning: {address} has no TLS, so anyone who can reach it can run code as its owner")
    if not client.nthreads():
        say(f"{address} has no workers yet; waiting for some")
    return client
