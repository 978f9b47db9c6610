"""What every runner is given."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

from ..base.progress import Progress
from ..config.problem import Problem
from ..run.records import Record, pack
from ..run.stages import Task
from ..run.store import RunFolder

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

    def finish(self, task: Task, result: Record, cpu_seconds: float) -> None:
        """Checkpoint a result, and count it."""
        self.run.save(task.name, pack(result), cpu_seconds=cpu_seconds)
        self._done[task.stage] += 1
        self.progress.advance(task.seconds, f"{task.stage} {self._done[task.stage]}/{self._total[task.stage]}")
        if self._done == self._total:
            self.run.note_running("")


Runner = Callable[[Work], None]


def some_of(names: list[str]) -> str:
    """List the first few of what may be thousands of names."""
    more = len(names) - _MOST_NAMES
    return ", ".join(names[:_MOST_NAMES]) + (f" and {more} more" if more > 0 else "")
