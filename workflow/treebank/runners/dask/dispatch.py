"""The stage graph on a Dask cluster.

The driver submits each task once its inputs exist. Dask queues those tasks, and starts first the one that heads the
longest chain of work. Inputs and results pass through the scheduler (`exchange.py`), so workers need no files.
"""

import heapq
import pickle
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from math import inf
from queue import Empty, SimpleQueue

from distributed import Client, Future

from ...config.packages import require_packages
from ...errors import InputError, RunError
from ...run.stages import Task
from ...system.process import keep_freed_memory
from ...system.progress import duration, say
from ..work import Work, bytes_of, compute, some_of
from .exchange import Exchange
from .ordering import Frontier, longest_chains
from .workers import worker_tag

_PROBLEM = "problem"  # its name in the exchange, beside those of the tasks
_LOOK_SECONDS = 1  # between looks at the workers
_FIRST_WORD_SECONDS = 3  # without workers, after which that is said; then the pauses double
_LONGEST_SILENCE = 600  # seconds
_MANY_INPUTS, _LIGHT_SECONDS = 16, 5  # of a task that is done sooner than its inputs could be sent
# The scheduler is often in the driver's process. It holds up to so much for the tasks that are submitted, unless
# workers would stand idle, and up to as much again for later tasks.
_SCHEDULER_BYTES = 200e6


def on_client(client: Client, work: Work, watch: Callable[[], None] = lambda: None, patience: float = inf) -> None:
    """Run the pending tasks on a cluster, and checkpoint each result as it arrives.

    Parameters
    ----------
    watch
        Is called about once a second, and may replace lost workers or raise an error.
    patience
        The seconds without any worker after which the run fails.
    """
    absence, look_at = _Absence(patience), 0.0
    with _losing_the_scheduler(client), closing(_Dispatcher(client, work)) as dispatcher:
        dispatcher.begin()
        while dispatcher.submitted:
            if time.monotonic() >= look_at:
                absence.note(dispatcher.note_running())
                watch()
                look_at = time.monotonic() + _LOOK_SECONDS
            dispatcher.receive(max(look_at - time.monotonic(), 0))


def stays_with_driver(task: Task) -> bool:
    """Tell a light task that joins many results, as `gather` and `favor` do in a large bank."""
    return len(task.needs) > _MANY_INPUTS and task.seconds < _LIGHT_SECONDS


class _Dispatcher:
    """Submits tasks and takes in their results.

    A result stays at the scheduler while a submitted task needs it. If there is room, it stays for later tasks too.
    """

    def __init__(self, client: Client, work: Work) -> None:
        self.submitted: dict[object, tuple[Task, Future]] = {}  # by Dask's key
        self._client, self._work, self._exchange = client, work, Exchange(worker_tag(work.run))
        self._frontier, self._priority = Frontier(work.pending), longest_chains(work.pending)
        self._ended: SimpleQueue[Future] = SimpleQueue()
        self._readers = Counter(name for task in work.pending if not stays_with_driver(task) for name in task.needs)
        self._at_scheduler: dict[str, int] = {}  # the bytes of each result
        self._in_use: Counter[str] = Counter()  # by how many submitted tasks
        self._spare: dict[str, None] = {}  # the other results there, the oldest first
        self._spare_bytes, self._busy_bytes, self._workers = 0, 0.0, 1  # the busy ones count results that are to come
        self._ready: list[tuple[float, str, Task]] = []  # a heap, with the most urgent on top

    def begin(self) -> None:
        """Start the tasks that wait for nothing."""
        self._exchange.put(_PROBLEM, self._work.problem, self._client)
        self._start(self._frontier.first)

    def receive(self, patience: float) -> None:
        """Wait so many seconds for a task to end, checkpoint its result, and start what waited for it."""
        try:
            task, future = self.submitted.pop(self._ended.get(timeout=patience).key)
        except Empty:
            return
        if future.status in ("error", "cancelled"):
            raise _failure(task, future)
        result, cpu_seconds = self._exchange.get(task.name, self._client)
        future.release()
        self._work.finish(task, result, cpu_seconds)
        self._at_scheduler[task.name] = bytes_of(result)
        self._readers.subtract(task.needs)
        self._in_use.subtract(task.needs)
        unused = [name for name in dict.fromkeys(task.needs) if not self._in_use[name]]
        self._busy_bytes -= task.result_size + sum(self._at_scheduler[name] for name in unused)
        for name in (task.name, *unused):
            self._spare[name] = None
            self._spare_bytes += self._at_scheduler[name]
            if not self._readers[name]:
                self._drop(name)
        self._start(self._frontier.done(task))
        while self._spare_bytes > _SCHEDULER_BYTES:
            self._drop(next(iter(self._spare)))

    def note_running(self) -> int:
        """Note what runs for `status`, and return the number of workers."""
        workers = self._client.processing()
        names = [self.submitted[key][0].name for keys in workers.values() for key in keys if key in self.submitted]
        count = f"{len(workers)} Dask worker{'s' * (len(workers) != 1)}"
        self._work.run.note_running(f"{some_of(sorted(names)) or 'nothing'}, with {count}")
        self._workers = max(len(workers), 1)
        self._feed()
        return len(workers)

    def close(self) -> None:
        """Withdraw the tasks, and free the scheduler's memory if it is still there."""
        for _, future in self.submitted.values():
            future.release()
        with suppress(OSError, RuntimeError):
            for name in {_PROBLEM, *self._readers, *(task.name for task in self._work.pending)}:
                self._exchange.variable(name, self._client).delete()

    def _start(self, tasks: list[Task]) -> None:
        # The most urgent goes first, since an idle worker takes a task at once.
        for task in sorted(tasks, key=lambda task: -self._priority[task.name]):
            if stays_with_driver(task):
                self._feed()
                self._work.do(task)
                self._start(self._frontier.done(task))
            else:
                heapq.heappush(self._ready, (-self._priority[task.name], task.name, task))
        self._feed()

    def _feed(self) -> None:
        """Submit the tasks that are ready, as far as the scheduler has room. Workers can outrun the checkpoints."""
        while self._ready and (self._busy_bytes < _SCHEDULER_BYTES or len(self.submitted) < self._workers):
            self._submit(heapq.heappop(self._ready)[-1])

    def _drop(self, name: str) -> None:
        """Take a result that no submitted task needs from the scheduler."""
        del self._spare[name]
        self._spare_bytes -= self._at_scheduler.pop(name)
        if self._readers[name]:  # it will be sent again, and Dask may carry out a deletion only after that
            self._exchange.put(name, None, self._client)
        else:
            self._exchange.variable(name, self._client).delete()

    def _submit(self, task: Task) -> None:
        for name in (name for name in dict.fromkeys(task.needs) if not self._in_use[name]):
            if name in self._spare:
                del self._spare[name]
                self._spare_bytes -= self._at_scheduler[name]
            else:  # from a checkpoint, or made by the driver
                result = self._work.read(name)
                self._exchange.put(name, (result, 0.0), self._client)
                self._at_scheduler[name] = bytes_of(result)
            self._busy_bytes += self._at_scheduler[name]
        self._in_use.update(task.needs)
        self._busy_bytes += task.result_size
        # Keys that begin alike form a group. Dask queues a large group, but shares out a small one at once.
        key = (f"treebank-{self._exchange.session}", task.name)
        order = pickle.dumps(
            (self._exchange, task, self._work.problem.packages)
        )  # so that the scheduler hands it on unopened
        future = self._client.submit(_on_worker, order, key=key, priority=self._priority[task.name])
        self.submitted[key] = task, future
        future.add_done_callback(self._ended.put)


def _on_worker(order: bytes) -> None:
    keep_freed_memory()
    exchange, task, packages = pickle.loads(order)
    require_packages(packages, "a Dask worker has", "the driver")
    exchange.put(task.name, compute(exchange.remembered(_PROBLEM), task, lambda name: exchange.remembered(name)[0]))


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


@contextmanager
def _losing_the_scheduler(client: Client) -> Iterator[None]:
    """Report a lost scheduler as a failed run. Dask's client raises many kinds of error for that."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        if isinstance(error, OSError) or client.status != "running":
            raise _dropped("tasks", "the connection closed") from None
        raise


def _failure(task: Task, future: Future) -> InputError | RunError:
    if future.status == "cancelled":
        return _dropped(f"task {task.name}", "cancelled")
    error = future.exception()
    if isinstance(error, InputError | RunError):
        return error
    return RunError(f"task {task.name} failed on a worker: {type(error).__name__}: {error}")


def _dropped(what: str, reason: str) -> RunError:
    return RunError(f"the Dask scheduler dropped {what} ({reason}); the same command again resumes")
