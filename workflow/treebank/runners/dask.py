"""The stage graph on Dask. Inputs go out with each task and results come back, so workers need no files."""

import asyncio
import time
from bisect import insort
from collections import defaultdict, deque
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache
from queue import Empty, SimpleQueue
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future
from distributed.client import ClosedClientError

from ..errors import RunError
from ..stages import Arrays, Task
from .common import Work, some_of, timed_task

_LOOK_SECONDS = 1
_FETCH_ATTEMPTS = 5
_LONG_SECONDS = 0.5
_SHORT_TASKS_PER_THREAD = 4
_CACHED_RESULTS = 8  # many tasks need the same few

_Arrival = tuple[Future, tuple[Arrays, float] | BaseException]


def on_client(client: Client, work: Work, watch: Callable[[], None] = lambda: None) -> None:
    """Submit each task once those that it needs are checkpointed, the longest first. Call `watch` now and then."""
    waiting_for = {task.name: set(task.needs) for task in work.pending}
    followers = defaultdict(list)
    for task in work.pending:
        waiting_for[task.name] &= waiting_for.keys()
        for name in waiting_for[task.name]:
            followers[name].append(task)
    arrived: SimpleQueue[_Arrival] = SimpleQueue()
    loop: Any = client.loop
    submitted: dict[str, Task] = {}
    load = lru_cache(_CACHED_RESULTS)(work.run.result)
    ready = deque(sorted((task for task in work.pending if not waiting_for[task.name]), key=_longest_first))
    threads, look_at, first_result = 1, 0.0, _FirstResult()

    def submit_ready() -> None:
        # Dask would queue a long task behind another on a busy worker, so hold it back until a thread is free.
        while ready and len(submitted) < threads * (1 if ready[0].seconds > _LONG_SECONDS else _SHORT_TASKS_PER_THREAD):
            task = ready.popleft()
            key = f"{task.name}-{work.run.attributes['run_id']}"
            submitted[key] = task
            inputs = {name: load(name) for name in task.needs}
            try:
                future = client.submit(timed_task, work.problem, task, inputs, key=key)
            except ClosedClientError:
                raise _dropped(task, "the connection closed") from None
            loop.add_callback(_fetch, future, arrived)
            first_result.expect(future)

    while submitted or ready:
        submit_ready()
        with suppress(Empty):
            future, outcome = arrived.get(timeout=_LOOK_SECONDS / 10)
            task = submitted.pop(str(future.key))
            if isinstance(outcome, BaseException):
                raise _failure(task, future, outcome)
            first_result.arrived = True
            submit_ready()  # so that the worker does not wait for the checkpoint
            work.finish(task, *outcome)
            future.release()
            for follower in followers[task.name]:
                waiting_for[follower.name].remove(task.name)
                if not waiting_for[follower.name]:
                    insort(ready, follower, key=_longest_first)
        if time.monotonic() > look_at:
            threads = max(_note_running(client, work, submitted), 1)
            first_result.check()
            watch()
            look_at = time.monotonic() + _LOOK_SECONDS


class _FirstResult:
    """Ends a run whose workers compute but cannot be reached. Dask would try to fetch from them for ever."""

    def __init__(self) -> None:
        self.arrived, self._waited = False, 0.0
        self._futures: list[Future] = []
        self._patience = _FETCH_ATTEMPTS * parse_timedelta(dask.config.get("distributed.comm.timeouts.connect"))

    def expect(self, future: Future) -> None:
        if not self.arrived:
            self._futures.append(future)

    def check(self) -> None:
        """Count one more look's wait, if a result is ready and none has ever come."""
        if not self.arrived and any(future.done() for future in self._futures):
            self._waited += _LOOK_SECONDS
            if self._waited > self._patience:
                raise RunError(
                    f"workers have joined, but no result could be fetched from them in {self._patience:g} s; let the "
                    "scheduler reach their ports (dask.worker_interface and dask.worker_ports in a site file)"
                )


def _longest_first(task: Task) -> float:
    return -task.seconds


async def _fetch(future: Future, arrived: SimpleQueue[_Arrival]) -> None:
    """Fetch a result in the background, since that blocks for as long as a lost one is being redone.

    Dask's `as_completed` does the same, but prints a traceback and drops the future if the connection closes meanwhile.
    """
    try:
        arrived.put((future, await future))
    except (Exception, asyncio.CancelledError) as error:
        arrived.put((future, error))


def _failure(task: Task, future: Future, error: BaseException) -> RunError:
    if future.status != "error":
        return _dropped(task, getattr(error, "reason", None) or str(error) or "cancelled")
    if isinstance(error, RunError):
        return error
    return RunError(f"task {task.name} failed on a worker: {type(error).__name__}: {error}")


def _dropped(task: Task, reason: str) -> RunError:
    return RunError(f"the Dask scheduler dropped task {task.name} ({reason}); the same command again resumes")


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
