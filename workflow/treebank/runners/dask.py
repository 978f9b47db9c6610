"""The stage graph on Dask. Inputs go out with each task and results come back, so workers need no files."""

import asyncio
import json
import pickle
import time
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import closing, suppress
from math import inf
from queue import Empty, SimpleQueue
from typing import Any

from distributed import Client, Future
from distributed.client import ClosedClientError

from ..base.progress import duration, say
from ..errors import RunError
from ..run.checkpoints import Packed
from ..run.stages import Task
from .frontier import Frontier
from .sharing import Shelf, leave
from .work import Work, compute, some_of
from .workers import worker_tag

_LOOK_SECONDS = 1
_FIRST_WORD_SECONDS = 3  # without workers, after which that is said; then the pauses double
_LONGEST_SILENCE = 600
_LONG_SECONDS = 0.5
_SHORT_TASKS_PER_THREAD = 4
_TASKS_AT_ONCE = 32  # in one message, which costs the scheduler as much as several tasks
_MANY = 16  # tasks that need one value, or results that one task needs
_LIGHT_SECONDS = 5
_Arrival = tuple[Future, tuple[Packed, float] | BaseException]


def on_client(client: Client, work: Work, watch: Callable[[], None] = lambda: None, patience: float = inf) -> None:
    """Submit each task as soon as the results that it needs are here.

    `watch` is called now and then. After `patience` seconds without any worker, the run fails.
    """
    absence = _Absence(patience)
    with closing(Shelf(client, worker_tag(work.run))) as shelf:
        driver, look_at = _Driver(client, work, shelf), 0.0
        while driver.submitted or driver.ready:
            if time.monotonic() >= look_at:
                threads = _note_running(client, work, driver.submitted)
                driver.threads = max(threads, 1)
                absence.note(threads)
                watch()
                look_at = time.monotonic() + _LOOK_SECONDS
            driver.submit()
            if driver.submitted:
                driver.receive(max(look_at - time.monotonic(), 0))


def stays_with_driver(task: Task) -> bool:
    """Tell a light task that joins many results, and so is done sooner than they could be sent."""
    return len(task.needs) > _MANY and task.seconds < _LIGHT_SECONDS


def shared_results(tasks: list[Task]) -> set[str]:
    """Name the results that go to each worker once, and not with each task."""
    return {name for name, count in Counter(name for task in tasks for name in task.needs).items() if count > _MANY}


class _Absence:
    """Says for how long there has been no worker, and ends the run if that is too long."""

    def __init__(self, patience: float) -> None:
        self._patience, self._since, self._next_word = patience, time.monotonic(), _FIRST_WORD_SECONDS

    def note(self, workers: int) -> None:
        if workers:
            self._since, self._next_word = time.monotonic(), _FIRST_WORD_SECONDS
        elif (waited := time.monotonic() - self._since) > self._patience:
            raise RunError("all Dask workers have left, and none came back; the same command again resumes")
        elif waited > self._next_word:
            self._next_word += min(self._next_word, _LONGEST_SILENCE)
            say(f"Dask has had no workers for {duration(waited)}; waiting for some")


class _Driver:
    def __init__(self, client: Client, work: Work, shelf: Shelf) -> None:
        self.ready, self.threads = Frontier(work.pending), 1
        self.submitted: dict[str, Task] = {}
        self._client, self._work, self._shelf = client, work, shelf
        self._loop: Any = client.loop
        self._arrived: SimpleQueue[_Arrival] = SimpleQueue()
        self._tag, self._shared_results = worker_tag(work.run), shared_results(work.pending)

    def submit(self) -> None:
        """Hand ready tasks to the threads that are free."""
        while self._has_room():
            keys: list[str] = []
            while self._has_room() and len(keys) < _TASKS_AT_ONCE:
                task = self.ready.pop()
                if stays_with_driver(task):
                    self._work.do(task)
                    self.ready.done(task)
                else:
                    # The scheduler keeps a tally for each first word of a key, and goes through them all for each task.
                    keys.append(f"{task.stage}-{self._tag}-{task.name}")
                    self.submitted[keys[-1]] = task
            if keys:
                self._send(keys)

    def receive(self, patience: float) -> None:
        """Wait so many seconds for a result, and checkpoint all that have come."""
        arrivals: list[_Arrival] = []
        with suppress(Empty):
            while True:
                arrivals.append(self._arrived.get(timeout=0 if arrivals else patience))
        results, failures = [], []
        for future, outcome in arrivals:
            task = self.submitted.pop(str(future.key))
            if isinstance(outcome, BaseException):
                failures.append(_failure(task, future, outcome))
            else:
                results.append((task, *outcome))
                self._work.held[task.name] = outcome[0]
                self.ready.done(task)
                future.release()
        try:
            if failures:
                raise failures[0]
            self.submit()  # first, so that no worker waits for a checkpoint
        finally:
            for result in results:
                self._work.finish(*result)

    def _has_room(self) -> bool:
        """Dask would queue a long task behind another on a busy worker, so it is held back until a thread is free."""
        if not self.ready:
            return False
        is_long = self.ready.first.seconds > _LONG_SECONDS
        return len(self.submitted) < self.threads * (1 if is_long else _SHORT_TASKS_PER_THREAD)

    def _send(self, keys: list[str]) -> None:
        tasks = [self.submitted[key] for key in keys]
        try:
            with warnings.catch_warnings():  # inputs travel with a task, since workers may not see the run folder
                warnings.filterwarnings("ignore", "Sending large graph")
                futures = self._client.map(_on_worker, list(map(self._order, tasks)), key=keys, pure=False)
        except (ClosedClientError, OSError):
            raise _dropped(tasks[0], "the connection closed") from None
        for task, future in zip(tasks, futures, strict=True):
            self._loop.add_callback(self._expect, future, task.name)

    async def _expect(self, future: Future, name: str) -> None:
        """Hand the driver a task's result when it comes, or else the reason that it never will.

        Dask's `as_completed` would print a traceback and drop the future if the connection closed meanwhile.
        """
        try:
            await future.exception()
            if future.status in ("error", "cancelled"):
                await future
            layout, data, seconds = await self._shelf.take(name)
            self._arrived.put((future, (Packed(json.loads(layout), data), seconds)))
        except (Exception, asyncio.CancelledError) as error:
            self._arrived.put((future, error))

    def _order(self, task: Task) -> bytes:
        """Pickle all that a task takes, so that the scheduler hands it on unopened."""
        inputs: dict[str, object] = {name: self._work.read(name) for name in task.needs}
        inputs |= {name: self._shelf.share(name, inputs[name]) for name in self._shared_results & inputs.keys()}
        return pickle.dumps((self._shelf.name, self._shelf.share("problem", self._work.problem), task, inputs))


def _on_worker(order: bytes) -> None:
    shelf, problem, task, inputs = pickle.loads(order)
    result, seconds = compute(problem, task, inputs.__getitem__)
    leave(shelf, task.name, (json.dumps(result.layout), result.data, seconds))


def _failure(task: Task, future: Future, error: BaseException) -> RunError:
    if isinstance(error, RunError):
        return error
    if future.status != "error":
        return _dropped(task, getattr(error, "reason", None) or str(error) or "cancelled")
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
