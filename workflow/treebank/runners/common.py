"""What every runner is given, and the one way in which a task is run and timed."""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass

from ..errors import RunError
from ..problem import Problem
from ..process import usable_cores
from ..progress import Progress
from ..stages import Arrays, Results, Task, run_task
from ..store import RunFolder

_MOST_NAMES = 8


@dataclass
class Work:
    """The tasks that a run still needs, each after those it depends on."""

    problem: Problem
    run: RunFolder
    pending: list[Task]
    progress: Progress

    def __post_init__(self) -> None:
        self._total = Counter(task.stage for task in self.pending)
        self._done: Counter[str] = Counter()

    def finish(self, task: Task, result: Arrays, cpu_seconds: float) -> None:
        """Checkpoint a result, and count it."""
        self.run.save(task.name, result, cpu_seconds=cpu_seconds)
        self._done[task.stage] += 1
        self.progress.advance(task.seconds, f"{task.stage} {self._done[task.stage]}/{self._total[task.stage]}")
        if self._done == self._total:
            self.run.note_running("")


Runner = Callable[[Work], None]


def some_of(names: list[str]) -> str:
    """List the first few of what may be thousands of names."""
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")


def timed_task(problem: Problem, task: Task, inputs: Results) -> tuple[Arrays, float]:
    """Return a task's result and the CPU seconds that it took."""
    began = time.process_time()
    return run_task(problem, task, inputs), time.process_time() - began


def in_process(work: Work) -> None:
    """Run the tasks one after another, here."""
    for task in work.pending:
        work.run.note_running(task.name)
        work.finish(task, *timed_task(work.problem, task, work.run.results(task.needs)))


def on_this_machine(workers: int, work: Work, start_method: str = "spawn") -> None:
    """Run in this process for one worker, and on a local Dask cluster for more."""
    if workers == 1:
        return in_process(work)
    from .clusters import local_client  # Dask takes a second to import
    from .dask import on_client

    with ExitStack() as stack:
        try:
            client = stack.enter_context(local_client(workers, start_method))
        except (OSError, RuntimeError) as error:
            raise RunError(
                f"{workers} Dask workers did not start ({error}); try fewer, or --workers 1. "
                'In a script, call treebank.build under `if __name__ == "__main__":`'
            ) from None
        return on_client(client, work)


def default_workers(graph: list[Task]) -> int:
    """Return the cores that this process may use, or fewer if the tasks cannot keep so many busy."""
    return min(usable_cores(), max(Counter(task.stage for task in graph).values(), default=1))
